"""Opening a gRPC channel to a service."""

from pathlib import Path

import grpc

MAX_MESSAGE_BYTES = 4 << 20

_OPTIONS = [
    # gRPC's own back-off grows to two minutes, far longer than a service takes to restart.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.min_reconnect_backoff_ms", 1000),
    ("grpc.max_reconnect_backoff_ms", 250),
    ("grpc.dns_min_time_between_resolutions_ms", 500),
    # A peer that was cut off never closes its connection; only a ping can tell.
    ("grpc.keepalive_time_ms", 2000),
    ("grpc.keepalive_timeout_ms", 10000),
    ("grpc.http2.ping_timeout_ms", 10000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
]


def open_channel(address: str, tls_ca: Path | None = None) -> grpc.aio.Channel:
    """A channel to `host:port`, under TLS if the certificate of an authority is given."""
    if tls_ca is None:
        return grpc.aio.insecure_channel(address, _OPTIONS)
    credentials = grpc.ssl_channel_credentials(tls_ca.read_bytes())
    return grpc.aio.secure_channel(address, credentials, _OPTIONS)


def open_blocking_channel(address: str, tls_ca: Path | None = None) -> grpc.Channel:
    """The same, for code with no event loop."""
    if tls_ca is None:
        return grpc.insecure_channel(address, _OPTIONS)
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(tls_ca.read_bytes()), _OPTIONS)


def bearer(token: str | None) -> tuple[tuple[str, str], ...]:
    """The metadata, or HTTP headers, that present a token."""
    return (("authorization", f"Bearer {token}"),) if token else ()
