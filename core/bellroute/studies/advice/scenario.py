"""From a log and a few options to the experiment that the advice is about."""

import math
from dataclasses import dataclass, replace

from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import DEFAULT_CLOCK, MIN_LOAD
from bellroute.logs.trace import Trace, own_load

# Ticks for each arrival at one router. Slow clocks pair more requests; fast ones delay them less.
CLOCKS = (1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0)
# A log's bursts can swamp even those. A run costs something for every tick, which limits these.
_FAST_CLOCKS = (30.0, 100.0)
_MAX_TICKS = 2_000_000

# Fewer requests than this cannot be cut into halves that both show a queue.
MIN_REQUESTS = 200
# The judged requests are held in memory.
_MAX_PAIRS = 3_000_000


@dataclass(frozen=True)
class Scenario:
    """The experiment, and what was settled on the way to it.

    Attributes:
        clocks: The clock rates to try; None stands for requests that arrive in pairs.
        unit_ms: The real length of a model unit, if the log's sizes were given a real length.
        real_times: Whether the log is replayed at its own pace, and not scaled to a load.
        warning: What the advice must say first.
        offered: The work that arrives in a unit of time, even if that is too much for the fleet.
        logged_load: Whether `offered` is the log's own.
    """

    experiment: Experiment
    clocks: tuple[float | None, ...]
    unit_ms: float | None
    real_times: bool
    notes: tuple[str, ...]
    warning: str | None
    offered: float
    logged_load: bool


def _why_not_replayed(trace: Trace) -> str | None:
    times, half = trace.times_s, len(trace.sizes) // 2
    if times is None:
        return "it has no arrival times"
    if len(times) < MIN_REQUESTS:
        return f"tuning and judging need {MIN_REQUESTS} requests, and it has {len(times)}"
    if times[half - 1] <= times[0] or times[-1] <= times[half]:
        return "half or more of its requests have the same time"
    if not (trace.sizes[:half].any() and trace.sizes[half:].any()):
        return "one half of it has only sizes of 0"
    return None


def _seconds_per_unit(base: Experiment, given: float | None) -> float | None:
    """The length of the log's size 1. The log's own word is enough, and a flag must agree."""
    trace = base.trace
    own = trace.seconds_per_unit if trace else None
    if given is None:
        return own if base.mean_service_ms is None else None
    require(0 < given < math.inf, "seconds_per_unit", "finite and above 0", given)
    if trace is None or base.mean_service_ms is not None:
        raise InputError(
            "--seconds-per-unit gives a log's sizes their real length: it needs a log, and "
            "takes the place of --mean-service-ms",
            "seconds_per_unit",
        )
    if own is not None and not math.isclose(given, own):
        column = f" ({trace.size_column!r})" if trace.size_column else ""
        raise InputError(
            f"{trace.name}'s sizes{column} were read in {trace.size_unit}, so --seconds-per-unit "
            f"must be {own:g}, not {given:g}, and can be left out. For slower or faster servers, "
            "also give the column a weight, as in --size-column '2*duration'.",
            "seconds_per_unit",
        )
    return given


def _unusable(own: float, base: Experiment, load: float) -> str | None:
    """Why the advice is not for the log's own load, if it cannot be."""
    start = f"This log puts a load of {own:.3g} on each of {base.fleet.servers} servers, so"
    if own >= 1:
        return (
            f"{start} the queues grow for ever under every policy: it needs at least "
            f"{math.floor(base.fleet.servers * own) + 1} servers (give --servers or --slots). What "
            f"follows is for its arrivals slowed to a load of {load:g}."
        )
    if own < MIN_LOAD:
        return (
            f"{start} next to nothing waits under any policy. What follows is for its arrivals "
            f"hurried to a load of {load:g}."
        )
    return None


def _unknown_unit(trace: Trace, mean_service_ms: float) -> str:
    mean = float(trace.sizes.mean())
    each_s = mean_service_ms / 1e3 / mean
    return (
        f"The log does not give its sizes' unit, so the strategy takes their mean, {mean:.3g}, to "
        f"last {mean_service_ms:g} ms, and a size must be sent as {each_s:.3g} seconds for "
        "each unit. For real times, run advise again with --seconds-per-unit, the seconds that "
        "size 1 takes."
    )


def make_scenario(
    base: Experiment,
    *,
    load: float | None,
    arrivals: str | None,
    pairing: str | None,
    seconds_per_unit: float | None,
) -> Scenario:
    """Settle the load, the arrivals and the clock. `base` holds the log and all other options."""
    most = 2 * _MAX_PAIRS // base.routers
    require((base.pairs or 0) <= most, "pairs", f"at most {most} here", base.pairs)
    trace, unit_ms, warning, at_own_load, own = base.trace, None, None, False, None
    notes = [*trace.notes] if trace else []
    seconds_per_unit = _seconds_per_unit(base, seconds_per_unit)
    if trace is not None and seconds_per_unit is not None:
        unit_ms = float(trace.sizes.mean()) * seconds_per_unit * 1e3
        rule = "such that the mean service time is from 1e-6 to 1e9 ms"
        require(1e-6 <= unit_ms <= 1e9, "seconds_per_unit", rule, seconds_per_unit)
        if (own := own_load(trace, base.fleet.capacity, seconds_per_unit)) is None:
            notes.append("The log shows no arrival rate, so its load could not be worked out.")
        elif load is not None:
            notes.append(f"The log's own load is {own:.3g}; the advice is for {load:g}.")
        elif (warning := _unusable(own, base, base.load)) is None:
            load, at_own_load = own, True
        if warning and trace.seconds_per_unit is None:
            warning += " If that load is a surprise, check --seconds-per-unit."
        if own is not None and trace.time_unit_assumed:
            notes.append("The load rests on an assumed unit of the log's times: give --time-unit.")

    obstacle = _why_not_replayed(trace) if trace else None
    if arrivals is None:
        arrivals = "poisson" if trace is None or obstacle else "trace"
        if obstacle:
            notes.append(f"The log supplies sizes only, because {obstacle}.")
    elif obstacle and arrivals.strip().lower() == "trace":
        raise InputError(
            f"the log cannot be replayed, because {obstacle}: leave out --arrivals trace to use "
            "its sizes alone",
            "arrivals",
        )

    if trace is not None and unit_ms is None and base.mean_service_ms is None:
        notes.append(_unknown_unit(trace, base.unit_s * 1e3))

    any_clock = pairing is not None and pairing.strip().lower() == "clock"
    experiment = replace(
        base,
        load=base.load if load is None else load,
        arrivals=arrivals,
        pairing=f"clock:{DEFAULT_CLOCK}" if any_clock else pairing,
        mean_service_ms=unit_ms or base.mean_service_ms,
    )
    tuned = any_clock or (pairing is None and experiment.clock_ratio is not None)
    clocks: tuple[float | None, ...] = CLOCKS if tuned else (experiment.clock_ratio,)
    if tuned and trace is not None and experiment.process.kind == "trace":
        clocks += tuple(fast for fast in _FAST_CLOCKS if fast * len(trace.sizes) <= _MAX_TICKS)
    real_times = at_own_load and experiment.process.kind == "trace"
    offered = experiment.fleet.capacity * (own if own and warning else experiment.load)
    logged = at_own_load or warning is not None
    return Scenario(experiment, clocks, unit_ms, real_times, tuple(notes), warning, offered, logged)
