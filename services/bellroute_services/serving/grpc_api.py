"""Authorising, parsing and answering gRPC calls, alike for every method."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

import grpc
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass
from pydantic import ValidationError

from bellroute.errors import InputError
from bellroute_proto.addresses import MAX_FLEET
from bellroute_proto.channels import SIDES
from bellroute_services.serving import logs
from bellroute_services.serving.errors import STATUSES, ServiceError
from bellroute_services.serving.tokens import Authoriser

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
        for spec in descriptor.methods:
            make = _streaming if spec.client_streaming else _unary
            made[spec.name] = make(by_name[spec.name], GetMessageClass(spec.input_type), auth)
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


async def _read_one(kind: type[Message], context: Context) -> Any:
    # Unary methods are served as streams, which is the same on the wire. gRPC's own unary
    # handler would never answer a call that ends without a message.
    raw = await context.read()
    if not isinstance(raw, bytes):
        raise ServiceError("invalid", f"the call needs one {kind.__name__}")
    return _parse(kind, raw)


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
            request = await _read_one(kind, context)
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


def standard(
    descriptor: ServiceDescriptor, servicer: object, name: str = ""
) -> grpc.GenericRpcHandler:
    """One of gRPC's own services, refusing bad bytes as ours do, perhaps under another name."""

    def handler(spec: MethodDescriptor) -> Any:
        kind, answer = GetMessageClass(spec.input_type), getattr(servicer, spec.name)

        async def one(_: object, context: Context) -> Any:
            async with _errors_as_status(context):
                return await answer(await _read_one(kind, context), context)

        async def many(raws: AsyncIterator[bytes], context: Context) -> None:
            async with _errors_as_status(context):
                async for reply in answer((_parse(kind, raw) async for raw in raws), context):
                    await context.write(reply)

        write = GetMessageClass(spec.output_type).SerializeToString
        if spec.client_streaming:
            return grpc.stream_stream_rpc_method_handler(many, None, write)
        if spec.server_streaming:
            return grpc.stream_stream_rpc_method_handler(one, None, write)
        return grpc.stream_unary_rpc_method_handler(one, None, write)

    offered = (spec for spec in descriptor.methods if spec.name in vars(type(servicer)))
    made = {spec.name: handler(spec) for spec in offered}
    return grpc.method_handlers_generic_handler(name or descriptor.full_name, made)
