"""A run's tables, as text that the page and the terminal each lay out. A row is a policy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bellroute.reports.numbers import MISSING, count, ends, number, percent
from bellroute.stats.intervals import Interval
from bellroute.stats.result import Band, PolicyResult, Result, Timing


@dataclass(frozen=True)
class Cell:
    """A figure, the lines of small print below it, and whether it shows that something is wrong."""

    text: str
    below: tuple[str, ...] = ()
    alarm: bool = False


@dataclass(frozen=True)
class Table:
    """The columns' headings, and each policy's cells."""

    columns: tuple[str, ...]
    rows: Mapping[str, tuple[Cell, ...]]


def _estimate(value: Interval | None, digits: int, theory: float | None = None) -> Cell:
    expected = () if theory is None else (f"theory {number(theory, digits)}",)
    if value is None:
        return Cell(MISSING, expected)
    return Cell(number(value.mean, digits), (ends(value, digits), *expected))


def _table(result: Result, columns: dict[str, Callable[[PolicyResult], Cell]]) -> Table:
    rows = {
        name: tuple(cell(policy) for cell in columns.values())
        for name, policy in result.policies.items()
    }
    return Table(tuple(columns), rows)


def _timing_table(result: Result, columns: dict[str, Callable[[Timing], Cell]]) -> Table:
    rows = {
        name: tuple(cell(policy.timing) for cell in columns.values())
        for name, policy in result.policies.items()
        if policy.timing is not None
    }
    return Table(tuple(columns), rows)


def summary(result: Result, *, p99: bool = False) -> Table:
    """The figures by which a policy is judged, beside theory."""
    rows = {}
    for name, policy in result.policies.items():
        theory = result.config.theory.get(name)
        wait = _estimate(policy.wait, 3, theory.wait if theory else None)
        tail = Cell(number(policy.wait_p99.mean if policy.wait_p99 else None, 1))
        rows[name] = (
            Cell("unstable", alarm=True) if policy.unstable else wait,
            *([tail] if p99 else []),
            _estimate(policy.split, 3, theory.split if theory else None),
            _estimate(policy.throughput, 3, theory.throughput if theory else None),
        )
    return Table(("mean wait", *(["p99"] if p99 else []), "split", "throughput"), rows)


def waits(result: Result) -> Table:
    """The wait's quantiles and parts."""
    return _table(
        result,
        {
            "mean": lambda p: _estimate(p.wait, 2),
            "p50": lambda p: _estimate(p.wait_p50, 2),
            "p99": lambda p: _estimate(p.wait_p99, 2),
            "in buffer": lambda p: _estimate(p.buffer_wait, 2),
            "in queue": lambda p: _estimate(p.queue_wait, 2),
            "size-weighted": lambda p: _estimate(p.size_weighted_wait, 2),
        },
    )


def band_label(band: Band) -> str:
    """The sizes that a band holds."""
    return (
        f"≥\N{NO-BREAK SPACE}{band.low:g}" if band.high is None else f"{band.low:g}–{band.high:g}"
    )


def waits_by_size(result: Result) -> Table:
    """The mean wait in each band of sizes."""

    def cell(band: Band) -> Cell:
        wait = _estimate(band.wait, 2)
        return Cell(wait.text, (*wait.below, f"{count(band.jobs)} jobs"))

    banded = {name: p.wait_by_size for name, p in result.policies.items() if p.wait_by_size}
    columns = tuple(map(band_label, next(iter(banded.values()), ())))
    return Table(columns, {name: tuple(map(cell, bands)) for name, bands in banded.items()})


def replay(result: Result) -> Table:
    """Measured figures against those of ideal servers. Empty for a simulation."""
    rows = {}
    for name, policy in result.policies.items():
        if timing := policy.timing:
            rows[name] = (
                Cell(number(policy.wait.mean if policy.wait else None)),
                Cell(number(timing.replay_wait)),
                Cell(percent(timing.wait_error)),
                Cell(number(policy.throughput.mean if policy.throughput else None)),
                Cell(number(timing.replay_throughput)),
                Cell(percent(timing.throughput_error)),
            )
    return Table(("wait", "ideal", "off by", "throughput", "ideal", "off by"), rows)


def generator(result: Result) -> Table:
    """How late requests were sent and answered, in milliseconds."""
    return _timing_table(
        result,
        {
            "lateness p50": lambda t: Cell(number(t.lateness_p50_ms, 2)),
            "lateness p99": lambda t: Cell(number(t.lateness_p99_ms, 2)),
            "lateness max": lambda t: Cell(number(t.lateness_max_ms, 2)),
            "latency p50": lambda t: Cell(number(t.latency_p50_ms, 1)),
            "latency p99": lambda t: Cell(number(t.latency_p99_ms, 1)),
            "overhead p50": lambda t: Cell(number(t.overhead_p50_ms, 2)),
            "overhead p99": lambda t: Cell(number(t.overhead_p99_ms, 2)),
        },
    )


def servers(result: Result) -> Table:
    """What the servers saw."""
    return _timing_table(
        result,
        {
            "A's job first": lambda t: Cell(percent(t.a_first)),
            "utilisation, server 0 / 1": lambda t: Cell(
                " / ".join(map(percent, t.utilisation)) or MISSING
            ),
            "preemptions, server 0 / 1": lambda t: Cell(
                " / ".join(map(count, t.preemptions)) or MISSING
            ),
        },
    )


def _deciders(policy: PolicyResult) -> Cell:
    ranked = sorted(policy.decided_by.items(), key=lambda item: -item[1])
    lines = [f"{name} {count(requests)}" for name, requests in ranked if requests] or [MISSING]
    return Cell(lines[0], tuple(lines[1:]))


def accounting(result: Result) -> Table:
    """What became of every request."""
    return _table(
        result,
        {
            "sent": lambda p: Cell(count(p.sent)),
            "completed": lambda p: Cell(count(p.completed)),
            "failed": lambda p: Cell(count(p.failed), alarm=p.failed > 0),
            "measured": lambda p: Cell(count(p.measured)),
            "decided by": _deciders,
            "one-sided fallbacks": lambda p: Cell(count(p.one_sided_fallbacks)),
        },
    )
