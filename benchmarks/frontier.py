"""A certified 50-point frontier, against the paper's method at as many splits.

The paper's method at each split is SLSQP from 20 starts on degree-2 angles, the Lipschitz grid
bound on 500 thresholds, and 100,000 Monte Carlo pairs for the oracle; then the concave envelope.
It is timed twice: as the paper describes it, on 60 x 60 weight matrices, and as `bellroute paper`
runs it, with the kernel's rank and exact gradients put to use. The target is set on the first.
Times are processor seconds on one thread.
"""

import os
import sys
import time
from collections.abc import Callable
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import optimize

from bellroute.arrays import Floats
from bellroute.experiment.experiment import Experiment
from bellroute.model.formulas import benefit
from bellroute.randomness import generator
from bellroute.solver import polynomial
from bellroute.solver.equal_thresholds import grid_bound, shared_randomness_bound
from bellroute.studies.frontier.run import frontier

POINTS = 50
TARGET = 20
MODEL = Experiment().model
# The paper's bound is defined only below ½. Split 0.2 is among these.
SPLITS = [step / 110 for step in range(1, POINTS + 1)]
NODES = polynomial.quadrature(MODEL)
FIT = polynomial.Fit(MODEL, NODES, 2)
POWERS = FIT.units[:, None] * NODES.sizes ** np.arange(3)[:, None]
CHANCES = np.outer(NODES.weights, NODES.weights)
WEIGHTS = CHANCES * benefit(MODEL.load, NODES.sizes[:, None], NODES.sizes[None, :])


def on_matrices(split: float) -> list[Floats]:
    def expect(coefficients: Floats, weights: Floats) -> float:
        a, b = coefficients.reshape(2, -1) @ POWERS
        return float(np.sum(weights * np.cos(2 * np.subtract.outer(a, b))))

    held: Any = {"type": "eq", "fun": lambda c: (1 - expect(c, CHANCES)) / 2 - split}
    starts = generator(polynomial.SEED, "restarts").normal(0, 0.5, (polynomial.RESTARTS, 6))
    return [
        optimize.minimize(expect, start, args=(WEIGHTS,), method="SLSQP", constraints=held).x
        for start in starts
    ]


def papers_method(restarts: Callable[[float], list[Floats]]) -> dict[float, float]:
    """The gain that it certifies at each split."""
    rng, savings, oracle = np.random.default_rng(1), [], []
    for split in SPLITS:
        ends = (FIT.at(end)[0] for end in restarts(split))
        savings.append(max(saving for held, saving in ends if abs(held - split) < 1e-5))
        worth = benefit(MODEL.load, *rng.standard_exponential((2, 100_000)))
        oracle.append(np.mean(worth * (worth > np.quantile(worth, 1 - split))))
    assert all(np.greater(oracle, savings))
    bounds = shared_randomness_bound(SPLITS, [grid_bound(MODEL.load, split) for split in SPLITS])
    return dict(zip(SPLITS, np.subtract(savings, bounds).tolist(), strict=True))


def exact() -> float:
    advantage = frontier(points=POINTS, rivals=False).advantage
    return advantage.certified_gain if advantage else 0.0


def timed(label: str, largest_gain: Callable[[], float], repeats: int = 1) -> float:
    start = time.process_time()
    gains = [largest_gain() for _ in range(repeats)]
    seconds = (time.process_time() - start) / repeats
    print(f"{label:<34}{seconds:7.2f} s   largest certified gain {gains[0]:.4f}")
    return seconds


def main() -> None:
    ours = timed("bellroute frontier", exact, repeats=5)
    described = timed(
        "paper's method, as described", lambda: max(papers_method(on_matrices).values())
    )
    tuned = timed(
        "paper's method, tuned",
        lambda: max(papers_method(lambda split: polynomial.restarts(FIT, split)).values()),
    )
    print(f"{described / ours:.0f} times as fast as described (target {TARGET})")
    print(f"{tuned / ours:.0f} times as fast as tuned")
    sys.exit(described < TARGET * ours)


if __name__ == "__main__":
    main()
