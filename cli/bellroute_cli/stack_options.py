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
from bellroute_loadgen.stack.addresses import Stack, connect
from bellroute_loadgen.stack.local import LocalStack, Settings
from bellroute_services.serving.tokens import read_token


def _option(text: str, variable: str) -> Any:
    return typer.Option(help=text, envvar=f"BELLROUTE_{variable}", rich_help_panel="Running stack")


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
        """The stack at these addresses."""
        if not self.broker or (need_routers and not (self.router_a and self.router_b)):
            needed = "--router-a, --router-b and --broker" if need_routers else "--broker"
            raise InputError(f"a running stack needs {needed}")
        return connect(
            broker=self.broker,
            router_a=self.router_a,
            router_b=self.router_b,
            servers=[address for each in self.server or () for address in each.split(",")],
            control_token=read_token(self.control_token, self.control_token_file),
            route_token=read_token(self.route_token, None),
            tls_ca=self.tls_ca,
        )

    @contextmanager
    def open(
        self, settings: Settings | None = None, *, need_routers: bool = True
    ) -> Iterator[Stack]:
        """That stack, or with no addresses a local one with these settings."""
        if self.given:
            yield self.connect(need_routers=need_routers)
            return
        default = Experiment(policies=("entangled",))
        standing = Standing(make_strategy(default, make_plan(default).rules, "entangled"))
        with LocalStack(standing, settings) as local:
            yield local.stack
