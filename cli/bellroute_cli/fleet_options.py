"""The options that describe a fleet."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from bellroute.model.fleet import Fleet
from bellroute.policies.strategy import Strategy


def _option(text: str, default: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Fleet", show_default=default)


@dataclass(frozen=True)
class FleetOptions:
    """What the user said of the fleet."""

    routers: Annotated[int | None, _option("Routers, matched in twos.", "2")] = None
    servers: Annotated[int | None, _option("Servers.", "2")] = None
    slots: Annotated[int | None, _option("Jobs that each server runs at once.", "1")] = None
    speeds: Annotated[str | None, _option("Each server's speed: 1,1,0.5.", "all 1")] = None

    def fleet(self, saved: Strategy | None = None) -> Fleet:
        """The fleet. A saved strategy supplies what is left out, and must agree with the rest."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        if saved is None:
            return Fleet(**given)
        resized: dict[str, Any] = (
            {"speeds": ()} if self.servers not in (None, saved.fleet.servers) else {}
        )
        return saved.check_fleet(Fleet(**asdict(saved.fleet) | resized | given))


FLEET_OPTIONS = tuple(asdict(FleetOptions()))
