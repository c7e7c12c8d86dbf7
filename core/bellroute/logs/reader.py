"""The one reader of request logs."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Floats, Ints
from bellroute.errors import InputError, require
from bellroute.logs import names, oddities
from bellroute.logs.blocks import BlockReader
from bellroute.logs.columns import choose_columns
from bellroute.logs.formats import recognise
from bellroute.logs.lines import open_lines
from bellroute.logs.options import Reading
from bellroute.logs.requests import only_requests
from bellroute.logs.times import from_local, seconds_from_first
from bellroute.logs.trace import Trace
from bellroute.options import keywords
from bellroute.tables import limits
from bellroute.tables.dates import LOCAL
from bellroute.tables.json_tables import open_json
from bellroute.tables.reader import open_table
from bellroute.tables.rows import Hints, NoRowsError, Omissions, Table
from bellroute.tables.text import Content, FilePath, counted, naming, open_content, shown

_LONGEST = "Unreadable sizes may be the longest requests, whose loss understates every wait"


@keywords(Reading)
def read_trace(
    path: FilePath | Sequence[FilePath],
    *,
    need_times: bool = False,
    fields: Sequence[str] = (),
    **options: Any,
) -> Trace:
    """Read a request log: a server's access log, a load test's results, or a plain table.

    Args:
        path: The file, a list of files to read as one, or "-" for standard input. The content
            decides the format, and may be compressed.
        need_times: Raise if no single time column is found, instead of reading no times.
        fields: Further fields to keep in `Trace.fields`. "request_method", "request_uri",
            "request_length" and "status" also find what other formats call them.
        **options: How to read it, as the flags of `bellroute inspect` say.

    Raises:
        InputError: Naming the file, the line, the cause and the option that would settle it.
    """
    reading = Reading(**options, need_times=need_times, fields=fields)
    paths = [os.fspath(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]
    named = bool(paths) and all(each and "\0" not in each for each in paths)
    require(named, "trace", "a file's path or '-'", path)
    log = _Log(reading, len(paths) > 1)
    labels = ["standard input" if each == "-" else each for each in paths]
    for each, label in zip(paths, labels, strict=True):
        with naming(label, "trace"):
            log.add(each, os.path.basename(label))
    more = f" and {counted(len(paths) - 1, 'more file')}" if log.several else ""
    with naming(labels[0] + more, "trace"):
        return log.trace(os.path.basename(labels[0]) + more)


def _open(content: Content, options: Reading) -> Table:
    hints = Hints(
        is_known=lambda name: names.is_size(name) or names.is_time(name),
        is_one_name=names.is_one_duration,
        has_messages=lambda keys: bool((form := recognise(keys, "json")) and form.chatter),
        decimal=options.decimal,
    )
    lines = partial(open_lines, log_format=options.log_format)
    syntaxes = [lines] if options.log_format else [partial(open_json, hints=hints), lines]
    return open_table(content, hints, syntaxes)


@dataclass
class _File:
    """One file's requests, as blocks of each array. `place` makes a line's number a phrase."""

    place: str
    blocks: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    count: int = 0


@dataclass
class _Log:
    """Files that are read as one."""

    options: Reading
    several: bool
    reader: BlockReader | None = None
    files: list[_File] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def add(self, path: str, name: str) -> None:
        with open_content(path) as content:
            try:
                table = _open(content, self.options)
            except NoRowsError as error:
                if not self.several:
                    raise
                self.left_out.append(f"{shown(name)} {error}.")
                return
            columns = choose_columns(table, self.options)
            self.reader = reader = self.reader or BlockReader(table, columns, self.options)
            kinds = [
                (c.format.name, c.size, c.time, c.elapsed, c.request_id, t.units)
                for c, t in ((columns, table), (reader.columns, reader.table))
            ]
            if kinds[0] != kinds[1]:
                raise InputError("differs from the files before it in its format, columns or units")
            reader.table, reader.columns = table, columns
            suffix = f" of {shown(name)}".replace("%", "%%") if self.several else ""
            file, omitted = _File(f"{table.place} %d{suffix}"), Omissions()
            for rows in only_requests(table.read(columns.needed(), omitted), columns, omitted):
                if len(rows.places):
                    for array, values in reader.read(rows, omitted).items():
                        file.blocks[array].append(values)
                    file.count += len(file.blocks["sizes"][-1])
                limits.check_rows(file.count + sum(each.count for each in self.files))
                bad = sum(each.count for each in omitted.reasons.values() if each.fault)
                limits.check_rows(bad)
                if bad and not self.options.skip_bad_rows:
                    break
        self._account(omitted, table.place, file)
        self.files += [file] if file.count else []
        self.notes += [*columns.notes, *table.notes]

    def _account(self, omitted: Omissions, place: str, file: _File) -> None:
        """Raise the file's first fault, or note every row that is left out."""
        reasons = sorted(omitted.reasons.items(), key=lambda r: (bool(r[1].fault), r[1].first))
        faults = [lost for _, lost in reasons if lost.fault]
        if faults and not (self.options.skip_bad_rows and file.count):
            total = counted(sum(lost.count for lost in faults), "bad row")
            advice = f"{total} so far; correct the file or give --skip-bad-rows"
            advice += f". {_LONGEST}" * ("not a finite number" in str(faults[0].fault))
            advice = advice if file.count else "no row can be read"
            raise InputError(f"{place} {faults[0].first}: {faults[0].fault} ({advice})")
        for reason, lost in reasons:
            where = f"{'first ' * (lost.count > 1)}at {file.place % lost.first}"
            note = f"Left out {counted(lost.count, 'row')}, {where}: {reason}."
            self.left_out.append(note + f" {_LONGEST}." * ("not a finite number" in reason))

    def trace(self, name: str) -> Trace:
        reader, files = self.reader, self.files
        if reader is None or not files:
            problem = "has no requests, only a header or other rows."
            raise InputError(" ".join([problem, *self.left_out]))
        if reader.columns.time:
            files.sort(key=lambda file: next(b[0] for b in file.blocks["stamps"] if len(b)))
        ends = np.cumsum([file.count for file in files])
        # Each array's blocks are freed as it is joined.
        arrays = {
            array: np.concatenate([block for file in files for block in file.blocks.pop(array)])
            for array in list(files[0].blocks)
        }
        places, order = arrays.pop("places"), None

        def place(row: int) -> str:
            row = row if order is None else order[row]
            return files[int(np.searchsorted(ends, row, "right"))].place % int(places[row])

        def select(rows: Ints) -> None:
            nonlocal order
            order = rows if order is None else order[rows]
            for array in arrays:
                arrays[array] = arrays[array][rows]

        notes: list[str | None] = [*self.notes, *reader.notes]
        if reader.columns.time:
            notes += self._describe_times(reader, arrays["stamps"])
            local = reader.times.dates.basis == LOCAL
            if local and (zone := self.options.time_zone):
                arrays["stamps"] = from_local(arrays["stamps"], reader.times.origin_ns or 0, zone)
            if (again := _repeated(arrays)).any():
                self.left_out.append(
                    f"Left out {counted(int(again.sum()), 'row')}, first at "
                    f"{place(int(again.argmax()))}: a repeat, as where logs overlap."
                )
                select(np.flatnonzero(~again))
            notes.append(oddities.clock_change(np.diff(arrays["stamps"]), local, place))
        notes.append(oddities.dominant(arrays["sizes"], place))
        if reader.columns.time:
            tied = not reader.columns.format.policy and oddities.tied_share(arrays["stamps"])
            by_clock = reader.times.reading.startswith(("dates", "Unix"))
            if spread := bool(tied and by_clock and oddities.spread(arrays["stamps"])):
                notes.append(
                    "The stamps are whole seconds, so each was placed at random within its second. "
                    "Bursts that are shorter than that are lost, and real waits may be longer."
                )
            elif tied:
                notes.append(
                    f"{tied:.0%} of the rows repeat an earlier row's time. If the times are "
                    "rounded, a replay overstates bursts and waits: use finer times, or --arrivals "
                    "poisson."
                )
            if reader.shifted:
                arrays["stamps"] -= arrays.pop("elapsed")
            times_s = arrays["times"] = seconds_from_first(arrays.pop("stamps"))
            if (times_s[1:] < times_s[:-1]).any():
                select(np.argsort(times_s, kind="stable"))
                if not (reader.shifted or spread):
                    notes.append("The rows were not in order of arrival, and were sorted.")
            if len(times_s) > 1 and not times_s.any():
                notes.append("Every request has the same time; were the times rounded?")
            notes.append(oddities.silence(arrays["times"], place))
        if not arrays["sizes"].any():
            raise InputError("every size is 0; choose another --size-column", "size_column")
        if column := reader.columns.router:
            labels = list(reader.routers)
            sides = {"b": "B"} if labels == ["b"] else dict(zip(sorted(labels), "AB", strict=False))
            arrays["routers"] ^= sides[labels[0]] == "B"
            meaning = " and ".join(f"{shown(label)} is {side}" for label, side in sides.items())
            notes.append(f"Routers are from {shown(column)}: {meaning}.")
        return Trace(
            arrays["sizes"],
            arrays.get("times"),
            arrays.get("estimates"),
            arrays.get("routers"),
            name,
            tuple(note for note in dict.fromkeys([*notes, *self.left_out]) if note),
            reader.times.assumed,
            reader.size_unit,
            reader.columns.format.name,
            {each: arrays[f"field {each}"] for each in reader.columns.fields},
            " and ".join(column for _, column in reader.columns.size if column),
        )

    def _describe_times(self, reader: BlockReader, stamps: Floats) -> Iterator[str]:
        columns, times = reader.columns, reader.times
        source = " and ".join(shown(name) for name in (columns.day, columns.time) if name)
        if times.assumed and columns.format.policy:
            yield f"Times are from {source}, in model units like the sizes, not in seconds."
        elif times.assumed:
            unknown = f"Nothing gives their unit, so they were read {times.reading}"
            yield f"Times are from {source}. {unknown}; --time-unit sets it."
        else:
            yield f"Times are from {source} ({times.reading})."
        if times.numbers.mixed:
            yield f"{source} mixes units, and was converted to {times.numbers.unit}."
        if self.options.time_zone and times.dates.basis != LOCAL:
            yield "The times are not local dates, so --time-zone was not needed."
        if reader.shifted and columns.elapsed:
            less = f"so each arrival is its stamp less its {shown(columns.elapsed)}"
            coarse = columns.format.name == "nginx" and not (stamps[:1000] % 1e9).any()
            finer = " Log $msec for finer stamps than whole seconds." * coarse
            yield f"Requests are stamped at completion, {less}.{finer}"
        elif columns.elapsed:
            yield f"{source} seems to mark completions, but was taken for arrivals."


def _repeated(arrays: dict[str, Any]) -> Bools:
    stamps, sizes = arrays["stamps"], arrays["sizes"]
    again = np.zeros(len(stamps), np.bool_)
    if (stamps[1:] < stamps[:-1]).any():
        again = oddities.repeats(stamps, sizes)
    if (ids := arrays.pop("ids", None)) is not None:
        rows = pl.DataFrame({"id": ids, "stamp": stamps, "size": sizes}).hash_rows()
        again |= (ids != 0) & ~rows.is_first_distinct().to_numpy()
    return again
