"""Authorising, parsing and answering HTTP requests, alike for every route."""

import asyncio
import codecs
import inspect
import math
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import fastapi
from fastapi.responses import PlainTextResponse
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline
from granian.rsgi import HTTPProtocol, Scope
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import ValidationError
from pydantic_core import from_json, to_json
from starlette.exceptions import HTTPException
from starlette.routing import Match
from starlette.types import Message

from bellroute.errors import InputError
from bellroute_services.serving import logs
from bellroute_services.serving.access import Authoriser, Sites
from bellroute_services.serving.bodies import Bodies, discard
from bellroute_services.serving.errors import STATUSES, ErrorBody, ServiceError
from bellroute_services.serving.service import Service
from bellroute_services.serving.timers import caller

MAX_BODY_BYTES = 1 << 20

_JSON = "application/json"
_ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"model": ErrorBody} for status, _ in STATUSES.values()
}

HeaderList = list[tuple[str, str]]
Response = tuple[int, HeaderList, bytes]


@dataclass(frozen=True)
class Route:
    """An endpoint, and the roles that may call it.

    Its parameter `body` takes the JSON body, as its model or else `parse` reads it. One named
    `x_…` takes that header, and the others take their parts of the path. `headers` gives a reply's.
    """

    method: str
    path: str
    endpoint: Callable[..., Coroutine[Any, Any, Any]]
    roles: tuple[str, ...] = ()
    status: int = 200
    max_bytes: int = MAX_BODY_BYTES
    parse: Callable[[bytes], Any] | None = None
    headers: Callable[[Any], HeaderList] | None = None


def _refusal(error: ServiceError, *more: tuple[str, str]) -> Response:
    logs.refused(error)
    body, headers = error.body, [("content-type", _JSON), *more]
    if body.retry_after_s is not None:
        headers.append(("retry-after", str(math.ceil(body.retry_after_s))))
    if body.code == "unauthenticated":
        headers.append(("www-authenticate", "Bearer"))
    return STATUSES[body.code][0], headers, to_json(body)


def _request_id(raw: bytes) -> object:
    try:
        given = from_json(raw, allow_partial=True)
    except ValueError:
        return None
    return given.get("request_id") if isinstance(given, dict) else None


class _Handler:
    def __init__(self, route: Route, auth: Authoriser, bodies: Bodies) -> None:
        parameters = inspect.signature(route.endpoint).parameters
        self._route, self._auth, self._bodies = route, auth, bodies
        self._headers = {name: name.replace("_", "-") for name in parameters if name[:2] == "x_"}
        self._parse = route.parse
        if (body := parameters.get("body")) and not route.parse:
            self._parse = lambda raw: body.annotation.model_validate_json(raw, strict=True)
        self._guarded = auth.guards(*route.roles)

    def _parsed(self, raw: bytes) -> Any:
        assert self._parse is not None
        try:
            return self._parse(raw := raw.removeprefix(codecs.BOM_UTF8))
        except (ValidationError, InputError) as error:
            raise ServiceError.invalid(error).about(_request_id(raw)) from None

    async def answer(self, headers: Any, protocol: HTTPProtocol, **given: Any) -> Response:
        route = self._route
        # nginx reads only the head of an `auth_request` answer, and closes one that has a body.
        minimal = route.headers is not None and headers.get("prefer") == "return=minimal"
        try:
            if self._guarded:
                self._auth.check(headers.get("authorization"), *route.roles)
            for name, header in self._headers.items():
                # Granian gives no value that is not ASCII, which must not pass for a missing one.
                given[name] = headers.get(header, "\ufffd").strip() if header in headers else ""
            if self._parse:
                kind = headers.get("content-type", "")
                if kind != _JSON and kind.partition(";")[0].strip().lower() != _JSON:
                    detail = f"send JSON, with the header Content-Type: {_JSON}"
                    raise ServiceError("not_json", detail)
                length = None if "transfer-encoding" in headers else headers.get("content-length")
                given["body"] = self._parsed(
                    await self._bodies.read(protocol, length, route.max_bytes)
                )
            reply = await route.endpoint(**given)
        except (ValidationError, InputError) as error:
            return _refusal(ServiceError.invalid(error))
        except ServiceError as error:
            refusal = _refusal(error)
            return (refusal[0], [], b"") if minimal else refusal
        more = route.headers(reply) if route.headers else []
        if minimal:
            return 204, more, b""
        return route.status, [("content-type", _JSON), *more], to_json(reply)


class HttpApi:
    """A service's routes as an RSGI application.

    FastAPI finds and describes the routes. A request for a fixed path skips it, since that alone
    takes longer than a decision.
    """

    def __init__(
        self, service: Service, routes: list[Route], auth: Authoriser, sites: Sites
    ) -> None:
        self.bodies, self._sites, self._app = Bodies(), sites, make_app(service, routes, auth)
        self._app.add_exception_handler(HTTPException, self._no_route)
        self._handlers = {(r.method, r.path): _Handler(r, auth, self.bodies) for r in routes}
        self._fixed = {key: each for key, each in self._handlers.items() if "{" not in key[1]}

    async def answer(self, scope: Scope, protocol: HTTPProtocol) -> None:
        method = scope.method
        headers: Any = scope.headers
        caller.set(protocol)
        handler = self._fixed.get((method, scope.path))
        try:
            if reason := self._sites.refusal(method, headers):
                response = _refusal(ServiceError("forbidden", reason))
            elif handler:
                response = await handler.answer(headers, protocol)
            else:
                response = await self._ask_app(scope, protocol)
        except Exception:
            response = (500, *_refusal(logs.unexpected())[1:])
        protocol.response_bytes(*response)
        if response[0] >= 400 and method != "GET":
            await discard(protocol)

    async def _ask_app(self, scope: Scope, protocol: HTTPProtocol) -> Response:
        sent: list[Message] = []

        async def send(message: Message) -> None:
            sent.append(message)

        asgi: dict[str, Any] = {
            "type": "http",
            "asgi": {"version": "3.0", "spec_version": "2.4"},
            "method": scope.method,
            "root_path": "",
            "path": scope.path,
            "query_string": scope.query_string.encode(),
            "headers": [(name.encode(), value.encode()) for name, value in scope.headers.items()],
        }
        for route in self._app.routes:
            handler = self._handlers.get((scope.method, getattr(route, "path", "")))
            if handler and (found := route.matches(asgi)[1]):
                return await handler.answer(scope.headers, protocol, **found["path_params"])
        await self._app(asgi, asyncio.Future, send)
        headers = [(name.decode(), value.decode()) for name, value in sent[0]["headers"]]
        return sent[0]["status"], headers, b"".join(each.get("body", b"") for each in sent[1:])

    async def _no_route(self, request: fastapi.Request, error: Exception) -> fastapi.Response:
        fitting = (r for r in self._app.routes if r.matches(request.scope)[0] is not Match.NONE)
        if allowed := sorted(name for each in fitting for name in getattr(each, "methods", ())):
            refused = ServiceError("wrong_method", f"this path takes {' or '.join(allowed)}")
            status, headers, body = _refusal(refused, ("allow", ", ".join(allowed)))
        else:
            refused = ServiceError("not_found", "there is no such path: /docs lists them")
            status, headers, body = _refusal(refused)
        return fastapi.Response(body, status, dict(headers))


def make_app(service: Service, routes: list[Route], auth: Authoriser) -> fastapi.FastAPI:
    """The application that describes a service's routes, and gives its docs, status and metrics."""
    app = FastAPIOffline(
        title=f"Bellroute {service.name}",
        description=service.description,
        version=version("bellroute"),
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
    )

    async def alive() -> dict[str, Any]:
        """Whether the process answers."""
        return {"alive": True}

    async def ready(response: fastapi.Response) -> dict[str, Any]:
        """Whether it should be sent work, with the status that says why."""
        response.status_code = 200 if service.ready else 503
        return service.status()

    async def metrics() -> PlainTextResponse:
        """Prometheus metrics."""
        return PlainTextResponse(generate_latest(service), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    async def status() -> dict[str, Any]:
        """What the service is doing now."""
        return service.status()

    app.get("/healthz")(alive)
    app.get("/readyz", responses={503: {"description": "Not ready"}})(ready)
    app.get("/v1/status")(status)
    app.get("/metrics", response_class=PlainTextResponse)(metrics)
    for each in [each for each in app.routes if isinstance(each, APIRoute)]:
        app.head(each.path, include_in_schema=False)(each.endpoint)
    for route in routes:
        app.add_api_route(
            route.path,
            route.endpoint,
            methods=[route.method],
            status_code=route.status,
            responses=_ERRORS,
            dependencies=[fastapi.Security(HTTPBearer())] if auth.guards(*route.roles) else [],
        )
    return app
