"""The frontier, and the questions that it answers."""

import operator
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, model_validator

from bellroute.compare.question import Goal, Question
from bellroute.compare.result import Outright, Trust
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.policies.policy import Needs
from bellroute.presentable import Presentable, Worded
from bellroute.studies.frontier.curves import CLASSES, Advantage, Curves, OperatingPoint

BestPoints = dict[str, OperatingPoint | None]


@dataclass(frozen=True)
class Limit:
    """Each policy's best point within one of the two limits, or None if it has none."""

    policies: BestPoints
    min_throughput: float | None = None
    max_wait: float | None = None


_Asked = Annotated[Limit | None, Field(exclude_if=operator.not_)]


@dataclass(frozen=True, kw_only=True, repr=False)
class Frontier(Presentable):
    """Wait against throughput under paired Poisson arrivals.

    Attributes:
        trace: The name of the trace that supplied the sizes, if one did.
        curves: Oracle, entangled and classical, by rising split.
        rivals: Each rival, by its own rising parameter.
        needs: What a router must know to run each. A rival with no points overloads a server.
        with_pairs: The rivals that use pairs.
        at_split: The entangled policy at the experiment's split.
        trust: How far the simulated points can be trusted.
        advantage: None if no split has a certified advantage, as on shared servers.
        outright: With rivals, the verdict on the entangled policy: at the floor, or else the split.
        informed: With rivals, the bound on every classical policy at each throughput of `curves`.
        within_wait: The answer of `most_throughput` if it was asked for, and so `above_floor`.
        stored_sentences: What a file with no `at_split` has in place of facts, by attribute.
    """

    format: Literal["bellroute-frontier"] = "bellroute-frontier"
    format_version: Literal[1] = 1
    settings: Settings
    trace: str | None
    curves: dict[str, tuple[OperatingPoint, ...]]
    rivals: dict[str, tuple[OperatingPoint, ...]] = field(default_factory=dict)
    needs: dict[str, Needs] = field(default_factory=dict)
    with_pairs: tuple[str, ...] = ()
    at_split: OperatingPoint | None = None
    trust: Trust | None = None
    advantage: Advantage | None
    outright: Outright | None = None
    informed: tuple[float, ...] = ()
    input_notes: tuple[str, ...] = ()
    within_wait: Annotated[_Asked, Field(alias="most_throughput")] = None
    above_floor: Annotated[_Asked, Field(alias="least_wait")] = None
    stored_sentences: dict[str, tuple[str, ...]] = field(default_factory=dict)
    _solved: Annotated[Any, Field(exclude=True)] = field(default=None, compare=False)

    __pydantic_config__ = ConfigDict(serialize_by_alias=True)
    finding, notes = Worded(), Worded()

    def __post_init__(self) -> None:
        lengths = {len(self.curves.get(name, ())) for name in CLASSES}
        if len(lengths) > 1 or 0 in lengths:
            raise InputError(f"a frontier needs curves of equal length: {', '.join(CLASSES)}")

    @model_validator(mode="before")
    @classmethod
    def _from_data(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "at_split" in data:
            return data
        return {"stored_sentences": {key: data.get(key, ()) for key in ("finding", "notes")}} | data

    def _curves(self) -> Curves:
        """A frontier that was read from a file is solved again from its settings."""
        if isinstance(self._solved, Curves):
            return self._solved
        if self.trace is not None:
            raise InputError(f"a new limit needs the sizes in {self.trace}: run the frontier again")
        options = {each.name: getattr(self.settings, each.name) for each in fields(Settings)}
        options["policies"] = CLASSES
        return Curves(Question(Experiment(**options)))

    def most_throughput(self, max_wait: float) -> BestPoints:
        """For each class and rival, the most throughput with a mean wait of at most `max_wait`.

        None where nothing qualifies. A class is solved for this very limit. A rival's answer is
        the best of its points, and a simulated one counts only if its whole interval qualifies.
        """
        goal, solved = Goal(max_wait=max_wait), self._curves()
        best = {name: solved.most_throughput(name, max_wait) for name in CLASSES}
        for name, points in self.rivals.items():
            fit = (p for p in points if p.keeps(goal))
            # Rounded, so that when every throughput is the same the wait decides.
            best[name] = max(fit, key=lambda p: (round(p.throughput, 9), -p.wait), default=None)
        return best

    def least_wait(self, min_throughput: float) -> BestPoints:
        """For each class and rival, the least wait with at least this throughput; as above."""
        goal, solved = Goal(min_throughput=min_throughput), self._curves()
        best = {name: solved.least_wait(name, min_throughput) for name in CLASSES}
        for name, points in self.rivals.items():
            fit = (p for p in points if p.keeps(goal))
            best[name] = min(fit, key=lambda p: p.wait, default=None)
        return best

    def rows(self) -> list[dict[str, Any]]:
        """Every point as a flat row, ready for `pandas.DataFrame` or `csv.DictWriter`."""
        return [
            {"curve": name, "policy": point.policy} | vars(point)
            for name, points in (self.curves | self.rivals).items()
            for point in points
        ]
