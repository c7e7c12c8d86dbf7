"""Saved strategies: solved policies with the scale that turns seconds into sizes."""

from dataclasses import dataclass
from typing import Literal

from bellroute.errors import InputError, require, within
from bellroute.model.arrivals import parse_pairing
from bellroute.model.fleet import FLEET, Fleet, Order
from bellroute.policies.registry import StoredPolicy
from bellroute.versioned import StoredFile


@dataclass(frozen=True, kw_only=True)
class Strategy(StoredFile):
    """The contents of a strategy file.

    Attributes:
        policy: The policy that a stack runs unless told otherwise.
        mean_service_ms: The real length of size 1.
        load: The load that the policies were solved for. With `pairing`, it sets the clock's rate.
        split: The split that the policies were solved for.
        estimate_weight: A router takes an estimate e to mean the size 1 + weight · (e − 1).
        rules: The solved policy of each name.
        order: The order of a bunched pair that they were solved for. `fleet` has the discipline.
        efficiencies: Each side's chance of detecting its half, as they were solved for.
        sizes: The `--sizes` that they were solved for. None for a log's, or if it was not recorded.
    """

    format: Literal["bellroute-strategy"] = "bellroute-strategy"
    format_version: Literal[1] = 1
    policy: str
    mean_service_ms: float
    load: float
    split: float
    pairing: str = "paired"
    estimate_weight: float = 1.0
    rules: dict[str, StoredPolicy]
    fleet: Fleet = FLEET
    order: Order = "random"
    efficiencies: tuple[float, float] = (1.0, 1.0)
    sizes: str | None = None

    def __post_init__(self) -> None:
        names = list(self.rules)
        require(self.policy in names, "policy", f"one of the strategy's, {names}", self.policy)
        within(self.mean_service_ms, "mean_service_ms", 1e-6, 1e9)
        require(0 < self.load < 1, "load", "between 0 and 1", self.load)
        within(self.split, "split", 0, 1)
        within(self.estimate_weight, "estimate_weight", 0, 1)
        for each in self.efficiencies:
            within(each, "efficiencies", 0, 1)
        parse_pairing(self.pairing)

    def check_fleet(self, fleet: Fleet) -> Fleet:
        """Refuse any fleet but the one that the policies were made for."""
        if fleet != self.fleet:
            raise InputError(
                f"the strategy was made for {self.fleet}, and cannot run on {fleet}: make one for "
                "this fleet with bellroute advise",
                "strategy",
            )
        return fleet
