"""What every service answers over HTTP: its docs, health, status and metrics."""

from importlib.metadata import version
from typing import Any

import fastapi
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from bellroute_services.serving.service import Service


def status_app(service: Service) -> fastapi.FastAPI:
    """An application to which the service adds its own routes."""
    app = FastAPIOffline(
        title=f"Bellroute {service.name}",
        description=service.description,
        version=version("bellroute"),
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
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
