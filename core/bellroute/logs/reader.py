"""The one reader of request logs."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.errors import InputError, require
from bellroute.logs import oddities
from bellroute.logs.blocks import BlockReader
from bellroute.logs.columns import Columns
from bellroute.logs.lines import open_log
from bellroute.logs.names import is_known
from bellroute.logs.options import Reading
from bellroute.logs.times import from_local, seconds_from_first
from bellroute.logs.trace import Trace
from bellroute.options import keywords
from bellroute.tables import limits
from bellroute.tables.dates import LOCAL
from bellroute.tables.reader import open_table
from bellroute.tables.rows import NoRowsError, Table
from bellroute.tables.text import FilePath, counted, naming, open_content, shown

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
    log, syntax = _Log(reading, len(paths) > 1), partial(open_log, options=reading)
    labels = ["standard input" if each == "-" else each for each in paths]
    for each, label in zip(paths, labels, strict=True):
        with naming(label, "trace"), open_content(each) as content:
            name = shown(os.path.basename(label))
            try:
                log.add(open_table(content, is_known, syntax, decimal=reading.decimal), name)
            except NoRowsError as error:
                if not log.several:
                    raise
                log.left_out.append(f"{name} {error}.")
    more = f" and {counted(len(paths) - 1, 'more file')}" if log.several else ""
    with naming(labels[0] + more, "trace"):
        return log.trace(os.path.basename(labels[0]) + more)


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

    def add(self, table: Table, name: str) -> None:
        columns, blocks, bad = Columns(table, self.options), [], 0
        self.reader = reader = self.reader or BlockReader(columns)
        this, before = (
            (c.format.name, c.format.unit, c.size, c.time, c.elapsed, c.table.units)
            for c in (columns, reader.columns)
        )
        if this != before:
            raise InputError("differs from the files before it in its format, columns or units")
        reader.columns = columns
        for rows in table.blocks(columns.needed()):
            self._count += len(rows)
            if block := reader.read(rows):
                block["places"] += self._lines
                blocks.append(block)
            bad = sum(each.count for each in table.omitted.values() if each.fault)
            limits.check_rows(max(self._count, bad))
            if bad and not self.options.skip_bad_rows:
                break
        phrase = f"{table.place} %d" + f" of {name}".replace("%", "%%") * self.several
        reasons = sorted(table.omitted.items(), key=lambda r: (bool(r[1].fault), r[1].first))
        for reason, lost in reasons:
            longest = f". {_LONGEST}" * ("not a finite number" in reason)
            if lost.fault and not (self.options.skip_bad_rows and blocks):
                advice = f"{counted(bad, 'bad row')} so far; correct the file or give "
                advice = f"{advice}--skip-bad-rows{longest}" if blocks else "no row can be read"
                raise InputError(f"{table.place} {lost.first}: {lost.fault} ({advice})")
            self._count_out(lost.count, phrase % lost.first, reason + longest)
        if blocks:
            self.files.append(blocks)
            self._phrases[self._lines], self._lines = phrase, int(blocks[-1]["places"][-1])
        self.notes += [*columns.notes, *table.notes]

    def _count_out(self, count: int, first: str, reason: str) -> None:
        where = f"{'first ' * (count > 1)}at {first}"
        self.left_out.append(f"Left out {counted(count, 'row')}, {where}: {reason}.")

    def _leave_out(self, rows: Bools, reason: str) -> None:
        if rows.any():
            self._count_out(int(rows.sum()), self._place(int(rows.argmax())), reason)
            self._select(~rows)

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
        columns, resolution_s = reader.columns, None
        if columns.time:
            self.files.sort(key=lambda file: file[0]["stamps"][0])
        for array in [n for n in self.files[0][0] if all(n in file[0] for file in self.files)]:
            # Each array's blocks are freed as it is joined.
            arrays[array] = np.concatenate([b.pop(array) for file in self.files for b in file])
        notes += [*reader.notes, *(f"Requests are from {shown(p)}." for p in reader.programs)]
        self._leave_out_parts()
        if columns.time:
            notes += self._describe_times(reader)
            self._correct_stamps(reader)
            resolution_s = oddities.resolution_s(arrays["stamps"])
        notes.append(oddities.dominant(arrays["sizes"], self._place))
        if columns.time:
            self._sort_by_arrival(reader, resolution_s == 1)
        if not arrays["sizes"].any():
            raise InputError("every size is 0; choose another --size-column", "size_column")
        if labels := list(reader.routers):
            sides = {"b": "B"} if labels == ["b"] else dict(zip(sorted(labels), "AB", strict=False))
            arrays["routers"] ^= sides[labels[0]] == "B"
            meaning = " and ".join(f"{shown(label)} is {side}" for label, side in sides.items())
            notes.append(f"Routers are from {shown(columns.router)}: {meaning}.")
        # The empty name, which stands for none, sorts first.
        _, *servers = sorted(reader.backends) if "backends" in arrays else [""]
        ranks = np.argsort(np.argsort([*reader.backends])).astype(np.int32) - 1
        return Trace(
            arrays["sizes"],
            arrays.get("times"),
            arrays.get("estimates"),
            arrays.get("routers"),
            name=name,
            notes=tuple(note for note in dict.fromkeys([*notes, *self.left_out]) if note),
            time_unit_assumed=reader.times.assumed,
            size_unit=reader.size_unit,
            format=columns.format.name,
            fields={each: arrays[f"field {each}"] for each in columns.fields},
            size_column=" and ".join(columns.sizes),
            includes_queueing=columns.queueing,
            resolution_s=resolution_s,
            backends=ranks[arrays["backends"]] if servers else None,
            backend_names=tuple(servers),
            upstream=arrays.get("upstream"),
            proxies=arrays.get("proxies"),
        )

    def _leave_out_parts(self) -> None:
        """Leave one row for each request, where a log also has its parts or their total."""
        arrays = self.arrays
        if "labels" in arrays:
            totals = np.append(arrays.pop("first parts")[:-1] == arrays.pop("labels")[1:], False)
            self._leave_out(totals, "the total of the sub-samples that follow it")
        if (traces := arrays.pop("traces", None)) is not None:
            order, inner = np.argsort(-arrays["sizes"], kind="stable"), traces != 0
            inner[order[pl.Series(traces[order]).is_first_distinct().to_numpy()]] = False
            self._leave_out(inner, "a span other than its trace's longest, taken for the request")

    def _correct_stamps(self, reader: BlockReader) -> None:
        """Undo daylight saving, leave out what overlapping logs repeat, and tell the proxies."""
        arrays, local = self.arrays, reader.times.dates.basis == LOCAL
        if local and (zone := self.options.time_zone):
            arrays["stamps"] = from_local(arrays["stamps"], reader.times.origin_ns or 0, zone)
        again = oddities.repeats(arrays["stamps"], arrays["sizes"], arrays.pop("ids", None))
        self._leave_out(again, "a repeat, as where logs overlap")
        writers, count = arrays.pop("writers", 0), max(len(reader.writers), 1)
        if len(self.files) > 1 or count > 1:
            files = np.searchsorted(list(self._phrases), arrays["places"]) - 1
            if (proxies := oddities.proxies(arrays["stamps"], files * count + writers)).any():
                arrays["proxies"], kind = proxies, "replicas" if count > 1 else "files"
                self.notes.append(f"Routers are from {kind} of the same time: {proxies.max() + 1}.")
                return
        self.notes.append(oddities.clock_change(np.diff(arrays["stamps"]), local, self._place))

    def _sort_by_arrival(self, reader: BlockReader, whole_seconds: bool) -> None:
        arrays, notes, stamps = self.arrays, self.notes, self.arrays.pop("stamps")
        if len(stamps) > 1 and not np.ptp(stamps):
            notes.append("Every request has the same time; were the times rounded, or cut short?")
        modelled = reader.columns.format.name == "bellroute"
        tied = not modelled and oddities.tied_share(stamps, arrays.get("routers"))
        if spread := bool(tied and whole_seconds and reader.times.origin_ns is not None):
            rng = np.random.default_rng(0)
            for part in np.array_split(stamps, 100):
                part += 1e9 * rng.random(len(part))
            notes.append(
                "The stamps are whole seconds, so each was placed at random within its second. "
                "Bursts that are shorter than that are lost, and real waits may be longer."
            )
        elif tied:
            notes.append(
                f"{tied:.0%} of the rows repeat an earlier row's time. If the times are rounded, "
                "a replay overstates bursts and waits: use finer times, or --arrivals poisson."
            )
        if shifted := "elapsed" in arrays:
            stamps -= arrays.pop("elapsed")
        arrays["times"] = seconds_from_first(stamps)
        if (stamps[1:] < stamps[:-1]).any():
            # Stamps that were spread have no ties to keep in order, and sort twice as fast.
            self._select(np.argsort(stamps, stable=not spread))
            if not (shifted or spread):
                notes.append("The rows were not in order of arrival, and were sorted.")
        notes.append(oddities.silence(arrays["times"], self._place))

    def _describe_times(self, reader: BlockReader) -> Iterator[str]:
        columns, times, stamps = reader.columns, reader.times, self.arrays["stamps"]
        source = " and ".join(shown(name) for name in (columns.day, columns.time) if name)
        if times.assumed and columns.format.name == "bellroute":
            yield f"Times are from {source}, in model units like the sizes, not in seconds."
        elif times.assumed:
            unknown = f"Nothing gives their unit, so they were read {times.reading}"
            yield f"Times are from {source}. {unknown}; --time-unit sets it."
        else:
            yield f"Times are from {source} ({times.reading})."
        if times.numbers.mixed:
            yield f"{source} mixes units, and was converted to {times.numbers.unit}."
        if self.options.time_zone and times.dates.basis != LOCAL:
            yield "The times are not local dates with a year, so --time-zone was not used."
        if columns.elapsed and "elapsed" in self.arrays:
            less = f"so each arrival is its stamp less its {shown(columns.elapsed)}"
            coarse = columns.format.name == "nginx" and not (stamps[:1000] % 1e9).any()
            finer = " Log $msec for finer stamps than whole seconds." * coarse
            yield f"Requests are stamped at completion, {less}.{finer}"
        elif columns.elapsed:
            yield f"{source} marks completions, but was taken for arrivals: give --size-unit."
