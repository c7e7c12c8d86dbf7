"""Running one service as a process: HTTP and gRPC on one event loop, until a signal."""

import asyncio
import gc
import ipaddress
import logging
import os
import signal
from collections.abc import Callable
from typing import TypeVar

import grpc
import uvloop
from google.protobuf import descriptor_pb2, descriptor_pool, text_format
from grpc_health.v1 import health, health_pb2
from grpc_reflection.v1alpha import reflection, reflection_pb2

from bellroute.errors import StackError
from bellroute_proto.addresses import GRPC_OFFSET, MAX_FLEET, http_ports
from bellroute_proto.channels import MAX_MESSAGE_BYTES
from bellroute_proto.v1 import common_pb2
from bellroute_services.processes import listen, terminate_at_eof
from bellroute_services.serving import logs
from bellroute_services.serving.grpc_api import Method, Methods, handlers, standard
from bellroute_services.serving.http_api import HttpApi, Route
from bellroute_services.serving.http_server import HttpServer
from bellroute_services.serving.service import Service
from bellroute_services.serving.settings import ServiceSettings, listed
from bellroute_services.serving.sites import Sites
from bellroute_services.serving.tokens import Authoriser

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


def _status_methods(service: Service) -> Methods:
    async def get_status(request: common_pb2.StatusRequest) -> common_pb2.StatusReply:
        reply = common_pb2.StatusReply(service=service.name, ready=service.ready)
        reply.http_port, reply.grpc_port = service.ports["http_port"], service.ports["grpc_port"]
        reply.details.update(service.status())
        return reply

    return {common_pb2.DESCRIPTOR.services_by_name["Status"]: {"GetStatus": Method(get_status)}}


def _describe_reflection_v1() -> str:
    """Describe reflection's v1, and name it. grpcio ships only v1alpha, the same on the wire."""
    alpha = descriptor_pb2.FileDescriptorProto.FromString(reflection_pb2.DESCRIPTOR.serialized_pb)
    text = text_format.MessageToString(alpha).replace("v1alpha", "v1")
    stable = text_format.Parse(text, descriptor_pb2.FileDescriptorProto())
    descriptor_pool.Default().AddSerializedFile(stable.SerializeToString())
    return f"{stable.package}.ServerReflection"


async def _publish_health(
    service: Service, checks: health.aio.HealthServicer, names: list[str]
) -> None:
    states, published = health_pb2.HealthCheckResponse, None
    while True:
        if published != service.ready:
            published = service.ready
            for name in ("", *names):
                await checks.set(name, states.SERVING if published else states.NOT_SERVING)
        await asyncio.sleep(0.05)


async def _serve(
    service: Service,
    routes: list[Route],
    methods: Methods,
    auth: Authoriser,
    settings: ServiceSettings,
) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    if settings.exit_on_eof:
        terminate_at_eof()

    logs.configure(service.name, settings.log_level)
    methods = methods | _status_methods(service)
    names = [descriptor.full_name for descriptor in methods]
    checks = health.aio.HealthServicer()
    mirror = reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"]
    mirror_names = [_describe_reflection_v1(), mirror.full_name]
    reflector = reflection.aio.ReflectionServicer([*names, health.SERVICE_NAME, *mirror_names])
    offered = [
        *handlers(methods, auth),
        standard(health_pb2.DESCRIPTOR.services_by_name["Health"], checks),
        *(standard(mirror, reflector, name) for name in mirror_names),
    ]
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
    api = HttpApi(service, routes, auth, Sites(address, [*listed(settings.allow_host), *named]))
    http = HttpServer(api, listener, settings)
    try:
        async with asyncio.TaskGroup() as group:
            work = (
                *service.background_tasks(),
                _publish_health(service, checks, names),
                api.bodies.watch(),
            )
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
            http.stop()
            await asyncio.gather(asyncio.wait([serving], timeout=_FLUSH_S), rpc.stop(_FLUSH_S / 4))
            for task in (*background_tasks, serving):
                task.cancel()
    finally:
        await rpc.stop(None)
    logs.event(logging.INFO, "stopped")


def host(
    create: Callable[[], _Service],
    routes: Callable[[_Service], list[Route]],
    methods: Callable[[_Service], Methods],
    auth: Authoriser,
    settings: ServiceSettings,
) -> None:
    """Create a service on an event loop, and serve it until SIGTERM or SIGINT."""

    async def main() -> None:
        service = create()
        await _serve(service, routes(service), methods(service), auth, settings)

    # gRPC's core would write lines that are not JSON, one for every failed TLS handshake.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    uvloop.run(main())
