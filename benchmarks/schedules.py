"""Local search over periodic policies, with and without entangled pairs.

At each index of its period a policy mixes, by a shared coin, every deterministic way to map sizes
to servers. With pairs it also mixes in one measurement of cos γ|00⟩ + sin γ|11⟩, at an angle for
each role and size, which each size may also ignore in favour of a coin of its own.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize

from bellroute.arrays import Bools, Floats
from benchmarks.periodic import System

_STEP = 1e-7
_SLACK = 1e-6


@dataclass(frozen=True)
class Setting:
    """What to minimise: the cost, which is the wait less `price` times the throughput.

    Routers can spend part of their time on one policy and the rest on another, which averages both
    figures. So pairs win at some throughput only if they have the least cost at some price.
    With `equal_treatment`, at every index a job of any size has the same chance of each server.
    """

    system: System
    price: float
    size_weighted: bool = False
    equal_treatment: bool = False


@dataclass(frozen=True, eq=False)
class Found:
    """A local optimum. `block` 0 is a policy with no memory; otherwise servers swap every block."""

    cost: float
    wait: float
    throughput: float
    block: int
    parameters: Floats


def _flat(a: Floats, b: Floats, joint: Floats) -> Floats:
    """(m, C) as one vector, with the roles swapped by a fair coin."""
    both = (joint + joint.swapaxes(-1, -2)) / 2
    return np.concatenate([(a + b) / 2, both.reshape(*a.shape[:-1], -1)], axis=-1)


@cache
def _deterministic(sizes: int) -> Floats:
    ways = np.array(list(itertools.product((1.0, -1.0), repeat=sizes)))
    pairs = itertools.combinations_with_replacement(ways, 2)
    return np.array([_flat(a, b, np.outer(a, b)) for a, b in pairs])


def measured(parameters: Floats) -> Floats:
    """(m, C) from γ and, for each role and size: an angle, how often it is used, and a bias."""
    gamma = 2 * parameters[..., :1]
    rest = parameters[..., 1:].reshape(*parameters.shape[:-1], 6, -1)
    turn_a, turn_b, use_a, use_b, bias_a, bias_b = np.moveaxis(rest, -2, 0)

    def outer(a: Floats, b: Floats) -> Floats:
        return a[..., :, None] * b[..., None, :]

    z_a, z_b = use_a * np.cos(turn_a), use_b * np.cos(turn_b)
    a, b = np.cos(gamma) * z_a + (1 - use_a) * bias_a, np.cos(gamma) * z_b + (1 - use_b) * bias_b
    along_z = outer(np.sin(gamma) ** 2 * z_a, z_b)
    along_x = outer(np.sin(gamma) * use_a * np.sin(turn_a), use_b * np.sin(turn_b))
    return _flat(a, b, outer(a, b) + along_z + along_x)


class Search:
    """One setting and block length. A row of parameters is an index's weights, then its state."""

    def __init__(self, setting: Setting, block: int, pairs: bool) -> None:
        self._setting, self._block, self._pairs = setting, block, pairs
        self._sizes = len(setting.system.atoms[0])
        self._ways = _deterministic(self._sizes)
        self._weights = len(self._ways) + pairs
        self._shape = max(block, 1), self._weights + pairs * (1 + 6 * self._sizes)
        self._last: tuple[bytes, Floats, Floats] | None = None

    def _behaviour(self, rows: Floats) -> tuple[Floats, Floats]:
        """Each index's (m, C), and its derivative by that index's parameters."""
        ways = np.broadcast_to(self._ways, (len(rows), *self._ways.shape))
        slopes = [ways]
        if self._pairs:
            state = rows[:, None, self._weights :]
            count = state.shape[-1]
            near = measured(state + _STEP * np.eye(count + 1, count, -1))
            ways = np.concatenate([ways, near[:, :1]], axis=1)
            weight = rows[:, self._weights - 1, None, None]
            slopes = [ways, weight * (near[:, 1:] - near[:, :1]) / _STEP]
        return (rows[:, None, : self._weights] @ ways)[:, 0], np.concatenate(slopes, axis=1)

    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        """The cost, the wait, the throughput and all that must be 0; and their gradients."""
        if self._last is None or self._last[0] != x.tobytes():
            setting, sizes, rows = self._setting, self._sizes, x.reshape(self._shape)
            flat, slopes = self._behaviour(rows)
            near = flat + _STEP * np.eye(flat.size + 1, flat.size, -1).reshape(-1, *flat.shape)
            marginal, joint = (
                near[..., :sizes],
                near[..., sizes:].reshape(*near.shape[:2], sizes, -1),
            )
            figures = setting.system.figures(marginal, joint, self._block > 0)
            wait = figures[int(setting.size_weighted)]
            values = np.stack([wait - setting.price * figures[2], wait, figures[2]])
            if setting.equal_treatment:
                values = np.vstack([values, np.diff(marginal).reshape(len(near), -1).T])
            change = ((values[:, 1:] - values[:, :1]) / _STEP).reshape(-1, *flat.shape)
            gradients = np.einsum("vid,ipd->vip", change, slopes).reshape(len(values), -1)
            sums = np.kron(np.eye(len(rows)), np.arange(self._shape[1]) < self._weights)
            self._last = (
                x.tobytes(),
                np.append(values[:, 0], sums @ x - 1),
                np.vstack([gradients, sums]),
            )
        return self._last[1:]

    def start(self, rng: np.random.Generator) -> Floats:
        """Random weights, which lean to one server if there is a schedule."""
        rows = np.zeros(self._shape)
        lean = rng.random() if self._block else 0.0
        weights = rng.dirichlet(np.full(len(self._ways), rng.choice([0.1, 1.0])), len(rows))
        rows[:, : len(self._ways)] = (1 - lean) * weights
        # The first way sends everything to server 0.
        rows[:, 0] += lean
        return rows

    def from_pairs(self, near: Floats, indexes: slice, rng: np.random.Generator) -> Found | None:
        """Start from a classical policy, with a Bell pair measured at some of its indexes.

        Those are first held to the pair, since a free search drops it before its angles are good.
        """
        ways, count = len(self._ways), 2 * self._sizes
        angles = slice(ways + 2, ways + 2 + count)
        rows = np.zeros(self._shape)
        rows[:, :ways] = near
        rows[indexes, : ways + 1] = np.arange(ways + 1) == ways
        rows[:, ways + 1] = np.pi / 4
        rows[:, angles] = rng.uniform(-np.pi, np.pi, (len(rows), count))
        rows[:, angles.stop : angles.stop + count] = 1.0
        free = np.zeros(self._shape, dtype=bool)
        free[indexes, angles] = True
        held = self.descend(rows, free)
        return held and self.descend(held.parameters)

    def descend(self, rows: Floats, free: Bools | None = None) -> Found | None:
        """The local optimum below these parameters, or None if it breaks a constraint.

        If only some angles are `free`, the constraints do not depend on them.
        """
        count = 2 * self._sizes
        bounds: list[tuple[float, float]] = [(0, 1)] * self._weights
        bounds += ([(-9, 9)] * (1 + count) + [(0, 1)] * count + [(-1, 1)] * count) * self._pairs
        moved = np.ones(rows.size, dtype=bool) if free is None else free.ravel()
        x = rows.ravel().copy()

        def part(which: int | slice) -> dict:
            def at(some: Floats) -> tuple[Floats, Floats]:
                x[moved] = some
                return self._at(x)

            return {
                "fun": lambda some: at(some)[0][which],
                "jac": lambda some: at(some)[1][which][..., moved],
            }

        zeros = slice(3, None)
        try:
            with np.errstate(all="ignore"):
                x[moved] = optimize.minimize(
                    x0=x[moved],
                    method="SLSQP",
                    bounds=np.array(bounds * len(rows))[moved],
                    constraints=[{"type": "eq", **part(zeros)}] if free is None else [],
                    options={"maxiter": 80, "ftol": 1e-7},
                    **part(0),
                ).x
                values = self._at(x)[0]
        except np.linalg.LinAlgError:
            return None
        if not (np.abs(values[zeros]).max() <= _SLACK and values[1] > 0):
            return None
        return Found(*values[:3].tolist(), self._block, x.reshape(self._shape))


def best(found: Iterable[Found | None]) -> Found:
    """The least cost among the searches that met the constraints."""
    nothing = Found(np.inf, np.inf, 0.0, 0, np.zeros(0))
    return min(filter(None, found), key=lambda each: each.cost, default=nothing)


def without_pairs(setting: Setting, block: int, starts: int, rng: np.random.Generator) -> Found:
    """The best classical policy found."""
    search = Search(setting, block, pairs=False)
    return best(search.descend(search.start(rng)) for _ in range(starts))


def with_pairs(setting: Setting, near: Found, rng: np.random.Generator) -> Found:
    """The best found by putting pairs into a classical policy: everywhere, or at a block's ends."""
    search = Search(setting, near.block, pairs=True)
    places = (slice(None), slice(1), slice(-1, None))
    return best([near, *(search.from_pairs(near.parameters, each, rng) for each in places)])
