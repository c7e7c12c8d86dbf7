"""Where a stack's services are, and what opens them."""

import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import grpc
import httpx

from bellroute.errors import InputError, StackError
from bellroute_loadgen.stack import keyring
from bellroute_proto.channels import open_blocking_channel
from bellroute_proto.v1 import common_pb2, common_pb2_grpc

ROUTERS = ("router-a", "router-b")
SERVERS = ("server-0", "server-1")
SERVICES = (*ROUTERS, *SERVERS, "broker")

_DEADLINE_S = 3.0


@dataclass(frozen=True)
class Endpoint:
    """One service: its base URL, its gRPC `host:port`, and its process if it is ours."""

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


def trust(tls_ca: Path | None) -> ssl.SSLContext:
    """A client's TLS settings: this authority, or else the system's."""
    try:
        return ssl.create_default_context(cafile=tls_ca)
    except OSError as error:
        raise InputError(f"cannot use {tls_ca} as --tls-ca: {error}", "tls_ca") from error


def locate(
    address: str, expected: Sequence[str], tls_ca: Path | None = None
) -> tuple[str, Endpoint]:
    """The name and both addresses of the service at either one of them."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        port, host = parts.port, parts.hostname
    except ValueError:
        port = host = None
    if not host or not port or parts.scheme not in ("", "http", "https"):
        raise InputError(f"{address!r} is not an address such as http://127.0.0.1:8701")
    host = f"[{host}]" if ":" in host else host
    scheme = parts.scheme or ("https" if tls_ca else "http")
    try:
        url = f"{scheme}://{host}:{port}/v1/status"
        status = httpx.get(url, verify=trust(tls_ca), timeout=_DEADLINE_S, trust_env=False).json()
        name, ports = status["service"], (port, status["grpc_port"])
    except (httpx.HTTPError, httpx.InvalidURL, ValueError, LookupError, TypeError) as error:
        try:
            with open_blocking_channel(f"{host}:{port}", tls_ca) as channel:
                stub = common_pb2_grpc.StatusStub(channel)
                reply = stub.GetStatus(common_pb2.StatusRequest(), timeout=_DEADLINE_S)
        except grpc.RpcError:
            cause = error if isinstance(error, httpx.HTTPError) else "something else answers there"
            raise StackError(
                f"cannot reach {' or '.join(expected)} at {address}: {cause}"
            ) from None
        name, ports = reply.service, (reply.http_port, port)
    if name not in expected:
        raise StackError(f"{address} is {name}, not {' or '.join(expected)}")
    return name, Endpoint(f"{scheme}://{host}:{ports[0]}", f"{host}:{ports[1]}")


def connect(
    *,
    broker: str,
    router_a: str | None = None,
    router_b: str | None = None,
    servers: Sequence[str] = (),
    control_token: str | None = None,
    route_token: str | None = None,
    tls_ca: Path | None = None,
) -> Stack:
    """A running stack. One that `bellroute up` started on this machine needs no token."""
    wanted: list[tuple[str | None, Sequence[str]]] = [
        (router_a, ROUTERS[:1]),
        (router_b, ROUTERS[1:]),
        (broker, ("broker",)),
    ]
    wanted += [(address, SERVERS) for address in servers]
    services = dict(locate(address, names, tls_ca) for address, names in wanted if address)
    token = control_token or keyring.find(services["broker"].http)
    return Stack(services, token, route_token, tls_ca)
