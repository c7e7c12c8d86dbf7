"""The policy that the iteration finds, with or without pairs."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from bellroute.arrays import Floats, Ints
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.policies.entangled import Entangled
from bellroute.policies.informed import MAP_BITS, MEASURE, Informed, pack
from bellroute.solver import sizing
from bellroute.solver.informed.grid import best_price
from bellroute.solver.informed.maps import best_classical, best_maps
from bellroute.solver.informed.process import LIGHT_LOAD, Chooser, Process
from bellroute.solver.optimal import Solver

# The splits of the entangled policies among which `informed-entangled` picks one to call on.
_SPLITS = (0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True, eq=False)
class Measuring:
    """An entangled policy as an action, with its chance of each choice for each two sizes."""

    rule: Entangled
    chances: Floats

    def cost(self, costs: Floats) -> Floats:
        """Each state's cost under this action."""
        return np.asarray(np.einsum("scxy,cxy->s", costs, self.chances))

    def best(self, costs: Floats) -> Floats:
        """Each state's cost under this action or the best classical one."""
        return np.minimum(self.cost(costs), best_classical(costs))


def measuring(
    experiment: Experiment, solver: Solver, split: float, sizes: Floats
) -> Measuring | None:
    """The entangled policy of this split on the experiment's link, if pairs are worth using."""
    rule = solver.entangled(split, experiment.link, experiment.demand).rule
    if not isinstance(rule, Entangled):
        return None
    apart = sizing.split_chances(rule, sizes, experiment.link, experiment.demand)
    return Measuring(rule, np.stack([1 - apart, apart, apart, 1 - apart]) / 2)


def _table(process: Process, price: float, pair: Measuring | None) -> tuple[Ints, Floats]:
    """The best action in each state, and each state's chance of each choice."""
    process.cost(price, pair.best if pair else best_classical)
    costs = process.outcomes(price)
    least, maps = best_maps(costs)
    measure = pair.cost(costs) < least if pair else np.zeros(len(least), bool)
    bits = np.arange(costs.shape[-1])
    a = maps[:, None] >> bits & 1
    b = np.where(a[..., None], costs[:, 3] - costs[:, 2], costs[:, 1] - costs[:, 0]).sum(axis=1) < 0
    # Past the last node the grid drops work. A real server cannot, so it gets no more.
    last = slice(-len(process.grid.levels), None)
    a[last], b[last], measure[last] = 1, True, False
    choice = 2 * a[:, :, None] + b[:, None, :]
    chances = (choice[:, None] == np.arange(4)[:, None, None]).astype(float)
    if pair:
        chances[measure] = pair.chances
    return np.where(measure, MEASURE, a @ 2**bits | b @ 2**bits << MAP_BITS), chances


def figures_of(process: Process, chances: Floats) -> tuple[float, float]:
    """The wait and throughput, on the grid, of a policy with these chances in each state."""
    price = process.model.typical_price or 1.0
    wait, cost = (
        process.cost(each, lambda costs: (costs * chances).sum(axis=(1, 2, 3)))
        for each in (0.0, price)
    )
    return wait, 1 - (cost - wait) / price


def informed_policy(experiment: Experiment, solver: Solver, pairs: bool = False) -> Informed:
    """The informed policy with the throughput of a balanced policy at the experiment's split.

    With `pairs`, a state may also call on one entangled policy. That is a search: angles that
    changed with the state could do better.
    """
    if not experiment.fleet.two_by_two:
        message = f"informed is for two routers and two equal servers, not {experiment.fleet}"
        raise InputError(message, "policies")
    model = solver.model
    model.require_independent("informed")
    if model.baseline.kind == "curve":
        raise InputError("informed is solved only for the built-in baseline tasks", "policies")
    target = model.throughput(experiment.split)
    coarse, fine = Process(model, coarse=True), Process(model)

    def price_for(choose: Chooser) -> float:
        close = 1e-3 if model.load <= LIGHT_LOAD else 3e-2
        return best_price(model, lambda at: coarse.cost(at, choose) - at * (1 - target), close)

    price, pair = price_for(best_classical), None
    if pairs:
        actions = [measuring(experiment, solver, split, coarse.knots.sizes) for split in _SPLITS]
        pair = min(filter(None, actions), key=lambda a: coarse.cost(price, a.best), default=None)
        price = price_for(pair.best) if pair else price
    fine.start_from(coarse)
    # Throughput moves in steps with the price, so a coin mixes the tables on either side.
    for factor in (1.01, 1.05, 1.3):
        (first, below), (second, above) = (_table(fine, price * factor**p, pair) for p in (-1, 1))
        low, high = (figures_of(fine, chances)[1] for chances in (below, above))
        if low < target < high or not price:
            break

    def excess(share: float) -> float:
        known = {0.0: high, 1.0: low}.get(share)
        return (known or figures_of(fine, share * below + (1 - share) * above)[1]) - target

    share = brentq(excess, 0.0, 1.0, xtol=2e-3) if low < target < high else float(low >= target)
    return Informed(
        edges=tuple(
            fine.grid.position((fine.grid.levels[1:] + fine.grid.levels[:-1]) / 2).tolist()
        ),
        cuts=tuple(((fine.knots.sizes[1:] + fine.knots.sizes[:-1]) / 2).tolist()),
        actions=pack(np.stack([first, second])),
        share=share,
        entangled=pair.rule if pair else None,
    )
