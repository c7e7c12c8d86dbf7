"""The raw record of a live run, from which everything in its report is worked out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bellroute.arrays import Bools
from bellroute.experiment.plan import Plan
from bellroute.model.workload import Workload
from bellroute.stats.tally import Served

# In model units, NaN until known. Instants count from the run's start.
TIMES = (
    "buffer_wait",
    "queue_wait",
    "real_size",
    "idle_before",
    "arrival",
    "start",
    "finish",
    "lateness",
    "latency",
)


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
        """Which requests completed."""
        return self.server >= 0

    def complete(
        self, row: int, reply: Mapping[str, Any], origin_unix_s: float, unit_s: float
    ) -> None:
        """Keep a router's reply."""
        times = self.times
        for name in ("arrival", "start", "finish"):
            times[name][row] = (reply[name] - origin_unix_s) / unit_s
        times["buffer_wait"][row] = reply["buffer_wait"] / unit_s
        times["queue_wait"][row] = reply["queue_wait"] / unit_s
        times["real_size"][row] = reply["real_service_time"] / unit_s
        # A server's first spell began before the run did.
        times["idle_before"][row] = min(reply["idle_before"] / unit_s, abs(times["arrival"][row]))
        self.decided_by[row], self.diverted[row] = reply["decided_by"], reply["diverted"]
        self.server[row] = reply["server"]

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
    """

    format: Literal["bellroute-run"] = "bellroute-run"
    format_version: Literal[1] = 1
    plan: Plan
    transport: Literal["http", "grpc"]
    sent: dict[str, int] = field(default_factory=dict)
    cut_short: str | None = None
    faults: tuple[str, ...] = ()
    pairs_from: str = "emulated"


@dataclass(frozen=True, eq=False)
class Recording:
    """A whole live run."""

    manifest: Manifest
    workload: Workload
    records: dict[str, Records]
