"""Authorising, parsing and answering HTTP requests, alike for every route."""

import asyncio
import codecs
import inspect
import math
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response, Security
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import ValidationError
from pydantic_core import from_json, to_json
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from bellroute.errors import InputError
from bellroute_services.serving import logs
from bellroute_services.serving.errors import STATUSES, ErrorBody, ServiceError
from bellroute_services.serving.service import Service
from bellroute_services.serving.tokens import Authoriser

MAX_BODY_BYTES = 1 << 20
BODY_DEADLINE_S = 10.0

_JSON = "application/json"
_ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"model": ErrorBody} for status, _ in STATUSES.values()
}


@dataclass(frozen=True)
class Route:
    """An endpoint, whose parameter `body` takes the JSON body, and the roles that may call it."""

    method: str
    path: str
    endpoint: Callable[..., Coroutine[Any, Any, Any]]
    roles: tuple[str, ...] = ()
    status: int = 200
    max_bytes: int = MAX_BODY_BYTES


async def _read(request: Request, max_bytes: int) -> bytes:
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != _JSON:
        raise ServiceError("not_json", f"send JSON, with the header Content-Type: {_JSON}")
    # Not int, which refuses a length that is padded with thousands of zeros.
    too_large = float(request.headers.get("content-length", 0)) > max_bytes
    body: bytes = b""
    try:
        async with asyncio.timeout(BODY_DEADLINE_S):
            while not too_large:
                message = await request.receive()
                if message["type"] == "http.disconnect":
                    raise ClientDisconnect
                body += bytes(message.get("body", b""))
                too_large = len(body) > max_bytes
                if not too_large and not message.get("more_body"):
                    return body.removeprefix(codecs.BOM_UTF8)
    except (TimeoutError, ClientDisconnect):
        raise ServiceError(
            "too_slow", f"the body did not arrive within {BODY_DEADLINE_S:g} s"
        ) from None
    raise ServiceError("too_large", f"the body may be at most {max_bytes} bytes")


def _request_id(raw: bytes) -> object:
    try:
        given = from_json(raw, allow_partial=True)
    except ValueError:
        return None
    return given.get("request_id") if isinstance(given, dict) else None


def _response(error: ServiceError) -> Response:
    logs.refused(error)
    body, headers = error.body, {}
    if body.retry_after_s is not None:
        headers["Retry-After"] = str(math.ceil(body.retry_after_s))
    if body.code == "unauthenticated":
        headers["WWW-Authenticate"] = "Bearer"
    return Response(to_json(body), STATUSES[body.code][0], headers, _JSON)


async def _no_route(request: Request, error: Exception) -> Response:
    allowed = sorted(
        method
        for route in request.app.routes
        if route.matches(request.scope)[0] is not Match.NONE
        for method in getattr(route, "methods", ())
    )
    if not allowed:
        return _response(ServiceError("not_found", "there is no such path: /docs lists them"))
    response = _response(ServiceError("wrong_method", f"this path takes {' or '.join(allowed)}"))
    response.headers["Allow"] = ", ".join(allowed)
    return response


def _add(app: FastAPI, route: Route, auth: Authoriser) -> None:
    # FastAPI describes a route from its endpoint's annotations. The handler is our own, because
    # the token must be checked before the body is read, and the body limited before it is parsed.
    endpoint, roles = route.endpoint, route.roles
    parameter = inspect.signature(endpoint).parameters.get("body")
    parse = parameter and parameter.annotation.__pydantic_validator__.validate_json

    async def handle(request: Request) -> Response:
        try:
            if roles:
                auth.check(request.headers.get("authorization"), *roles)
            raw = await _read(request, route.max_bytes) if parse else b""
            given = {"body": parse(raw, strict=True)} if parse else {}
            reply = await endpoint(**given, **request.path_params)
        except (ValidationError, InputError) as error:
            return _response(ServiceError.invalid(error).about(_request_id(raw)))
        except ServiceError as error:
            return _response(error)
        return Response(to_json(reply), route.status, media_type=_JSON)

    class Handled(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            return handle

    app.router.add_api_route(
        route.path,
        endpoint,
        methods=[route.method],
        status_code=route.status,
        responses=_ERRORS,
        dependencies=[Security(HTTPBearer())] if roles and auth.required else [],
        route_class_override=Handled,
    )


def make_app(service: Service, routes: list[Route], auth: Authoriser) -> FastAPI:
    """The service's own routes, first since they are busiest, then health, status and metrics."""
    app = FastAPIOffline(
        title=f"Bellroute {service.name}",
        description=service.description,
        version=version("bellroute"),
        redoc_url=None,
        redirect_slashes=False,
        exception_handlers={HTTPException: _no_route},
    )
    for route in routes:
        _add(app, route, auth)

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz")
    async def alive() -> dict[str, Any]:
        """Whether the process answers."""
        return {"alive": True}

    @app.head("/readyz", include_in_schema=False)
    @app.get("/readyz", responses={503: {"description": "Not ready"}})
    async def ready(response: Response) -> dict[str, Any]:
        """Whether it should be sent work, with the status that says why."""
        response.status_code = 200 if service.ready else 503
        return service.status()

    @app.get("/v1/status")
    async def status() -> dict[str, Any]:
        """What the service is doing now."""
        return service.status()

    @app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def metrics() -> Response:
        """Prometheus metrics."""
        return Response(generate_latest(service.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    return app
