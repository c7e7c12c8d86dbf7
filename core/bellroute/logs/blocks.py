"""From a block of cells to numbers: sizes with their units, times and routers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Floats, Ints
from bellroute.errors import InputError
from bellroute.logs import names
from bellroute.logs.columns import Columns
from bellroute.logs.options import Reading
from bellroute.logs.sums import Sum, difference
from bellroute.logs.times import TimeReader, are_dates, epoch_unit
from bellroute.tables.dates import DateReader
from bellroute.tables.names import NANOSECONDS, key, label_key, unit_in
from bellroute.tables.numbers import NumberReader, exact_difference
from bellroute.tables.rows import CellError, Omissions, Rows, Table, as_text, flags, matching
from bellroute.tables.text import cell_fault, listed, shown

# Sizes are squared and summed later, which must not overflow.
_MAX_SIZE = 1e100
_ROUNDING = 4 * np.finfo(np.float64).eps
# nginx gives a time for each upstream server that it tried, and "-" for one that it did not reach.
_LIST = r"^([\d.]+|-)((, | : )([\d.]+|-))+$"
_REQUEST_LINE = {"request_method": r"^(\S+)", "request_uri": r"^\S+ (\S+)"}


@dataclass(frozen=True, eq=False)
class _Amounts:
    """Numbers, with NaN in bad rows. `in_cells` if the cells gave the unit, or were converted."""

    values: Floats
    unit: str | None = None
    in_cells: bool = False
    digits: pl.Series | None = None

    def in_seconds(self) -> "_Amounts":
        if self.unit is None:
            return self
        return _Amounts(self.values * NANOSECONDS[self.unit] / 1e9, "s", in_cells=True)


class BlockReader:
    """Converts the blocks of one log, and keeps what the first of them settle."""

    def __init__(self, table: Table, columns: Columns, options: Reading) -> None:
        self.table, self.columns, self.options = table, columns, options
        self.notes: dict[str, None] = {}
        self.size_unit: str | None = None
        self.shifted = False
        self.routers: dict[str, int] = {}
        self._numbers: dict[str, NumberReader] = {}
        self._dates: dict[str, DateReader | None] = {}
        self._epochs: dict[str, str | None] = {}
        time = columns.time or ""
        self.times = TimeReader(
            self._number_reader(time),
            DateReader(options.date_order, need_order=options.time_zone is not None),
            options.time_unit,
            table.units.get(time) or unit_in(time),
            columns.format.time_unit if time in columns.format.times else None,
            may_be_serial=any(word in key(time) for word in ("date", "stamp"))
            or time in columns.format.times,
        )

    def read(self, rows: Rows, omitted: Omissions) -> dict[str, Any]:
        """Arrays for the good rows. The bad ones go to `omitted`."""
        self._rows, self._omitted, self._good = rows, omitted, np.ones(len(rows.places), np.bool_)
        self._read: dict[str, _Amounts] = {}
        columns = self.columns
        with np.errstate(over="ignore", invalid="ignore"):
            size = self._total(columns.size)
            self.size_unit = size.unit
            found: dict[str, Any] = {"sizes": size.values, "places": rows.places.astype(np.uint32)}
            if columns.estimate:
                found["estimates"] = self._total(columns.estimate).values
            if columns.time:
                found["stamps"] = self._stamps(columns.time)
            if columns.elapsed and (elapsed := self._column(columns.elapsed)).unit:
                found["elapsed"] = elapsed.values * NANOSECONDS[elapsed.unit]
                self._reject(columns.elapsed, found["elapsed"] > 1e18, "is too long a time")
                self.shifted = True
        if columns.router:
            found["routers"] = self._routers(columns.router)
        if columns.request_id:
            ids = as_text(rows.cells[columns.request_id])
            found["ids"] = np.where(flags(ids.is_in(["", "-"])), 0, ids.hash().to_numpy())
        for name, column in columns.fields.items():
            cells = as_text(rows.cells[column])
            if name in _REQUEST_LINE and key(column) == "request":
                cells = cells.str.extract(_REQUEST_LINE[name]).fill_null("")
            found[f"field {name}"] = cells.to_numpy()
        return found if self._good.all() else {name: a[self._good] for name, a in found.items()}

    def _number_reader(self, name: str) -> NumberReader:
        return NumberReader(self.table, "." if name in self.table.typed else self.options.decimal)

    def _fault(self, column: str, row: int, cause: str) -> str:
        return cell_fault(as_text(self._rows.cells[column][row : row + 1])[0], column, cause)

    def _reject(self, column: str, bad: Bools, cause: str) -> None:
        """Mark rows as bad. Each counts once, under its first cause."""
        if not bad.any():
            return
        empty = flags(as_text(self._rows.cells[column]) == "")
        for mask, why in ((bad & empty, "has no value"), (bad, cause)):
            if len(fresh := np.flatnonzero(mask & self._good)):
                self._good[fresh] = False
                fault = self._fault(column, int(fresh[0]), why)
                self._omitted.add(self._rows.places[fresh], f"{shown(column)} {why}", fault)

    @contextmanager
    def _reading(self, column: str) -> Iterator[None]:
        """Give a `CellError` its line and its cell."""
        try:
            yield
        except CellError as error:
            row = error.row % len(self._good)
            where = f"{self.table.place} {self._rows.places[row]}"
            fault = self._fault(column, row, str(error))
            raise InputError(f"{where}: {fault}", error.option) from None

    def _column(self, name: str) -> _Amounts:
        if name in self._read:
            return self._read[name]
        cells, form = self._rows.cells[name], self.columns.format
        if form.missing == "-" and key(name).startswith(("upstream", "apptime")):
            cells = as_text(cells)
            times = cells.str.extract_all(r"\d+\.?\d*").cast(pl.List(pl.Float64))
            cells = times.list.sum().cast(pl.String).zip_with(cells.str.contains(_LIST), cells)
        reader = self._numbers.setdefault(name, self._number_reader(name))
        with self._reading(name):
            numbers = reader.read(cells)
        stated = self.table.units.get(name) or form.sizes.get(name) or names.duration_unit(name)
        found = _Amounts(numbers.values, reader.unit or stated, bool(reader.unit), numbers.digits)
        if reader.mixed:
            found = found.in_seconds()
            self.notes[f"{shown(name)} mixes units, and was converted to seconds."] = None
        cause = "is not a finite number" + " with a unit, as other cells are" * bool(reader.unit)
        self._reject(name, ~np.isfinite(found.values), cause)
        self._reject(name, found.values < 0, "is negative")
        return self._read.setdefault(name, found)

    def _total(self, terms: Sum) -> _Amounts:
        """A weighted sum of columns, or the difference of two."""
        if ends := difference(terms):
            found = self._between(*ends)
            self._reject(ends[0], found.values < 0, f"is less than its {shown(ends[1])}")
        else:
            weights = {weight for weight, name in terms if name}
            read = {name: self._column(name) for _, name in terms if name}
            read, unit = self._in_one_unit(read, weighted=len(weights) > 1)
            total = sum(weight * read[name].values if name else weight for weight, name in terms)
            found = _Amounts(np.asarray(total), unit if weights == {1.0} else None)
        first = next(name for _, name in terms if name)
        self._reject(first, found.values > _MAX_SIZE, "gives too large a size")
        return found

    def _between(self, end: str, start: str) -> _Amounts:
        cells = self._rows.cells
        with self._reading(start):
            if end not in self._dates:
                dated = are_dates(cells[end])
                self._dates[end] = DateReader(self.options.date_order) if dated else None
            if dates := self._dates[end]:
                # Read as one column, so that both agree on zones and on the order of days.
                ns, invalid, unlike = dates.read(as_text(cells[start]).append(as_text(cells[end])))
                cause = f"and its {shown(start)} are not two dates of one form"
                self._reject(end, np.asarray((invalid | unlike).reshape(2, -1).any(axis=0)), cause)
                self.notes[f"The time from {shown(start)} to {shown(end)} is in seconds."] = None
                return _Amounts(np.diff(ns.reshape(2, -1), axis=0)[0] / 1e9, "s")
        read = {name: self._column(name) for name in (end, start)}
        for name, each in read.items():
            if name not in self._epochs and self._good.any():
                self._epochs[name] = epoch_unit(each.values[self._good])
            read[name] = replace(each, unit=each.unit or self._epochs.get(name))
        read, unit = self._in_one_unit(read)
        last, first = read[end], read[start]
        exact = exact_difference(last.digits, first.digits)
        if exact is None:
            # What rounding alone could leave counts as 0.
            exact = last.values - first.values
            exact[np.abs(exact) <= _ROUNDING * np.abs(last.values)] = 0
        return _Amounts(exact, unit)

    def _in_one_unit(
        self, read: dict[str, _Amounts], weighted: bool = False
    ) -> tuple[dict[str, _Amounts], str | None]:
        timed = {name: each for name, each in read.items() if each.unit}
        if len({each.unit for each in timed.values()}) > 1:
            stated = " and ".join(f"{shown(name)} is in {a.unit}" for name, a in timed.items())
            # On plain numbers, unequal weights may be the user's own conversion.
            if weighted and not all(each.in_cells for each in timed.values()):
                self.notes[f"{stated}. Your weights were applied to them in those units."] = None
                return read, None
            self.notes[f"{stated}, so they were converted to seconds."] = None
            read = {name: each.in_seconds() for name, each in read.items()}
        first = next(iter(timed or read))
        if timed and (bare := [name for name in read if name not in timed]):
            self.notes[
                f"Nothing gives a unit of time for {listed(bare)}, so 1 there counts as "
                f"1 {read[first].unit} of {shown(first)}, before any weights."
            ] = None
            return read, None
        return read, read[first].unit

    def _stamps(self, column: str) -> Floats:
        cells = self._rows.cells[column]
        if day := self.columns.day:
            for name in (day, column):
                self._reject(name, ~matching(self._rows.cells[name], r"\S"), "has no value")
            cells = as_text(self._rows.cells[day]) + " " + as_text(cells)
        with self._reading(day or column):
            ns, faults = self.times.read(cells)
        for cause, bad in faults.items():
            self._reject(column, bad, cause)
        return ns

    def _routers(self, column: str) -> Ints:
        """Codes in the order in which the labels first appear."""
        cells = as_text(self._rows.cells[column])
        self._reject(column, flags(cells == ""), "has no value")
        for cell in cells.filter(self._good).unique(maintain_order=True):
            if self.routers.setdefault(label_key(cell), len(self.routers)) > 1:
                with self._reading(column):
                    cause = f"is a third label ({listed(self.routers)}), and there are two routers"
                    raise CellError(cells.index_of(cell) or 0, cause, "router_column")
        second = [cell for cell in cells.unique() if self.routers.get(label_key(cell))]
        return np.asarray(cells.is_in(second).to_numpy())
