"""`solve`: the best strategies at one split."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bellroute.experiment import Experiment
from bellroute.figures import Figures
from bellroute.solver.optimal import Solver, fidelity_of
from bellroute.solver.planning import make_strategy, resolve
from bellroute.strategy import Strategy

_SOLVED = ("oracle", "entangled", "classical", "size-interval")


@dataclass(frozen=True)
class Solution:
    """Exact figures under paired Poisson arrivals, and the rules that reach them.

    Attributes:
        gain: The classical wait less the entangled wait, at equal throughput.
        critical_fidelity: The fidelity above which pairs help at this split; None if none does.
        critical_fidelity_any_split: The fidelity below which they help at no split.
    """

    policies: dict[str, Figures]
    gain: float
    critical_fidelity: float | None
    critical_fidelity_any_split: float | None
    notes: tuple[str, ...]
    strategy: Strategy


def least_critical_visibility(solver: Solver) -> float | None:
    """The visibility below which pairs help at no split."""
    prices = np.unique([solver.classical_price(split) for split in np.linspace(0, 1, 41).tolist()])
    values = [solver.break_even(float(price)) for price in prices]
    best = int(np.argmin(values))
    around = prices[max(best - 1, 0)], prices[min(best + 1, len(prices) - 1)]
    refined = optimize.minimize_scalar(lambda price: solver.break_even(float(price)), bounds=around)
    least = min(values[best], float(refined.fun))
    return least if least < 1 - 1e-6 else None


def solve(experiment: Experiment | None = None) -> Solution:
    """The best oracle, entangled and classical strategies at the experiment's split."""
    experiment = experiment or Experiment()
    solver = Solver(experiment.model)
    found = {name: resolve(name, experiment, solver) for name in _SOLVED}
    figures = {name: each.figures for name, each in found.items() if each.figures is not None}
    here, anywhere = solver.critical_visibility(experiment.split), least_critical_visibility(solver)
    notes = experiment.trace.notes if experiment.trace else ()
    return Solution(
        policies=figures,
        gain=figures["classical"].wait - figures["entangled"].wait,
        critical_fidelity=None if here is None else fidelity_of(here),
        critical_fidelity_any_split=None if anywhere is None else fidelity_of(anywhere),
        notes=(*notes, *(each.note for each in found.values() if each.note)),
        strategy=make_strategy(
            experiment, {name: found[name].rule for name in _SOLVED[1:]}, "entangled"
        ),
    )
