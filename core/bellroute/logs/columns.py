"""Which columns hold the sizes, the times, the estimates and the routers."""

import re
from collections.abc import Callable
from dataclasses import replace

from bellroute.errors import InputError
from bellroute.logs import names
from bellroute.logs.formats import ALIASES, NGINX, Format, Skip, recognise
from bellroute.logs.lines import TextLog
from bellroute.logs.options import Reading
from bellroute.logs.sums import difference, parse_sum
from bellroute.logs.trace import QUEUEING
from bellroute.tables.dates import is_clock, is_day, looks_dated
from bellroute.tables.names import find_column, key
from bellroute.tables.rows import Table, mostly
from bellroute.tables.text import listed, shown

_SECONDS = re.compile(r"\s*\d{1,6}[.,]\d+(?![\d.])")
_NUMBER = re.compile(r"\s*[-+.,]?\d")
# A Unix time from 2001 to 2096, in s, ms, us or ns.
_EPOCH = re.compile(r"\s*[123]\d{9}(\d{3}){0,3}([.,]\d*)?\s*")
_UPGRADE = "a WebSocket's or other upgraded connection's lifetime (status 101)"


class Columns:
    """The columns to read, by their names in the table.

    Attributes:
        format: With its columns spelled as in the table. A plain table has one too.
        day: Holds the date, where `time` holds only the time of day.
        elapsed: The duration to take from each time, where that marks the request's end.
        fields: For each field to keep as text, its column.
    """

    def __init__(self, table: Table, options: Reading) -> None:
        self.table, self.notes = table, list[str]()
        sample = table.sample
        self._by_key = {key(name): name for name in reversed(list(sample))}
        status = self._find("status") or ""
        self._web = mostly(re.compile(r"[1-5]\d\d").fullmatch, sample.get(status, ()))
        self.format = form = self._format(Skip(status, "^101$", _UPGRADE))
        self.size = parse_sum(options.size_column, sample, "size_column")
        self.estimate = parse_sum(options.estimate_column, sample, "estimate_column")
        self.router = self._find(form.router)
        if options.router_column is not None:
            self.router = find_column(options.router_column, sample, "router_column")
        elif not self.router and (name := self._find("router")):
            self.notes.append(f"{shown(name)} is not used: give --router-column for joint sizes.")
        self.time = time = self._time(options)
        usual = next(iter(form.sizes), None)
        if not self.size:
            self.size = ((1.0, name := usual or self._size()),)
            lead = f"Read as {form.title}: sizes" if form.title else "Sizes"
            self.notes.insert(0, f"{lead} are from {shown(name)}.")
            if prompt := self._find(form.prompt):
                advice = f"To count {shown(prompt)} too, give --size-column a weighted sum."
                self.notes[0] += f" {advice}"
        self.sizes = [name for _, name in self.size if name]
        for name in self.sizes:
            if form.response if name in form.sizes else names.has(name, names.RESPONSE):
                self.notes.append(f"{shown(name)} {QUEUEING}, so it overstates the service time.")
        if difference(self.size):
            self.notes += ["Sizes are differences of two columns, so they include any queueing."]
        self.elapsed = self.day = None
        if time:
            ends = names.has(time, names.END) or form.stamp == "end"
            if ends and not names.has(time, names.START):
                self.elapsed = usual or (self.sizes[0] if len(self.size) == 1 else None)
            days = [name for name, cells in sample.items() if mostly(is_day, cells)]
            self.day = days[0] if len(days) == 1 and mostly(is_clock, sample[time]) else None
        self.request_id = self._find("request_id") if time else None
        self.backend = self._find("server") if form.name == "haproxy" else self._find("backend")
        self.queueing = any(QUEUEING in note for note in self.notes)
        self.fields = {
            name: self._find(name) or find_column(name, sample, "fields")
            for name in (*options.fields, *form.keeps)
        }

    def needed(self) -> list[str]:
        """The first is a size."""
        form = self.format
        every = [name for _, name in self.size + self.estimate]
        every += [self.time, self.day, self.router, self.elapsed, self.request_id, self.backend]
        every += [form.policy, form.parts, *(skip.column for skip in form.skips)]
        return [name for name in dict.fromkeys([*every, *self.fields.values()]) if name]

    def _find(self, name: str | None) -> str | None:
        """The column of this name, or of one that another format has for it."""
        keys = map(key, [name, *ALIASES.get(name, "").split()] if name else [])
        return next(filter(None, map(self._by_key.get, keys)), None)

    def _format(self, upgrade: Skip) -> Format:
        table, find, sample = self.table, self._find, self.table.sample
        declared = table.format if isinstance(table, TextLog) else None
        known, timer = declared or recognise(sample, table.syntax), find("request_time")
        if known is NGINX and not declared and timer:
            # Other programs use the name for an instant, or for whole milliseconds.
            known = NGINX if any(map(_SECONDS.match, sample[timer])) else None
        if known and known.refusal:
            raise InputError(f"is {known.title}, and {known.refusal}")
        form = known or Format(table.syntax, "", response=False, chatter=table.syntax == "logfmt")
        sizes = {name: unit for size, unit in form.sizes.items() if (name := find(size))}
        if form.name == "nginx" and not timer:
            # Users rename $request_time, and it must still win over the upstream's time.
            for name in filter(names.is_size, sample):
                if "upstream" not in key(name) and mostly(_SECONDS.match, sample[name]):
                    sizes = {name: names.duration_unit(name) or "s", **sizes}
        skips = [replace(skip, column=name) for skip in form.skips if (name := find(skip.column))]
        return replace(
            form,
            sizes=sizes,
            times=tuple(filter(None, map(find, form.times))),
            skips=(*skips, upgrade) if self._web else tuple(skips),
            parts=find(form.parts),
            policy=find(form.policy),
        )

    def _time(self, options: Reading) -> str | None:
        sample, form = self.table.sample, self.format
        if options.time_column is not None:
            if names.is_gap(time := find_column(options.time_column, sample, "time_column")):
                problem = "holds gaps, and --time-column needs arrival times, their running sum"
                raise InputError(f"{shown(time)} {problem}", "time_column")
            return time
        # The start of `end - start` can be the arrival too.
        taken = {self.router, *form.sizes, *(n for w, n in self.size + self.estimate if w >= 0)}
        if len(found := form.times[:1] or _times(self.table, taken)) == 1:
            return found[0]
        problem = f"has no column that looks like times; name one of {listed(sample)}"
        if found:
            problem = f"times could be in any of {listed(found)}; choose one"
            self.notes.append(f"No times were read: {problem} with --time-column.")
        if options.need_times:
            raise InputError(f"{problem} with --time-column", "time_column")
        return None

    def _size(self) -> str:
        """The one column whose name says that it is the size, or the table's only column."""
        table, sample = self.table, self.table.sample
        if isinstance(table, TextLog) and table.format and not any(map(names.is_size, sample)):
            raise InputError(
                "is an access log with no request times that can be told; add $request_time to "
                f"nginx's log_format or %D to Apache's. If one is there, as {shown([*sample][-1])} "
                "may be, give the server's format with --log-format, or name it with --size-column",
                "log_format",
            )
        free = [name for name in sample if name not in (self.time, self.router)]
        # A column called "size" that is unreadable must be reported, not passed over for another.
        sizes = filter(names.is_size, free)
        found = _prefer(
            [n for n in sizes if names.is_surely_size(n) or mostly(_NUMBER.match, sample[n])],
            lambda name: all(name != each for _, each in self.estimate),
            lambda name: not (self._web and key(name) == "size"),
            lambda name: "upstream" not in key(name),
        )
        if not found and len(sample) == 1:
            found = [name for name in free if "fidelit" not in key(name)]
        every = listed(sample)
        problem = f"has no column named as sizes are; name one of {every}, or a difference such as "
        problem += "'end - start',"
        if self._web and [key(name) for name in found] == ["size"]:
            problem = f"has a status, so {shown(found[0])} may be bytes; name one of {every}"
        elif len(found) == 1:
            return found[0]
        elif found:
            problem = f"sizes could be in any of {listed(found)}; choose one, or a weighted sum,"
        raise InputError(f"{problem} with --size-column", "size_column")


def _prefer(found: list[str], *tests: Callable[[str], object]) -> list[str]:
    for test in tests:
        found = list(filter(test, found)) or found
    return found


def _times(table: Table, taken: set[str | None]) -> list[str]:
    free = {name: cells for name, cells in table.sample.items() if name not in taken}
    found = [
        name
        for name, cells in free.items()
        if (mostly(looks_dated, cells) and not (names.is_size(name) and mostly(is_clock, cells)))
        or (names.is_time(name) and mostly(re.compile(r"\d").search, cells))
    ]
    found = found or [
        name
        for name, cells in free.items()
        if mostly(_EPOCH.fullmatch, cells) and not (names.is_label(name) or names.is_size(name))
    ]
    return _prefer(
        found,
        lambda name: not mostly(is_day, free[name]),
        lambda name: not names.has(name, names.END),
        lambda name: names.has(name, names.ARRIVAL),
    )
