"""The page and what it calls. Only `/` and `/healthz` are meant for anyone else."""

import asyncio
import functools
import json
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, PlainTextResponse, StreamingResponse
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.requests import ClientDisconnect

from bellroute import reports
from bellroute.errors import BellrouteError, InputError, StackError
from bellroute.model.fleet import Fleet
from bellroute.quantum.presets import PRESETS
from bellroute.reports.plots import colours
from bellroute_console import form, history
from bellroute_console.figures import View, failure
from bellroute_console.guard import guard
from bellroute_console.monitor import TICK_S, Monitor
from bellroute_console.runner import Runner
from bellroute_proto.addresses import Stack
from bellroute_services.serving.access import Authoriser
from bellroute_services.serving.errors import ServiceError

_MAX_BODY_BYTES = 1 << 14
# A stored page is not ours to trust. Sandboxed, it has no origin from which to call the console.
_STORED_PAGE = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'"
)


@functools.cache
def _page(fleet: Fleet) -> str:
    loader = PackageLoader("bellroute_console")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    page = environment.get_template("console.html")
    return page.render(form=form, shades=colours(form.POLICIES), presets=PRESETS, fleet=fleet)


def _json(data: View, status: int = 200) -> Response:
    # Escaped to ASCII, since a file's name may hold surrogates.
    return Response(json.dumps(data), status, media_type="application/json")


async def _read_form(request: Request, fleet: Fleet) -> form.RunForm:
    body = b""
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > _MAX_BODY_BYTES:
                raise InputError(f"the form may be at most {_MAX_BODY_BYTES} bytes")
    except ClientDisconnect:
        raise InputError("the form did not arrive") from None
    try:
        given = json.loads(body)
    except (ValueError, RecursionError):
        raise InputError("the form is not valid JSON") from None
    return form.read(given, fleet)


def make_app(runner: Runner, monitor: Monitor, runs: Path, closing: Callable[[], bool]) -> FastAPI:
    """The console's routes. Event streams end once `closing` says so."""
    app = FastAPI(openapi_url=None)
    app.middleware("http")(guard)
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))

    def state() -> View:
        return monitor.view | {"run": runner.view}

    @app.exception_handler(BellrouteError)
    async def refuse(_: Request, error: BellrouteError) -> Response:
        return _json(failure(error), 422 if isinstance(error, InputError) else 409)

    @app.get("/")
    async def index() -> Response:
        return HTMLResponse(_page(monitor.fleet))

    @app.get("/healthz")
    async def alive() -> Response:
        return _json({"alive": True})

    @app.get("/report.css")
    async def shared_style() -> Response:
        return FileResponse(Path(reports.__file__).with_name("templates") / "style.css")

    @app.get("/api/events")
    async def events() -> Response:
        async def stream() -> AsyncIterator[str]:
            monitor.pages += 1
            try:
                while not closing():
                    yield f"data: {json.dumps(state())}\n\n"
                    await asyncio.sleep(TICK_S)
            finally:
                monitor.pages -= 1

        return StreamingResponse(stream(), media_type="text/event-stream")

    @app.post("/api/check")
    async def check(request: Request) -> Response:
        # A form that is being typed is often wrong, and that is an answer and not a failure.
        try:
            checked = await _read_form(request, monitor.fleet)
        except InputError as error:
            return _json(failure(error))
        turns = len(checked.experiment.policies)
        return _json({"command": checked.command, "turn_s": checked.turn_s, "turns": turns})

    def stack_for(request: Request) -> Stack:
        """The stack, for a caller who could send it requests without the console."""
        if monitor.stack is None:
            raise StackError(f"there is no stack yet: {monitor.problem}")
        given = request.headers.get("authorization")
        Authoriser(route=monitor.stack.route_token).check(given, "route")
        return monitor.stack

    @app.exception_handler(ServiceError)
    async def unauthenticated(*_: object) -> Response:
        return _json({"error": "Starting or stopping a run needs the stack's route token."}, 401)

    @app.post("/api/start")
    async def start(request: Request) -> Response:
        stack = stack_for(request)
        runner.start(await _read_form(request, stack.fleet), stack)
        return _json(state())

    @app.post("/api/stop")
    async def stop(request: Request) -> Response:
        stack_for(request)
        runner.stop()
        return _json(state())

    @app.get("/api/runs")
    def past_runs() -> Response:
        return _json(history.listing(runs))

    @app.get("/runs/{name}/{file}")
    def stored(name: str, file: str) -> Response:
        path = history.find(runs, name, file)
        if path is None:
            return PlainTextResponse("No run has that file.", 404)
        download = file if path.suffix == ".csv" else None
        headers = {"content-security-policy": _STORED_PAGE}
        return FileResponse(path, headers=headers, filename=download)

    return app
