"""Finding a running service from either of its addresses."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit

import grpc
import httpx
from google.protobuf.json_format import MessageToDict

from bellroute.errors import InputError, StackError
from bellroute.model.fleet import Fleet
from bellroute_proto.addresses import Endpoint, trust
from bellroute_proto.channels import open_blocking_channel
from bellroute_proto.v1 import common_pb2, common_pb2_grpc

_DEADLINE_S = 3.0


def locate(
    address: str, expected: Sequence[str], tls_ca: Path | None = None
) -> tuple[str, Endpoint, Fleet]:
    """The name and both addresses of the service at either one of them, and a broker's fleet."""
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
        status = MessageToDict(reply.details)
    if name not in expected:
        raise StackError(f"{address} is {name}, not {' or '.join(expected)}")
    endpoint = Endpoint(f"{scheme}://{host}:{ports[0]}", f"{host}:{ports[1]}")
    return name, endpoint, Fleet(**status.get("fleet", {}))
