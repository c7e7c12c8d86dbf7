"""Which columns hold the sizes, the times, the estimates, the routers and the backends."""

import re
from collections.abc import Callable

import polars as pl

from bellroute.errors import InputError
from bellroute.logs import names
from bellroute.logs.formats import ASK, Format, Skip, find, recognise
from bellroute.logs.lines import TextLog, any_request, pattern_for
from bellroute.logs.options import Reading
from bellroute.logs.sums import difference, parse_sum
from bellroute.logs.wrappers import WRAPPER_TIME, Unwrapped
from bellroute.tables.dates import date_kind
from bellroute.tables.names import find_column, key
from bellroute.tables.rows import MESSAGE, Table, mostly
from bellroute.tables.text import listed, shown

_UPGRADE = "a WebSocket's or other upgraded connection's lifetime (status 101)"
_SERVER_SPAN = "(?i)server|consumer|^[25]$"
_BACKEND = "backend|server|upstream|upstream_addr|upstream_host|dyno"
# A number or a duration, but not an address or a sentence that starts with a number.
_AMOUNT = re.compile(
    r"(?!(\d+\.){3})\s*[-+.,]?\d[\d\s.,:'’eE+-]*+([^\W\d]++[\d\s.,:]*+){0,3}$"
).match


class Columns:
    """The columns to read, by their names in the table.

    Attributes:
        declared: The columns that are in the format's unit. The first is its usual size.
        day, fraction: Hold the date, or the part of a second, where `time` does not.
        elapsed: The duration to take from each time, where that marks the request's end.
        marks: The columns that show which rows repeat others, or are parts of them.
    """

    def __init__(self, table: Table, options: Reading) -> None:
        self.table, self.options, sample, get = table, options, table.sample, self._find
        self.notes: list[str | None] = []
        self.wrapper = table.text if isinstance(table.text, Unwrapped) else None
        known = (table.format if isinstance(table, TextLog) else None) or recognise(table)
        plain = Format(table.syntax, response=False, chatter=table.syntax == "logfmt")
        self.format = form = known or plain
        if form.refusal:
            raise InputError(f"is {form.name}, and {form.refusal}")
        table.chatter |= form.chatter or bool(self.wrapper and self.wrapper.wrapped)
        table.foreign = any_request()
        self.declared = find(form.sizes, sample)
        self._web = mostly(re.compile(r"[1-5]\d\d").fullmatch, sample.get(get("status"), ()))
        self.estimate = parse_sum(options.estimate_column, sample, "estimate_column")
        size = form.total if options.size_column is None else options.size_column
        self.size = parse_sum(size, sample, "size_column")
        self.router = get("router") if form.name == "bellroute" else ""
        if options.router_column is not None:
            self.router = find_column(options.router_column, sample, "router_column")
        elif not self.router and (name := get("router")):
            self.notes.append(f"{shown(name)} is not used: give --router-column for joint sizes.")
        self.time = time = self._time()
        self.size = self.size or ((1.0, self.declared[0] if self.declared else self._size()),)
        self.sizes = [name for _, name in self.size if name]
        self.backend = list(filter(None, map(get, (form.backend if known else _BACKEND).split())))
        self._describe_sizes()
        self.elapsed = self.day = ""
        ends = names.has(time, names.END) or form.stamp == "end" or time == WRAPPER_TIME
        if time and ends and not names.has(time, names.START) and not form.total:
            self.elapsed = [*self.declared, self.sizes[0] * (len(self.size) == 1)][0]
        if self._holds(time, "clock"):
            days = [name for name in sample if self._holds(name, "day")]
            self.day = days[0] if len(days) == 1 else ""
        self.program = get(form.program)
        self.fraction = get("usec_frac|msec_frac") if time else ""
        spans = get("parent_id|parent_span_id|parent") and get("span_id|context.span_id")
        trace = form.trace or ("trace_id|context.trace_id" if spans else "")
        marks = {"ids": "request_id" if time else "", "traces": trace, "labels": form.parts}
        self.marks = {mark: get(name) for mark, name in marks.items() if get(name)}
        timed = self.backend and self.sizes == self.declared[:1]
        self.upstream = get(form.upstream) if timed else ""
        self.before = {get(n): weight for n, weight in form.before.items() if timed and get(n)}
        fields = (*options.fields, *form.keeps)
        self.fields = {name: get(name) or find_column(name, sample, "fields") for name in fields}
        self.skips = self._skips()

    def needed(self) -> list[str]:
        """The first is a size."""
        every = [name for _, name in self.size + self.estimate]
        every += [self.time, self.day, self.fraction, self.router, self.elapsed, self.upstream]
        every += [
            self.program,
            *self.marks.values(),
            *self.backend,
            *self.before,
            *self.fields.values(),
        ]
        every += [skip.column for skip in self.skips]
        return [name for name in dict.fromkeys(every) if name and name in self.table.sample]

    def unit(self, name: str) -> str | None:
        """A column's unit, if its cells have none. One that is stated beats the format's."""
        given = self.options.size_unit if name in self.sizes else None
        unit = given or self.table.units.get(name) or names.duration_unit(name)
        if (unit := unit or (self.format.unit if name in self.declared else None)) == ASK:
            problem = f"has bare numbers for {shown(name)}, whose unit depends on a setting"
            raise self._refusal(problem, "Give that unit with --size-unit", "size_unit")
        return unit

    def _find(self, wanted: str) -> str:
        return next(iter(find(wanted, self.table.sample)), "")

    def _holds(self, name: str, *kinds: str) -> bool:
        cells = self.table.sample.get(name, ())
        return mostly(lambda cell: date_kind(cell) in kinds, cells, 20)

    def _refusal(self, problem: str, cure: str, option: str) -> InputError:
        """An error that shows the first row as it was understood."""
        cells = [f"{shown(n)[1:-1]}={shown(c[0])}" for n, c in self.table.sample.items() if c]
        first = ", ".join(cells[:30]) + ", ..." * (len(cells) > 30)
        return InputError(f"{problem}. The first row was read as {first}. {cure}", option)

    def _describe_sizes(self) -> None:
        form, ends = self.format, difference(self.size)
        if self.options.size_column is None:
            self.notes[:0] = [f"Sizes are from {' and '.join(map(shown, self.sizes))}.", form.note]
        served = form.response or self._web or any(key(name) != "server" for name in self.backend)
        responses = names.RESPONSE | names.DURATION if served else names.RESPONSE
        self.queueing = bool(ends and names.has(ends[1], names.ARRIVAL)) or any(
            form.response if name in self.declared else names.has(name, responses)
            for name in self.sizes
        )
        if self.queueing:
            self.notes += ["Each size is a response time, which includes any queueing."]
        elif ends:
            self.notes += ["Sizes are differences of two columns, so they include any queueing."]

    def _skips(self) -> list[Skip]:
        form, sample = self.format, self.table.sample
        skips = [s._replace(column=name) for s in form.skips if (name := self._find(s.column))]
        if self.table.chatter and self.table.syntax in ("json", "logfmt"):
            skips.insert(0, Skip(self.sizes[0], "^$", MESSAGE))
        if self._web:
            skips.append(Skip(self._find("status"), "^101$", _UPGRADE))
        for name in self.sizes if form.missing else ():
            reason = f"{shown(name)} is {form.missing}, which stands for none, as after a timeout"
            skips.append(Skip(name, "^-$" if form.missing == "-" else r"^-1(\.0+)?$", reason))
        kind = self._find("kind|span_kind") if "traces" in self.marks else ""
        if any(re.search(_SERVER_SPAN, cell) for cell in sample.get(kind, ())):
            skips.append(Skip(kind, _SERVER_SPAN, "a span that is not a server's", unless=True))
        if form.name == "bellroute" and (policy := self._find("policy")):
            reason = f"not of the first policy, {shown(first := sample[policy][0])}"
            skips.append(Skip(policy, f"^{pl.escape_regex(first)}$", reason, unless=True))
        return skips

    def _time(self) -> str:
        sample, given = self.table.sample, self.options.time_column
        wrapped = [WRAPPER_TIME] if self.wrapper and self.wrapper.stamped else []
        if given is not None:
            if names.is_gap(time := find_column(given, [*sample, *wrapped], "time_column")):
                problem = "holds gaps, and --time-column needs arrival times, their running sum"
                raise InputError(f"{shown(time)} {problem}", "time_column")
            return time

        def is_time(name: str) -> bool:
            if names.is_time(name):
                return mostly(re.compile(r"\d").search, sample[name])
            return self._holds(name, "both", "day", "both" if names.is_size(name) else "clock")

        # The start of `end - start` can be the arrival too.
        taken = {self.router, *self.declared, *(n for w, n in self.size + self.estimate if w >= 0)}
        found = find(self.format.times, sample)[:1] or _prefer(
            [name for name in sample if name not in taken and is_time(name)] or wrapped,
            lambda name: not self._holds(name, "day"),
            lambda name: not names.has(name, names.END),
            lambda name: names.has(name, names.ARRIVAL),
        )
        if len(found) == 1:
            return found[0]
        problem = f"times could be in any of {listed(found)}"
        if self.options.need_times:
            problem = problem if found else "has no column of dates, or named as times are"
            raise self._refusal(problem, "Name one with --time-column", "time_column")
        self.notes += [f"No times were read: {problem}; give --time-column."] * bool(found)
        return ""

    def _size(self) -> str:
        """The one column whose name says that it is the size, or the table's only column."""
        table, sample = self.table, self.table.sample
        free = [name for name in sample if name not in (self.time, self.router)]
        amounts = [n for n in free if not names.is_label(n) and mostly(_AMOUNT, sample[n])]
        # A column called "size" that is unreadable must be reported, not passed over for another.
        found = _prefer(
            [n for n in filter(names.is_size, free) if n in amounts or names.is_surely_size(n)],
            lambda name: all(name != each for _, each in self.estimate),
            lambda name: not (self._web and key(name) == "size"),
            lambda name: "upstream" not in key(name),
        )
        found = found or amounts * (len(sample) == 1)
        problem = f"sizes could be in any of {listed(found)}"
        if self._web and [key(name) for name in found] == ["size"]:
            problem = f"has a status, so {shown(found[0])} may be bytes"
        elif len(found) == 1:
            return found[0]
        ends = [n for side in (names.END, names.START) for n in sample if names.has(n, side)]
        both = [f"{ends[0]} - {ends[-1]}"] if ends[1:] and names.has(ends[0], names.END) else []
        last = [name for name in amounts[-1:] if table.syntax == "text" and "bytes" not in name]
        last = [name for name in last if mostly(re.compile("[1-9]").search, sample[name])]
        example = [*found, *both, *last, "NAME"][0]
        cure = f"Name it, as in --size-column {shown(example)}"
        lines = table.text.lines if table.text and not found else []
        pattern = "Or describe a log's line by a regular expression, with a named group for each "
        pattern += f"column: --pattern {pattern_for(lines)}"
        if table.syntax == "text":
            cure += " --size-unit us (or s, ms, ns)" * (not names.duration_unit(example))
            cure += ", or give the server's format with --log-format. If the log has none, add "
            cure += f"$request_time in nginx or %D in Apache. {pattern}"
            raise self._refusal("has no request time in a known unit", cure, "log_format")
        if table.syntax == "csv" and mostly(re.compile(r"[A-Za-z:\]] \S").search, lines):
            cure += f". {pattern}"
        unknown = "is not a known log, and has no column named as sizes are"
        raise self._refusal(problem if found else unknown, cure, "size_column")


def _prefer(found: list[str], *tests: Callable[[str], object]) -> list[str]:
    for test in tests:
        found = list(filter(test, found)) or found
    return found
