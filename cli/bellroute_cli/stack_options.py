"""The options that name a running stack."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import Standing
from bellroute.solver.planning import make_plan, make_strategy
from bellroute_loadgen.discovery import locate
from bellroute_proto.addresses import ROUTERS, SERVERS, Stack
from bellroute_services import keyring
from bellroute_services.serving.tokens import read_token
from bellroute_services.supervisor import LocalStack, StackSettings, broker_only


def _option(text: str, variable: str) -> Any:
    return typer.Option(help=text, envvar=f"BELLROUTE_{variable}", rich_help_panel="Running stack")


def _default_stack(settings: StackSettings | None) -> LocalStack:
    default = Experiment(policies=("entangled",))
    strategy = make_strategy(default, make_plan(default).rules, "entangled")
    return LocalStack(Standing(strategy), settings)


@dataclass(frozen=True)
class Target:
    """A running stack. With no addresses, a local one is started. Each is HTTP or gRPC."""

    router_a: Annotated[str | None, _option("Router A's address.", "ROUTER_A")] = None
    router_b: Annotated[str | None, _option("Router B's address.", "ROUTER_B")] = None
    broker: Annotated[str | None, _option("The broker's address.", "BROKER")] = None
    server: Annotated[list[str] | None, _option("A server's address; once for each.", "SERVER")] = (
        None
    )
    control_token: Annotated[
        str | None, _option("The broker's control token. Not needed for `up`.", "CONTROL_TOKEN")
    ] = None
    control_token_file: Annotated[
        Path | None, _option("A file that holds it.", "CONTROL_TOKEN_FILE")
    ] = None
    route_token: Annotated[str | None, _option("The routers' token, if set.", "ROUTE_TOKEN")] = None
    tls_ca: Annotated[Path | None, _option("Use TLS, trusting this CA.", "TLS_CA")] = None

    @property
    def given(self) -> bool:
        """Whether any address was given."""
        return bool(self.router_a or self.router_b or self.broker or self.server)

    def connect(self, *, need_routers: bool = True) -> Stack:
        """The stack at these addresses. One that `bellroute up` started here needs no token."""
        routers = {name: getattr(self, name.replace("-", "_")) for name in ROUTERS}
        if not self.broker or (need_routers and not all(routers.values())):
            flags = f"{', '.join(f'--{name}' for name in ROUTERS)} and " if need_routers else ""
            raise InputError(f"a running stack needs {flags}--broker")
        token = read_token(self.control_token, self.control_token_file)
        wanted: list[tuple[str | None, tuple[str, ...]]] = [
            *((address, (name,)) for name, address in routers.items()),
            (self.broker, ("broker",)),
            *((address, SERVERS) for each in self.server or () for address in each.split(",")),
        ]
        found = dict(locate(address, names, self.tls_ca) for address, names in wanted if address)
        token = token or keyring.find(found["broker"].http)
        return Stack(found, token, self.route_token, self.tls_ca)

    @contextmanager
    def open(
        self, settings: StackSettings | None = None, *, need_routers: bool = True
    ) -> Iterator[Stack]:
        """That stack, or with no addresses a local one with these settings."""
        if self.given:
            yield self.connect(need_routers=need_routers)
            return
        with _default_stack(settings) if need_routers else broker_only() as local:
            yield local.stack
