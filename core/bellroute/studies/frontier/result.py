"""`frontier`: the whole trade-off, and the questions that it answers."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from bellroute import versioned
from bellroute.errors import InputError, require, whole
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.policies import registry
from bellroute.policies.policy import Needs
from bellroute.presentable import Presentable
from bellroute.studies.frontier.curves import CLASSES, Advantage, Curves, OperatingPoint
from bellroute.studies.frontier.finding import describe
from bellroute.studies.frontier.rivals import MIN_PAIRS, Rivals, find_rivals

DEFAULT_POINTS = 51

Answer = dict[str, OperatingPoint | None]


def check_limits(wait: float | None = None, throughput: float | None = None) -> None:
    """Refuse a limit that no question can have."""
    if wait is not None:
        require(0 < wait < math.inf, "max_wait", "a positive number of mean service times", wait)
    if throughput is not None:
        require(0 <= throughput <= 1, "min_throughput", "from 0 to 1", throughput)


@dataclass(frozen=True)
class WaitLimit:
    """Each policy's point of most throughput, among those that wait at most `max_wait`."""

    max_wait: float
    policies: Answer


@dataclass(frozen=True)
class ThroughputLimit:
    """Each policy's point of least wait, among those with at least `min_throughput`."""

    min_throughput: float
    policies: Answer


@dataclass(frozen=True, kw_only=True, repr=False)
class Frontier(Presentable):
    """Wait against throughput under paired Poisson arrivals.

    Attributes:
        trace: The name of the trace that supplied the sizes, if one did.
        curves: Oracle, entangled and classical, by rising split.
        rivals: Each rival, by its own rising parameter.
        needs: What a router must learn to run each of the curves and rivals.
        advantage: None if entanglement has no certified advantage at any split.
        finding: What the curves show, in plain words.
    """

    format: Literal["bellroute-frontier"] = "bellroute-frontier"
    format_version: Literal[1] = 1
    settings: Settings
    trace: str | None
    curves: dict[str, tuple[OperatingPoint, ...]]
    rivals: Rivals
    needs: dict[str, Needs] = field(default_factory=dict)
    advantage: Advantage | None
    finding: tuple[str, ...]
    notes: tuple[str, ...]
    wait_limit: Annotated[WaitLimit | None, Field(validation_alias="most_throughput")] = None
    throughput_limit: Annotated[ThroughputLimit | None, Field(validation_alias="least_wait")] = None
    _solved: Annotated[Any, Field(exclude=True)] = field(default=None, compare=False)

    def __post_init__(self) -> None:
        lengths = {len(self.curves.get(name, ())) for name in CLASSES}
        if len(lengths) > 1 or 0 in lengths or not self.finding:
            raise InputError(f"a frontier needs a finding and equal curves: {', '.join(CLASSES)}")

    def _curves(self) -> Curves:
        """A frontier that was read from a file is solved again from its settings."""
        if isinstance(self._solved, Curves):
            return self._solved
        if self.trace is not None:
            raise InputError(f"a new limit needs the sizes in {self.trace}: run the frontier again")
        options = {each.name: getattr(self.settings, each.name) for each in fields(Settings)}
        options["policies"] = CLASSES
        return Curves(Experiment(**options))

    def __repr__(self) -> str:
        return "\n".join(("Frontier", *self.finding, *self.notes))

    def most_throughput(self, max_wait: float) -> Answer:
        """For each class and rival, the most throughput with a mean wait of at most `max_wait`.

        None where nothing qualifies. A class is solved for this very limit. A rival's answer is
        the best of its points, and a simulated one counts only if its whole interval qualifies.
        """
        check_limits(wait=max_wait)
        answer = {name: self._curves().most_throughput(name, max_wait) for name in CLASSES}
        for name, points in self.rivals.items():
            fit = (p for p in points if p.wait + (p.wait_margin or 0) <= max_wait)
            # Rounded, so that when every throughput is the same the wait decides.
            answer[name] = max(fit, key=lambda p: (round(p.throughput, 9), -p.wait), default=None)
        return answer

    def least_wait(self, min_throughput: float) -> Answer:
        """For each class and rival, the least wait with at least this throughput; as above."""
        check_limits(throughput=min_throughput)
        answer = {name: self._curves().least_wait(name, min_throughput) for name in CLASSES}
        for name, points in self.rivals.items():
            fit = (
                p
                for p in points
                if round(p.throughput - (p.throughput_margin or 0), 9) >= min_throughput
            )
            answer[name] = min(fit, key=lambda p: p.wait, default=None)
        return answer

    def rows(self) -> list[dict[str, Any]]:
        """Every point as a flat row, ready for `pandas.DataFrame` or `csv.DictWriter`."""
        return [
            {"curve": name, **asdict(point)}
            for name, points in (self.curves | self.rivals).items()
            for point in points
        ]

    def with_limits(
        self, max_wait: float | None = None, min_throughput: float | None = None
    ) -> Self:
        """This frontier with the answers for these limits, which its tables and files then hold."""
        wait, floor = self.wait_limit, self.throughput_limit
        if max_wait is not None:
            wait = WaitLimit(max_wait, self.most_throughput(max_wait))
        if min_throughput is not None:
            floor = ThroughputLimit(min_throughput, self.least_wait(min_throughput))
        return replace(self, wait_limit=wait, throughput_limit=floor)

    def to_json(self, max_wait: float | None = None, min_throughput: float | None = None) -> str:
        """The frontier as `--json` prints it, with the answers for any limits given."""
        data = versioned.to_data(self.with_limits(max_wait, min_throughput))
        limits = {"wait_limit": "most_throughput", "throughput_limit": "least_wait"}
        data |= {key: answer for name, key in limits.items() if (answer := data.pop(name))}
        return versioned.to_json(data)


def _check(experiment: Experiment) -> None:
    pairs = experiment.pairs
    require(pairs is None or pairs >= MIN_PAIRS, "pairs", f"at least {MIN_PAIRS}", pairs)
    if not experiment.paired_poisson or experiment.estimated or experiment.source == "blind":
        raise InputError(
            "the frontier is exact only for paired Poisson arrivals, true sizes and real pairs: "
            "for any other experiment, sweep the split in the simulator"
        )
    if experiment.force_entangled:
        raise InputError(
            "the frontier uses pairs only where they help, so they cannot be forced",
            "force_entangled",
        )


def frontier(
    experiment: Experiment | None = None,
    *,
    points: int = DEFAULT_POINTS,
    rivals: bool = True,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Frontier:
    """Wait against throughput for every split from 0 to 1, on the experiment's link.

    Args:
        experiment: Its load, sizes, baseline task and link set the curves. Its `pairs` and `seed`
            are for the simulated rivals, which the finding compares at its `split`.
        points: How many evenly spaced splits to solve.
        rivals: False leaves the rivals out, and with them all simulation.
        workers: Threads for the simulation; by default one for each core.
        progress: Called from time to time with the pairs simulated and the pairs in all.
    """
    experiment = experiment or Experiment()
    points = whole(points, "points", 2, 2001)
    _check(experiment)
    solved, splits = Curves(experiment), [step / (points - 1) for step in range(points)]
    curves = {name: tuple(solved.at(name, split) for split in splits) for name in CLASSES}
    advantage = solved.advantage(splits)
    others: Rivals = {}
    needs: dict[str, Needs] = {}
    notes = of_trace = experiment.trace.notes if experiment.trace else ()
    if rivals:
        others, needs, notes = find_rivals(experiment, workers, progress)
    doubtful = notes != of_trace
    notes += tuple(
        f"{name} overloads a server, so it has no point." for name in others if not others[name]
    )
    others = {name: points for name, points in others.items() if points}
    return Frontier(
        settings=experiment.settings,
        trace=experiment.trace.name if experiment.trace else None,
        curves=curves,
        rivals=others,
        needs={name: registry.ENTRIES[name].policy.needs for name in CLASSES} | needs,
        advantage=advantage,
        finding=describe(solved, advantage, others, experiment.split, doubtful=doubtful),
        notes=notes,
        _solved=solved,
    )
