"""The requests that policies are tuned on, and the separate ones that they are judged on."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.compare.candidates import Candidate
from bellroute.compare.question import Objective, Question
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.experiment.workload import make_workload, order_stream
from bellroute.model.workload import Workload, planned_ticks
from bellroute.simulator.block import Block, whole_block
from bellroute.simulator.system import System
from bellroute.stats.intervals import Interval, ratio
from bellroute.stats.tally import BATCHES, Served, batches_of, replay

# Fewer requests than this cannot be cut into halves that both show a queue.
MIN_REQUESTS = 200
# These count the pairs of two routers. More routers share as many requests.
TUNED_PAIRS, _CHOOSING_PAIRS, _JUDGED_PAIRS = 100_000, 400_000, 500_000
# A longer sample is drawn in passes of this length at most, which are not kept in memory.
HELD_PAIRS = 3_000_000
# A short log is replayed several times, with fresh coins, so that luck in them averages out.
_MAX_REPLAYS = 12
_STRETCHES = 20


@dataclass(frozen=True, eq=False)
class Run:
    """One pass of a policy over a sample.

    Attributes:
        overloads: Whether a server got more work than it could ever finish, which a run hides.
    """

    settings: Settings
    workload: Workload
    served: Served
    batch: Ints
    overloads: bool


def measure(runs: Iterable[Run], objective: Objective) -> tuple[float, Interval]:
    """The wait, infinite if a server is overloaded, and the throughput. Quicker than a tally."""
    waits, output, idle = [], np.zeros(BATCHES), np.zeros(BATCHES)
    for run in runs:
        if run.overloads:
            return math.inf, Interval(0.0)
        kept, served = run.batch >= 0, run.served
        wait = (served.buffer_wait + served.queue_wait)[kept]
        weighted = objective == "size-weighted" and run.workload.size[kept].any()
        mean = np.average(wait, weights=run.workload.size[kept] if weighted else None)
        waits.append(np.quantile(wait, 0.99) if objective == "p99" else mean)
        spells, made = served.idle_sums(run.workload, run.batch, run.settings.task)
        idle[: len(spells)] += spells
        output[: len(made)] += made
    return float(np.mean(waits)), ratio(output, idle) or Interval(0.0)


class Sample:
    """Requests on which every policy meets the same arrivals, sizes and coins.

    Attributes:
        measured: A candidate's `measure` here, found once.
    """

    def __init__(
        self, question: Question, draw: Callable[[int], Workload], replicas: range, held: bool
    ) -> None:
        self.experiment, self._replicas = question.experiment, replicas
        self._settings, self._replay = self.experiment.settings, is_replayed(self.experiment)
        self._draw = lru_cache(None if held else 0)(draw)
        self._pass = lru_cache(None if held else 0)(self._prepare)
        self.measured = cache(lambda each: measure(self.runs(each), question.goal.objective))

    @property
    def workload(self) -> Workload:
        """The requests of the first pass."""
        return self._draw(self._replicas[0])

    @cached_property
    def requests(self) -> int:
        return len(self.workload) * (1 if self._replay else len(self._replicas))

    def _prepare(
        self, replica: int, clock: float | None, on_arrival: bool
    ) -> tuple[Workload, Block, Ints]:
        workload, settings = self._draw(replica), self._settings
        if clock is not None:
            settings = replace(settings, pairing=f"clock:{clock!r}")
            workload = _on_clock(workload, settings, replica)
        tick = None if on_arrival else settings.tick
        block = whole_block(workload, tick, self.experiment.estimate_weight)
        return workload, block, batches_of(workload, self._replay)

    def runs(self, candidate: Candidate, changed: Settings | None = None) -> Iterator[Run]:
        """What becomes of the requests under this policy, on its own clock and link.

        `changed` gives another fleet or load, to which the arrivals are slowed or hurried.
        """
        settings, policy = candidate.applied_to(changed or self._settings), candidate.policy
        speeds, pace = settings.fleet.speed, self._settings.rate / settings.rate
        for replica in self._replicas:
            on_arrival = settings.tick_for(policy) is None
            workload, block, batch = self._pass(replica, candidate.clock, on_arrival)
            if pace != 1:
                block = replace(block, time=block.time * pace, release=block.release * pace)
                workload = replace(workload, time=block.time)
            served = System(settings, policy, replica).run_whole(block)
            if candidate.holds:
                hold = np.take(candidate.holds, served.server) * (workload.size > 1)
                served = replay(settings, policy, workload, served.server, hold=hold)
            work = np.bincount(served.server, workload.size, len(speeds))
            full = settings.load * speeds.sum() * (work / speeds).max() >= work.sum()
            yield Run(settings, workload, served, batch, bool(full) and not policy.equal_treatment)


def is_replayed(experiment: Experiment) -> bool:
    return experiment.process.kind == "trace"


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


def lagged(workload: Workload, lag: float) -> Workload:
    """The workload with the request that lands second in each pair this much later."""
    if not lag:
        return workload
    time = workload.time + lag * workload.rank
    return replace(workload, time=time).select(np.argsort(time, kind="stable"))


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
    piece = replace(replace(trace, fields={}, backends=None).select(rows), times_s=np.cumsum(gaps))
    workload = make_workload(replace(experiment, trace=piece, pairs=None), 0, replica)
    scale = seen_scale = _scale(piece.sizes, trace.sizes)
    if piece.estimates is not None and trace.estimates is not None:
        seen_scale = _scale(piece.estimates, trace.estimates)
    pace = scale
    if real_times:
        pace = gaps.mean() * len(trace.sizes) / (trace.times_s[-1] - trace.times_s[0])
    size, estimate = workload.size * scale, workload.estimate * seen_scale
    scaled = replace(workload, time=workload.time * pace, size=size, estimate=estimate)
    return _on_clock(scaled, experiment.settings, replica)


def _sample(question: Question, first: int, pairs: int) -> Sample:
    """Replica `first` of a synthetic workload, or the half of a log with that number."""
    experiment, routers = question.experiment, question.experiment.routers
    if experiment.trace is None or not is_replayed(experiment):
        passes = math.ceil(pairs * routers / (2 * HELD_PAIRS))
        shorter = replace(experiment, pairs=pairs // passes)
        return Sample(
            question,
            lambda replica: lagged(make_workload(shorter, 0, replica), question.lag),
            range(first, first + 2 * passes, 2),
            held=passes == 1,
        )
    count, most = len(experiment.trace.sizes), routers * pairs
    start, end = (count // 2, count) if first else (0, count // 2)
    return Sample(
        question,
        lambda replica: replayed(experiment, start, end, most, replica, question.real_times),
        range(first, 2 * min(max(most // (end - start), 1), _MAX_REPLAYS), 2),
        held=True,
    )


def whole_sample(
    question: Question, change: Callable[[Workload], Workload] | None = None
) -> Sample:
    """Both halves of a log together, or requests drawn from its sizes, after any `change`."""
    experiment, routers = question.experiment, question.experiment.routers
    most = max(min(routers * (experiment.pairs or TUNED_PAIRS), 2 * TUNED_PAIRS), MIN_REQUESTS)
    count = len(experiment.trace.sizes) if experiment.trace and is_replayed(experiment) else 0

    def draw(replica: int) -> Workload:
        if count:
            found = replayed(experiment, 0, count, 2 * most, replica, question.real_times)
        else:
            found = make_workload(replace(experiment, pairs=most // routers), 0, replica)
        return change(found) if change else found

    replays = min(max(most // (count or most), 1), _MAX_REPLAYS // 2)
    return Sample(question, draw, range(1, 2 * replays, 2), held=True)


def make_samples(question: Question) -> tuple[Sample, Sample, Sample]:
    """The samples that tune, judge, and choose a rival among the tuned. Each is drawn on use.

    A log's first half tunes and its second judges. It has nothing left for the third.
    """
    experiment, routers = question.experiment, question.experiment.routers
    pairs = max(experiment.pairs or 2 * _JUDGED_PAIRS // routers, MIN_REQUESTS)
    tuning = _sample(question, 0, min(pairs, 2 * TUNED_PAIRS // routers))
    choosing = _sample(question, 2, min(pairs, _CHOOSING_PAIRS))
    return tuning, _sample(question, 1, pairs), tuning if is_replayed(experiment) else choosing
