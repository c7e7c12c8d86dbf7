"""The one reader of request logs."""

import os
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from bellroute.arrays import Ints
from bellroute.errors import InputError, require
from bellroute.logs import limits, names, oddities
from bellroute.logs.amounts import AmountReader
from bellroute.logs.columns import Columns, choose_columns
from bellroute.logs.formats.detect import open_sheet
from bellroute.logs.ledger import Ledger
from bellroute.logs.numbers import Style, mark_shown
from bellroute.logs.sheet import Rows, Sheet, counted, flags, listed, shown
from bellroute.logs.times import TIME_UNITS, Clock, Times, read_times, seconds_from_first
from bellroute.logs.trace import Trace


def read_trace(
    path: str | os.PathLike[str],
    *,
    size_column: str | None = None,
    time_column: str | None = None,
    estimate_column: str | None = None,
    router_column: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    skip_bad_rows: bool = False,
    need_times: bool = False,
) -> Trace:
    """Read a request log: CSV, TSV, JSON Lines, JSON, Parquet or nginx, compressed or not.

    Args:
        path: The file, or "-" for standard input. Its content decides the format.
        size_column: A name, a weighted sum such as "0.05*prompt + output", or "end - start".
        time_column: The column of arrival times.
        estimate_column: What a router could know on arrival, in the forms of `size_column`.
        router_column: A column with two labels, one for each router.
        time_unit: "s", "ms", "us" or "ns", for times that are plain numbers.
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: "." or ",", for numbers such as 1,234.
        skip_bad_rows: Leave bad rows out, and count them in the notes, instead of raising.
        need_times: Raise if no single time column is found, instead of reading no times.

    Raises:
        InputError: Naming the file, the line, the cause and the option that would settle it.
    """
    require(time_unit in (None, *TIME_UNITS), "time_unit", "s, ms, us or ns", time_unit)
    require(date_order in (None, "dmy", "mdy"), "date_order", "dmy or mdy", date_order)
    require(decimal in (None, ".", ","), "decimal", "'.' or ','", decimal)
    path = os.fspath(path)
    require(path != "" and "\0" not in path, "trace", "a file's path or '-'", path)
    label = "standard input" if path == "-" else path
    try:
        sheet = open_sheet(path, decimal)
        columns = choose_columns(
            sheet,
            size_column=size_column,
            time_column=time_column,
            estimate_column=estimate_column,
            router_column=router_column,
            need_times=need_times,
        )
        reading = _Reading(sheet, columns, decimal)
        clock = Clock(time_unit, usual_unit=columns.usual_unit, date_order=date_order)
        return reading.trace(os.path.basename(label), clock, skip_bad_rows)
    except InputError as error:
        printable = label if label.isprintable() else repr(label)
        raise InputError(f"{printable}: {error}", error.option or "trace") from error.__cause__


class _Reading:
    """Turns the chosen columns of a sheet into a trace."""

    def __init__(self, sheet: Sheet, columns: Columns, decimal: str | None) -> None:
        self.sheet = sheet
        self.columns = columns
        self.notes = [*columns.notes, *sheet.notes]
        top = (cell for cells in sheet.sample.values() for cell in cells[:100])
        self.style = Style(decimal, mark_shown(top), sheet.separator)
        rows = sheet.load(columns.needed())
        limits.check_rows(len(rows.places))
        self.ledger = Ledger(self._one_policy(rows), sheet.place)
        self.amounts = AmountReader(sheet, self.ledger, self.style, self.notes)

    def trace(self, name: str, clock: Clock, skip_bad_rows: bool) -> Trace:
        columns, ledger = self.columns, self.ledger
        if not len(ledger.good):
            ledger.close(skip_bad_rows)
        size = self.amounts.total(columns.size, clock.date_order)
        sizes, estimates = size.values, None
        if columns.estimate:
            estimates = self.amounts.total(columns.estimate, clock.date_order).values
        times = self._times(columns.time, clock) if columns.time else None
        routers = self._routers(columns.router) if columns.router else None
        ledger.close(skip_bad_rows)

        order, times_s = np.flatnonzero(ledger.good), None
        if times is not None:
            times_s = seconds_from_first(times.ns[order])
            if (np.diff(times_s) < 0).any():
                by_time = np.argsort(times_s, kind="stable")
                order, times_s = order[by_time], times_s[by_time]
                self.notes.append("The rows were not in order of arrival, and were sorted.")
            if len(order) > 1 and not times_s.any():
                self.notes.append("Every request has the same time; were the times rounded?")
            if note := oddities.silence(times_s, ledger.rows.places[order], self.sheet.place):
                self.notes.append(note)
        kept = sizes[ledger.good]
        if len(kept) > 4 and kept[-1] > 0 and np.isclose(kept[-1], kept[:-1].sum(), 1e-6, 0):
            self.notes.append(
                "The last size is the sum of the others; if it is a total, remove it."
            )
        if not kept.any():
            raise InputError("every size is 0; choose another --size-column", "size_column")
        return Trace(
            sizes=sizes[order],
            times_s=times_s,
            estimates=None if estimates is None else estimates[order],
            routers=None if routers is None else routers[order],
            name=name,
            notes=tuple(dict.fromkeys([*self.notes, *ledger.notes])),
            time_unit_assumed=times is not None and times.assumed,
            size_unit=size.unit,
        )

    def _one_policy(self, rows: Rows) -> Rows:
        if self.columns.policy is None or not len(rows.places):
            return rows
        policies = pc.utf8_trim_whitespace(rows.cells[self.columns.policy])
        first = policies[0].as_py()
        keep = flags(pc.equal(policies, first))
        if others := int((~keep).sum()):
            self.notes.append(
                f"Read the rows of policy {shown(first)}. Left out {counted(others, 'row')} "
                "of other policies, which repeat the same workload."
            )
        return rows.only(keep)

    def _times(self, column: str, clock: Clock) -> Times:
        cells = self.ledger.rows.cells[column]
        source = shown(column)
        if day := self.columns.day:
            self.ledger.reject_empty(day)
            self.ledger.reject_empty(column)
            parts = (pc.utf8_trim_whitespace(c) for c in (self.ledger.rows.cells[day], cells))
            cells = pc.binary_join_element_wise(*parts, " ")
            source = f"{shown(day)} and {source}"
        clock = replace(
            clock,
            named_unit=self.sheet.units.get(column) or names.unit_in(column),
            may_be_serial=any(word in names.key(column) for word in ("date", "stamp")),
        )
        with self.ledger.reading(day or column):
            times = read_times(cells, clock, self.style.of(column, self.sheet))
        for cause, bad in times.faults.items():
            if bad.any():
                self.ledger.reject_empty(column)
                self.ledger.reject(column, bad, cause)
        self._describe_times(source, times)
        if not self.columns.policy and (note := oddities.ties(times.ns[self.ledger.good])):
            self.notes.append(note)
        if self.columns.elapsed is None:
            return times
        elapsed_s = self.amounts.column(self.columns.elapsed).values
        self.ledger.reject(self.columns.elapsed, elapsed_s > 1e9, "is too long for seconds")
        coarse = not (times.ns[self.ledger.good] % 1e9).any()
        self.notes.append(
            "nginx stamps a request at completion, so each arrival is its stamp less its "
            "request time."
            + (" The stamps are whole seconds; log $msec for finer ones." if coarse else "")
        )
        return replace(times, ns=times.ns - np.where(self.ledger.good, elapsed_s, 0) * 1e9)

    def _describe_times(self, source: str, times: Times) -> None:
        if times.assumed and self.columns.policy:
            note = f"Times are from {source}, in model units like the sizes, not in seconds."
        elif times.assumed:
            note = (
                f"Times are from {source}. Nothing gives their unit, so they were read "
                f"{times.reading}; --time-unit sets it."
            )
        else:
            note = f"Times are from {source} ({times.reading})."
        self.notes.append(note)
        if times.note:
            self.notes.append(f"{source} {times.note}.")

    def _routers(self, column: str) -> Ints:
        self.ledger.reject_empty(column)
        cells = pc.utf8_trim_whitespace(self.ledger.rows.cells[column])
        coded = cells.combine_chunks().dictionary_encode()
        codes = coded.indices.to_numpy()
        used, first_rows = np.unique(codes[self.ledger.good], return_index=True)
        labels: dict[str, list[int]] = {}
        for at in np.argsort(first_rows):
            label = names.label_key(coded.dictionary[used[at]].as_py())
            labels.setdefault(label, []).append(used[at])
            if len(labels) > 2:
                place = self.ledger.rows.places[self.ledger.good][first_rows[at]]
                raise InputError(
                    f"{self.sheet.place} {place}: column {shown(column)} has a third label "
                    f"({listed(labels)}), and --router-column needs one for each of two routers",
                    "router_column",
                )
        sides = dict(zip(sorted(labels), "AB", strict=False))
        if list(sides) == ["b"]:
            sides = {"b": "B"}
        meaning = " and ".join(f"{shown(label)} is {side}" for label, side in sides.items())
        self.notes.append(f"Routers are from {shown(column)}: {meaning}.")
        of_b = [code for label, side in sides.items() if side == "B" for code in labels[label]]
        return np.isin(codes, of_b).astype(np.int64)
