"""From blocks of cells to requests: sizes with their units, times, routers and backends."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Floats, Ints
from bellroute.errors import InputError
from bellroute.logs.columns import Columns
from bellroute.logs.sums import Sum, difference
from bellroute.logs.times import TimeReader
from bellroute.logs.wrappers import WRAPPER_TIME, program
from bellroute.tables.names import NANOSECONDS, key, label_key
from bellroute.tables.numbers import NumberReader, Numbers
from bellroute.tables.rows import Rows, as_text, flags, matching
from bellroute.tables.text import listed, shown

# Sizes are squared and summed later, which must not overflow.
_MAX_SIZE = 1e100
_ROUNDING = 4 * np.finfo(np.float64).eps
# nginx gives a time for each upstream server that it tried, and "-" for one that it did not reach.
_LIST = r"^([\d.]+|-)((, | : )([\d.]+|-))+$"
_REQUEST_LINE = {"request_method": r"^(\S+)", "request_uri": r"^\S+ (\S+)"}


class BlockReader:
    """Converts the blocks of one log, and keeps what the first of them settle."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.times = columns, TimeReader(columns, columns.time)
        self.notes: dict[str, None] = {}
        self.size_unit: str | None = None
        self.programs: set[str] = set()
        self.writers: dict[str, int] = {}
        self.routers: dict[str, int] = {}
        self.backends: dict[str, int] = {"": 0}
        self._numbers: dict[str, NumberReader] = {}
        self._ends: dict[str, TimeReader] = {}

    def read(self, rows: Rows) -> dict[str, Any] | None:
        """Arrays for the requests, if there are any. The table counts the other rows."""
        columns = self.columns
        for skip in columns.skips:
            other = _matching(rows.cells[skip.column], skip.pattern) != skip.unless
            rows.table.omit(rows.places[other], skip.reason)
            rows = rows.only(~other)
        if not rows:
            return None
        writers = columns.wrapper.writers(rows.places) if columns.wrapper else None
        names = rows.text(columns.program) if columns.program else writers
        if names is not None and not columns.options.pattern:
            self.programs |= set(map(program, names.unique())) - {""}
        if len(self.programs) > 1:
            raise InputError(
                f"has requests from {listed(sorted(self.programs))}, which may be the same ones "
                "seen twice. Give one program's lines, or choose them with --pattern. If these "
                "are replicas, save the log without their names",
                "pattern",
            )
        if columns.wrapper and columns.time == WRAPPER_TIME:
            times = columns.wrapper.times(rows.places)
            rows = replace(rows, cells={**rows.cells, WRAPPER_TIME: times})
        self._rows, self._good = rows, np.ones(len(rows), np.bool_)
        self._read: dict[str, Numbers] = {}
        with np.errstate(over="ignore", invalid="ignore"):
            self.size_unit = (size := self._total(columns.size)).unit
            found: dict[str, Any] = {"sizes": size.values, "places": rows.places.astype(np.uint32)}
            if columns.estimate:
                found["estimates"] = self._total(columns.estimate).values
            if columns.time:
                found["stamps"] = self._stamps(self.times, columns.day)
            if name := columns.fraction:
                found["stamps"] += self._column(name).values * NANOSECONDS[name[0] + "s"]
            if columns.elapsed and (elapsed := self._column(columns.elapsed)).unit:
                found["elapsed"] = elapsed.values * NANOSECONDS[elapsed.unit]
                self._reject(columns.elapsed, found["elapsed"] > 1e18, "is too long a time")
        if writers is not None:
            codes = _codes(writers, self.writers, str).astype(np.uint16)
            found["writers"] = np.broadcast_to(codes, len(rows))
        if columns.router:
            found["routers"] = self._routers(columns.router)
        if columns.backend:
            parts = (rows.cells[name].cast(pl.String).fill_null("") for name in columns.backend)
            servers = reduce(lambda a, b: a + "/" + b, parts)
            found["backends"] = _codes(servers, self.backends, self._backend)
        if columns.upstream:
            found["upstream"] = _last_time(rows.cells[columns.upstream])
        elif before := [w * _last_time(rows.cells[name]) for name, w in columns.before.items()]:
            found["upstream"] = size.values - sum(before)
        for mark, name in columns.marks.items():
            cells = rows.text(name)
            found[mark] = np.where(flags(cells.is_in(["", "-"])), 0, cells.hash().to_numpy())
            if mark == "labels":
                found["first parts"] = (cells + "-0").hash().to_numpy()
        for name, column in columns.fields.items():
            cells = rows.text(column)
            if name in _REQUEST_LINE and key(column) == "request":
                cells = cells.str.extract(_REQUEST_LINE[name]).fill_null("")
            found[f"field {name}"] = cells.to_numpy()
        if not self._good.all():
            found = {name: array[self._good] for name, array in found.items()}
        return found if self._good.any() else None

    def _routers(self, column: str) -> Ints:
        self._reject(column, flags((cells := self._rows.text(column)) == ""), "has no value")
        codes = np.zeros(len(cells), np.int64)
        codes[self._good] = _codes(cells.filter(self._good), self.routers, label_key)
        cause = f"is a third label ({listed([*self.routers][:3])}), and there are two routers"
        self._rows.refuse(column, codes > 1, cause, "router_column")
        return codes

    def _backend(self, cell: str) -> str:
        """nginx lists each server that it tried, or names their group if it could try none."""
        none = r"(^|/)([-:]*|<\w+>)$" + r"|^[^:.]*$" * self.columns.format.name.endswith("nginx")
        return "" if re.search(none, last := re.split(", | : ", cell)[-1].strip()) else last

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
        cells, columns = self._rows.cells[name], self.columns
        if columns.format.missing == "-" and key(name).startswith(("upstream", "apptime")):
            cells = as_text(cells)
            times = cells.str.extract_all(r"\d+\.?\d*").cast(pl.List(pl.Float64))
            cells = times.list.sum().cast(pl.String).zip_with(cells.str.contains(_LIST), cells)
        reader = NumberReader(columns.table, name, columns.options.decimal)
        reader = self._numbers.setdefault(name, reader)
        found = reader.read(cells, partial(self._rows.refuse, name))
        found = replace(found, unit=reader.unit or columns.unit(name))
        if reader.mixed:
            found = found.in_seconds()
            self.notes[f"{shown(name)} mixes units, and was converted to seconds."] = None
        cause = "is not a finite number" + " with a unit, as other cells are" * bool(reader.unit)
        self._reject(name, ~np.isfinite(found.values), cause)
        self._reject(name, found.values < 0, "is negative")
        return self._read.setdefault(name, found)

    def _total(self, terms: Sum) -> Numbers:
        """A weighted sum of columns, or the difference of two."""
        ends, weights = difference(terms), {abs(weight) for weight, name in terms if name}
        if not (found := self._between(*ends) if ends else None):
            read = {name: self._column(name) for _, name in terms if name}
            read, unit = self._in_one_unit(read, weighted=len(weights) > 1)
            total = sum(weight * read[name].values if name else weight for weight, name in terms)
            if ends:
                # What rounding alone could leave counts as 0.
                total = np.where(np.abs(total) <= _ROUNDING * read[ends[0]].values, 0, total)
            found = Numbers(np.asarray(total), unit if weights == {1.0} else None)
        if ends:
            self._reject(ends[0], found.values < 0, f"is less than its {shown(ends[1])}")
        first = next(name for _, name in terms if name)
        self._reject(first, found.values > _MAX_SIZE, "gives too large a size")
        return found

    def _between(self, end: str, start: str) -> Numbers | None:
        """The time from one column to another, if they hold dates or Unix times."""
        # One reader of dates, so that both agree on zones and on the order of days.
        first = self._ends.setdefault(start, TimeReader(self.columns, start))
        last = self._ends.setdefault(end, TimeReader(self.columns, end, first.dates))
        ns = -self._stamps(first) + self._stamps(last)
        if first.origin_ns is None or last.origin_ns is None:
            return None
        unit = first.unit if first.unit == last.unit else "s"
        return Numbers((ns + (last.origin_ns - first.origin_ns)) / NANOSECONDS[unit], unit)

    def _in_one_unit(
        self, read: dict[str, Numbers], weighted: bool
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

    def _stamps(self, times: TimeReader, day: str = "") -> Floats:
        cells = self._rows.cells[times.name]
        if day:
            for name in (day, times.name):
                self._reject(name, ~matching(self._rows.cells[name], r"\S"), "has no value")
            cells = self._rows.text(day) + " " + as_text(cells)
        ns, faults = times.read(cells, partial(self._rows.refuse, day or times.name))
        for cause, bad in faults.items():
            self._reject(times.name, bad, cause)
        return ns


def _matching(cells: pl.Series, pattern: str) -> Bools:
    """As `matching`, with a plain comparison where the pattern is one word."""
    if not (word := re.fullmatch(r"\^(\d*|-)\$", pattern)):
        return matching(as_text(cells), pattern)
    if cells.dtype == pl.String:
        return flags(cells == word[1] if word[1] else cells.fill_null("") == "")
    return flags(cells == int(word[1]) if word[1].isdecimal() else cells.is_null() & (not word[1]))


def _codes(cells: pl.Series, known: dict[str, int], name: Callable[[str], str]) -> Any:
    """A number for each label, in the order in which they first appear."""
    labels = cells.unique(maintain_order=True)
    codes = np.array([known.setdefault(name(label), len(known)) for label in labels], np.int32)
    return codes[cells.cast(pl.Enum(labels)).to_physical()]


def _last_time(cells: pl.Series) -> Floats:
    """Each cell's number, or the last of its list. NaN stands for none."""
    if (found := cells.cast(pl.Float64, strict=False)).has_nulls():
        found = as_text(cells).str.extract(r"(?:^| )([\d.]+)$").cast(pl.Float64, strict=False)
    return np.where((values := found.to_numpy()) >= 0, values, np.nan)
