"""`bellroute serve`."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer
from pydantic import ValidationError

from bellroute.errors import InputError
from bellroute.experiment.runs import Standing
from bellroute.model.fleet import Fleet
from bellroute_cli.groups import flags, options
from bellroute_cli.standing_options import standing_options
from bellroute_proto.addresses import check_live
from bellroute_services.broker.settings import BrokerSettings
from bellroute_services.router.settings import RouterSettings
from bellroute_services.server.settings import ServerSettings
from bellroute_services.serving.settings import ServiceSettings

_Settings = TypeVar("_Settings", bound=ServiceSettings)
_FROM_VARIABLES = {"auto_envvar_prefix": "BELLROUTE"}

app = typer.Typer(
    help="Run one service, set by flags or BELLROUTE_* variables.",
    add_completion=False,
    no_args_is_help=True,
)


def _flags(kind: type[_Settings]) -> Callable[..., _Settings]:
    """An option group with a flag for each of a service's settings."""

    def build(**given: Any) -> _Settings:
        try:
            return kind(**{name: value for name, value in given.items() if value is not None})
        except ValidationError as error:
            first = error.errors()[0]
            flag = "".join(f"--{str(name).replace('_', '-')}: " for name in first["loc"][:1])
            raise InputError(flag + first["msg"].removeprefix("Value error, ")) from None

    parameters = []
    for name, field in kind.model_fields.items():
        plain: Any = field.annotation if field.annotation in (bool, int, float) else str
        names = [f"--{name.replace('_', '-')}"]
        shown = False if field.default in (None, "") or plain is bool else str(field.default)
        option = typer.Option(*names, help=field.description, show_default=shown)
        annotation: Any = Annotated[plain | None, option]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    build.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return build


@app.command(context_settings=_FROM_VARIABLES)
@options("settings", _flags(BrokerSettings))
@options("standing", standing_options)
def broker(settings: BrokerSettings, standing: Standing) -> None:
    """The broker: HTTP on port 8700, gRPC on 9700."""
    from bellroute_services.broker.api import run

    run(settings, standing.specs())


@app.command(context_settings=_FROM_VARIABLES)
@options("settings", _flags(RouterSettings))
@options("standing", standing_options)
def router(settings: RouterSettings, standing: Standing) -> None:
    """A router: HTTP on port 8701 (a), 8702 (b) and so on, gRPC 1000 higher."""
    from bellroute_services.router.api import run

    run(settings, standing.specs())


@app.command(context_settings=_FROM_VARIABLES)
@options("settings", _flags(ServerSettings))
@options("fleet", flags(Fleet, into=Fleet))
def server(settings: ServerSettings, fleet: Fleet) -> None:
    """A server: HTTP on port 8710 (0), 8711 (1) and so on, gRPC 1000 higher."""
    from bellroute_services.server.api import run

    run(settings, check_live(fleet))
