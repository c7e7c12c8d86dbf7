"""`bellroute serve`."""

import os
from collections.abc import Coroutine
from functools import partial
from typing import Any

import typer
import uvloop
from pydantic import ValidationError

from bellroute.errors import InputError
from bellroute.experiment.own_baseline import self_contained
from bellroute.experiment.runs import Standing
from bellroute.model.fleet import Fleet
from bellroute.options import flag
from bellroute_cli.groups import FROM_VARIABLES, flags, options
from bellroute_cli.standing_options import standing_options
from bellroute_proto.addresses import check_live
from bellroute_services.serving.settings import BrokerSettings, RouterSettings, ServerSettings

app = typer.Typer(
    help="Run one service, set by flags or BELLROUTE_* variables.",
    add_completion=False,
    no_args_is_help=True,
)


def _run(service: Coroutine[Any, Any, None]) -> None:
    # gRPC's core would write lines that are not JSON, one for every failed TLS handshake.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    uvloop.run(service)


def _checked(kind: type, /, **given: Any) -> Any:
    try:
        return kind(**given)
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"{flag(str(name))}: " for name in first["loc"][:1])
        raise InputError(place + first["msg"].removeprefix("Value error, ")) from None


@app.command(context_settings=FROM_VARIABLES)
@options("settings", flags(BrokerSettings, into=partial(_checked, BrokerSettings)))
@options("standing", standing_options)
def broker(settings: BrokerSettings, standing: Standing) -> None:
    """The broker: HTTP on port 8700, gRPC on 9700."""
    from bellroute_services.broker.api import run

    _run(run(settings, standing.specs(), standing.game))


@app.command(context_settings=FROM_VARIABLES)
@options("settings", flags(RouterSettings, into=partial(_checked, RouterSettings)))
@options("standing", standing_options)
def router(settings: RouterSettings, standing: Standing) -> None:
    """A router: HTTP on port 8701 (a), 8702 (b) and so on, gRPC 1000 higher."""
    from bellroute_services.router.api import run

    _run(run(settings, standing.specs(), standing.game))


@app.command(context_settings=FROM_VARIABLES)
@options("settings", flags(ServerSettings, into=partial(_checked, ServerSettings)))
@options("fleet", flags(Fleet, into=Fleet))
def server(settings: ServerSettings, fleet: Fleet) -> None:
    """A server: HTTP on port 8710 (0), 8711 (1) and so on, gRPC 1000 higher."""
    from bellroute_services.server.api import run

    settings = settings.model_copy(update={"baseline": self_contained(settings.baseline)})
    _run(run(settings, check_live(fleet)))
