"""The options of an experiment that are plain values, as a report stores them."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from numbers import Real

from bellroute.errors import InputError, require, require_type, whole
from bellroute.model.arrivals import Arrivals, parse_arrivals, parse_pairing
from bellroute.model.baseline import Baseline, parse_baseline
from bellroute.model.fleet import FLEET, Fleet
from bellroute.policies import registry
from bellroute.policies.policy import Policy
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.source import SOURCES, SourceName
from bellroute.randomness import derive

DEFAULT_POLICIES = ("entangled", "classical", "size-interval", "block-round-robin:3")
DEFAULT_CLOCK = 1.5
MIN_LOAD = 1e-4
DEFAULT_MEAN_SERVICE_MS = 5.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the command-line option of the same name; docs/options.md describes them."""

    load: float = 0.8
    split: float = 0.2
    warmup_rate: float = 0.5
    baseline: str = "warmup"
    sizes: str = "exp"
    estimate_error: float = 0.0
    arrivals: str = "poisson"
    pairing: str | None = None
    # Classes and instances are taken too, and become their names.
    policies: tuple[str, ...] = DEFAULT_POLICIES
    source: SourceName = "stream"
    link: Link = field(default_factory=Link)
    force_entangled: bool = False
    pairs: int | None = None
    seed: int = 0
    mean_service_ms: float | None = None
    routers: int = FLEET.routers
    servers: int = FLEET.servers
    slots: int = FLEET.slots
    speeds: tuple[float, ...] = ()

    def _check_types(self) -> None:
        for name in ("load", "split", "warmup_rate", "estimate_error"):
            require_type(getattr(self, name), Real, name, "a number")
        require_type(self.mean_service_ms, Real | None, "mean_service_ms", "a number")
        for name in ("baseline", "sizes", "arrivals"):
            require_type(getattr(self, name), str, name, f"text, as --{name} takes it")
        require_type(self.pairing, str | None, "pairing", "text, as --pairing takes it")
        require_type(self.link, Link, "link", "a Link(...), or find_link(preset or file)")
        require_type(
            self.policies,
            Iterable,
            "policies",
            'a list of "module:Class" or other names, classes or instances',
        )

    def __post_init__(self) -> None:
        self._check_types()
        if self.load >= 1:
            raise InputError(
                f"load must be below 1, not {self.load}: at 1 or more the queues grow for ever",
                "load",
            )
        require(self.load >= MIN_LOAD, "load", "at least 0.0001 and below 1", self.load)
        require(0 <= self.split <= 1, "split", "a probability from 0 to 1", self.split)
        require(0 <= self.estimate_error <= 3, "estimate_error", "from 0 to 3", self.estimate_error)
        require(self.source in SOURCES, "source", "stream, live or blind", self.source)
        if self.pairs is not None:
            object.__setattr__(self, "pairs", whole(self.pairs, "pairs", 1, 1e13))
        object.__setattr__(self, "seed", whole(self.seed, "seed"))
        require(
            1e-6 <= self.unit_s * 1e3 <= 1e9,
            "mean_service_ms",
            "from 1e-6 to 1e9",
            self.mean_service_ms,
        )
        given = self.policies.split(",") if isinstance(self.policies, str) else self.policies
        names = registry.names(given)
        require(bool(names), "policies", "one or more names", self.policies)
        object.__setattr__(self, "policies", names)
        vars(self).update(asdict(self.fleet))
        # Parsed now, so that a wrong form fails here and not halfway through a run.
        _ = self.process, self.clock_ratio, self.task

    @property
    def process(self) -> Arrivals:
        """The arrival process."""
        return parse_arrivals(self.arrivals)

    @property
    def task(self) -> Baseline:
        """The servers' baseline task."""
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
        """The routers and servers."""
        return Fleet(self.routers, self.servers, self.slots, self.speeds)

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
