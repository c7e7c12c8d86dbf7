"""From a log and a few options to the question that the advice answers."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bellroute.compare.question import Goal, Question
from bellroute.compare.samples import HELD_PAIRS, MIN_REQUESTS, is_replayed
from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import MIN_LOAD
from bellroute.logs.trace import Trace, own_load
from bellroute.proxies.observed import estimates_s, is_exported
from bellroute.proxies.size_from import SizeFit

# The pairing that asks for the clock rate to be tuned.
ANY_CLOCK = "clock"
# Ticks for each arrival at one router. Slow clocks pair more requests; fast ones delay them less.
CLOCKS = (1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0)
# A log's bursts can swamp even those. A run costs something for every tick, which limits these.
_FAST_CLOCKS = (30.0, 100.0)
_MAX_TICKS = 2_000_000

# What a log has that keeps it from being replayed.
Obstacle = Literal["no times", "too few requests", "a half with one time", "a half with no work"]


@dataclass(frozen=True)
class Scenario:
    """The question, and what was settled on the way to it.

    Attributes:
        unit_ms: The real length of a model unit, if the log's sizes were given a real length.
        own_load: The log's own load, if it is known. `at_own_load` unless another was asked for.
    """

    question: Question
    unit_ms: float | None
    own_load: float | None
    at_own_load: bool
    not_replayed: Obstacle | None

    @property
    def replayed(self) -> bool:
        return is_replayed(self.question.experiment)

    @property
    def offered(self) -> float:
        """The work that arrives in a unit of time, even if that is too much for the fleet."""
        given = self.question.experiment
        return given.fleet.capacity * ((self.at_own_load and self.own_load) or given.load)


def _obstacle(trace: Trace) -> Obstacle | None:
    times, half = trace.times_s, len(trace.sizes) // 2
    if times is None:
        return "no times"
    if len(times) < MIN_REQUESTS:
        return "too few requests"
    if times[half - 1] <= times[0] or times[-1] <= times[half]:
        return "a half with one time"
    return None if trace.sizes[:half].any() and trace.sizes[half:].any() else "a half with no work"


def unit_seconds(base: Experiment, given: float | None) -> float | None:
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


def make_scenario(
    base: Experiment, goal: Goal, given: Collection[str], seconds_per_unit: float | None
) -> Scenario:
    """Settle the load, the arrivals and the clock, unless they are among the options `given`."""
    most = 2 * HELD_PAIRS // base.routers
    require((base.pairs or 0) <= most, "pairs", f"at most {most} here", base.pairs)
    trace, unit_ms, own = base.trace, None, None
    seconds_per_unit = unit_seconds(base, seconds_per_unit)
    if trace is not None and seconds_per_unit is not None:
        unit_ms = float(trace.sizes.mean()) * seconds_per_unit * 1e3
        rule = "such that the mean service time is from 1e-6 to 1e9 ms"
        require(1e-6 <= unit_ms <= 1e9, "seconds_per_unit", rule, seconds_per_unit)
        cap, delay = (time and time / unit_ms for time in (goal.max_wait, goal.state_delay))
        goal = replace(goal, max_wait=cap, state_delay=delay)
        own = own_load(trace, base.fleet.capacity, seconds_per_unit)
        # Backends that have no queue are modelled with many slots, and so with very little load.
        own = max(own, MIN_LOAD) if own and trace.inferred else own

    arrivals, obstacle = base.arrivals, _obstacle(trace) if trace else None
    if trace and "arrivals" not in given:
        arrivals = "poisson" if obstacle else "trace"
    elif obstacle and is_replayed(base):
        raise InputError(
            f"the log cannot be replayed, since each half needs work, a span of time and "
            f"{MIN_REQUESTS // 2} requests: leave out --arrivals trace to use its sizes alone",
            "arrivals",
        )
    at_own = own is not None and "load" not in given
    load = own if own and at_own and MIN_LOAD <= own < 1 else base.load
    experiment = replace(
        base, load=load, arrivals=arrivals, mean_service_ms=unit_ms or base.mean_service_ms
    )
    clocks: tuple[float | None, ...] = (experiment.clock_ratio,)
    if experiment.clock_ratio and (ANY_CLOCK in given or experiment.pairing is None):
        clocks = CLOCKS
        if trace is not None and is_replayed(experiment):
            clocks += tuple(fast for fast in _FAST_CLOCKS if fast * len(trace.sizes) <= _MAX_TICKS)
    question = Question(experiment, goal, clocks, load == own and is_replayed(experiment))
    return Scenario(question, unit_ms, own, at_own, None if "arrivals" in given else obstacle)


def _fitted(read: Callable[..., Trace | None], size_from: str) -> tuple[Trace, SizeFit]:
    """The log, read with the best fields that it has for this source of sizes, and their fit."""
    from bellroute.proxies.fit import fields_for, fit_sizes

    for fields in (choices := fields_for(size_from)):
        try:
            trace = read(fields=fields)
        except InputError as error:
            # Standard input cannot be read twice, so any later error needs the hint too.
            if error.option != "fields" and fields is choices[0]:
                raise
            lacking = error
            continue
        if trace is None or trace.estimates is not None:
            raise InputError("--size-from needs a log, and no --estimate-column", "size_from")
        fit, estimates = fit_sizes(trace, size_from)
        return replace(trace, estimates=estimates), fit
    needed = " or ".join(" and ".join(fields) for fields in choices)
    hint = ", or a field named as body:COLUMN" * (len(choices) > 1)
    raise InputError(f"--size-from {size_from} needs {needed}{hint}: {lacking}", "size_from")


def read_with_estimates(
    read: Callable[..., Trace | None], size_from: str | None
) -> tuple[Trace | None, SizeFit | None]:
    """The log with the sizes that a proxy would see: fitted ones, or those that it logged."""
    if size_from is not None:
        return _fitted(read, size_from)
    trace = read()
    if trace and trace.estimates is None and is_exported(trace) and np.ptp(estimates_s(trace)):
        trace = replace(trace, estimates=estimates_s(trace))
    return trace, None
