"""The names and addresses of a stack's services, shared by the services and their clients."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path

from bellroute.errors import InputError
from bellroute.model.fleet import FLEET

ROUTERS = FLEET.router_names
SERVERS = FLEET.server_names
SERVICES = (*ROUTERS, *SERVERS, "broker")

HTTP_PORTS = {
    "broker": 8700,
    **{name: port for port, name in enumerate(ROUTERS, 8701)},
    **{name: port for port, name in enumerate(SERVERS, 8710)},
}
GRPC_OFFSET = 1000


@dataclass(frozen=True)
class Endpoint:
    """One service: its base URL, its gRPC `host:port`, and its process id if we started it."""

    http: str
    grpc: str
    pid: int | None = None


@dataclass(frozen=True)
class Stack:
    """The services by name. The servers may be missing, since only routers call them."""

    services: dict[str, Endpoint]
    control_token: str | None = field(default=None, repr=False)
    route_token: str | None = field(default=None, repr=False)
    tls_ca: Path | None = None
    # For each router, the URL of a proxy that takes its requests in its place.
    proxies: dict[str, str] = field(default_factory=dict)


def trust(tls_ca: Path | None) -> ssl.SSLContext:
    """A client's TLS context, which trusts this certificate authority or else the system's."""
    try:
        return ssl.create_default_context(cafile=tls_ca)
    except OSError as error:
        raise InputError(f"cannot use {tls_ca} as --tls-ca: {error}", "tls_ca") from error
