"""From blocks of cells to requests: sizes with their units, times and routers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Floats, Ints
from bellroute.logs import names
from bellroute.logs.columns import Columns
from bellroute.logs.options import Reading
from bellroute.logs.sums import Sum, difference
from bellroute.logs.times import TimeReader, are_dates, epoch_unit
from bellroute.tables import limits
from bellroute.tables.dates import DateReader
from bellroute.tables.names import NANOSECONDS, key, label_key
from bellroute.tables.numbers import NumberReader, Numbers, exact_difference
from bellroute.tables.rows import MESSAGE, Rows, as_text, flags, matching
from bellroute.tables.text import listed, shown

# Sizes are squared and summed later, which must not overflow.
_MAX_SIZE = 1e100
_ROUNDING = 4 * np.finfo(np.float64).eps
# nginx gives a time for each upstream server that it tried, and "-" for one that it did not reach.
_LIST = r"^([\d.]+|-)((, | : )([\d.]+|-))+$"
_REQUEST_LINE = {"request_method": r"^(\S+)", "request_uri": r"^\S+ (\S+)"}


class BlockReader:
    """Converts the blocks of one log, and keeps what the first of them settle."""

    def __init__(self, columns: Columns, options: Reading) -> None:
        self.columns, self.options, self.times = columns, options, TimeReader(columns, options)
        self.notes: dict[str, None] = {}
        self.size_unit: str | None = None
        self.backends: dict[str, int] = {}
        self.routers: dict[str, int] = {}
        self._numbers: dict[str, NumberReader] = {}
        self._dates: dict[str, DateReader | None] = {}
        self._epochs: dict[str, str | None] = {}

    def read(self, rows: Rows) -> dict[str, Any]:
        """Arrays for the good rows. The table counts the bad ones."""
        self._rows, self._good, columns = rows, np.ones(len(rows), np.bool_), self.columns
        self._read: dict[str, Numbers] = {}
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
        if columns.router:
            found["routers"] = self._routers(columns.router)
        if columns.backend:
            cells = rows.text(columns.backend).str.replace(r"^.*(, | : )", "")
            for label in cells.unique(maintain_order=True):
                if label not in ("", "-", "<NOSRV>"):
                    self.backends.setdefault(label, len(self.backends))
            codes = cells.replace_strict(self.backends, default=-1, return_dtype=pl.Int32)
            found["backends"] = codes.to_numpy()
        if columns.request_id:
            ids = rows.text(columns.request_id)
            found["ids"] = np.where(flags(ids.is_in(["", "-"])), 0, ids.hash().to_numpy())
        for name, column in columns.fields.items():
            cells = rows.text(column)
            if name in _REQUEST_LINE and key(column) == "request":
                cells = cells.str.extract(_REQUEST_LINE[name]).fill_null("")
            found[f"field {name}"] = cells.to_numpy()
        return found if self._good.all() else {name: a[self._good] for name, a in found.items()}

    def _reject(self, column: str, bad: Bools, cause: str) -> None:
        """Mark rows as bad. Each counts once, under its first cause."""
        if not bad.any():
            return
        empty = flags(self._rows.text(column) == "")
        for mask, why in ((bad & empty, "has no value"), (bad, cause)):
            if len(fresh := np.flatnonzero(mask & self._good)):
                self._good[fresh] = False
                fault = self._rows.fault(column, int(fresh[0]), why)
                self._rows.table.omit(self._rows.places[fresh], f"{shown(column)} {why}", fault)

    def _column(self, name: str) -> Numbers:
        if name in self._read:
            return self._read[name]
        cells, form = self._rows.cells[name], self.columns.format
        table, mark = self._rows.table, self.options.decimal
        if form.missing == "-" and key(name).startswith(("upstream", "apptime")):
            cells = as_text(cells)
            times = cells.str.extract_all(r"\d+\.?\d*").cast(pl.List(pl.Float64))
            cells = times.list.sum().cast(pl.String).zip_with(cells.str.contains(_LIST), cells)
        reader = self._numbers.setdefault(name, NumberReader(table, name, mark))
        with self._rows.reading(name):
            numbers = reader.read(cells)
        stated = table.units.get(name) or form.sizes.get(name) or names.duration_unit(name)
        found = replace(numbers, unit=reader.unit or stated)
        if reader.mixed:
            found = found.in_seconds()
            self.notes[f"{shown(name)} mixes units, and was converted to seconds."] = None
        cause = "is not a finite number" + " with a unit, as other cells are" * bool(reader.unit)
        self._reject(name, ~np.isfinite(found.values), cause)
        self._reject(name, found.values < 0, "is negative")
        return self._read.setdefault(name, found)

    def _total(self, terms: Sum) -> Numbers:
        """A weighted sum of columns, or the difference of two."""
        if ends := difference(terms):
            found = self._between(*ends)
            self._reject(ends[0], found.values < 0, f"is less than its {shown(ends[1])}")
        else:
            weights = {weight for weight, name in terms if name}
            read = {name: self._column(name) for _, name in terms if name}
            read, unit = self._in_one_unit(read, weighted=len(weights) > 1)
            total = sum(weight * read[name].values if name else weight for weight, name in terms)
            found = Numbers(np.asarray(total), unit if weights == {1.0} else None)
        first = next(name for _, name in terms if name)
        self._reject(first, found.values > _MAX_SIZE, "gives too large a size")
        return found

    def _between(self, end: str, start: str) -> Numbers:
        rows = self._rows
        with rows.reading(start):
            if end not in self._dates:
                dated = are_dates(rows.cells[end])
                self._dates[end] = DateReader(self.options.date_order) if dated else None
            if dates := self._dates[end]:
                # Read as one column, so that both agree on zones and on the order of days.
                ns, invalid, unlike = dates.read(rows.text(start).append(rows.text(end)))
                cause = f"and its {shown(start)} are not two dates of one form"
                self._reject(end, np.asarray((invalid | unlike).reshape(2, -1).any(axis=0)), cause)
                self.notes[f"The time from {shown(start)} to {shown(end)} is in seconds."] = None
                return Numbers(np.diff(ns.reshape(2, -1), axis=0)[0] / 1e9, "s")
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
        return Numbers(exact, unit)

    def _in_one_unit(
        self, read: dict[str, Numbers], weighted: bool = False
    ) -> tuple[dict[str, Numbers], str | None]:
        timed = {name: each for name, each in read.items() if each.unit}
        if len({each.unit for each in timed.values()}) > 1:
            stated = " and ".join(f"{shown(name)} is in {a.unit}" for name, a in timed.items())
            # On plain numbers, unequal weights may be the user's own conversion.
            if weighted and not all(self._numbers[name].unit for name in timed):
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
            cells = self._rows.text(day) + " " + as_text(cells)
        with self._rows.reading(day or column):
            ns, faults = self.times.read(cells)
        for cause, bad in faults.items():
            self._reject(column, bad, cause)
        return ns

    def _routers(self, column: str) -> Ints:
        """Codes in the order in which the labels first appear."""
        cells = self._rows.text(column)
        self._reject(column, flags(cells == ""), "has no value")
        for cell in cells.filter(self._good).unique(maintain_order=True):
            if self.routers.setdefault(label_key(cell), len(self.routers)) > 1:
                cause = f"is a third label ({listed(self.routers)}), and there are two routers"
                self._rows.refuse(column, flags(cells == cell), cause, "router_column")
        second = [cell for cell in cells.unique() if self.routers.get(label_key(cell))]
        return np.asarray(cells.is_in(second).to_numpy())


def only_requests(columns: Columns) -> Iterator[Rows]:
    """The table, less the rows that the format says are something else, which are counted."""
    form, policy, seen = columns.format, None, 0
    blocks = columns.table.blocks(columns.needed())
    if form.parts:
        blocks = _without_parents(blocks, form.parts)
    for rows in blocks:
        seen += len(rows)
        limits.check_rows(seen)
        others = [
            (_matching(rows.cells[skip.column], skip.pattern) != skip.unless, skip.reason)
            for skip in form.skips
        ]
        if form.chatter:
            cells = rows.cells[columns.sizes[0]]
            absent = cells.fill_null("") == "" if cells.dtype == pl.String else cells.is_null()
            others.insert(0, (flags(absent), MESSAGE))
        for name in columns.sizes if form.missing else ():
            none = rows.cells[name].cast(pl.String).is_in([form.missing, f"{form.missing}.0"])
            reason = f"{shown(name)} is {form.missing}, which stands for none, as after a timeout"
            others.append((flags(none), reason))
        if form.policy and len(rows):
            policies = rows.text(form.policy)
            policy = policy or policies[0]
            others.append((flags(policies != policy), f"not of the first policy, {shown(policy)}"))
        keep = np.ones(len(rows), np.bool_)
        for mask, reason in others:
            if mask.any():
                rows.table.omit(rows.places[mask & keep], reason)
                keep &= ~mask
        yield rows.only(keep)


def _matching(cells: pl.Series, pattern: str) -> Bools:
    """As `matching`, with a plain comparison where the pattern is one whole number."""
    if (number := pattern[1:-1]).isdecimal():
        return flags(cells == (int(number) if cells.dtype.is_numeric() else number))
    return matching(as_text(cells), pattern)


def _without_parents(blocks: Iterator[Rows], column: str) -> Iterator[Rows]:
    """A row can be judged only by the next, so each block's last waits for the following block."""
    held = None
    for rows in blocks:
        rows = rows.joined(held) if held else rows
        labels = rows.text(column)
        parent = flags(labels.shift(-1) == labels + "-0")
        rows.table.omit(rows.places[parent], "the total of the sub-samples that follow it")
        last = np.arange(len(parent)) == len(parent) - 1
        held = rows.only(last)
        yield rows.only(~parent & ~last)
    if held:
        yield held
