"""The one reader of request logs."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.errors import InputError, require
from bellroute.logs import names, oddities
from bellroute.logs.blocks import BlockReader, only_requests
from bellroute.logs.columns import Columns
from bellroute.logs.formats import recognise
from bellroute.logs.lines import open_lines
from bellroute.logs.options import Reading
from bellroute.logs.times import from_local, seconds_from_first
from bellroute.logs.trace import Trace
from bellroute.options import keywords
from bellroute.tables import limits
from bellroute.tables.dates import LOCAL
from bellroute.tables.json_tables import open_json
from bellroute.tables.reader import open_table
from bellroute.tables.rows import Hints, NoRowsError, Table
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
        with naming(label, "trace"), open_content(each) as content:
            log.add(content, os.path.basename(label))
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


class _Log:
    """Files that are read as one. Their lines are numbered on from one file to the next."""

    def __init__(self, options: Reading, several: bool) -> None:
        self.options, self.several = options, several
        self.reader: BlockReader | None = None
        self.files: list[list[dict[str, Any]]] = []
        self.arrays: dict[str, Any] = {}
        self.notes: list[str | None] = []
        self.left_out: list[str] = []
        # For each file, the count of lines before it and a phrase for one of its own.
        self._phrases: dict[int, str] = {}
        self._count = self._lines = 0
        self.resolution_s: float | None = None

    def add(self, content: Content, name: str) -> None:
        try:
            table = _open(content, self.options)
        except NoRowsError as error:
            if not self.several:
                raise
            self.left_out.append(f"{shown(name)} {error}.")
            return
        columns = Columns(table, self.options)
        self.reader = reader = self.reader or BlockReader(columns, self.options)
        this, before = (
            (c.format.name, c.size, c.time, c.elapsed, c.request_id, c.table.units)
            for c in (columns, reader.columns)
        )
        if this != before:
            raise InputError("differs from the files before it in its format, columns or units")
        reader.columns, blocks, bad = columns, [], 0
        for rows in only_requests(columns):
            if rows and len((block := reader.read(rows))["sizes"]):
                block["places"] += self._lines
                blocks.append(block)
                self._count += len(block["sizes"])
            bad = sum(each.count for each in table.omitted.values() if each.fault)
            limits.check_rows(max(self._count, bad))
            if bad and not self.options.skip_bad_rows:
                break
        phrase = f"{table.place} %d" + f" of {shown(name)}".replace("%", "%%") * self.several
        reasons = sorted(table.omitted.items(), key=lambda r: (bool(r[1].fault), r[1].first))
        for reason, lost in reasons:
            longest = f". {_LONGEST}" * ("not a finite number" in reason)
            if lost.fault and not (self.options.skip_bad_rows and blocks):
                advice = f"{counted(bad, 'bad row')} so far; correct the file or give "
                advice = f"{advice}--skip-bad-rows{longest}" if blocks else "no row can be read"
                raise InputError(f"{table.place} {lost.first}: {lost.fault} ({advice})")
            self._leave_out(lost.count, phrase % lost.first, reason + longest)
        if blocks:
            self.files.append(blocks)
            self._phrases[self._lines], self._lines = phrase, int(blocks[-1]["places"][-1])
        self.notes += [*columns.notes, *table.notes]

    def _leave_out(self, count: int, first: str, reason: str) -> None:
        where = f"{'first ' * (count > 1)}at {first}"
        self.left_out.append(f"Left out {counted(count, 'row')}, {where}: {reason}.")

    def _place(self, row: int) -> str:
        line = int(self.arrays["places"][row])
        before = max(each for each in self._phrases if each < line)
        return self._phrases[before] % (line - before)

    def _select(self, rows: Ints | Bools) -> None:
        for name in self.arrays:
            self.arrays[name] = self.arrays[name][rows]

    def trace(self, name: str) -> Trace:
        reader, arrays, notes = self.reader, self.arrays, self.notes
        if reader is None or not self.files:
            problem = "has no requests, only a header or other rows."
            raise InputError(" ".join([problem, *self.left_out]))
        columns = reader.columns
        if columns.time:
            self.files.sort(key=lambda file: file[0]["stamps"][0])
        for array in list(self.files[0][0]):
            # Each array's blocks are freed as it is joined.
            arrays[array] = np.concatenate([b.pop(array) for file in self.files for b in file])
        notes += reader.notes
        if columns.time:
            notes += self._describe_times(reader)
            self._correct_stamps(reader)
        notes.append(oddities.dominant(arrays["sizes"], self._place))
        if columns.time:
            self._sort_by_arrival(reader)
        if not arrays["sizes"].any():
            raise InputError("every size is 0; choose another --size-column", "size_column")
        if columns.router:
            labels = list(reader.routers)
            sides = {"b": "B"} if labels == ["b"] else dict(zip(sorted(labels), "AB", strict=False))
            arrays["routers"] ^= sides[labels[0]] == "B"
            meaning = " and ".join(f"{shown(label)} is {side}" for label, side in sides.items())
            notes.append(f"Routers are from {shown(columns.router)}: {meaning}.")
        return Trace(
            arrays["sizes"],
            arrays.get("times"),
            arrays.get("estimates"),
            arrays.get("routers"),
            name,
            tuple(note for note in dict.fromkeys([*notes, *self.left_out]) if note),
            reader.times.assumed,
            reader.size_unit,
            columns.format.name,
            {each: arrays[f"field {each}"] for each in columns.fields},
            " and ".join(columns.sizes),
            columns.queueing,
            self.resolution_s,
            arrays.get("backends") if reader.backends else None,
            tuple(reader.backends),
            proxies=arrays.get("proxies"),
        )

    def _correct_stamps(self, reader: BlockReader) -> None:
        """Undo daylight saving, and leave out what overlapping logs repeat."""
        arrays, local = self.arrays, reader.times.dates.basis == LOCAL
        if local and (zone := self.options.time_zone):
            arrays["stamps"] = from_local(arrays["stamps"], reader.times.origin_ns or 0, zone)
        if (again := _repeated(arrays)).any():
            first = self._place(int(again.argmax()))
            self._leave_out(int(again.sum()), first, "a repeat, as where logs overlap")
            self._select(~again)
        self.notes.append(oddities.clock_change(np.diff(arrays["stamps"]), local, self._place))

    def _sort_by_arrival(self, reader: BlockReader) -> None:
        arrays, notes = self.arrays, self.notes
        self.resolution_s = oddities.resolution_s(arrays["stamps"])
        files = np.searchsorted(list(self._phrases), arrays["places"]) - 1
        if self.several and (proxies := oddities.proxies(arrays["stamps"], files)).any():
            arrays["proxies"] = proxies
        tied = not reader.columns.format.policy and oddities.tied_share(
            arrays["stamps"], arrays.get("routers")
        )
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
        if shifted := "elapsed" in arrays:
            arrays["stamps"] -= arrays.pop("elapsed")
        times_s = arrays["times"] = seconds_from_first(arrays.pop("stamps"))
        if (times_s[1:] < times_s[:-1]).any():
            self._select(np.argsort(times_s, kind="stable"))
            if not (shifted or spread):
                notes.append("The rows were not in order of arrival, and were sorted.")
        if len(times_s) > 1 and not times_s.any():
            notes.append("Every request has the same time; were the times rounded?")
        notes.append(oddities.silence(arrays["times"], self._place))

    def _describe_times(self, reader: BlockReader) -> Iterator[str]:
        columns, times, stamps = reader.columns, reader.times, self.arrays["stamps"]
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
        if columns.elapsed and "elapsed" in self.arrays:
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
