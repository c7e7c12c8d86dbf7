"""A run's tables. A row is a policy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bellroute.reports.numbers import MISSING, count, ends, number, percent
from bellroute.reports.parts import Cell, Table
from bellroute.reports.plots import colours
from bellroute.reports.wording import NEEDS, UNITS
from bellroute.stats.intervals import Interval
from bellroute.stats.result import Band, PolicyResult, Result

_CAPTIONS = {
    "summary": f"{UNITS} Split is the share of pairs sent to different servers. Throughput is the "
    "baseline task's output for each unit of idle time, from 0 to 1. Theory is shown where a "
    f"formula applies. {NEEDS}",
    "waits": "The wait is the time in a router's buffer, until the clock's tick, plus the time in "
    "a server's queue. The size-weighted mean counts each job by its size, so it shows a policy "
    "that favours small jobs at the cost of large ones.",
    "replay": "The replay puts the scheduled arrivals and the recorded decisions through ideal "
    "servers. What is left between the two comes from the network, the timers and the machine.",
    "generator": "Lateness runs from a request's scheduled time to its real send. Latency runs "
    "from the scheduled time to the reply, so a stalled generator cannot hide. Overhead is the "
    "latency less the request's wait and service time.",
    "servers": "Of the bunched pairs, theory assumes that A's job reaches the server first in "
    "half. A preemption is an arrival that interrupted the baseline task.",
    "accounting": "Only the measured requests leave out the warm-up. A router with no usable half "
    "of a pair falls back to the classical rule. If only one does, the pair is routed at random.",
}


def _estimate(value: Interval | None, digits: int, theory: float | None = None) -> Cell:
    expected = () if theory is None else (f"theory {number(theory, digits)}",)
    if value is None:
        return Cell(MISSING, expected)
    return Cell(number(value.mean, digits), (ends(value, digits), *expected))


def _table(
    result: Result, name: str, columns: Sequence[str], cells: Mapping[str, Sequence[Cell | str]]
) -> Table:
    rows, shades = [(policy, *row) for policy, row in cells.items()], colours(result.policies)
    return Table(name, ("policy", *columns), rows, _CAPTIONS.get(name, ""), colours=shades)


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
    table = _table(result, "summary", ("mean wait", *["p99"] * p99, "split", "throughput"), rows)
    needs = {n: p.needs or result.config.rules[n].needs for n, p in result.policies.items()}
    # Under the name, since another column would not fit a terminal.
    names = (Cell(name, (f"needs {needs[name]}",)) for name in rows)
    return replace(table, rows=[(name, *rows[name.text]) for name in names])


def gains(result: Result) -> Table:
    """The gain of each of the user's own policies over the classical curve, at its throughput."""
    rows = {name: [_estimate(p.gain, 4)] for name, p in result.policies.items() if p.gain}
    return _table(result, "gains", ["gain"], rows)


def waits(result: Result) -> Table:
    """The wait's quantiles and parts."""
    fields = ("wait", "wait_p50", "wait_p99", "buffer_wait", "queue_wait", "size_weighted_wait")
    rows = {n: [_estimate(getattr(p, f), 2) for f in fields] for n, p in result.policies.items()}
    columns = ("mean", "p50", "p99", "in buffer", "in queue", "size-weighted")
    return _table(result, "waits", columns, rows)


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
    rows = {name: list(map(cell, bands)) for name, bands in banded.items()}
    return _table(result, "waits-by-size", columns, rows)


def replay(result: Result) -> Table:
    """Measured figures against those of ideal servers. Empty for a simulation."""
    rows = {
        name: (
            *(_estimate(p.wait, 3).text, number(t.replay_wait), percent(t.wait_error)),
            *(_estimate(p.throughput, 3).text, number(t.replay_throughput)),
            percent(t.throughput_error),
        )
        for name, p in result.policies.items()
        if (t := p.timing)
    }
    columns = ("wait", "ideal", "off by", "throughput", "ideal", "off by")
    return _table(result, "replay", columns, rows)


def generator(result: Result) -> Table:
    """How late requests were sent and answered, in milliseconds."""
    columns = ["lateness p50", "lateness p99", "lateness max"]
    columns += ["latency p50", "latency p99", "overhead p50", "overhead p99"]
    digits = {f"{name.replace(' ', '_')}_ms": 1 if "latency" in name else 2 for name in columns}
    rows = {
        name: [
            *(number(getattr(timing, field), places) for field, places in digits.items()),
            percent(timing.cpu_steal),
        ]
        for name, policy in result.policies.items()
        if (timing := policy.timing)
    }
    return _table(result, "generator", [*columns, "CPU steal"], rows)


def servers(result: Result) -> Table:
    """What the servers saw."""
    rows = {
        name: (
            percent(timing.a_first),
            " / ".join(map(percent, timing.utilisation)) or MISSING,
            " / ".join(map(count, timing.preemptions)) or MISSING,
        )
        for name, policy in result.policies.items()
        if (timing := policy.timing)
    }
    each = "server 0 / 1" if result.config.settings.servers == 2 else "each server"
    columns = ("A's job first", f"utilisation, {each}", f"preemptions, {each}")
    return _table(result, "servers", columns, rows)


def _deciders(policy: PolicyResult) -> Cell:
    ranked = sorted(policy.decided_by.items(), key=lambda item: -item[1])
    lines = [f"{name} {count(requests)}" for name, requests in ranked if requests] or [MISSING]
    return Cell(lines[0], tuple(lines[1:]))


def accounting(result: Result) -> Table:
    """What became of every request."""
    rows: dict[str, Sequence[Cell | str]] = {
        name: (
            *(count(p.sent), count(p.completed), Cell(count(p.failed), alarm=p.failed > 0)),
            *(count(p.measured), _deciders(p), count(p.one_sided_fallbacks)),
        )
        for name, p in result.policies.items()
    }
    columns = ("sent", "completed", "failed", "measured", "decided by", "one-sided fallbacks")
    return _table(result, "accounting", columns, rows)
