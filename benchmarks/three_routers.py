"""Three routers on two servers: what GHZ, W and Bell states gain over shared randomness.

docs/fleet-entanglement.md derives the game. `correlations` are E[ab], by (two routers, the first's
size, the second's size). A `strategy` is, by (router, size), four weights on (I, X, Y, Z): a unit
axis, or ±I to ignore the qubit. Every other two-outcome measurement is a mixture of these.
Leading axes hold many at once. `--grid` scans many settings, which takes about a minute.
"""

import itertools
import os
import sys
from dataclasses import dataclass
from functools import cache, cached_property, reduce

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection

from bellroute.arrays import Floats
from bellroute.model.baseline import Baseline
from bellroute.model.formulas import benefit, product_weight

STARTS, ROUNDS = 200, 60
TOLERANCE = 1e-9
TWOS = ((0, 1), (0, 2), (1, 2))
PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# For each two routers, every product of their Pauli matrices, as a flat 8 × 8 matrix.
PRODUCTS = np.array(
    [
        reduce(np.kron, [{i: p, j: q}.get(router, PAULI[0]) for router in range(3)]).ravel()
        for (i, j), p, q in itertools.product(TWOS, PAULI, PAULI)
    ]
)


def superposition(*kets: int) -> Floats:
    return np.eye(8)[list(kets)].sum(0) / len(kets) ** 0.5


STATES = {
    "GHZ": superposition(0b000, 0b111),
    "W": superposition(0b001, 0b010, 0b100),
    # The game treats the routers alike, so it makes no difference whose turn it is.
    "Bell pair": superposition(0b000, 0b110),
    "tuned state": None,
}


@cache
def deterministic(sizes: int) -> tuple[Floats, Floats]:
    """Every choice of ±1 by (router, size), and its correlations."""
    signs = np.reshape(list(itertools.product((1.0, -1.0), repeat=3 * sizes)), (-1, 3, sizes))
    return signs, np.stack([signs[:, i, :, None] * signs[:, j, None] for i, j in TWOS], 1)


@cache
def no_signalling(sizes: int) -> Floats:
    """The corners of all correlations that need no messages, averaged over the routers' roles.

    The only constraint is that each outcome's chance, (1 ± E[ab] ± E[ac] ± E[bc])/8, is at least 0.
    """
    upper = np.triu_indices(sizes)
    place = np.zeros((sizes, sizes), int)
    place[upper] = place.T[upper] = np.arange(len(upper[0]))
    units = np.eye(len(upper[0]))[place]
    faces = [
        [*-sum(signs[i] * signs[j] * units[seen[i], seen[j]] for i, j in TWOS), -1]
        for seen in itertools.product(range(sizes), repeat=3)
        for signs in itertools.product((1, -1), repeat=3)
    ]
    corners = HalfspaceIntersection(np.unique(faces, axis=0), np.zeros(len(upper[0])))
    return np.stack([corners.intersections[:, place]] * 3, 1)


def total(kernel: Floats, correlations: Floats) -> Floats:
    return (kernel * correlations).sum((-3, -2, -1))


def tensors(state: Floats) -> Floats:
    """⟨σᵢ σⱼ⟩ for each two routers."""
    outer = state.conj()[..., :, None] * state[..., None, :]
    many = state.shape[:-1]
    return (outer.reshape(*many, 64) @ PRODUCTS.T).real.reshape(*many, 3, 4, 4)


def sides(strategy: Floats) -> list[Floats]:
    """The first and the second of each two routers."""
    return [strategy[..., side, :, :] for side in np.transpose(TWOS)]


def measure(state: Floats, strategy: Floats) -> Floats:
    """The correlations of a strategy on a state."""
    first, second = sides(strategy)
    return first @ tensors(state) @ second.mT


def search(kernel: Floats, state: Floats | None) -> tuple[Floats, Floats]:
    """The state and strategy with the least total found. With no state given, it is tuned too.

    The routers reply to each other in turn. Random starts nearly all end at a classical strategy,
    so these are scattered around the best classical ones, and for half of the rounds each keeps
    its own random choice of the sizes at which to measure.
    """
    rng, (signs, classical) = np.random.default_rng(1), deterministic(len(kernel))
    costs = total(kernel, classical)
    near = rng.choice(signs[costs < costs.min() + TOLERANCE], STARTS)[..., None]
    scatter = np.geomspace(0.1, 2, STARTS)[:, None, None, None]
    axes = near * [0, 0, 1] + scatter * rng.normal(size=(*near.shape[:3], 3))
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
    ignored = rng.random(near.shape) < 0.3
    strategy = np.concatenate([near * ignored, axes * ~ignored], -1)
    states = np.broadcast_to(superposition(0) if state is None else state, (STARTS, 8))
    tensor = tensors(states)
    for turn in range(ROUNDS):
        if state is None:
            first, second = sides(strategy)
            operator = (first.mT @ kernel @ second).reshape(STARTS, -1) @ PRODUCTS
            states = np.linalg.eigh(operator.reshape(STARTS, 8, 8))[1][..., 0]
            tensor = tensors(states)
        for router in range(3):
            pull = -kernel @ sum(
                strategy[:, j] @ tensor[:, two].mT
                if i == router
                else strategy[:, i] @ tensor[:, two]
                for two, (i, j) in enumerate(TWOS)
                if router in (i, j)
            )
            # Where the others exert no pull, any choice is as good, but it must be a valid one.
            pull += 1e-14 * strategy[:, router] + 1e-30
            bias, axis = pull[..., :1], pull[..., 1:]
            length = np.linalg.norm(axis, axis=-1, keepdims=True)
            ignore = ignored[:, router] if turn < ROUNDS // 2 else abs(bias) > length
            parts = np.copysign(ignore, bias), axis / length * ~ignore
            strategy[:, router] = np.concatenate(parts, -1)
    best = total(kernel, measure(states, strategy)).argmin()
    return states[best], strategy[best]


@dataclass(frozen=True)
class Game:
    """Triples of equally likely `values`, scaled to mean 1. Repeat a value to make it likelier."""

    values: tuple[float, ...]
    load: float

    def __str__(self) -> str:
        sizes = ",".join(f"{size:g}" for size in np.unique(self.values))
        return f"{sizes} at {','.join(f'{p:.2g}' for p in self.chances)}, load {self.load}"

    @cached_property
    def sizes(self) -> Floats:
        return np.unique(self.values) / np.mean(self.values)

    @cached_property
    def chances(self) -> Floats:
        return np.unique(self.values, return_counts=True)[1] / len(self.values)

    def kernel(self, price: float) -> Floats:
        """The weight of each correlation in wait + price · split."""
        worth = benefit(self.load, self.sizes[:, None], self.sizes)
        return np.outer(self.chances, self.chances) * (worth / 3 - price / 4)

    def wait(self, correlations: Floats) -> Floats:
        alone = product_weight(self.load) * self.chances @ self.sizes**2
        return alone + total(self.kernel(0), 1 + correlations)

    def split(self, correlations: Floats) -> Floats:
        """The share of triples that reach both servers."""
        return total(np.outer(self.chances, self.chances), 1 - correlations) / 4

    def throughput(self, correlations: Floats, baseline: Baseline) -> float:
        return baseline.efficiency(self.load * (1 + float(self.split(correlations))) / 3)

    @cached_property
    def frontier(self) -> tuple[Floats, Floats]:
        """The least classical wait is the greatest of height − price · split over these lines."""
        classical = deterministic(len(self.sizes))[1]
        edges = ConvexHull(np.c_[self.split(classical), self.wait(classical)]).equations
        across, up, offset = edges[edges[:, 1] < -TOLERANCE].T
        return -offset / up, across / up

    def gain(self, correlations: Floats) -> Floats:
        """The share of the best classical wait that is saved at equal split, and so throughput."""
        heights, prices = self.frontier
        classical = (heights - prices * self.split(correlations)[..., None]).max(-1)
        return 1 - self.wait(correlations) / classical

    @property
    def bound(self) -> float:
        """The most that any state, of any dimension, could gain at any throughput."""
        return float(self.gain(no_signalling(len(self.sizes))).max())

    @property
    def open_prices(self) -> Floats:
        """The prices of the frontier's edges that the bound leaves room to beat."""
        (heights, prices), corners = self.frontier, no_signalling(len(self.sizes))
        least = (self.wait(corners) + prices[:, None] * self.split(corners)).min(1)
        return prices[least < heights - TOLERANCE]

    def best_gain(self, state: Floats | None, prices: Floats) -> float:
        found = (measure(*search(self.kernel(price), state)) for price in prices)
        return max(float(self.gain(correlations)) for correlations in found)


def tenths(sizes: tuple[int, ...], counts: tuple[int, ...], load: float) -> Game:
    return Game(tuple(np.repeat(sizes, counts).tolist()), load)


EXAMPLES = (
    Game((1, 10), 0.02),
    Game((1, 10), 0.8),
    Game((1, 3, 10), 0.8),
    tenths((1, 5, 10), (2, 2, 6), 0.5),
    tenths((1, 50, 100), (2, 3, 5), 0.8),
    tenths((1, 3, 10), (2, 2, 6), 0.95),
)
GRID_SIZES = ((1, 2, 3), (1, 3, 10), (1, 5, 10), (1, 10, 100), (1, 50, 100))
GRID_LOADS = (0.02, 0.5, 0.8, 0.95)


def percent(share: float) -> str:
    return f"{share:.3%}" if abs(share) > TOLERANCE else "0"


def examples() -> None:
    print("| sizes, chances and load |", " | ".join(STATES), "| bound |")
    for game in EXAMPLES:
        gains = [game.best_gain(state, game.frontier[1]) for state in STATES.values()]
        print(f"| {game} |", " | ".join(map(percent, [*gains, game.bound])), "|")


def grid() -> None:
    counts = [each for each in itertools.product(range(1, 9), repeat=3) if sum(each) == 10]
    games = list(itertools.starmap(tenths, itertools.product(GRID_SIZES, counts, GRID_LOADS)))
    unsettled = [game for game in games if len(game.open_prices)]
    print(f"{len(games)} settings, of which the bound leaves room for a gain in {len(unsettled)}")

    def show(name: str, gains: list[float]) -> None:
        count, best = np.sum(np.greater(gains, TOLERANCE)), int(np.argmax(gains))
        where = f", at most {percent(gains[best])} ({unsettled[best]})" if count else ""
        print(f"{name}: a gain in {count}{where}", flush=True)

    show("bound", [game.bound for game in unsettled])
    for name, state in STATES.items():
        show(name, [game.best_gain(state, game.open_prices) for game in unsettled])


if __name__ == "__main__":
    grid() if "--grid" in sys.argv else examples()
