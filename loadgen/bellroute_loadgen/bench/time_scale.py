"""`--mean-service-ms auto`: the shortest time scale that a stack keeps on a workload."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

import numpy as np

from bellroute.errors import StackError
from bellroute.experiment.plan import Plan
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS
from bellroute.model.workload import Workload, planned_ticks
from bellroute.stats.validity import problems_of, timing_errors
from bellroute_loadgen.bench.analysis import analyse_turn
from bellroute_loadgen.bench.attack import BURST, burst_lengths
from bellroute_loadgen.bench.driver import Bench
from bellroute_loadgen.bench.faults import device_names
from bellroute_loadgen.bench.records import Recording
from bellroute_loadgen.control import Control
from bellroute_proto.addresses import Stack

SCALES_MS = (0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 3, 5, 8, 14, 25, 50)
# A trial passes within this share of each limit on a valid run, and the run is this much slower.
TRIAL_SHARE = 0.6
MARGIN = 2
MAX_RESTARTS = 2

_TRIAL_S = 2.0
_TRIAL_REQUESTS = (BURST + 2, 3000)

Run = Callable[[Bench, Callable[[Recording], bool]], Awaitable[Recording]]


def busiest(workload: Workload, count: int, tick: float | None) -> Workload:
    """The shortest stretch of about `count` requests that holds the worst burst, from time 0."""
    if len(workload) <= count:
        return workload
    peak = int(burst_lengths(workload).argmin())
    starts = np.arange(max(peak + BURST + 1 - count, 0), min(peak, len(workload) - count) + 1)
    start = int(starts[(workload.time[starts + count - 1] - workload.time[starts]).argmin()])
    # Even ends, so as to part no pair.
    part = workload.select(slice(start // 2 * 2, (start + count + 1) // 2 * 2))
    time, index = part.time - part.time[0], part.pair_index - part.pair_index.min()
    if tick is not None:
        for side in np.unique(part.side):
            index[part.side == side] = planned_ticks(time[part.side == side], tick)
    return replace(part, time=time, pair_index=index)


async def _why_fixed(plan: Plan, stack: Stack) -> str | None:
    """What makes the time scale a part of the experiment, if anything does."""
    if plan.settings.link.rate_hz is not None:
        return "the link's pair rate is in real time"
    async with Control(stack) as control:
        if plan.settings.source == "live" and device_names(await control.statuses()):
            return "the routers' devices work in real time"
    return None


async def shortest_ms(bench: Bench, stack: Stack) -> float:
    """The first of the scales at which a short trial passes. They rise, as short ones are cheap."""
    plan, workload = bench.recording.manifest.plan, bench.recording.workload
    # A policy that measures asks the most of the stack.
    name = max(plan.rules, key=lambda name: plan.rules[name].may_measure())
    plan = replace(plan, rules={name: plan.rules[name]})
    for scale_ms in SCALES_MS:
        rate = plan.settings.fleet.routers * plan.settings.rate / scale_ms * 1e3
        count = int(np.clip(rate * _TRIAL_S, *_TRIAL_REQUESTS))
        part = busiest(workload, count, plan.settings.tick)
        trial = await bench.with_plan(plan.at_scale(scale_ms), part).run(stack)
        if bench.stop.is_set():
            return scale_ms
        result = analyse_turn(trial, name)
        found, problems = result.policies[name], (*result.problems, *trial.manifest.faults)
        if not problems and max(timing_errors(found, result.config).values()) <= TRIAL_SHARE:
            return scale_ms
        if found.failed and scale_ms >= DEFAULT_MEAN_SERVICE_MS:
            break  # So slow a trial did not fail for its speed.
    if problems:
        raise StackError(f"no time scale works. At {scale_ms:g} ms, {problems[0]}")
    return scale_ms


def _too_fast(recording: Recording) -> bool:
    """Whether the last turn is invalid in a way that a longer time scale would cure."""
    name = next(reversed(recording.records), None)
    if name is None or not recording.records[name].done.all():
        return False
    result = analyse_turn(recording, name)
    found = set(problems_of(result.policies[name], result.config))
    return "diverted" not in found and bool(found & {"late", "wait", "throughput"})


async def run_auto(bench: Bench, stack: Stack, run: Run, say: Callable[[str], None]) -> Recording:
    """Choose a time scale and `run` at it, again at twice the scale if that proves too short.

    The report's notes tell what was chosen, and of any run that was given up.
    """
    await bench.prepare(stack)
    plan, notes = bench.recording.manifest.plan, list[str]()

    def note(text: str) -> None:
        say(text)
        notes.append(text)

    if reason := await _why_fixed(plan, stack):
        scale_ms, restarts = plan.settings.unit_s * 1e3, 0
        note(f"The mean service time stays at {scale_ms:g} ms, since {reason}.")
    else:
        say("Finding the shortest time scale that the stack keeps ...")
        kept_ms = await shortest_ms(bench, stack)
        scale_ms, restarts = float(kept_ms * MARGIN), MAX_RESTARTS
        if not bench.stop.is_set():
            trial = f"in a trial, the stack kept time at {kept_ms:g} ms"
            note(f"Chose a mean service time of {scale_ms:g} ms: {trial}.")
    for _ in range(restarts):
        recording = await run(bench.with_plan(plan.at_scale(scale_ms, *notes)), _too_fast)
        if bench.stop.is_set() or not _too_fast(recording):
            return recording
        note(f"A run at {scale_ms:g} ms did not keep time, and began again at {2 * scale_ms:g} ms.")
        scale_ms *= 2
    return await run(bench.with_plan(plan.at_scale(scale_ms, *notes)), lambda _: False)
