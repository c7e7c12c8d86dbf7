"""The paper's sweep under independent arrivals: 30 points of clock rate and split.

The largest of 30 noisy savings reads high. So a first run only picks the best point, and a second,
longer one on another seed measures it.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from bellroute.arrays import Floats
from bellroute.experiment.experiment import Experiment
from bellroute.model.formulas import product_weight
from bellroute.policies.policy import Policy, Resolved
from bellroute.simulator.layout import relaxation_pairs
from bellroute.simulator.run import run_policies
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import resolve
from bellroute.stats.intervals import Interval, around, jackknife
from bellroute.stats.tally import BATCHES

CLOCKS = (1.2, 1.5, 2.0, 3.0, 5.0)
SPLITS = (0.1, 0.15, 0.2, 0.25, 0.3, 0.4)
POLYNOMIAL, EQUAL, BEST = "entangled-poly:2", "classical-equal", "classical"

# Regular arrivals keep one phase against the clock for a whole run, and it decides how often two
# requests share a tick. Only runs on different seeds are then independent samples.
_PHASES = 10
_SATURATED = 0.9999
# Above this load the first run is too noisy to pick a point, and the limit at saturation picks it.
_SEARCHABLE_LOAD = 0.9

_Place = tuple[float, float]
_Searched = dict[_Place, dict[str, Floats]]
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Traffic:
    """One load and arrival process, and the pairs for each of its two runs."""

    load: float
    arrivals: str
    search_pairs: int
    confirm_pairs: int

    def experiment(self, place: _Place, pairs: int, seed: int) -> Experiment:
        """The experiment at one (clock, split)."""
        run = Experiment(load=self.load, arrivals=self.arrivals, pairing=f"clock:{place[0]:g}")
        return replace(run, split=place[1], pairs=pairs, seed=seed)

    def confirming(self, place: _Place, seed: int) -> Experiment:
        """The second run, whose seed is not the first's."""
        return self.experiment(place, self.confirm_pairs, seed + 1)

    @property
    def long_enough(self) -> bool:
        """Whether the first run's batches outlast the queues' memory, as intervals need."""
        slowest = self.experiment((CLOCKS[0], SPLITS[0]), self.search_pairs, 0)
        return self.search_pairs >= 2 * BATCHES * relaxation_pairs(slowest, ())


@dataclass(frozen=True)
class PointSaving:
    """The share of the classical wait, buffer included, that degree-2 angles save at one point."""

    clock: float
    split: float
    saving: Interval


@dataclass(frozen=True)
class Comparison:
    """A scenario's savings against one classical baseline.

    Attributes:
        mean: Over the 30 points.
        largest: The largest of their estimates, which is what the paper reports.
        ceiling: With 95% confidence no point's true saving is higher (Bonferroni).
        best: The chosen point, measured afresh.
        optimal: The saving there with the optimal angles in place of polynomials.
    """

    points: tuple[PointSaving, ...]
    mean: Interval
    largest: float
    ceiling: float
    best: PointSaving
    optimal: Interval


@dataclass(frozen=True)
class Savings:
    """A scenario against the paper's baseline, and against the best paired thresholds."""

    scenario: Traffic
    equal_thresholds: Comparison
    best_thresholds: Comparison


@cache
def _resolved(name: str, load: float, split: float) -> Resolved:
    # A fresh solver gives the very rule that `simulate` would, whatever was asked before.
    experiment = Experiment(load=load, split=split)
    return resolve(name, experiment, Solver(experiment.model))


def _saving(pairs: Iterable[tuple[Floats, Floats]]) -> tuple[Interval, float]:
    """The mean of 1 − entangled/classical over pairs of batched waits, and its standard error.

    Both policies serve the same jobs, so the ratio of total waits is that of mean waits.
    """
    columns = [column for pair in pairs for column in pair]
    found = jackknife(lambda *sums: 1 - np.mean(np.divide(sums[::2], sums[1::2]), axis=0), *columns)
    mean, error = found or (0.0, None)
    return around(mean, error, len(columns[0])), error or 0.0


def saturated_savings(baseline: str) -> dict[_Place, float]:
    """The saving at each (clock, split) under Poisson arrivals, in the limit of load 1.

    The wait is then proportional to the variance of one server's work: 3 − s for paired arrivals,
    with s = E[split · XY], and 2 + (1 − 2s)/(2R) when a request meets another on 1/R of its ticks.
    """

    def variance(name: str, clock: float, split: float) -> float:
        figures = _resolved(name, _SATURATED, split).figures
        paired = figures.wait / product_weight(_SATURATED) if figures else np.nan
        return 2 + (2 * paired - 5) / (2 * clock)

    places = itertools.product(CLOCKS, SPLITS)
    return {at: 1 - variance(POLYNOMIAL, *at) / variance(baseline, *at) for at in places}


def _waits(run: Experiment, rules: dict[str, Policy], workers: int | None) -> dict[str, Floats]:
    """Each policy's total wait in each independent batch."""
    if run.process.kind != "deterministic":
        return {name: sums.wait for name, sums in run_policies(run, rules, workers=workers).items()}
    short = replace(run, pairs=(run.pairs or 0) // _PHASES)
    seeds = range(run.seed, run.seed + 2 * _PHASES, 2)
    runs = [run_policies(replace(short, seed=seed), rules, workers=workers) for seed in seeds]
    return {name: np.array([each[name].wait.sum() for each in runs]) for name in rules}


def _compare(
    scenario: Traffic, searched: _Searched, baseline: str, seed: int, workers: int | None
) -> Comparison:
    own = {at: (w[POLYNOMIAL], w[baseline]) for at, w in searched.items()}
    savings = {at: _saving([pair]) for at, pair in own.items()}
    merit = {at: saving.mean for at, (saving, _) in savings.items()}
    if scenario.load > _SEARCHABLE_LOAD:
        merit = saturated_savings(baseline)
    place = max(merit, key=merit.__getitem__)
    names = (POLYNOMIAL, "entangled", baseline)
    rules = {name: _resolved(name, scenario.load, place[1]).rule for name in names}
    waits = _waits(scenario.confirming(place, seed), rules, workers)
    best, optimal = (_saving([(waits[name], waits[baseline])])[0] for name in names[:2])
    reach = float(special.stdtrit(len(own[place][0]) - 1, 1 - 0.05 / len(savings)))
    return Comparison(
        points=tuple(PointSaving(*at, saving) for at, (saving, _) in savings.items()),
        mean=_saving(own.values())[0],
        largest=max(saving.mean for saving, _ in savings.values()),
        ceiling=max(saving.mean + reach * error for saving, error in savings.values()),
        best=PointSaving(*place, best),
        optimal=optimal,
    )


def sweep(scenario: Traffic, seed: int, workers: int | None, progress: Progress) -> Savings:
    """One scenario, against both baselines."""
    label, steps = f"{scenario.arrivals} at load {scenario.load:g}", len(CLOCKS) + 1
    names, searched = (POLYNOMIAL, EQUAL, BEST), {}
    rules = {
        f"{name}@{split}": _resolved(name, scenario.load, split).rule
        for name, split in itertools.product(names, SPLITS)
    }
    for done, clock in enumerate(CLOCKS):
        progress(label, done, steps)
        run = scenario.experiment((clock, SPLITS[0]), scenario.search_pairs, seed)
        waits = _waits(run, rules, workers)
        for split in SPLITS:
            searched[clock, split] = {name: waits[f"{name}@{split}"] for name in names}
    progress(label, steps - 1, steps)
    equal, best = (_compare(scenario, searched, each, seed, workers) for each in (EQUAL, BEST))
    progress(label, steps, steps)
    return Savings(scenario, equal, best)
