"""The account of a reading: which rows are bad and why, and what the user must be told."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow.compute as pc

from bellroute.arrays import Bools
from bellroute.errors import InputError
from bellroute.logs.sheet import CellError, Dropped, Rows, counted, flags, shown


class Ledger:
    """Gathers faults from every column, so that the error names the file's first."""

    def __init__(self, rows: Rows, place: str) -> None:
        self.rows = rows
        self.notes: list[str] = list(rows.notes)
        self.good: Bools = np.ones(len(rows.places), np.bool_)
        self._place = place
        self._faults = [(lost, lost.reason) for lost in rows.broken if len(lost.places)]

    def reject(self, column: str, bad: Bools, cause: str) -> None:
        """Mark rows as bad. Each counts once, under its first cause."""
        fresh = np.flatnonzero(bad & self.good)
        if len(fresh):
            self.good[fresh] = False
            lost = Dropped(self.rows.places[fresh], f"{shown(column)} {cause}")
            self._faults.append((lost, f"{self._cell(column, int(fresh[0]))} {cause}"))

    def reject_empty(self, column: str) -> None:
        """Mark the rows in which this column is blank."""
        cells = pc.utf8_trim_whitespace(self.rows.cells[column])
        self.reject(column, flags(pc.equal(cells, "")), "has no value")

    @contextmanager
    def reading(self, column: str) -> Iterator[None]:
        """Give a `CellError` its line and its cell."""
        try:
            yield
        except CellError as error:
            where = f"{self._place} {self.rows.places[error.row]}"
            message = f"{where}: {self._cell(column, error.row)} {error}"
            raise InputError(message, error.option) from None

    def close(self, skip_bad_rows: bool) -> None:
        """Raise the first fault, or note every row that is left out."""
        faults = sorted(self._faults, key=lambda fault: fault[0].places[0])
        if faults and not (skip_bad_rows and self.good.any()):
            first, detail = faults[0]
            total = counted(sum(len(lost.places) for lost, _ in faults), "bad row")
            advice = f"{total} in all; correct the file or give --skip-bad-rows"
            if not self.good.any():
                advice = "no row can be read"
            raise InputError(f"{self._place} {first.places[0]}: {detail} ({advice})")
        if not self.good.any():
            raise InputError("has no requests, only a header")
        for lost in (*self.rows.asides, *(lost for lost, _ in faults)):
            if count := len(lost.places):
                where = f"{'first ' if count > 1 else ''}at {self._place} {lost.places[0]}"
                self.notes.append(f"Left out {counted(count, 'row')}, {where}: {lost.reason}.")

    def _cell(self, column: str, row: int) -> str:
        text = self.rows.cells[column][row].as_py().strip()
        return f"{shown(text)} in column {shown(column)}" if text else f"column {shown(column)}"
