"""Sizes and estimates: columns of amounts, their units of time, and their sums and differences."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bellroute.arrays import Floats
from bellroute.logs import names
from bellroute.logs.durations import read_durations, seconds_between
from bellroute.logs.ledger import Ledger
from bellroute.logs.numbers import Style, exact_difference, read_numbers
from bellroute.logs.sheet import Sheet, listed, shown
from bellroute.logs.sums import Sum, difference
from bellroute.logs.times import epoch_unit

# Sizes are squared and summed later, which must not overflow.
_MAX_SIZE = 1e100
_ROUNDING = 4 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False)
class Amounts:
    """A column's numbers, with NaN in bad rows.

    Attributes:
        unit: Their unit of time, if anything gives one.
        certain: The cells gave that unit, or the reader converted them to it.
        digits: The cells in plain notation, if they were not converted.
    """

    values: Floats
    unit: str | None = None
    certain: bool = False
    digits: pa.ChunkedArray | None = None

    def in_seconds(self) -> "Amounts":
        """Seconds are the one unit to convert to, since no row of a log can change that choice."""
        if self.unit is None:
            return self
        with np.errstate(over="ignore"):
            return Amounts(self.values * names.NANOSECONDS[self.unit] / 1e9, "s", certain=True)


def _unit_by_name(name: str) -> str | None:
    """The unit with which a name ends, unless it may be a rate, a minimum or a height."""
    words = names.words(name)
    doubtful = "/" in name or "per" in words or words[-1:] in (["min"], ["h"])
    return None if doubtful else names.unit_in(name)


def _subtract(end: Amounts, start: Amounts) -> Floats:
    """Exactly if both kept their digits. Otherwise what rounding alone could leave counts as 0."""
    with np.errstate(invalid="ignore"):
        rough = end.values - start.values
    valid = np.isfinite(rough)
    if end.digits is not None and start.digits is not None:
        exact = exact_difference(
            pc.if_else(valid, end.digits, "0"), pc.if_else(valid, start.digits, "0")
        )
        if exact is not None:
            return np.where(valid, exact, rough)
    return np.where(np.abs(rough) <= _ROUNDING * np.abs(end.values), 0.0, rough)


@dataclass(frozen=True)
class AmountReader:
    """Reads a sheet's amounts. Bad rows go to the ledger, and what a user must know to `notes`."""

    sheet: Sheet
    ledger: Ledger
    style: Style
    notes: list[str]

    def column(self, name: str) -> Amounts:
        """One column."""
        ledger, cells = self.ledger, self.ledger.rows.cells[name]
        if (seconds := read_durations(cells)) is not None:
            found = Amounts(seconds, "s", certain=True)
            note: str | None = "holds durations, which were read as seconds"
        else:
            with ledger.reading(name):
                numbers = read_numbers(cells, self.style.of(name, self.sheet))
            unit = numbers.unit or self.sheet.units.get(name) or _unit_by_name(name)
            found = Amounts(numbers.values, unit, numbers.unit is not None, numbers.digits)
            note = numbers.note
            if numbers.lack_unit is not None:
                ledger.reject(name, numbers.lack_unit, "has no unit, though other cells have one")
                found, note = found.in_seconds(), "mixes units, and was converted to seconds"
        if note:
            self.notes.append(f"{shown(name)} {note}.")
        if not np.isfinite(found.values).all():
            ledger.reject_empty(name)
            ledger.reject(name, ~np.isfinite(found.values), "is not a finite number")
        ledger.reject(name, found.values < 0, "is negative")
        return found

    def total(self, terms: Sum, date_order: str | None) -> Amounts:
        """A weighted sum of columns, or the difference of two."""
        ends = difference(terms)
        found = self._between(*ends, date_order) if ends else self._sum(terms)
        first = next(name for _, name in terms if name)
        self.ledger.reject(first, found.values > _MAX_SIZE, "gives too large a size")
        return found

    def _sum(self, terms: Sum) -> Amounts:
        weights = {weight for weight, name in terms if name}
        read = {name: self.column(name) for _, name in terms if name}
        read = self._in_one_unit(read, weighted=len(weights) > 1)
        total = np.zeros(len(self.ledger.good))
        with np.errstate(over="ignore", invalid="ignore"):
            for weight, name in terms:
                total += weight * read[name].values if name else weight
        return _joined(total, *read.values()) if weights == {1.0} else Amounts(total)

    def _between(self, end: str, start: str, date_order: str | None) -> Amounts:
        ledger = self.ledger
        with ledger.reading(start):
            seconds = seconds_between(ledger.rows.cells[start], ledger.rows.cells[end], date_order)
        if seconds is None:
            read = self._in_one_unit({name: self._instants(name) for name in (end, start)})
            found = _joined(_subtract(read[end], read[start]), *read.values())
        else:
            found = Amounts(seconds, "s", certain=True)
            self.notes.append(f"The time from {shown(start)} to {shown(end)} is in seconds.")
            cause = f"and its {shown(start)} are not two dates of one form"
            ledger.reject(end, np.isnan(seconds), cause)
        ledger.reject(end, found.values < 0, f"is less than its {shown(start)}")
        return found

    def _instants(self, name: str) -> Amounts:
        found = self.column(name)
        finite = found.values[np.isfinite(found.values)]
        return found if found.unit or not len(finite) else replace(found, unit=epoch_unit(finite))

    def _in_one_unit(self, read: dict[str, Amounts], weighted: bool = False) -> dict[str, Amounts]:
        timed = {name: each for name, each in read.items() if each.unit}
        if len({each.unit for each in timed.values()}) > 1:
            stated = " and ".join(
                f"{shown(name)} is in {each.unit}" for name, each in timed.items()
            )
            # On plain numbers, unequal weights may be the user's own conversion.
            if weighted and not all(each.certain for each in timed.values()):
                self.notes.append(f"{stated}. Your weights were applied to them in those units.")
                return read
            self.notes.append(f"{stated}, so they were converted to seconds.")
            read = {name: each.in_seconds() for name, each in read.items()}
        if timed and (bare := [name for name in read if name not in timed]):
            first = next(iter(timed))
            self.notes.append(
                f"Nothing gives a unit of time for {listed(bare)}, so 1 there counts as "
                f"1 {read[first].unit} of {shown(first)}, before any weights."
            )
        return read


def _joined(values: Floats, *parts: Amounts) -> Amounts:
    """What adding or subtracting these parts gave, with their unit if all are certain of it."""
    certain = all(each.certain for each in parts)
    return Amounts(values, parts[0].unit if certain else None, certain)
