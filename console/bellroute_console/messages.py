"""What the console and its load process say to each other.

A new process says `READY`. The console sends an `Order`, and anything more stops the run. It gets
`Began`, a `Progress` each second, and at last `Ended`, which may also come at once.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bellroute.stats.intervals import Interval
from bellroute_console.form import RunForm
from bellroute_loadgen.bench.records import Recording, Records
from bellroute_proto.addresses import Stack

# Nothing is asked of the services, or sent to the console or a page, more often than this.
TICK_S = 1.0
READY = "ready"


@dataclass(frozen=True)
class Order:
    """Run this on that stack, and keep it in this folder."""

    form: RunForm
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


def _columns(records: Records) -> list[np.ndarray]:
    return [records.server, records.decided_by, records.diverted, *records.times.values()]


@dataclass(frozen=True, eq=False)
class Rows:
    """A stretch of one policy's records."""

    rows: slice
    columns: list[np.ndarray]
    errors: dict[int, str]

    @staticmethod
    def settled(records: Records, start: int) -> "Rows":
        """The rows from `start` up to the first that is still in flight.

        Later rows wait even if they are complete: quick jobs are not a fair sample.
        """
        unanswered = (start + np.flatnonzero(records.server[start : records.sent] < 0)).tolist()
        end = next((row for row in unanswered if row not in records.errors), records.sent)
        errors = {row: records.errors[row] for row in unanswered if row < end}
        return Rows(slice(start, end), [each[start:end] for each in _columns(records)], errors)

    def add_to(self, records: Records) -> None:
        """Extend a copy of the records that they came from."""
        for column, values in zip(_columns(records), self.columns, strict=True):
            column[self.rows] = values
        records.errors |= self.errors
        records.sent = self.rows.stop


@dataclass(frozen=True, eq=False)
class Progress:
    """Whose turn it is, what holds it up, the faults so far, and each policy's new records."""

    current: str | None
    waiting: str | None
    faults: tuple[str, ...]
    rows: dict[str, Rows]


@dataclass(frozen=True)
class Ended:
    """The report is in the order's folder, unless there is an `error`. `option` is at fault."""

    error: str | None = None
    option: str | None = None
