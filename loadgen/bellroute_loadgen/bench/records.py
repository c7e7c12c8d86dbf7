"""The raw record of a live run, from which everything in its report is worked out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bellroute.arrays import Bools, Floats
from bellroute.experiment.plan import Plan
from bellroute.experiment.runs import DEFAULT_HOLD_MS, MAX_HELD_SIZE, RunSpec
from bellroute.experiment.settings import Settings
from bellroute.model.workload import Workload, serve
from bellroute.policies.policy import Policy
from bellroute.stats.tally import Served, scores

_INSTANTS = ("arrival", "start", "finish")
_WAITS = ("buffer_wait", "queue_wait", "idle_before")
# In model units, NaN until known. Instants count from the run's start.
TIMES = ("buffer_wait", "queue_wait", "real_size", "idle_before", *_INSTANTS, "lateness", "latency")

REPLY_FIELDS = (
    *("server", "decided_by", "diverted", *_INSTANTS),
    *("buffer_wait", "queue_wait", "real_service_time", "idle_before"),
)
# A router's reply, or an error's message, which starts with a code.
Reply = Mapping[str, Any] | str
# A request's row, the seconds from its scheduled time to its send and to its reply, and the reply.
Outcome = tuple[int, float, float, Reply]
# A stretch of records: the row at which it ends, its columns, and its errors by row.
Rows = tuple[int, list[np.ndarray], dict[int, str]]


class Records:
    """What became of each request of the workload under one policy. The first `sent` were sent."""

    def __init__(self, count: int) -> None:
        self.sent = 0
        self.server = np.full(count, -1)
        self.decided_by = np.full(count, "", dtype="U9")
        self.diverted = np.zeros(count, dtype=bool)
        self.times = {name: np.full(count, np.nan) for name in TIMES}
        self.errors: dict[int, str] = {}

    @property
    def done(self) -> Bools:
        return self.server >= 0

    def add(
        self, origin_unix_s: float, unit_s: float, skipped: Floats | None, outcome: Outcome
    ) -> None:
        """Keep what became of one request, with the time that was skipped before it put back."""
        row, lateness_s, latency_s, reply = outcome
        times = self.times
        self.sent = max(self.sent, row + 1)
        times["lateness"][row], times["latency"][row] = lateness_s / unit_s, latency_s / unit_s
        if isinstance(reply, str):
            self.errors[row] = reply
            return
        if skipped is not None:
            origin_unix_s -= skipped.item(row) * unit_s
        for name in _INSTANTS:
            times[name][row] = (reply[name] - origin_unix_s) / unit_s
        times["buffer_wait"][row] = reply["buffer_wait"] / unit_s
        times["queue_wait"][row] = reply["queue_wait"] / unit_s
        times["real_size"][row] = reply["real_service_time"] / unit_s
        if skipped is None:
            # A server's first spell began before the run did.
            idle = min(reply["idle_before"] / unit_s, abs(times["arrival"][row]))
            times["idle_before"][row] = idle
        self.decided_by[row], self.diverted[row] = reply["decided_by"], reply["diverted"]
        self.server[row] = reply["server"]

    @property
    def _columns(self) -> list[np.ndarray]:
        return [self.server, self.decided_by, self.diverted, *self.times.values()]

    def settled(self, start: int) -> Rows:
        """The rows from `start` up to the first that is still in flight.

        Later rows wait even if they are complete: quick jobs are not a fair sample.
        """
        unanswered = (start + np.flatnonzero(self.server[start : self.sent] < 0)).tolist()
        end = next((row for row in unanswered if row not in self.errors), self.sent)
        errors = {row: self.errors[row] for row in unanswered if row < end}
        return end, [each[start:end] for each in self._columns], errors

    def extend(self, rows: Rows) -> None:
        """Take the next rows of the records that these are a copy of."""
        end, columns, errors = rows
        for column, values in zip(self._columns, columns, strict=True):
            column[self.sent : end] = values
        self.errors |= errors
        self.sent = end

    def close(self) -> None:
        """Count as failed the requests that one process had not reached, and another had passed."""
        for row in np.flatnonzero(~self.done[: self.sent]).tolist():
            self.errors.setdefault(row, "no_answer: the run ended before this request did")


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """`run.json`: what was run, and what was seen besides the requests.

    Attributes:
        sent: The number of rows that each policy has in `requests.csv`.
        cut_short: Why the run did not reach its end, if it did not.
        hold_ms: Under `short-first`, how long routers held a job of size 1.
        cpu_steal: For each policy, the share of this machine's CPU time that its host withheld.
    """

    format: Literal["bellroute-run"] = "bellroute-run"
    format_version: Literal[1] = 1
    plan: Plan
    transport: Literal["http", "grpc"]
    sent: dict[str, int] = field(default_factory=dict)
    hold_ms: float = DEFAULT_HOLD_MS
    cut_short: str | None = None
    faults: tuple[str, ...] = ()
    pairs_from: str = "emulated"
    cpu_steal: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Recording:
    manifest: Manifest
    workload: Workload
    records: dict[str, Records]

    @property
    def settings(self) -> Settings:
        return self.manifest.plan.settings

    def spec(self, rule: Policy) -> RunSpec:
        """What the routers are told of a policy's turn."""
        plan, settings = self.manifest.plan, self.settings
        return RunSpec(
            rule=rule,
            source=settings.source,
            link=settings.link,
            demand=settings.demand,
            clocked=settings.tick is not None,
            unit_s=settings.unit_s,
            pairs=int(self.workload.pair_index.max(initial=0)) + 1,
            coin_seed=settings.seed_for("coins"),
            estimate_weight=plan.estimate_weight,
            fleet=settings.fleet,
            unpaired=settings.unpaired,
            order=settings.order,
            hold_ms=self.manifest.hold_ms,
        )

    def hold(self, rule: Policy) -> Floats:
        """How long its router is to hold each request, in model units."""
        spec = self.spec(rule)
        return np.minimum(self.workload.estimate, MAX_HELD_SIZE) * (spec.hold_s / spec.unit_s)

    def served(self, name: str) -> Served:
        """What became of each request under this policy, in the form that is tallied."""
        records, count = self.records[name], len(self.workload)
        fleet, times = self.settings.fleet, records.times
        buffer, queue, idle = (times[each][:count] for each in _WAITS)
        found = Served(records.done[:count], records.server[:count], buffer, queue, idle, fleet)
        if (unknown := found.done & np.isnan(found.idle)).any():
            # A copy of a server saw only its own stretch, but together they saw every arrival.
            found.idle[unknown] = serve(
                self.workload, times["arrival"][:count], found.server, fleet
            )[1][unknown]
        return found

    def scores(self, name: str, price: float) -> Floats:
        """What each of this policy's decisions was worth."""
        settings = self.settings
        return scores(self.workload, self.served(name), settings.load, price, settings.turns)
