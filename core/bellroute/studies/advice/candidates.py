"""Policies with their parameters filled in, and what is known of each without a run."""

from dataclasses import dataclass, field, replace

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.model.figures import Figures
from bellroute.model.formulas import product_weight
from bellroute.policies.classical_on_arrival import ClassicalOnArrival
from bellroute.policies.policy import Policy
from bellroute.policies.size_interval import SizeInterval
from bellroute.quantum.link import Link
from bellroute.solver.optimal import Best, Solver
from bellroute.solver.planning import resolve
from bellroute.studies.advice.goal import Measure, Objective

# As the load nears 1 the benefit w of a split becomes c₁xy, and the size-weighted wait depends on
# a balanced policy through E[split · xy] alone. So the solver at this load solves for that wait.
_PRODUCT_ONLY_LOAD = 1 - 1e-6

# A cut is rounded as far as it can be without moving more than this share of the work.
_CUT_SLACK = 0.002
# With more of the work than this on one size, the cut must be able to divide that size's jobs.
_HEAVY_SIZE = 0.02


@dataclass(frozen=True)
class Candidate:
    """One way to run a policy.

    Attributes:
        clock: The clock rate, or None for paired requests and for a rule that decides on arrival.
        link: The link that its pairs come from, if it uses any.
        exact: The figures that formulas give on this workload.
        by_name: Whether the name, with the split, stands for exactly this rule.
        reason: Why `entangled` uses no pairs, if it uses none.
    """

    name: str
    rule: Policy
    split: float | None = None
    clock: float | None = None
    link: Link | None = None
    exact: dict[Measure, float] = field(default_factory=dict, compare=False)
    by_name: bool = True
    reason: str | None = None

    @property
    def uses_pairs(self) -> bool:
        """Whether it needs quantum hardware."""
        return self.rule.start().may_measure()

    @property
    def deployable(self) -> bool:
        """Whether Bellroute's routers can run it."""
        return self.rule.live

    def applied_to(self, settings: Settings) -> Settings:
        """The settings under which it runs."""
        pairing = settings.pairing if self.clock is None else f"clock:{self.clock!r}"
        return replace(settings, pairing=pairing, link=self.link or settings.link)


class Candidates:
    """Makes candidates for one experiment and objective."""

    def __init__(self, experiment: Experiment, objective: Objective) -> None:
        self.experiment = experiment
        self._model = experiment.model
        self._formulas_hold = experiment.paired_poisson and not experiment.estimated
        self._weighted = objective == "size-weighted"
        load = _PRODUCT_ONLY_LOAD if self._weighted else experiment.load
        self._solver = Solver(replace(self._model, load=load), tolerance=1e-9)

    def _exact(self, figures: Figures | None) -> dict[Measure, float]:
        if figures is None or not self._formulas_hold:
            return {}
        return {"mean": figures.wait, "split": figures.split, "throughput": figures.throughput}

    def _weighted_wait(self, split_product: float) -> float:
        """The size-weighted wait of a balanced policy with E[split · xy] = `split_product`."""
        weight = product_weight(self._model.load)
        return weight * self._model.sizes.second_moment + (weight + 0.5) * (1 - split_product)

    def _balanced(self, name: str, best: Best, clock: float | None) -> Candidate:
        split, exact = best.figures.split, self._exact(best.figures)
        if exact and self._weighted:
            solved = self._solver.model
            product = (solved.wait(0.0) - best.figures.wait) / solved.mean_benefit
            exact = {
                "size-weighted": self._weighted_wait(product),
                "split": split,
                "throughput": self._model.throughput(split),
            }
        return Candidate(
            name, best.rule, split, clock, None, exact, not self._weighted, best.reason
        )

    def classical(self, split: float, clock: float | None) -> Candidate:
        """The best thresholds with a fresh fair coin."""
        return self._balanced("classical", self._solver.classical(split), clock)

    def entangled(self, split: float, clock: float | None, link: Link) -> Candidate:
        """The best use of this link's pairs, which may be none."""
        plain = self.classical(split, clock)
        if self.experiment.unpaired:
            return replace(plain, name="entangled", reason="no request has a partner")
        demand = plain.applied_to(self.experiment.settings).demand
        found = self._balanced("entangled", self._solver.entangled(split, link, demand), clock)
        return replace(found, link=link) if found.uses_pairs else found

    def on_arrival(self, split: float, window: float) -> Candidate:
        """The same thresholds with no clock."""
        rule = ClassicalOnArrival(self._solver.classical_rule(split), window)
        name = f"classical-on-arrival:{window:g}"
        return Candidate(name, rule, split, by_name=not self._weighted)

    def named(self, name: str, clock: float | None = None) -> Candidate:
        """A rule that its name settles."""
        found = resolve(name, self.experiment, self._solver)
        exact: dict[Measure, float] = {}
        if name == "random" and self._formulas_hold:
            exact = self._exact(self._model.size_blind(0.5))
            exact["size-weighted"] = self._weighted_wait(0.5)
        return Candidate(name, found.rule, clock=clock, exact=exact)

    def size_interval(self, small_work: float) -> Candidate:
        """The cut that gives server 0 this share of the work, under the shortest name that does."""
        sizes = self._model.sizes
        rule = SizeInterval.sharing(self._model, small_work)
        if not self._model.fleet.two_by_two:
            return Candidate("size-interval", rule, by_name=small_work == 0.5)

        def small(cut: float) -> list[float]:
            """The work below a cut, without and with the jobs on it."""
            return [1 - float(sizes.above(cut * (1 + step), 1)) for step in (-1e-8, 1e-8)]

        least, most = small(rule.cut)
        slack = _CUT_SLACK + (most - least if most - least < _HEAVY_SIZE else 0.0)
        name, by_name = f"size-interval:{rule.cut:.12g}", False
        for digits in range(2, 13):
            text = f"{rule.cut:.{digits}g}"
            if all(abs(work - small_work) <= slack for work in small(float(text))):
                name, by_name, rule = f"size-interval:{text}", True, SizeInterval(float(text))
                break
        if not by_name and small_work == 0.5:
            name, by_name = "size-interval", True
        exact = self._exact(rule.figures(self._model))
        return Candidate(name, rule, exact=exact, by_name=by_name)
