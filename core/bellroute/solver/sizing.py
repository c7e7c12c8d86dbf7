"""What a link is worth: the fidelity it needs, its best split, and the run that would show it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import optimize, special

from bellroute.arrays import Floats
from bellroute.model.formulas import Figures, Model
from bellroute.policies.classical import Classical, Thresholds
from bellroute.policies.entangled import Angles, Entangled
from bellroute.policies.mixture import pick
from bellroute.quantum.link import Demand, Link, Quality
from bellroute.quantum.state import PHI_PLUS
from bellroute.solver.optimal import Solver, fidelity_of
from bellroute.solver.pair import Pair, forms
from bellroute.stats.gain import MIN_PAIRS

# The chance that a run of the advised length has its whole 95% interval above 0.
POWER = 0.9

_SPLITS = np.linspace(0, 1, 41).tolist()
_PEAK_ROUNDS = 3

# The sizes that each role may see.
_Inputs = Sequence[Floats]


@dataclass(frozen=True)
class Delivery:
    """What a link delivers to one workload.

    Attributes:
        demand_hz: Pair indexes that the routers consume each second.
        with_pair: The share of indexes that have a pair.
        measured: The share of indexes on which the entangled policy measures its pair.
        effective_fidelity: The mean fidelity at use, with readout error counted as noise.
        fidelity_needed: The fresh fidelity above which this link helps at this split, given its
            readout error and the ageing in its fibre. None if no fidelity is enough.
    """

    demand_hz: float
    with_pair: float
    measured: float
    effective_fidelity: float | None
    fidelity_needed: float | None


@dataclass(frozen=True)
class Peak:
    """The split at which a link gains most, that gain, and the pairs that a run needs there."""

    split: float
    gain: float
    pairs_needed: int | None


def _greatest(function: Callable[[float], float], grid: Floats) -> float:
    """Where a function is greatest: on a rising grid, or between that point's neighbours."""
    best = int(np.argmax([function(each) for each in grid.tolist()]))
    around, close = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]), 1e-5 * grid[-1]
    found = optimize.minimize_scalar(
        lambda x: -function(x), bounds=around, options={"xatol": close}
    )
    return max(float(grid[best]), float(found.x), key=function)


def _prices(solver: Solver) -> Floats:
    """The classical prices of splits from 0 to 1, after the one at which noise matters least."""
    prices = np.unique([solver.classical_price(split) for split in _SPLITS])
    return np.append(_greatest(lambda price: -solver.noisy.break_even(price), prices), prices)


def critical_fidelities(solver: Solver, split: float, link: Link) -> tuple[float | None, ...]:
    """The fidelities above which pairs with this noise and loss help: here, and at some split."""
    a, b = link.efficiencies
    pairs = Link(noise=link.noise, state=link.state, efficiency_a=a, efficiency_b=b)
    pairs = replace(pairs, best_state=link.best_state)
    here = least = solver.fidelity_needed(split, pairs)
    for price in _prices(solver).tolist():
        least = solver.least_fidelity(pairs, price, least or 1.0) or least
    return here, least


def _measurable(rule: Entangled, link: Link, quality: Quality) -> tuple[float, Floats]:
    """The share of indexes whose pair the rule accepts, and their mean form in its planes."""
    shares = quality.shares * (quality.fidelities >= rule.min_fidelity)
    share = float(shares.sum())
    mean = np.tensordot(shares, quality.states, 1) / (share or 1.0)
    return share, forms(link, mean, rule.planes or link.planes)


def delivery(solver: Solver, split: float, rule: object, link: Link, demand: Demand) -> Delivery:
    """What the link delivers, and how much of it this rule uses."""
    quality = link.quality(demand)
    share = float(quality.shares.sum())
    visibility = float(quality.shares @ link.visibility(quality.fidelities))
    measured = 0.0
    if isinstance(rule, Entangled):
        weight = sum(option.weight for option in rule.options if option.form != "unused")
        measured = weight * _measurable(rule, link, quality)[0]
    return Delivery(
        demand_hz=1 / demand.period_s,
        with_pair=min(share, 1.0),
        measured=min(measured, 1.0),
        effective_fidelity=fidelity_of(visibility / share) if share else None,
        fidelity_needed=solver.fidelity_needed(split, link),
    )


def _threshold_splits(option: Thresholds, sizes: _Inputs) -> Floats:
    first, second = (np.searchsorted(option.edges[r], sizes[r], "right") & 1 for r in (0, 1))
    return np.asarray(first[:, None] ^ second ^ option.opposite, dtype=float)


def _outputs(option: Angles, role: int, sizes: Floats, efficiency: float) -> Floats:
    """A role's mean output on each size, as the weights of I and its two axes."""
    turns = 2 * np.array([option.at(role, size) for size in sizes.tolist()])
    default = np.array([option.default(role, size) or 0 for size in sizes.tolist()])
    return np.vstack(
        [(1 - efficiency) * default, efficiency * np.array([np.cos(turns), np.sin(turns)])]
    )


def _by_coin(
    rule: Entangled, sizes: _Inputs, link: Link, demand: Demand, *others: Classical
) -> Iterator[tuple[float, int, Floats]]:
    """Each stretch of the shared coin's range in which no policy changes its option.

    Gives its width, a coin word from it, and the chance that `rule` splits each two sizes.
    """
    share, form = _measurable(rule, link, link.quality(demand))
    mixtures: tuple[tuple[Angles | Thresholds, ...], ...]
    mixtures = (rule.options, rule.fallback.options, *(other.options for other in others))
    edges = {0.0, 1.0, *(e for m in mixtures for e in np.cumsum([o.weight for o in m[:-1]]))}
    for low, high in pairwise(sorted(edges)):
        word = int((low + high) / 2 * 2.0**64)
        splits = _threshold_splits(pick(rule.fallback.options, word), sizes)
        angles = pick(rule.options, word)
        if angles.form != "unused":
            a, b = (_outputs(angles, r, sizes[r], link.efficiencies[r]) for r in (0, 1))
            # Without steps, the roles change sides at random.
            agreed = a.T @ (form if angles.steps else (form + form.T) / 2) @ b
            splits += share * ((1 - agreed) / 2 - splits)
        yield high - low, word, splits


def split_chances(rule: Entangled, sizes: Floats, link: Link, demand: Demand) -> Floats:
    """The chance that a pair of each two sizes is split, over all coins and all pairs."""
    by_coin = _by_coin(rule, (sizes, sizes), link, demand)
    chances = np.sum([width * splits for width, _, splits in by_coin], axis=0)
    return np.asarray((chances + chances.T) / 2)


def figures_on_link(model: Model, rule: Entangled, link: Link, demand: Demand) -> Figures:
    """The figures of any entangled policy, for independent sizes."""
    atoms = model.sizes.cells().inner
    splits = np.outer(atoms.weights, atoms.weights) * split_chances(rule, atoms.sizes, link, demand)
    saving = np.vdot(splits, model.benefit(atoms.sizes[:, None], atoms.sizes))
    return model.balanced(float(splits.sum()), float(saving))


def score_spread(
    model: Model,
    entangled: Entangled,
    classical: Classical,
    price: float,
    link: Link,
    demand: Demand,
) -> float:
    """The standard deviation of one pair's (split_entangled − split_classical)(w − ν)."""
    if joint := model.joint:
        sizes, worth = [np.append(0.0, cuts) for cuts in joint.cuts], model.benefit(*joint.sizes)
        first, second = joint.table(worth - price), joint.table((worth - price) ** 2)
    else:
        atoms = model.sizes.cells().inner
        sizes, worth = [atoms.sizes] * 2, model.benefit(atoms.sizes[:, None], atoms.sizes)
        first = np.outer(atoms.weights, atoms.weights) * (worth - price)
        second = first * (worth - price)
    mean = square = 0.0
    for width, word, ours in _by_coin(entangled, sizes, link, demand, classical):
        theirs = _threshold_splits(pick(classical.options, word), sizes)
        mean += width * float(np.vdot(ours - theirs, first))
        square += width * float(np.vdot(np.abs(ours - theirs), second))
    return math.sqrt(max(square - mean**2, 0.0))


def pairs_needed(
    solver: Solver, split: float, link: Link, demand: Demand, force: bool = False
) -> int | None:
    """The pairs that a run needs to show the gain inferred from decisions; None with no gain."""
    entangled, classical = solver.entangled(split, link, demand, force), solver.classical(split)
    gain = classical.figures.wait - entangled.figures.wait
    if not isinstance(entangled.rule, Entangled) or gain <= 1e-9 * solver.model.mean_benefit:
        return None
    spread = score_spread(
        solver.model, entangled.rule, solver.classical_rule(split), classical.price, link, demand
    )
    errors = float(special.ndtri(0.975) + special.ndtri(POWER))
    pairs = max((errors * spread / gain) ** 2, MIN_PAIRS)
    # The normal approximation is good for two figures.
    step: int = 10 ** (int(math.log10(pairs)) - 1)
    return math.ceil(pairs / step) * step


def peak(solver: Solver, link: Link, demand: Demand) -> Peak | None:
    """The split at which this link gains most, or None if it gains at none.

    Two concave hulls are furthest apart at the price at which their values of G differ most.
    """
    quality, prices = link.quality(demand), _prices(solver)
    split = solver.noisy.classical_at(float(prices[0])).split
    # The best price depends a little on which pairs are used, and that on the split.
    for _ in range(_PEAK_ROUNDS):
        use = solver.use(split, link, quality)
        pair = Pair.of(link, PHI_PLUS) if link.best_state else use.pair
        price = _greatest(partial(solver.noisy.margin, pair=pair), np.unique(prices))
        split = solver.noisy.measuring(price, use.share, pair).split
        # Rounded, so that the figures are those of the split that a user would type.
        split = round(split, 3)
    gain = solver.gain(split, link, quality)
    # With few pairs the peak lies beside a corner of the classical hull, where nothing is gained.
    for near in (round(split + step, 3) for step in (-1e-3, 1e-3)):
        if 0 < near < 1 and (more := solver.gain(near, link, quality)) > 1.01 * gain:
            split, gain = near, more
    return Peak(split, gain, pairs_needed(solver, split, link, demand)) if gain else None
