"""Authorising, parsing and answering HTTP requests, alike for every route."""

import asyncio
import codecs
import inspect
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any
from urllib.parse import unquote

import fastapi
import httptools
from fastapi import FastAPI, Security
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import ValidationError
from pydantic_core import from_json
from starlette.exceptions import HTTPException
from starlette.routing import Match, compile_path
from starlette.types import Message

from bellroute.errors import InputError
from bellroute_services.serving.errors import STATUSES, ErrorBody, ServiceError
from bellroute_services.serving.frames import UPGRADE
from bellroute_services.serving.http_wire import Request, Response, error_response, json_response
from bellroute_services.serving.service import Service
from bellroute_services.serving.tokens import Authoriser

MAX_BODY_BYTES = 1 << 20

_JSON = b"application/json"
_ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"model": ErrorBody} for status, _ in STATUSES.values()
}


@dataclass(frozen=True)
class Route:
    """An endpoint, and the roles that may call it.

    Its parameter `body` takes the JSON body, one named `x_…` takes that header, and the others
    take their parts of the path. It runs under `Eager`. `headers` gives header lines for a reply.
    With the status 101, it returns the `Upgrade` that takes over the connection.
    """

    method: str
    path: str
    endpoint: Callable[..., Coroutine[Any, Any, Any]]
    roles: tuple[str, ...] = ()
    status: int = 200
    max_bytes: int = MAX_BODY_BYTES
    headers: Callable[[Any], bytes] | None = None


def _request_id(raw: bytes) -> object:
    try:
        given = from_json(raw, allow_partial=True)
    except ValueError:
        return None
    return given.get("request_id") if isinstance(given, dict) else None


def _path(url: bytes) -> str:
    return unquote((httptools.parse_url(url).path or b"/").decode("ascii"))


class _Handler:
    """A route, ready to answer."""

    def __init__(self, route: Route) -> None:
        parameters = inspect.signature(route.endpoint).parameters
        body = parameters.get("body")
        self.route, self.method = route, route.method.encode()
        self.pattern = compile_path(route.path)[0]
        self.max_bytes = route.max_bytes if body else 0
        self._parse = body and body.annotation.__pydantic_validator__.validate_json
        self._headers = {
            name: name.replace("_", "-").encode() for name in parameters if name.startswith("x_")
        }

    async def answer(self, request: Request) -> Response:
        route, raw, given = self.route, request.body.removeprefix(codecs.BOM_UTF8), {}
        if self.pattern.groups and (found := self.pattern.match(_path(request.url))):
            given = found.groupdict()
        for name, header in self._headers.items():
            given[name] = request.headers.get(header, b"").decode("latin-1").strip()
        # nginx reads only the head of an `auth_request` answer, and closes one that has a body.
        minimal = route.headers if request.headers.get(b"prefer") == b"return=minimal" else None
        try:
            if self._parse:
                given["body"] = self._parse(raw, strict=True)
            reply = await route.endpoint(**given)
        except (ValidationError, InputError) as error:
            return error_response(ServiceError.invalid(error).about(_request_id(raw)))
        except ServiceError as error:
            response = error_response(error)
            return (response[0], b"content-length: 0\r\n", b"") if minimal else response
        if minimal:
            return 204, minimal(reply), b""
        if route.status == 101:
            request.upgrade = reply
            return 101, UPGRADE, b""
        return json_response(route.status, reply, route.headers(reply) if route.headers else b"")


def admission(service: Service, routes: list[Route], auth: Authoriser) -> Callable[[Request], None]:
    """What `HttpServer` calls with each request's head, before any body is read.

    The service's own routes are answered directly. FastAPI describes them, and answers the rest.
    """
    app, handlers = make_app(service, routes, auth), [_Handler(route) for route in routes]
    exact = {(each.method, each.route.path.encode()): each for each in handlers}

    def admit(request: Request) -> None:
        handler = exact.get((request.method, request.url))
        if handler is None:
            path = _path(request.url)
            fitting = (each for each in handlers if each.pattern.match(path))
            handler = next((each for each in fitting if each.method == request.method), None)
            if handler is None:
                request.handler = lambda _: asyncio.create_task(_ask(app, request, path))
                return
        if auth.required and handler.route.roles:
            token = request.headers.get(b"authorization", b"").decode("latin-1")
            auth.check(token, *handler.route.roles)
        if handler.max_bytes:
            kind = request.headers.get(b"content-type", b"")
            if kind != _JSON and kind.partition(b";")[0].strip().lower() != _JSON:
                detail = f"send JSON, with the header Content-Type: {_JSON.decode()}"
                raise ServiceError("not_json", detail)
        request.handler, request.max_bytes = handler.answer, handler.max_bytes

    return admit


async def _ask(app: FastAPI, request: Request, path: str) -> Response:
    """The application's whole response to a request with no body."""
    scope = {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.4"},
        "http_version": "1.1",
        "method": request.method.decode(),
        "root_path": "",
        "path": path,
        "query_string": request.url.partition(b"?")[2],
        "headers": list(request.headers.items()),
    }
    sent: list[Message] = []

    async def send(message: Message) -> None:
        sent.append(message)

    def receive() -> Awaitable[Message]:
        return asyncio.Future()

    try:
        await app(scope, receive, send)
    except _NoRoute:
        allowed = sorted(
            method
            for route in app.routes
            if route.matches(scope)[0] is not Match.NONE
            for method in getattr(route, "methods", ())
        )
        if not allowed:
            detail = "there is no such path: /docs lists them"
            return error_response(ServiceError("not_found", detail))
        error = ServiceError("wrong_method", f"this path takes {' or '.join(allowed)}")
        return error_response(error, f"allow: {', '.join(allowed)}\r\n".encode())
    head = b"".join(b"%b: %b\r\n" % (name, value) for name, value in sent[0]["headers"])
    return sent[0]["status"], head, b"".join(each.get("body", b"") for each in sent[1:])


class _NoRoute(Exception):
    """FastAPI has nothing at this path for this method."""


async def _no_route(request: fastapi.Request, error: Exception) -> fastapi.Response:
    raise _NoRoute


def make_app(service: Service, routes: list[Route], auth: Authoriser) -> FastAPI:
    """The description of a service's own routes, and its docs, health, status and metrics."""
    app = FastAPIOffline(
        title=f"Bellroute {service.name}",
        description=service.description,
        version=version("bellroute"),
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        exception_handlers={HTTPException: _no_route},
    )
    for route in (each for each in routes if each.status != 101):
        app.add_api_route(
            route.path,
            route.endpoint,
            methods=[route.method],
            status_code=route.status,
            responses=_ERRORS,
            dependencies=[Security(HTTPBearer())] if route.roles and auth.required else [],
        )

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz")
    async def alive() -> dict[str, Any]:
        """Whether the process answers."""
        return {"alive": True}

    @app.head("/readyz", include_in_schema=False)
    @app.get("/readyz", responses={503: {"description": "Not ready"}})
    async def ready(response: fastapi.Response) -> dict[str, Any]:
        """Whether it should be sent work, with the status that says why."""
        response.status_code = 200 if service.ready else 503
        return service.status()

    @app.head("/v1/status", include_in_schema=False)
    @app.get("/v1/status")
    async def status() -> dict[str, Any]:
        """What the service is doing now."""
        return service.status()

    text: dict[int | str, dict[str, Any]] = {200: {"content": {"text/plain": {}}}}

    @app.head("/metrics", include_in_schema=False)
    @app.get("/metrics", response_class=fastapi.Response, responses=text)
    async def metrics() -> fastapi.Response:
        """Prometheus metrics."""
        body = generate_latest(service.registry)
        return fastapi.Response(body, media_type=CONTENT_TYPE_PLAIN_0_0_4)

    return app
