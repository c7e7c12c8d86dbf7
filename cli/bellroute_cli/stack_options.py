"""The options that name a running stack."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import Standing
from bellroute.model.fleet import FLEET, Fleet
from bellroute.solver.planning import make_plan, make_strategy
from bellroute_loadgen.discovery import locate
from bellroute_proto.addresses import Endpoint, Stack, check_live
from bellroute_services import keyring
from bellroute_services.serving.access import read_token
from bellroute_services.serving.settings import listed
from bellroute_services.supervisor import LocalStack, StackSettings, broker_only


def _option(text: str, variable: str) -> Any:
    return typer.Option(help=text, envvar=f"BELLROUTE_{variable}", rich_help_panel="Running stack")


def _default_run(fleet: Fleet) -> Standing:
    default = Experiment(policies=("entangled",), **asdict(check_live(fleet)))
    strategy = make_strategy(default, make_plan(default).rules, "entangled")
    return Standing(strategy)


@dataclass(frozen=True)
class Target:
    """A running stack. With no addresses, a local one is started. Each is HTTP or gRPC."""

    router_a: Annotated[str | None, _option("Router A's address.", "ROUTER_A")] = None
    router_b: Annotated[str | None, _option("Router B's address.", "ROUTER_B")] = None
    more_routers: Annotated[
        str | None, _option("Those of routers C, D and so on, with commas.", "MORE_ROUTERS")
    ] = None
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
        return any([self.router_a, self.router_b, self.more_routers, self.broker, self.server])

    def connect(self, fleet: Fleet | None = None, *, need_routers: bool = True) -> Stack:
        """The stack at these addresses, which must be of this fleet if one is given.

        One that `bellroute up` started here needs no token.
        """
        routers = [self.router_a, self.router_b, *listed(self.more_routers or "")]
        if not self.broker or (need_routers and not self.router_a):
            flags = "--router-a, --router-b and " if need_routers else ""
            raise InputError(f"a running stack needs {flags}--broker")
        token = read_token(self.control_token, self.control_token_file)
        found: dict[str, Endpoint] = {}

        def add(address: str, *names: str) -> Fleet:
            name, found[name], its_fleet = locate(address, names, self.tls_ca)
            return its_fleet

        if self.router_a:
            add(self.router_a, "router-a")
        has = add(self.broker, "broker")
        if fleet not in (None, has):
            cure = f"give {' '.join(has.flags)}" if has.flags else "give no fleet"
            raise InputError(f"the stack has {has}, not {fleet}: {cure}, or start another stack")
        given = [bool(address) for address in routers]
        if any(given[has.routers :]) or (need_routers and sum(given) < has.routers):
            flags = ", ".join(["--router-a", "--router-b", "--more-routers"][: has.routers])
            raise InputError(
                f"the stack has {has.routers} router(s): give the address of each, in {flags}"
            )
        for address, name in zip(routers[1:], has.router_names[1:], strict=False):
            if address:
                add(address, name)
        for address in filter(None, listed(",".join(self.server or ()))):
            add(address, *has.server_names)
        token = token or keyring.find(found["broker"].http)
        return Stack(found, token, self.route_token, self.tls_ca, fleet=has)

    @contextmanager
    def open(
        self,
        settings: StackSettings | None = None,
        fleet: Fleet | None = None,
        *,
        need_routers: bool = True,
        standing: Standing | None = None,
    ) -> Iterator[Stack]:
        """That stack, or with no addresses a local one with these settings."""
        if self.given:
            yield self.connect(fleet, need_routers=need_routers)
            return
        with (
            LocalStack(standing or _default_run(fleet or FLEET), settings)
            if need_routers
            else broker_only()
        ) as local:
            yield local.stack
