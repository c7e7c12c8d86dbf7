"""What the console and its load process say to each other.

The console sends an `Order`. It gets `Began`, a `Progress` for each `MORE` that it sends, and at
last `Ended`, which may also come at once. Since only one `Progress` is ever on its way, a slow
console cannot make the load process wait.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from bellroute.arrays import Bools, Floats, Ints
from bellroute.stats.intervals import Interval
from bellroute_console.form import RunForm
from bellroute_loadgen.bench.records import Recording, Records
from bellroute_proto.addresses import Stack

READY, MORE, STOP = "ready", "more", "stop"

# Few enough to fit a socket's buffer, and to be copied in a fraction of a millisecond.
MAX_ROWS = 1000


@dataclass(frozen=True)
class Order:
    """Run this on that stack, and keep it in this folder."""

    choice: RunForm
    stack: Stack
    folder: Path


@dataclass(frozen=True)
class SourceCheck:
    """The source of a run's pairs: the devices' names, or else the emulator's CHSH value."""

    devices: str | None = None
    chsh: Interval | None = None
    remark: str = ""


@dataclass(frozen=True, eq=False)
class Began:
    """The run is solved and about to send: its plan and workload, with no records yet."""

    recording: Recording
    source_check: SourceCheck


@dataclass(frozen=True, eq=False)
class Rows:
    """A stretch of one policy's records."""

    policy: str
    rows: slice
    server: Ints
    decided_by: np.ndarray
    diverted: Bools
    times: dict[str, Floats]
    errors: dict[int, str]

    @classmethod
    def settled(cls, policy: str, records: Records, start: int) -> Self | None:
        """The rows from `start` up to the first that is still in flight, if there are any.

        Later rows wait even if they are complete: quick jobs are not a fair sample.
        """
        end = min(records.sent, start + MAX_ROWS)
        unanswered = (start + np.flatnonzero(records.server[start:end] < 0)).tolist()
        end = next((row for row in unanswered if row not in records.errors), end)
        if end == start:
            return None
        rows = slice(start, end)
        return cls(
            policy,
            rows,
            records.server[rows],
            records.decided_by[rows],
            records.diverted[rows],
            {name: column[rows] for name, column in records.times.items()},
            {row: records.errors[row] for row in unanswered if row < end},
        )

    def add_to(self, recording: Recording) -> None:
        """Extend a copy of the recording that they came from."""
        if self.policy not in recording.records:
            recording.records[self.policy] = Records(len(recording.workload))
        records, rows = recording.records[self.policy], self.rows
        records.server[rows], records.decided_by[rows] = self.server, self.decided_by
        records.diverted[rows] = self.diverted
        for name, column in self.times.items():
            records.times[name][rows] = column
        records.errors |= self.errors
        records.sent = rows.stop


@dataclass(frozen=True, eq=False)
class Progress:
    """Whose turn it is, what holds it up, the faults, and the next records (more if `behind`)."""

    current: str | None
    waiting: str | None
    faults: tuple[str, ...]
    rows: Rows | None
    behind: bool


@dataclass(frozen=True)
class Ended:
    """The report is in the order's folder, unless there is an `error`. `option` is at fault."""

    error: str | None = None
    option: str | None = None
