"""The requests that policies are tuned on, and the separate ones that they are judged on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.experiment.workload import make_workload, order_stream
from bellroute.logs.trace import Trace
from bellroute.model.workload import Workload, planned_ticks
from bellroute.simulator.block import Block, whole_block
from bellroute.simulator.engine import System
from bellroute.stats.tally import Served, batches_of
from bellroute.studies.advice.candidates import Candidate
from bellroute.studies.advice.goal import Objective
from bellroute.studies.advice.scenario import MIN_REQUESTS

# These count the pairs of two routers. More routers share as many requests.
JUDGED_PAIRS = 500_000
_TUNED_PAIRS = 100_000

# A short log is replayed several times, with fresh coins, so that luck in them averages out.
_MAX_REPLAYS = 12
_STRETCHES = 20


@dataclass(frozen=True, eq=False)
class Run:
    """One pass of a policy over a part."""

    workload: Workload
    served: Served
    batch: Ints

    def wait(self, objective: Objective) -> float:
        """The measured requests' wait. Far quicker than a whole tally."""
        kept = self.batch >= 0
        wait, size = (
            (self.served.buffer_wait + self.served.queue_wait)[kept],
            self.workload.size[kept],
        )
        if objective == "p99":
            return float(np.quantile(wait, 0.99))
        weighted = objective == "size-weighted" and size.any()
        return float(np.average(wait, weights=size if weighted else None))

    def overloads(self, settings: Settings) -> bool:
        """Whether one server got more work than it could ever finish, which a finite run hides."""
        speeds = settings.fleet.speed
        work = np.bincount(self.served.server, self.workload.size, len(speeds))
        return bool(settings.load * speeds.sum() * (work / speeds).max() >= work.sum())


class Part:
    """Requests on which every policy meets the same arrivals, sizes and coins."""

    def __init__(self, experiment: Experiment, passes: dict[int, Workload]) -> None:
        self.experiment = experiment
        self._settings = experiment.settings
        whole = experiment.process.kind == "trace"
        self._batches = {replica: batches_of(each, whole) for replica, each in passes.items()}
        self._passes = passes
        self._clocked: dict[float | None, dict[int, Workload]] = {None: passes}
        self._blocks: dict[tuple[float | None, bool, int], Block] = {}

    @property
    def workload(self) -> Workload:
        """The requests of one pass."""
        return next(iter(self._passes.values()))

    @property
    def requests(self) -> int:
        """The number of requests in one pass."""
        return len(self.workload)

    def runs(self, candidate: Candidate, changed: Settings | None = None) -> Iterator[Run]:
        """What becomes of the requests under this policy, on its own clock and link.

        `changed` gives another fleet or load, to which the arrivals are slowed or hurried.
        """
        settings = candidate.applied_to(self._settings)
        if candidate.clock not in self._clocked:
            self._clocked[candidate.clock] = {
                replica: _on_clock(each, settings, replica)
                for replica, each in self._passes.items()
            }
        tick, weight = settings.tick_for(candidate.rule), self.experiment.estimate_weight
        running = settings if changed is None else candidate.applied_to(changed)
        for replica, workload in self._clocked[candidate.clock].items():
            if (key := (candidate.clock, tick is None, replica)) not in self._blocks:
                self._blocks[key] = whole_block(workload, tick, weight)
            block = self._blocks[key]
            if (pace := settings.rate / running.rate) != 1:
                block = replace(
                    block, time=block.time * pace, release=block.release * pace, _links={}
                )
            served = System(running, candidate.rule, replica).run_whole(block)
            yield Run(workload, served, self._batches[replica])


def _on_clock(workload: Workload, settings: Settings, replica: int) -> Workload:
    """The same requests, with the ticks that this clock gives them."""
    tick = settings.tick
    if tick is None:
        return workload
    index = np.empty_like(workload.pair_index)
    for side in range(settings.routers):
        rows = workload.side == side
        index[rows] = planned_ticks(workload.time[rows], tick)
    words = order_stream(settings.seed_for("workload", replica)).words(0, int(index.max()) + 1)
    first = (words[index] & np.uint64(1)).astype(np.int64)
    return replace(workload, pair_index=index, rank=workload.side ^ first)


def _rows(start: int, end: int, most: int) -> Ints:
    """These rows or, if they are too many, evenly spaced stretches of them."""
    if end - start <= most:
        return np.arange(start, end)
    length = most // _STRETCHES
    firsts = np.linspace(start, end - length, _STRETCHES).astype(np.int64)
    return (firsts[:, None] + np.arange(length)).ravel()


def _scale(part: Floats, whole: Floats) -> float:
    return float(part.mean() / whole.mean()) if whole.any() else 1.0


def replayed(
    experiment: Experiment, start: int, end: int, most: int, replica: int, real_times: bool = False
) -> Workload:
    """Some rows of the log, with sizes on the whole log's scale and times scaled to its load.

    A log's rate drifts, so its halves can differ widely in load. Left so, a policy would be
    tuned for one load and judged at another, and neither would be the one asked about. With
    `real_times` the question is about the log as it happened, and the rows keep their own pace.
    """
    trace = experiment.trace
    if trace is None or trace.times_s is None:
        raise InputError("--arrivals trace needs a trace with times", "arrivals")
    rows = _rows(start, end, most)
    gaps = trace.times_s[rows] - trace.times_s[np.maximum(rows - 1, start)]
    estimates = None if trace.estimates is None else trace.estimates[rows]
    routers = None if trace.routers is None else trace.routers[rows]
    piece = Trace(trace.sizes[rows], np.cumsum(gaps), estimates, routers, trace.name)
    workload = make_workload(replace(experiment, trace=piece, pairs=None), 0, replica)
    scale = seen_scale = _scale(piece.sizes, trace.sizes)
    if estimates is not None and trace.estimates is not None:
        seen_scale = _scale(estimates, trace.estimates)
    pace = scale
    if real_times:
        pace = gaps.mean() * len(trace.sizes) / (trace.times_s[-1] - trace.times_s[0])
    scaled = replace(
        workload,
        time=workload.time * pace,
        size=workload.size * scale,
        estimate=workload.estimate * seen_scale,
    )
    return _on_clock(scaled, experiment.settings, replica)


def make_parts(experiment: Experiment, real_times: bool = False) -> tuple[Part, Part]:
    """The part to tune on and the part to judge on: a log's two halves, or two separate draws."""
    routers = experiment.routers
    judged = max(experiment.pairs or 2 * JUDGED_PAIRS // routers, MIN_REQUESTS)
    budgets = (min(judged, 2 * _TUNED_PAIRS // routers), judged)
    parts = []
    for which, pairs in enumerate(budgets):
        if experiment.trace is None or experiment.process.kind != "trace":
            passes = {which: make_workload(replace(experiment, pairs=pairs), pairs, which)}
        else:
            count = len(experiment.trace.sizes)
            start, end = (count // 2, count) if which else (0, count // 2)
            replays = min(max(routers * pairs // (end - start), 1), _MAX_REPLAYS)
            passes = {
                replica: replayed(experiment, start, end, routers * pairs, replica, real_times)
                for replica in range(which, 2 * replays, 2)
            }
        parts.append(Part(experiment, passes))
    return parts[0], parts[1]
