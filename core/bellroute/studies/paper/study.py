"""The calculations behind the claims, each made once and only if a claim asks for it."""

from functools import cached_property

from bellroute.studies.paper.clocked import Progress, Savings, Sweeper, Traffic
from bellroute.studies.paper.tradeoff import TradeoffRow, tradeoff

# Pairs for the search of each (load, arrivals): more where the queues forget more slowly.
# The paper names only its burstiest process, so mmpp:1 stands in for the milder one.
_SEARCH_PAIRS = {
    (0.5, "poisson"): 250_000,
    (0.7, "poisson"): 250_000,
    (0.8, "poisson"): 500_000,
    (0.9, "poisson"): 1_000_000,
    (0.95, "poisson"): 1_000_000,
    (0.99, "poisson"): 4_000_000,
    (0.9, "deterministic"): 1_100_000,
    (0.9, "mmpp:1"): 500_000,
    (0.9, "mmpp:0.1"): 1_000_000,
    (0.9, "mmpp-shared:0.1"): 1_000_000,
}
_CONFIRM_FACTOR = 14
_QUICK_PAIRS = (120_000, 600_000)


class Study:
    """One recomputation of the paper."""

    def __init__(self, quick: bool, seed: int, workers: int | None, progress: Progress) -> None:
        self.quick, self.seed = quick, seed
        self.sweeper = Sweeper(seed, workers, progress)
        self._progress = progress
        self._sweeps: dict[tuple[float, str], Savings] = {}

    @cached_property
    def tradeoff(self) -> tuple[TradeoffRow, ...]:
        """The trade-off figure's rows."""
        self._progress("paired arrivals", 0, 1)
        rows = tradeoff()
        self._progress("paired arrivals", 1, 1)
        return rows

    def sweep(self, load: float, arrivals: str = "poisson") -> Savings:
        """The 30 points of one scenario."""
        if (load, arrivals) not in self._sweeps:
            full = _SEARCH_PAIRS[load, arrivals]
            pairs = _QUICK_PAIRS if self.quick else (full, _CONFIRM_FACTOR * full)
            self._sweeps[load, arrivals] = self.sweeper.sweep(Traffic(load, arrivals, *pairs))
        return self._sweeps[load, arrivals]

    def complete(self) -> None:
        """Run the scenarios that only the figure needs."""
        for load, arrivals in _SEARCH_PAIRS:
            self.sweep(load, arrivals)

    @property
    def made(self) -> tuple[tuple[TradeoffRow, ...], tuple[Savings, ...]]:
        """What has been calculated so far."""
        sweeps = tuple(self._sweeps[key] for key in _SEARCH_PAIRS if key in self._sweeps)
        return vars(self).get("tradeoff", ()), sweeps
