"""The options of an experiment that are plain values, as a report stores them."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import Annotated, Any

from bellroute.errors import InputError, require, require_type
from bellroute.model.arrivals import FORMS as ARRIVAL_FORMS
from bellroute.model.arrivals import Arrivals, parse_arrivals, parse_pairing
from bellroute.model.baseline import FORMS as BASELINE_FORMS
from bellroute.model.baseline import Baseline, parse_baseline
from bellroute.model.fleet import FLEET, DisciplineName, Fleet, Order, Turns
from bellroute.model.workload import SIZE_FORMS
from bellroute.options import Option, check_options, take
from bellroute.policies import registry
from bellroute.policies.policy import Policy
from bellroute.policies.strategy import Strategy
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.source import SourceName
from bellroute.randomness import derive

DEFAULT_POLICIES = ("entangled", "classical", "size-interval", "block-round-robin:3")
DEFAULT_CLOCK = 1.5
MIN_LOAD = 1e-4
DEFAULT_MEAN_SERVICE_MS = 5.0


_workload = partial(Option, panel="Workload")
_policies = partial(Option, panel="Policies")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the command-line option of the same name; docs/options.md describes them."""

    load: Annotated[float, _workload("Work offered, over the servers' capacity.")] = 0.8
    split: Annotated[float, _policies("Share of pairs to split.", within=(0, 1))] = 0.2
    warmup_rate: Annotated[float, _workload("How fast the baseline task warms up.")] = 0.5
    baseline: Annotated[str, _workload(f"The idle task: {BASELINE_FORMS}.")] = "warmup"
    sizes: Annotated[str, _workload(f"{SIZE_FORMS}; scaled to mean 1.")] = "exp"
    estimate_error: Annotated[
        float,
        _workload("Routers see each size times a lognormal factor of this sigma.", within=(0, 3)),
    ] = 0.0
    arrivals: Annotated[str, _workload(f"{ARRIVAL_FORMS}.")] = "poisson"
    pairing: Annotated[
        str | None,
        _workload(
            "paired, clock:R, or none for independent arrivals with no clock.",
            default="paired; clock:1.5 for a trace",
        ),
    ] = None
    # Classes and instances are taken too, and become their names.
    policies: Annotated[
        tuple[str, ...], _policies(f"Policies, with commas between: {registry.FORMS}.")
    ] = DEFAULT_POLICIES
    source: Annotated[SourceName, Option("How the routers get their pairs.", "Link")] = "stream"
    link: Link = field(default_factory=Link)
    force_entangled: Annotated[
        bool, _policies("Use the pairs even if they are too poor to help.")
    ] = False
    pairs: Annotated[int | None, _workload("Requests for each router.", within=(1, 1e13))] = None
    seed: Annotated[int, _workload("Fixes the workload, the coins and the source.")] = 0
    mean_service_ms: Annotated[
        float | None, _workload("The real length of size 1.", default="5", within=(1e-6, 1e9))
    ] = None
    routers: int = FLEET.routers
    servers: int = FLEET.servers
    slots: int = FLEET.slots
    speeds: tuple[float, ...] = ()
    discipline: DisciplineName = FLEET.discipline
    order: Annotated[
        Order, _policies("Which of two jobs that reach a server together goes first.")
    ] = "random"

    def __post_init__(self) -> None:
        check_options(self)
        require_type(self.link, Link, "link", "a Link(...), or find_link(preset or file)")
        rule = 'a list of "module:Class" or other names, classes or instances'
        require_type(self.policies, Iterable, "policies", rule)
        if self.load >= 1:
            raise InputError(
                f"load must be below 1, not {self.load}: at 1 or more the queues grow for ever",
                "load",
            )
        require(self.load >= MIN_LOAD, "load", "at least 0.0001 and below 1", self.load)
        given = self.policies.split(",") if isinstance(self.policies, str) else self.policies
        names = registry.names(given)
        require(bool(names), "policies", "one or more names", self.policies)
        vars(self).update(asdict(self.fleet), policies=names)
        # Parsed now, so that a wrong form fails here and not halfway through a run.
        _ = self.process, self.clock_ratio, self.task

    @property
    def process(self) -> Arrivals:
        return parse_arrivals(self.arrivals)

    @property
    def task(self) -> Baseline:
        return parse_baseline(self.baseline, self.warmup_rate)

    @property
    def clock_ratio(self) -> float | None:
        """Ticks for each arrival at one router, or None with no clock."""
        if self.pairing is None:
            return DEFAULT_CLOCK if self.process.kind == "trace" else None
        return parse_pairing(self.pairing)

    @property
    def tick(self) -> float | None:
        """Model time between the clock's ticks, or None with no clock."""
        ratio = self.clock_ratio
        return None if ratio is None else 1 / (ratio * self.rate)

    def tick_for(self, policy: Policy) -> float | None:
        """The clock's period, if this policy's requests wait for one."""
        return self.tick if policy.uses_pair_index else None

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet(self.routers, self.servers, self.slots, self.speeds, self.discipline)

    @property
    def turns(self) -> Turns:
        """How a bunched pair is served. Routers hold jobs only if this is `short-first`."""
        return self.fleet.turns(self.order)

    @property
    def rate(self) -> float:
        """Each router's arrivals for each unit of time."""
        return self.fleet.rate(self.load)

    @property
    def paired(self) -> bool:
        """Whether requests arrive in pairs, one at each router of a link."""
        return self.tick is None and (self.pairing or "").strip().lower() != "none"

    @property
    def unpaired(self) -> bool:
        """Whether no request has a partner, by arrival or by clock."""
        return self.tick is None and not self.paired

    @property
    def unit_s(self) -> float:
        """The real length of one model unit."""
        given = self.mean_service_ms
        return (DEFAULT_MEAN_SERVICE_MS if given is None else given) / 1e3

    @property
    def demand(self) -> Demand:
        """How fast a run asks the link for pairs."""
        regular = self.tick is not None or self.process.kind == "deterministic"
        return Demand((self.tick or 1 / self.rate) * self.unit_s, regular)

    @property
    def paired_poisson(self) -> bool:
        """Whether the arrivals and the fleet are those for which the queueing formulas hold."""
        return self.process.kind == "poisson" and self.paired and self.fleet.two_by_two

    def seed_for(self, purpose: str, replica: int = 0) -> int:
        """The seed of `workload`, `coins` or `source`. A live run is replica 0."""
        return derive(self.seed, f"{purpose}/{replica}")


def with_defaults(given: Mapping[str, Any], strategy: Strategy | None) -> dict[str, Any]:
    """These options, and for those that are left out, what a strategy was solved for."""
    if strategy is None:
        return dict(given)
    require_type(strategy, Strategy, "strategy", "a Strategy.read(path)")
    defaults = asdict(strategy.fleet) | {
        "load": strategy.load,
        "split": strategy.split,
        "order": strategy.order,
        "pairing": None if strategy.pairing == "paired" else strategy.pairing,
        "mean_service_ms": strategy.mean_service_ms,
        "policies": (strategy.policy, *DEFAULT_POLICIES),
    }
    if given.get("servers") not in (None, strategy.fleet.servers):
        defaults["speeds"] = ()
    return defaults | {name: value for name, value in given.items() if value is not None}


def fleet_from(given: Mapping[str, Any], strategy: Strategy | None = None) -> Fleet:
    """The fleet in these options. A strategy supplies what is left out, and must fit the rest."""
    fleet = Fleet(**take(with_defaults(given, strategy), Fleet))
    return fleet if strategy is None else strategy.check_fleet(fleet)
