"""Authorising, parsing and answering gRPC calls, alike for every method."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, text_format
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health_pb2
from grpc_reflection.v1alpha import reflection_pb2
from grpc_reflection.v1alpha.reflection import aio
from pydantic import ValidationError

from bellroute.errors import InputError
from bellroute_proto.addresses import MAX_FLEET
from bellroute_proto.channels import SIDES
from bellroute_proto.v1 import common_pb2
from bellroute_services.serving import logs
from bellroute_services.serving.access import Authoriser
from bellroute_services.serving.errors import STATUSES, ServiceError
from bellroute_services.serving.service import Service

Context = grpc.aio.ServicerContext[Any, Any]
Send = Callable[[Message], Awaitable[None]]


@dataclass(frozen=True)
class Method:
    """A handler, and the roles that may call it (any caller, if none).

    A unary handler takes the request. A streaming one takes the requests and a `Send`.
    With `own_side`, the role of the router that the request names may call it too.
    """

    handler: Callable[..., Awaitable[Any]]
    roles: tuple[str, ...] = ()
    own_side: bool = False


Methods = dict[ServiceDescriptor, dict[str, Method]]


def handlers(methods: Methods, auth: Authoriser) -> Iterator[grpc.GenericRpcHandler]:
    """Each gRPC service in the form that a gRPC server takes."""
    for descriptor, by_name in methods.items():
        made = {}
        for name, method in by_name.items():
            spec = descriptor.methods_by_name[name]
            make = _streaming if spec.server_streaming else _unary
            made[name] = make(method, GetMessageClass(spec.input_type), auth)
        yield grpc.method_handlers_generic_handler(descriptor.full_name, made)


def router_of(request: Any) -> int:
    """The number of the router whose side and link a request names."""
    if request.side not in SIDES:
        raise ServiceError("invalid", "side must be SIDE_A or SIDE_B")
    if request.link >= MAX_FLEET.links:
        raise ServiceError("invalid", f"link must be below {MAX_FLEET.links}")
    return 2 * int(request.link) + SIDES.index(request.side)


def _parse(kind: type[Message], raw: bytes) -> Any:
    # Done here rather than by gRPC, which would report bad bytes as an internal error.
    try:
        return kind.FromString(raw)
    except DecodeError:
        raise ServiceError("invalid", f"the message is not a valid {kind.__name__}") from None


def _authorization(context: Context) -> str | None:
    metadata: Any = context.invocation_metadata() or ()
    return next((str(value) for key, value in metadata if key == "authorization"), None)


@asynccontextmanager
async def _errors_as_status(context: Context) -> AsyncIterator[None]:
    try:
        try:
            yield
        except (ValidationError, InputError) as error:
            raise ServiceError.invalid(error) from None
    except ServiceError as error:
        logs.refused(error)
        body = error.body
        trailers = [("error-code", body.code), ("retry-safe", str(body.retry_safe).lower())]
        if body.retry_after_s is not None:
            trailers.append(("retry-after-s", f"{body.retry_after_s:.3f}"))
        await context.abort(STATUSES[body.code][1], body.detail, tuple(trailers))


def _unary(method: Method, kind: type[Message], auth: Authoriser) -> Any:
    async def call(_: object, context: Context) -> bytes:
        async with _errors_as_status(context):
            token = _authorization(context) if auth.required else None
            if method.roles:
                auth.check(token, *method.roles, *(MAX_FLEET.sides if method.own_side else ()))
            # Unary methods are served as streams, which is the same on the wire. gRPC's own unary
            # handler would never answer a call that ends without a message.
            if not isinstance(raw := await context.read(), bytes):
                raise ServiceError("invalid", f"the call needs one {kind.__name__}")
            request = _parse(kind, raw)
            if method.own_side:
                auth.check(token, *method.roles, MAX_FLEET.sides[router_of(request)])
            reply: Message = await method.handler(request)
        return reply.SerializeToString()

    return grpc.stream_unary_rpc_method_handler(call)


def _streaming(method: Method, kind: type[Message], auth: Authoriser) -> Any:
    async def call(raws: AsyncIterator[bytes], context: Context) -> None:
        async def send(message: Message) -> None:
            try:
                await context.write(message.SerializeToString())
            except grpc.aio.BaseError as error:
                raise ConnectionError from error

        async with _errors_as_status(context):
            auth.check(_authorization(context), *method.roles)
            try:
                await method.handler((_parse(kind, raw) async for raw in raws), send)
            except* ConnectionError:
                pass  # The caller hung up, and there is nobody to tell.
            except* ServiceError as errors:
                first: Any = errors.exceptions[0]
                # Jobs from earlier messages may have been served.
                first.body.retry_safe = False
                raise first from None

    return grpc.stream_stream_rpc_method_handler(call)


def _describe_reflection_v1() -> ServiceDescriptor:
    """Describe reflection's v1. grpcio ships only v1alpha, which is the same on the wire."""
    alpha = descriptor_pb2.FileDescriptorProto.FromString(reflection_pb2.DESCRIPTOR.serialized_pb)
    text = text_format.MessageToString(alpha).replace("v1alpha", "v1")
    stable = text_format.Parse(text, descriptor_pb2.FileDescriptorProto())
    file = descriptor_pool.Default().AddSerializedFile(stable.SerializeToString())
    return file.services_by_name["ServerReflection"]


def with_standard(service: Service, own: Methods) -> Methods:
    """A service's own methods, and those that every service has: status, health and reflection."""
    health = health_pb2.HealthCheckResponse

    async def get_status(request: common_pb2.StatusRequest) -> common_pb2.StatusReply:
        reply = common_pb2.StatusReply(service=service.name, ready=service.ready)
        reply.http_port, reply.grpc_port = service.ports["http_port"], service.ports["grpc_port"]
        reply.details.update(service.status())
        return reply

    def health_of(name: str) -> Any:
        if name and name not in names:
            return health(status=health.SERVICE_UNKNOWN)
        return health(status=health.SERVING if service.ready else health.NOT_SERVING)

    async def check(request: Any) -> Any:
        if (reply := health_of(request.service)).status == health.SERVICE_UNKNOWN:
            raise ServiceError("not_found", "there is no such service")
        return reply

    async def watch(requests: AsyncIterator[Any], send: Send) -> None:
        if (request := await anext(requests, None)) is None:
            raise ServiceError("invalid", "the call needs one HealthCheckRequest")
        sent = None
        while True:
            if (reply := health_of(request.service)) != sent:
                await send(sent := reply)
            await asyncio.sleep(0.1)

    async def reflect(requests: AsyncIterator[Message], send: Send) -> None:
        kind = reflection_pb2.ServerReflectionRequest
        alpha = (kind.FromString(request.SerializeToString()) async for request in requests)
        async for reply in aio.ReflectionServicer(names).ServerReflectionInfo(alpha, None):
            await send(reply)

    checks = {"Check": Method(check), "Watch": Method(watch)}
    mirror = {"ServerReflectionInfo": Method(reflect)}
    methods = own | {
        common_pb2.DESCRIPTOR.services_by_name["Status"]: {"GetStatus": Method(get_status)},
        health_pb2.DESCRIPTOR.services_by_name["Health"]: checks,
        reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"]: mirror,
        _describe_reflection_v1(): mirror,
    }
    names = [descriptor.full_name for descriptor in methods]
    return methods
