"""The names and addresses of a stack's services, shared by the services and their clients."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path

from bellroute.errors import InputError
from bellroute.model.fleet import FLEET, Fleet

# Each router and server is a process, and each router keeps a stream to every server.
MAX_FLEET = Fleet(routers=8, servers=32)
GRPC_OFFSET = 1000


def check_live(fleet: Fleet) -> Fleet:
    """Refuse a fleet that is too large to run as processes."""
    for name in ("routers", "servers"):
        if (count := getattr(fleet, name)) > (most := getattr(MAX_FLEET, name)):
            raise InputError(
                f"a live fleet may have at most {most} {name}, not {count}: use bellroute simulate",
                name,
            )
    return fleet


def service_names(fleet: Fleet) -> tuple[str, ...]:
    return *fleet.router_names, *fleet.server_names, "broker"


def http_ports(fleet: Fleet) -> dict[str, int]:
    return {
        "broker": 8700,
        **{name: port for port, name in enumerate(fleet.router_names, 8701)},
        **{name: port for port, name in enumerate(fleet.server_names, 8710)},
    }


# Those of the default stack.
ROUTERS, SERVERS = FLEET.router_names, FLEET.server_names
SERVICES, HTTP_PORTS = service_names(FLEET), http_ports(FLEET)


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
    fleet: Fleet = FLEET


def trust(tls_ca: Path | None) -> ssl.SSLContext:
    """A client's TLS context, which trusts this certificate authority or else the system's."""
    try:
        return ssl.create_default_context(cafile=tls_ca)
    except OSError as error:
        raise InputError(f"cannot use {tls_ca} as --tls-ca: {error}", "tls_ca") from error
