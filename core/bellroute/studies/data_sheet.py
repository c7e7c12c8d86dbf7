"""Whether one link is good enough, what limits it, and what a demonstration would take."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from bellroute.compare.result import Outright, wait_to_beat
from bellroute.errors import require
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.options import Option
from bellroute.presentable import Presentable
from bellroute.quantum.link import Link
from bellroute.quantum.pair_log import PairLog
from bellroute.solver import assumptions, sizing
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import formula_notes
from bellroute.stats.intervals import Interval

LIGHT_KM_PER_US = 0.299792458

Aspect = Literal["fidelity", "efficiency", "rate", "memory", "readout", "decision time"]

_LIFETIMES = ("coherence_ms", "t1_ms", "t2_ms")


@dataclass(frozen=True)
class Limit:
    """One aspect of a link, and the net gain if it alone were improved.

    Attributes:
        has: The best fresh fidelity, the worse efficiency, pairs a second, the shortest lifetime in
            ms, the worst readout error, or microseconds. None is no limit, or not given.
        needs: The value at which the aspect becomes good enough, where there is one.
        good_enough: None where there is no such value, or nothing to hold against it.
        gain_if_doubled: With half the error, loss or time, or twice the rate or lifetime.
    """

    aspect: Aspect
    has: float | None
    needs: float | None
    good_enough: bool | None
    gain_if_doubled: float
    gain_if_ideal: float


@dataclass(frozen=True)
class Demonstration:
    """A run that shows the gain nine times in ten: its pairs of requests, and of qubits."""

    split: float
    pairs: int
    entangled_pairs: int
    hours: float


@dataclass(frozen=True, kw_only=True, repr=False)
class DataSheet(Presentable):
    """One link against one workload. Gains are in mean service times.

    Attributes:
        gain: The classical wait less the entangled wait, at equal throughput.
        net_gain: That, less the decision time, which every request waits for.
        limited_by: The aspect whose perfection would add most; None if none would add anything.
        light_delay_us: The least time in which one router can tell the other anything.
        talking_gain: What routers gain by swapping sizes, before they pay for that delay.
        gain_interval: The gain's 95% interval, if the link is given by counts.
        outright: The verdict against every classical policy. Early files have none.
    """

    format: Literal["bellroute-data-sheet"] = "bellroute-data-sheet"
    format_version: Literal[1] = 1
    settings: Settings
    trace: str | None
    gain: float
    net_gain: float
    perfect_gain: float
    gain_interval: Interval | None
    limits: tuple[Limit, ...]
    limited_by: Aspect | None
    delivery: sizing.Delivery
    best: sizing.Peak | None
    demonstration: Demonstration | None
    decision_us: float | None
    distance_km: float | None
    light_delay_us: float | None
    talking_gain: float
    notes: tuple[str, ...]
    outright: Outright | None = None


def _improved(link: Link, aspect: Aspect, factor: float) -> Link:
    """The link with one aspect this many times better."""
    log = link.pair_log
    if aspect == "fidelity" and log:
        better = PairLog.of(log.times_s, 1 - (1 - log.fidelities) / factor)
        return link.changed(pair_log=better)
    if aspect == "fidelity":
        return link if link.best_state else link.with_fidelity(1 - (1 - link.fidelity) / factor)
    # A state or counts already set the fidelity, which must stay as it is.
    link = link.with_fidelity(link.fidelity) if link.counts else link
    if aspect == "efficiency":
        lost_a, lost_b = (round((1 - each) / factor, 8) for each in link.efficiencies)
        return replace(link, efficiency_a=1 - lost_a, efficiency_b=1 - lost_b)
    if aspect == "rate":
        link = replace(link, availability=min(link.availability * factor, 1.0))
        factor = min(factor, 1e8 / (link.rate_hz or 1.0))
        if log:
            return replace(link, pair_log=PairLog.of(log.times_s / factor, log.fidelities))
        return replace(link, pair_rate_hz=link.pair_rate_hz and link.pair_rate_hz * factor)
    if aspect == "memory":
        times = {name: getattr(link, name) for name in _LIFETIMES}
        return link.changed(**{n: min(t * factor, 1e9) for n, t in times.items() if t})
    a, b = ((zero / factor, one / factor) for zero, one in link.readout)
    if link.werner:
        return replace(link, readout_error=a[0])
    return replace(link, readout_error_a=a, readout_error_b=b)


def _hardware(
    link: Link, delivery: sizing.Delivery, efficiency_needed: float | None, gain: float
) -> Iterator[tuple[Aspect, float | None, float | None, bool | None]]:
    """Each aspect that applies, with what the link has and needs, and whether that is enough."""
    needed = delivery.fidelity_needed
    best = float(link.pair_log.fidelities.max()) if link.pair_log else link.fidelity
    # Where the loss is such that no fidelity would do, the fidelity is not what falls short.
    loss_at_fault = needed is None and link.lossy and efficiency_needed is not None
    yield "fidelity", best, needed, None if loss_at_fault else needed is not None and best > needed
    enough = None if efficiency_needed is None else gain > 0 or not link.lossy
    # That is for equal sides. With one better, the other needs less.
    equal = len(set(link.efficiencies)) == 1
    yield "efficiency", min(link.efficiencies), efficiency_needed if equal else None, enough
    rate_hz = (link.rate_hz or delivery.demand_hz) * link.availability
    limited = link.rate_hz or link.availability < 1
    yield "rate", rate_hz if limited else None, delivery.demand_hz, rate_hz >= delivery.demand_hz
    if lifetimes := [time for name in _LIFETIMES if (time := getattr(link, name))]:
        yield "memory", min(lifetimes), None, None
    if link.contrast < 1:
        yield "readout", max(map(max, link.readout)), None, None


def _delivery(solver: Solver, experiment: Experiment, split: float) -> sizing.Delivery:
    link, demand = experiment.link, experiment.demand
    return sizing.delivery(solver, split, solver.entangled(split, link, demand).rule, link, demand)


def _demonstration(solver: Solver, experiment: Experiment, split: float) -> Demonstration | None:
    if (pairs := sizing.pairs_needed(solver, split, experiment.link, experiment.demand)) is None:
        return None
    measured = int(float(f"{pairs * _delivery(solver, experiment, split).measured:.2g}"))
    return Demonstration(split, pairs, measured, pairs * experiment.demand.period_s / 3600)


def data_sheet(
    experiment: Experiment | None = None,
    decision_us: Annotated[
        float | None, Option("Time from a request's arrival to its measured outcome.")
    ] = None,
    distance_km: Annotated[
        float | None, Option("Straight line between the routers.", default="--fibre-km")
    ] = None,
) -> DataSheet:
    """Whether the experiment's link is good enough, and its pairs beat every classical rival."""
    # Imported here, so that opening a stored sheet does not wait for Numba.
    from bellroute.compare.verdict import outright_for

    experiment = experiment or Experiment()
    for name, value in (("decision_us", decision_us), ("distance_km", distance_km)):
        require(value is None or 0 <= value <= 1e9, name, "from 0 to 1e9", value)
    notes, solver = formula_notes(experiment), Solver(experiment.model)
    split, link, demand = experiment.split, experiment.link, experiment.demand
    distance_km = (link.fibre_km or None) if distance_km is None else distance_km
    light_us = None if distance_km is None else distance_km / LIGHT_KM_PER_US
    unit_us = experiment.unit_s * 1e6
    delay = (decision_us or 0.0) / unit_us

    def gain_on(link: Link) -> float:
        return solver.gain(split, link, link.quality(demand))

    gain = gain_on(link)
    delivery = _delivery(solver, experiment, split)
    limits = [
        Limit(*row, *(gain_on(_improved(link, row[0], factor)) - delay for factor in (2, 1e9)))
        for row in _hardware(link, delivery, solver.efficiency_needed(split, link), gain)
    ]
    outright = outright_for(experiment, quick=True)
    if least := outright.proof_fidelity:
        limits[0] = replace(limits[0], needs=least, good_enough=outright.verdict == "proved")
    # A decision must beat a message, and must not take longer than it saves over any rival.
    rival = outright.rival.wait.mean if outright.rival else 0.0
    lead = (wait_to_beat(outright.informed) if outright.proof else rival) - (outright.wait or rival)
    times_us = [saved * unit_us for saved in (gain, lead) if saved > 0]
    allowed_us = min(times_us if light_us is None else [*times_us, light_us], default=None)
    fast = None if decision_us is None or allowed_us is None else decision_us < allowed_us
    limits.append(Limit("decision time", decision_us, allowed_us, fast, gain - delay / 2, gain))
    worst = max(limits, key=lambda limit: limit.gain_if_ideal)
    best = sizing.peak(solver, link, demand)
    test = link.counts and assumptions.bell_test(link.counts, link)
    return DataSheet(
        settings=experiment.settings,
        trace=experiment.trace.name if experiment.trace else None,
        gain=gain,
        net_gain=gain - delay,
        perfect_gain=gain_on(Link()),
        gain_interval=assumptions.gain_interval(experiment, test) if test else None,
        limits=tuple(limits),
        limited_by=worst.aspect if worst.gain_if_ideal > gain - delay + 1e-6 else None,
        delivery=delivery,
        best=best,
        demonstration=_demonstration(
            solver, experiment, best.split if best and not gain else split
        ),
        decision_us=decision_us,
        distance_km=distance_km,
        light_delay_us=light_us,
        talking_gain=solver.classical(split).figures.wait - solver.oracle(split).figures.wait,
        notes=(*notes, *assumptions.link_notes(experiment)),
        outright=outright,
    )
