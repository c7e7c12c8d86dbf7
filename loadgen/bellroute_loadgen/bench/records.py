"""The raw record of a live run, from which everything in its report is worked out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bellroute.arrays import Bools
from bellroute.experiment.plan import Plan
from bellroute.model.workload import Workload
from bellroute.stats.tally import Served

_INSTANTS = ("arrival", "start", "finish")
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

    def add(self, origin_unix_s: float, unit_s: float, outcome: Outcome) -> None:
        """Keep what became of one request."""
        row, lateness_s, latency_s, reply = outcome
        times = self.times
        self.sent = max(self.sent, row + 1)
        times["lateness"][row], times["latency"][row] = lateness_s / unit_s, latency_s / unit_s
        if isinstance(reply, str):
            self.errors[row] = reply
            return
        for name in _INSTANTS:
            times[name][row] = (reply[name] - origin_unix_s) / unit_s
        times["buffer_wait"][row] = reply["buffer_wait"] / unit_s
        times["queue_wait"][row] = reply["queue_wait"] / unit_s
        times["real_size"][row] = reply["real_service_time"] / unit_s
        # A server's first spell began before the run did.
        times["idle_before"][row] = min(reply["idle_before"] / unit_s, abs(times["arrival"][row]))
        self.decided_by[row], self.diverted[row] = reply["decided_by"], reply["diverted"]
        self.server[row] = reply["server"]

    def close(self) -> None:
        """Count as failed the requests that one process had not reached, and another had passed."""
        for row in np.flatnonzero(~self.done[: self.sent]).tolist():
            self.errors.setdefault(row, "no_answer: the run ended before this request did")

    def served(self, count: int) -> Served:
        """The first `count` requests, in the form that is tallied."""
        waits = (self.times[name][:count] for name in ("buffer_wait", "queue_wait", "idle_before"))
        return Served(self.done[:count], self.server[:count], *waits)


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """`run.json`: what was run, and what was seen besides the requests.

    Attributes:
        sent: The number of rows that each policy has in `requests.csv`.
        cut_short: Why the run did not reach its end, if it did not.
        cpu_steal: For each policy, the share of this machine's CPU time that its host withheld.
    """

    format: Literal["bellroute-run"] = "bellroute-run"
    format_version: Literal[1] = 1
    plan: Plan
    transport: Literal["http", "grpc"]
    sent: dict[str, int] = field(default_factory=dict)
    cut_short: str | None = None
    faults: tuple[str, ...] = ()
    pairs_from: str = "emulated"
    cpu_steal: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Recording:
    manifest: Manifest
    workload: Workload
    records: dict[str, Records]
