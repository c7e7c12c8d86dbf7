"""Running one service as a process: HTTP and gRPC on one event loop, until a signal."""

import asyncio
import gc
import ipaddress
import logging
import signal
import socket
from collections.abc import Callable
from typing import TypeVar

import grpc
from granian.constants import HTTPModes, SSLProtocols
from granian.http import HTTP1Settings
from granian.log import LogLevels
from granian.net import SocketHolder
from granian.server.embed import Server

from bellroute.errors import StackError
from bellroute_proto.addresses import GRPC_OFFSET, MAX_FLEET, http_ports
from bellroute_proto.channels import MAX_MESSAGE_BYTES
from bellroute_services.processes import listen, terminate_at_eof
from bellroute_services.serving import logs
from bellroute_services.serving.access import Authoriser, Sites
from bellroute_services.serving.grpc_api import Methods, handlers, with_standard
from bellroute_services.serving.http_api import HttpApi, Route
from bellroute_services.serving.service import Service
from bellroute_services.serving.settings import ServiceSettings, listed

MAX_HEAD_BYTES = 64 << 10
# Longer than clients keep an idle connection, so that it is never closed under a request.
KEEP_ALIVE_S = 120
_FLUSH_S = 2

_GRPC_OPTIONS = [
    # By default a second server would silently share the port.
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.http2.min_ping_interval_without_data_ms", 1000),
    ("grpc.http2.max_ping_strikes", 0),
    ("grpc.keepalive_time_ms", 30_000),
]


_Service = TypeVar("_Service", bound=Service)


class HttpServer(Server):
    """Granian, on a socket that already listens. Its own would let a second process share it."""

    def __init__(self, api: HttpApi, listener: socket.socket, settings: ServiceSettings) -> None:
        super().__init__(
            api.answer,
            http=HTTPModes.http1,
            websockets=False,
            backlog=4096,
            backpressure=settings.max_connections,
            # The wait for a request's head begins when the last one is answered.
            http1_settings=HTTP1Settings(KEEP_ALIVE_S * 1000, max_buffer_size=MAX_HEAD_BYTES),
            ssl_cert=settings.tls_cert,
            ssl_key=settings.tls_key,
            ssl_protocol_min=SSLProtocols.tls12,
            log_level=LogLevels.error,
            log_dictconfig={"handlers": {}, "loggers": {}},
        )
        self._listener = listener

    def _init_shared_socket(self) -> None:
        self._listener.setblocking(False)
        self._shd = SocketHolder(self._listener.detach(), False, self.backlog)  # type: ignore[call-arg,assignment]


def _bind_grpc(server: grpc.aio.Server, settings: ServiceSettings, port: int) -> int:
    # Tried by hand first, because gRPC does not say why it could not bind.
    listen(settings.host, port).close()
    address = f"[{settings.host}]:{port}" if ":" in settings.host else f"{settings.host}:{port}"
    try:
        if settings.tls_cert is None or settings.tls_key is None:
            return server.add_insecure_port(address)
        pair = settings.tls_key.read_bytes(), settings.tls_cert.read_bytes()
        return server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
    except RuntimeError as error:
        raise StackError(f"cannot listen on {settings.host} port {port}") from error


async def host(
    service: _Service,
    routes: Callable[[_Service], list[Route]],
    methods: Callable[[_Service], Methods],
    auth: Authoriser,
    settings: ServiceSettings,
) -> None:
    """Serve until SIGTERM or SIGINT."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    if settings.exit_on_eof:
        terminate_at_eof()

    logs.configure(service.name, settings.log_level)
    offered = list(handlers(with_standard(service, methods(service)), auth))
    most = "grpc.max_allowed_incoming_connections", settings.max_connections
    rpc = grpc.aio.server(handlers=offered, options=[*_GRPC_OPTIONS, most])

    default_port = http_ports(MAX_FLEET)[service.name]
    listener = listen(
        settings.host, default_port if settings.http_port is None else settings.http_port
    )
    grpc_port = default_port + GRPC_OFFSET if settings.grpc_port is None else settings.grpc_port
    service.ports = {
        "http_port": listener.getsockname()[1],
        "grpc_port": _bind_grpc(rpc, settings, grpc_port),
    }
    service.bound()
    address = listener.getsockname()[0]
    if not (ipaddress.ip_address(address).is_loopback or auth.required):
        logs.event(logging.WARNING, "listening beyond loopback with no token", host=settings.host)
    # A service that is told to listen on a name is called by it too.
    named = [settings.host] * (settings.host != address)
    sites = Sites(address, [*listed(settings.allow_host), *named])
    api = HttpApi(service, routes(service), auth, sites)
    http = HttpServer(api, listener, settings)
    try:
        async with asyncio.TaskGroup() as group:
            work = *service.background_tasks(), api.bodies.watch()
            background_tasks = [group.create_task(task) for task in work]
            await rpc.start()
            serving = group.create_task(http.serve())
            # What is loaded by now lives for ever, and scanning it would only cause pauses.
            gc.freeze()
            gc.set_threshold(20_000)
            logs.event(logging.INFO, "listening", host=settings.host, **service.ports)
            await stop.wait()

            logs.event(logging.INFO, "draining")
            service.draining = True
            await service.drain(settings.drain_s)
            http.stop()  # type: ignore[no-untyped-call]
            await asyncio.gather(asyncio.wait([serving], timeout=_FLUSH_S), rpc.stop(_FLUSH_S / 4))
            for task in (*background_tasks, serving):
                task.cancel()
    finally:
        await rpc.stop(None)
    logs.event(logging.INFO, "stopped")
