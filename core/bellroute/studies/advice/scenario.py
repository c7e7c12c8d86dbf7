"""From a log and a few options to the experiment that the advice is about."""

import math
from dataclasses import dataclass, replace

from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import DEFAULT_CLOCK
from bellroute.logs.names import NANOSECONDS
from bellroute.logs.trace import Trace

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
    """

    experiment: Experiment
    clocks: tuple[float | None, ...]
    unit_ms: float | None
    real_times: bool
    notes: tuple[str, ...]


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


def _own_load(trace: Trace, unit_ms: float) -> float | None:
    if trace.times_s is None or trace.times_s[-1] <= trace.times_s[0]:
        return None
    return len(trace.sizes) * unit_ms / 1e3 / (2 * float(trace.times_s[-1] - trace.times_s[0]))


def _real_load(
    trace: Trace, seconds_per_unit: float, unit_ms: float, given: float | None
) -> tuple[float | None, list[str]]:
    """The load that follows from real service times, unless one is given."""
    own = _own_load(trace, unit_ms)
    if own is None:
        return given, ["The log shows no arrival rate, so its load could not be worked out."]
    guess = "The unit of the log's times was assumed, and the load rests on it: give --time-unit."
    doubt = [guess] if trace.time_unit_assumed else []
    if given is not None:
        return given, [f"The log's own load is {own:.3g}; the advice is for {given:g}.", *doubt]
    start = f"at {seconds_per_unit:g} seconds per unit, {trace.name} puts a load of {own:.3g} on"
    if own >= 1:
        cause = (
            f"{start} each of two servers, so the queues grow for ever under every policy. It "
            f"needs at least {math.floor(2 * own) + 1} servers, or --seconds-per-unit below "
            f"{seconds_per_unit / own:.3g}. Add --load 0.8 to slow its arrivals to that load."
        )
    elif own < 1e-4:
        cause = f"{start} the servers, so next to nothing waits under any policy. Add --load 0.8 "
        cause += "to speed its arrivals up to that load."
    else:
        return own, doubt
    raise InputError(" ".join([cause, *doubt]), "seconds_per_unit")


def _check_unit(trace: Trace, seconds_per_unit: float | None) -> list[str]:
    """Hold `seconds_per_unit` to the unit that the log gives, and offer it if it is unset."""
    if trace.size_unit is None:
        return []
    right = NANOSECONDS[trace.size_unit] / 1e9
    known = f"sizes were read in {trace.size_unit}, so"
    if seconds_per_unit is None:
        return [
            f"The log's {known} --seconds-per-unit {right:g} gives its own load and waits in ms."
        ]
    if not math.isclose(seconds_per_unit, right):
        raise InputError(
            f"{trace.name}'s {known} --seconds-per-unit must be {right:g}, not "
            f"{seconds_per_unit:g}. For slower or faster servers, also give the column a weight, "
            "as in --size-column '2*duration'.",
            "seconds_per_unit",
        )
    return []


def make_scenario(
    base: Experiment,
    *,
    load: float | None,
    arrivals: str | None,
    pairing: str | None,
    seconds_per_unit: float | None,
) -> Scenario:
    """Settle the load, the arrivals and the clock. `base` holds the log and all other options."""
    require((base.pairs or 0) <= _MAX_PAIRS, "pairs", f"at most {_MAX_PAIRS} here", base.pairs)
    trace, unit_ms = base.trace, None
    own_load = seconds_per_unit is not None and load is None
    notes = [*trace.notes, *_check_unit(trace, seconds_per_unit)] if trace else []
    if seconds_per_unit is not None:
        holds = 0 < seconds_per_unit < math.inf
        require(holds, "seconds_per_unit", "finite and above 0", seconds_per_unit)
        if trace is None or base.mean_service_ms is not None:
            raise InputError(
                "--seconds-per-unit gives a log's sizes their real length: it needs a log, and "
                "takes the place of --mean-service-ms",
                "seconds_per_unit",
            )
        unit_ms = float(trace.sizes.mean()) * seconds_per_unit * 1e3
        rule = "such that the mean service time is from 1e-6 to 1e9 ms"
        require(1e-6 <= unit_ms <= 1e9, "seconds_per_unit", rule, seconds_per_unit)
        load, remarks = _real_load(trace, seconds_per_unit, unit_ms, load)
        notes += remarks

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
    real_times = own_load and experiment.process.kind == "trace"
    return Scenario(experiment, clocks, unit_ms, real_times, tuple(notes))
