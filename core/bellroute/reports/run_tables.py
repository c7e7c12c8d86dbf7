"""A run's tables. A row is a policy."""

from collections.abc import Mapping

from bellroute.reports.numbers import MISSING, count, ends, number, percent
from bellroute.reports.parts import Cell, Table
from bellroute.reports.plots import colours
from bellroute.reports.wording import NEEDS
from bellroute.stats.intervals import Interval
from bellroute.stats.result import PolicyResult, Result

_Cells = Mapping[str, Cell | str]


def _estimate(value: Interval | None, digits: int, theory: float | None = None) -> Cell:
    expected = () if theory is None else (f"theory {number(theory, digits)}",)
    if value is None:
        return Cell(MISSING, expected)
    return Cell(number(value.mean, digits), (ends(value, digits), *expected))


def summary(result: Result, *, p99: bool = False) -> Table:
    """The figures by which a policy is judged, beside theory."""
    rows = []
    for name, policy in result.policies.items():
        theory = result.config.theory.get(name)
        wait, *others = (
            _estimate(getattr(policy, figure), 3, getattr(theory, figure, None))
            for figure in ("wait", "split", "throughput")
        )
        # Under the name, since another column would not fit a terminal.
        named = Cell(name, (f"needs {policy.needs or result.config.rules[name].needs}",))
        wait = Cell("unstable", alarm=True) if policy.unstable else wait
        rows.append((named, wait, *[Cell(_estimate(policy.wait_p99, 1).text)] * p99, *others))
    caption = (
        "Waits and sizes are in mean service times. Intervals are 95%. Split is the share of pairs "
        "sent to different servers. Throughput is the baseline task's output for each unit of idle "
        f"time, 0 to 1 for a built-in task. Theory is shown where a formula applies. {NEEDS}"
    )
    columns = ("policy", "mean wait", *["p99"] * p99, "split", "throughput")
    return Table("summary", columns, rows, caption, colours=colours(result.policies))


def _gain(policy: PolicyResult) -> _Cells:
    return {"gain": _estimate(policy.gain, 4)} if policy.gain else {}


def _waits(policy: PolicyResult) -> _Cells:
    waits = {"mean": policy.wait, "p50": policy.wait_p50, "p99": policy.wait_p99}
    waits |= {"in buffer": policy.buffer_wait, "in queue": policy.queue_wait}
    waits |= {"size-weighted": policy.size_weighted_wait}
    return {column: _estimate(wait, 2) for column, wait in waits.items()}


def _replay(policy: PolicyResult) -> _Cells:
    cells = {}
    # The second set's names are short, so that the table fits 80 columns.
    names = ("wait", "ideal wait", "wait error"), ("throughput", "ideal", "error")
    for figure, ideal, error in names if policy.timing else ():
        cells[figure] = _estimate(getattr(policy, figure), 3).text
        cells[ideal] = number(getattr(policy.timing, f"replay_{figure}"))
        cells[error] = percent(getattr(policy.timing, f"{figure}_error"))
    return cells


def _generator(policy: PolicyResult) -> _Cells:
    if (timing := policy.timing) is None:
        return {}
    times = {f[:-3].replace("_", " "): ms for f, ms in vars(timing).items() if f.endswith("_ms")}
    cells = {column: number(ms, 1 if "latency" in column else 2) for column, ms in times.items()}
    return cells | {"CPU steal": percent(timing.cpu_steal)}


def _servers(policy: PolicyResult) -> _Cells:
    if (timing := policy.timing) is None:
        return {}
    return {
        "A's job first": percent(timing.a_first),
        "each server's utilisation": " / ".join(map(percent, timing.utilisation)) or MISSING,
        "preemptions": " / ".join(map(count, timing.preemptions)) or MISSING,
    }


def _accounting(policy: PolicyResult) -> _Cells:
    ranked = sorted(policy.decided_by.items(), key=lambda item: -item[1])
    most, *rest = [f"{name} {count(jobs)}" for name, jobs in ranked if jobs] or [MISSING]
    return {
        "sent": count(policy.sent),
        "completed": count(policy.completed),
        "failed": Cell(count(policy.failed), alarm=policy.failed > 0),
        "measured": count(policy.measured),
        "decided by": Cell(most, tuple(rest)),
        "one-sided fallbacks": count(policy.one_sided_fallbacks),
    }


_TABLES = {"gains": _gain, "waits": _waits, "replay": _replay, "generator": _generator}
_TABLES |= {"servers": _servers, "accounting": _accounting}
_CAPTIONS = {
    "waits": "The wait is the time in a router's buffer, for a tick or a hold, plus the time in "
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


def table(result: Result, name: str) -> Table:
    """The table of this name, with a row for each policy that has its figures."""
    found = {policy: row for policy, p in result.policies.items() if (row := _TABLES[name](p))}
    columns = ("policy", *next(iter(found.values()), ()))
    rows = [(policy, *row.values()) for policy, row in found.items()]
    return Table(name, columns, rows, _CAPTIONS.get(name, ""), colours=colours(result.policies))
