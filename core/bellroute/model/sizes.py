"""Distributions of service time, each scaled to mean 1."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bellroute.arrays import Floats, Ints
from bellroute.errors import InputError, number, require
from bellroute.model.workload import SIZE_FORMS


def _tails(count: int) -> Floats:
    """Tail probabilities at which to cut a distribution into cells.

    They lie close together at both ends, where thresholds matter most for extreme splits.
    """
    middle = np.sin(np.linspace(0, math.pi / 2, count)[1:-1]) ** 2
    return np.concatenate([middle, np.geomspace(1e-11, 1e-4, count // 10)])


_TAILS = _tails(400)
_FINE_TAILS = _tails(6000)
_MAX_ATOMS = 1024
_MAX_UNSEEN = 0.9
# A run this short says so by its own wide intervals, whatever the tail.
_FEW_JOBS = 200
# The cells follow a tail no further than to one job in 1e11, and no run has more than this.
_ENDLESS_JOBS = 1e14
# More sizes than this are averaged in groups, apart from the largest, to bound the memory.
_MAX_DISTINCT = 1 << 20


@dataclass(frozen=True, eq=False)
class Atoms:
    """A distribution on finitely many sizes, in rising order."""

    sizes: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Cells:
    """A distribution cut into intervals, for the solver.

    `inner` puts each interval's mass at its mean, and `outer` at its two ends with the same mean.
    The true distribution lies between them in convex order. Every class's payoff is convex in
    each size, so a bound proved on `outer` holds for the true distribution.
    `cuts[i]` separates `inner` atoms `i` and `i + 1`.
    """

    inner: Atoms
    outer: Atoms
    cuts: Floats


def _cells(low: Floats, high: Floats, mass: Floats, work: Floats) -> Cells:
    keep = mass > 0
    low, high, mass = low[keep], high[keep], mass[keep]
    mean = np.clip(work[keep] / mass, low, high)
    width = high - low
    upper = np.divide(mean - low, width, out=np.zeros_like(mean), where=width > 0)
    ends, place = np.unique(np.concatenate([low, high]), return_inverse=True)
    weights = np.bincount(place, np.concatenate([mass * (1 - upper), mass * upper]))
    return Cells(Atoms(mean, mass), Atoms(ends, weights.astype(float)), (high[:-1] + low[1:]) / 2)


class Sizes(ABC):
    """A distribution of sizes with mean 1 and a finite second moment."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent sizes. Drawing in several calls gives the same sequence as in one."""

    @abstractmethod
    def above(self, cut: ArrayLike, order: int) -> Floats:
        """E[X**order; X >= cut], for order 0, 1 or 2."""

    @abstractmethod
    def upper_quantile(self, tail: ArrayLike, order: int) -> Floats:
        """The size above which lies the share `tail` of the jobs (order 0) or work (order 1)."""

    @property
    def second_moment(self) -> float:
        """E[X²]."""
        return float(self.above(0.0, 2))

    @cached_property
    def shorter(self) -> Atoms:
        """The distribution of the shorter of two independent sizes."""
        atoms = self.fine()
        both_above = np.cumsum(atoms.weights[::-1])[::-1] ** 2
        return Atoms(atoms.sizes, -np.diff(both_above, append=0.0))

    def jobs_for_tail(self) -> float:
        """How many jobs a run needs before its mean wait has an interval that can be trusted.

        The wait grows with E[X²]. A run of n jobs usually meets none above the 1/n quantile, and
        so lacks their part of it. That must be small beside the standard error of the rest: in
        simulations, 95% intervals cover about nine times in ten where the two are equal.
        """
        atoms = self.cells().inner
        sizes, weights = atoms.sizes, atoms.weights
        jobs = 1 / np.cumsum(weights[::-1])[::-1]
        unseen = np.cumsum((weights * sizes**2)[::-1])[::-1]
        variance = np.cumsum(weights * sizes**4) - weights * sizes**4
        # Entry i describes a run that is just too short to meet size i.
        short = (unseen > _MAX_UNSEEN * np.sqrt(variance / jobs)) & (jobs > _FEW_JOBS)
        needed = float(jobs[short].max(initial=0.0))
        return needed if needed < _ENDLESS_JOBS / 1e3 else _ENDLESS_JOBS

    def cells(self) -> Cells:
        """The distribution in the form that the solver works on."""
        return self._cut_at(_TAILS)

    def fine(self) -> Atoms:
        """The distribution on enough sizes to integrate a function that oscillates."""
        return self._cut_at(_FINE_TAILS).inner

    def _cut_at(self, tails: Floats) -> Cells:
        edges = np.concatenate([self.upper_quantile(tails, order) for order in (0, 1)])
        low = np.unique(np.append(edges, self.upper_quantile(1.0, 0)))
        mass, work = (-np.diff(self.above(low, order), append=0.0) for order in (0, 1))
        # The last cell has no end. Beyond this stand-in lies less than 1e-11 of the work.
        return _cells(low, np.append(low[1:], low[-1] * 1e6), mass, work)


@dataclass(frozen=True)
class Gamma(Sizes):
    """Gamma sizes. Shape 1 is the exponential distribution."""

    shape: float

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        if self.shape == 1:
            return rng.standard_exponential(count)
        return rng.gamma(self.shape, 1 / self.shape, count)

    def above(self, cut: ArrayLike, order: int) -> Floats:
        moment = 1 + 1 / self.shape if order == 2 else 1.0
        scaled = np.asarray(cut, dtype=float) * self.shape
        return np.asarray(moment * special.gammaincc(self.shape + order, scaled))

    def upper_quantile(self, tail: ArrayLike, order: int) -> Floats:
        tail = np.asarray(tail, dtype=float)
        return np.asarray(special.gammainccinv(self.shape + order, tail) / self.shape)


@dataclass(frozen=True)
class Lognormal(Sizes):
    """Sizes whose logarithm is normal with standard deviation `sigma`."""

    sigma: float

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.lognormal(-(self.sigma**2) / 2, self.sigma, count)

    def above(self, cut: ArrayLike, order: int) -> Floats:
        with np.errstate(divide="ignore"):
            score = (order - 0.5) * self.sigma - np.log(np.asarray(cut, dtype=float)) / self.sigma
        return np.asarray(math.exp(order * (order - 1) * self.sigma**2 / 2) * special.ndtr(score))

    def upper_quantile(self, tail: ArrayLike, order: int) -> Floats:
        score = special.ndtri(np.asarray(tail, dtype=float))
        return np.asarray(np.exp((order - 0.5) * self.sigma**2 - self.sigma * score))


@dataclass(frozen=True)
class Pareto(Sizes):
    """Sizes with P(X > x) = (least / x)**shape above the least size."""

    shape: float

    @property
    def least(self) -> float:
        return 1 - 1 / self.shape

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.least * (1 + rng.pareto(self.shape, count))

    def above(self, cut: ArrayLike, order: int) -> Floats:
        ratio = self.least / np.maximum(np.asarray(cut, dtype=float), self.least)
        power = self.shape - order
        return np.asarray(self.least**order * self.shape / power * ratio**power)

    def upper_quantile(self, tail: ArrayLike, order: int) -> Floats:
        return np.asarray(self.least * np.asarray(tail, dtype=float) ** (1 / (order - self.shape)))


class Empirical(Sizes):
    """Equally likely sizes, such as those of a trace."""

    def __init__(self, values: ArrayLike) -> None:
        raw = np.asarray(values, dtype=float)
        if raw.size == 0 or not np.isfinite(raw).all() or raw.min() < 0 or raw.max() == 0:
            raise InputError("sizes must be finite, at least 0 and not all 0", "sizes")
        self.values: Floats = unit_mean(raw)
        self.values.sort()
        self._distinct, counts = _grouped(self.values)
        shares = counts / raw.size
        self._tails = [
            np.append(np.cumsum((shares * self._distinct**order)[::-1])[::-1], 0.0)
            for order in range(3)
        ]

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.values[(rng.random(count) * len(self.values)).astype(np.int64)]

    def above(self, cut: ArrayLike, order: int) -> Floats:
        place = np.searchsorted(self._distinct, np.asarray(cut, dtype=float))
        return np.asarray(self._tails[order][place])

    def _place(self, tail: ArrayLike, order: int) -> np.ndarray:
        place = np.searchsorted(-self._tails[order], -np.asarray(tail, dtype=float), side="right")
        return np.asarray(np.clip(place - 1, 0, len(self._distinct) - 1))

    def upper_quantile(self, tail: ArrayLike, order: int) -> Floats:
        return np.asarray(self._distinct[self._place(tail, order)])

    def _cut_at(self, tails: Floats) -> Cells:
        count = len(self._distinct)
        first = np.arange(count)
        if count > max(_MAX_ATOMS, 2 * len(tails)):
            places = np.concatenate([[0], self._place(tails, 0), self._place(tails, 1)])
            first = np.unique(np.concatenate([places, np.minimum(places + 1, count - 1)]))
        bounds = np.append(first, count)
        mass, work = (-np.diff(self._tails[order][bounds]) for order in (0, 1))
        return _cells(self._distinct[first], self._distinct[bounds[1:] - 1], mass, work)


def _grouped(values: Floats) -> tuple[Floats, Ints]:
    """Sorted values as distinct ones and their counts."""
    first = np.append(True, values[1:] != values[:-1])
    if np.count_nonzero(first) <= _MAX_DISTINCT:
        starts = np.flatnonzero(first)
        return values[starts], np.diff(starts, append=len(values))
    largest = len(values) - _MAX_DISTINCT // 8
    picks = np.append(values[: largest : len(values) * 8 // _MAX_DISTINCT], values[largest:])
    starts = np.unique(np.searchsorted(values, picks))
    counts = np.diff(starts, append=len(values))
    return np.add.reduceat(values, starts) / counts, counts


def unit_mean(values: Floats) -> Floats:
    """The values scaled to mean 1, without overflow however large they are."""
    scaled = values / values.max()
    scaled /= scaled.mean()
    return np.asarray(scaled)


def parse_sizes(text: str) -> Sizes:
    name, colon, argument = text.strip().lower().partition(":")
    if name == "exp" and not colon:
        return Gamma(1.0)
    if name == "gamma":
        shape = number(argument, "sizes", "gamma:SHAPE")
        require(0.01 <= shape <= 1e6, "sizes", "gamma with a shape from 0.01 to 1e6", text)
        return Gamma(shape)
    if name == "lognormal":
        sigma = number(argument, "sizes", "lognormal:SIGMA")
        require(1e-3 <= sigma <= 4, "sizes", "lognormal with a sigma from 0.001 to 4", text)
        return Lognormal(sigma)
    if name == "pareto":
        shape = number(argument, "sizes", "pareto:SHAPE")
        if shape <= 2:
            raise InputError(
                f"{text} has no finite second moment, so the mean wait is infinite under every "
                "policy: use a shape above 2",
                "sizes",
            )
        return Pareto(shape)
    if name == "values":
        return Empirical([number(part, "sizes", "values:A,B,...") for part in argument.split(",")])
    raise InputError(f"sizes must be {SIZE_FORMS}, not {text!r}", "sizes")
