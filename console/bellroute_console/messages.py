"""What the console and its load process say to each other.

The console sends a run's form, stack and folder, and anything more stops the run. It gets the
recording (with no records yet) and a `SourceCheck`, a `Progress` each second, and None once the
report is in the folder. A `BellrouteError` may come in place of any of those, and ends the run.
"""

from dataclasses import dataclass

import numpy as np

from bellroute.stats.intervals import Interval
from bellroute_loadgen.bench.records import Records

# Nothing is asked of the services, or sent to the console or a page, more often than this.
TICK_S = 1.0


@dataclass(frozen=True)
class SourceCheck:
    """The source of a run's pairs: the devices' names, or else the emulator's CHSH value."""

    devices: str | None = None
    chsh: Interval | None = None
    remark: str = ""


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
