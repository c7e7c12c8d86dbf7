"""Policies with their parameters filled in, and what is known of each without a run."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache

from bellroute.compare.question import Question
from bellroute.experiment.settings import Settings
from bellroute.model.formulas import Figures
from bellroute.model.workload import Workload
from bellroute.policies import registry
from bellroute.policies.policy import Policy, Tuning
from bellroute.quantum.link import Link
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import Planner
from bellroute.stats.result import PolicyResult
from bellroute.stats.summary import exact_result

# As the load nears 1 the benefit w of a split becomes c₁xy, and the size-weighted wait depends on
# a balanced policy through E[split · xy] alone. So the solver at this load solves for that wait.
_PRODUCT_ONLY_LOAD = 1 - 1e-6


@dataclass(frozen=True)
class Candidate:
    """A policy with its parameters, its clock and its link.

    Attributes:
        split: The split that it was solved for, if it takes one.
        clock: The clock rate, or None for paired requests and for a policy that decides on arrival.
        link: The link that its pairs come from, if not the experiment's.
        exact: The figures that formulas give on this workload.
        by_name: Whether the name, with the split, stands for exactly this policy.
        pairs_unused: Why it leaves alone the pairs that it was offered, if it does.
        reached: If it was tuned for a throughput, the one that its own search found.
        value: The value of its tuning that it was made at.
        holds: How long a job above the mean size is kept back, for each server that it may go to.
    """

    name: str
    policy: Policy
    split: float | None = None
    clock: float | None = None
    link: Link | None = None
    exact: PolicyResult = field(default_factory=PolicyResult, compare=False)
    by_name: bool = True
    pairs_unused: str | None = None
    reached: float | None = None
    value: float | None = field(default=None, compare=False)
    holds: tuple[float, ...] = ()

    @property
    def uses_pairs(self) -> bool:
        """Whether it needs quantum hardware."""
        return self.policy.start().may_measure()

    def applied_to(self, settings: Settings) -> Settings:
        """The settings under which it runs."""
        pairing = settings.pairing if self.clock is None else f"clock:{self.clock!r}"
        return replace(settings, pairing=pairing, link=self.link or settings.link)


def class_of(name: str) -> type[Policy]:
    """A built-in policy's class, whose traits hold at any parameters. `Policy` for a user's."""
    return entry.policy if (entry := registry.entry_of(name)) else Policy


def takes_pairs(name: str) -> bool:
    """Whether a built-in policy measures pairs where they help."""
    return class_of(name).angle is not Policy.angle


class Candidates:
    """Makes each candidate once. Tables are tuned on `workload`, if one is given."""

    def __init__(self, question: Question, workload: Workload | None = None) -> None:
        self._question, experiment = question, question.experiment
        self._model, self._weighted = experiment.model, question.goal.objective == "size-weighted"
        self.solver = Solver(self._model, tolerance=1e-9)
        self._planner = self._balanced = Planner(experiment, self.solver, workload, self._weighted)
        if self._weighted:
            solver = Solver(replace(self._model, load=_PRODUCT_ONLY_LOAD), tolerance=1e-9)
            self._balanced = Planner(experiment, solver)
        self._solved = cache(self._solve)

    def tuning(self, name: str) -> Tuning:
        """What may be varied in a policy."""
        return registry.tuning(name, self._model)

    def make(
        self,
        name: str,
        value: float | None = None,
        split: float | None = None,
        clock: float | None = None,
        link: Link | None = None,
    ) -> Candidate:
        """A policy at one value of its tuning, solved for this split and link if it takes them."""
        experiment = self._question.experiment
        link = (link or experiment.link) if takes_pairs(name) else None
        if not self.tuning(name).takes_split:
            split = None
        elif split is None:
            split = experiment.split
        # The clock sets the demand for pairs, which a perfect link always meets.
        found = self._solved(name, value, split, None if link in (None, Link()) else clock, link)
        return replace(found, clock=clock if found.policy.uses_pair_index else None)

    def curve(self, name: str, splits: Iterable[float | None] = (None,)) -> list[Candidate]:
        """A policy over the whole range of its parameter, at each of these splits."""
        tuning = self.tuning(name)
        values: list[float | None] = [*(tuning.drawn or tuning.grid)]
        return list(dict.fromkeys(self.make(name, v, s) for s in splits for v in values or [None]))

    def _solve(
        self,
        name: str,
        value: float | None,
        split: float | None,
        clock: float | None,
        link: Link | None,
    ) -> Candidate:
        planner = self._planner if split is None else self._balanced.changed(split=split)
        if link is not None:
            pairing = planner.experiment.pairing if clock is None else f"clock:{clock!r}"
            planner = planner.changed(link=link, pairing=pairing)
        found = planner.resolve(name) if value is None else planner.at(name, value)
        weighted, exact = self._weighted and split is not None, PolicyResult()
        if found.figures and self._question.has_formulas:
            exact = (
                self._weighted_figures(found.figures) if weighted else exact_result(found.figures)
            )
        unused = link is not None and not found.rule.may_measure()
        return Candidate(
            found.name,
            found.rule,
            split,
            link=None if unused else link,
            exact=exact,
            by_name=found.by_name and not weighted,
            pairs_unused=found.note if unused else None,
            reached=found.reached,
            value=value,
        )

    def _weighted_figures(self, solved: Figures) -> PolicyResult:
        """A balanced policy's figures at the real load, from those at `_PRODUCT_ONLY_LOAD`."""
        model = self._balanced.solver.model
        wait = self._model.size_weighted_wait((model.wait(0.0) - solved.wait) / model.mean_benefit)
        figures = Figures(0, solved.split, self._model.throughput(solved.split), None, wait)
        return replace(exact_result(figures), wait=None)
