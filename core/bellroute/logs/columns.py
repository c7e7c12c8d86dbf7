"""Which columns hold the sizes, the times, the estimates and the routers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from bellroute.errors import InputError
from bellroute.logs import names
from bellroute.logs.formats import ALIASES, NGINX, Format, Skip, recognise
from bellroute.logs.lines import TextLog
from bellroute.logs.options import Reading
from bellroute.logs.sums import Sum, difference, find_column, parse_sum
from bellroute.logs.trace import QUEUEING
from bellroute.tables.dates import is_clock, is_day, looks_dated
from bellroute.tables.names import key
from bellroute.tables.rows import Table, mostly
from bellroute.tables.text import listed, shown

_SECONDS = re.compile(r"\s*\d{1,6}[.,]\d+(?![\d.])")
_NUMBER = re.compile(r"\s*[-+.,]?\d")
# A Unix time from 2001 to 2096, in s, ms, us or ns.
_EPOCH = re.compile(r"\s*[123]\d{9}(\d{3}){0,3}([.,]\d*)?\s*")
_UPGRADE = "a WebSocket's or other upgraded connection's lifetime (status 101)"


@dataclass(frozen=True)
class Columns:
    """The columns to read, by their names in the table.

    Attributes:
        format: With its columns spelled as in the table. A plain table has one too.
        day: Holds the date, where `time` holds only the time of day.
        elapsed: The duration to take from each time, where that marks the request's end.
        fields: For each field to keep as text, its column.
    """

    format: Format
    size: Sum
    estimate: Sum
    time: str | None
    day: str | None
    router: str | None
    elapsed: str | None
    request_id: str | None
    fields: dict[str, str]
    notes: tuple[str, ...]

    def needed(self) -> list[str]:
        """The first is a size."""
        form = self.format
        every = [name for _, name in self.size + self.estimate]
        every += [self.time, self.day, self.router, self.elapsed, self.request_id]
        every += [form.policy, form.parts, *(skip.column for skip in form.skips)]
        return [name for name in dict.fromkeys([*every, *self.fields.values()]) if name]


def choose_columns(table: Table, options: Reading) -> Columns:
    every = list(table.sample)
    by_key = {key(name): name for name in reversed(every)}

    def present(*columns: str | None) -> list[str]:
        return [by_key[key(name)] for name in columns if name and key(name) in by_key]

    def known_as(name: str) -> str | None:
        return next(iter(present(name, *ALIASES.get(name, "").split())), None)

    declared = table.format if isinstance(table, TextLog) else None
    known = declared or recognise(every, table.syntax)
    if known is NGINX and not declared and (found := present("request_time")):
        # Other programs use the name for an instant, or for whole milliseconds.
        known = NGINX if any(map(_SECONDS.match, table.sample[found[0]])) else None
    if known and known.refusal:
        raise InputError(f"is {known.title}, and {known.refusal}")
    form = known or Format(table.syntax, "", response=False, chatter=table.syntax == "logfmt")
    skips = [replace(skip, column=name) for skip in form.skips for name in present(skip.column)]
    status = known_as("status")
    web = bool(status and mostly(re.compile(r"[1-5]\d\d").fullmatch, table.sample[status]))
    sizes = {name: unit for size, unit in form.sizes.items() for name in present(size)}
    if form.name == "nginx" and not present("request_time"):
        # Users rename $request_time, and it must still win over the upstream's time.
        for name in filter(names.is_size, every):
            if "upstream" not in key(name) and mostly(_SECONDS.match, table.sample[name]):
                sizes = {name: names.duration_unit(name) or "s", **sizes}
    form = replace(
        form,
        sizes=sizes,
        times=tuple(present(*form.times)),
        skips=(*skips, *([Skip(status, "^101$", _UPGRADE)] if status and web else [])),
        parts=next(iter(present(form.parts)), None),
        policy=next(iter(present(form.policy)), None),
    )

    size = parse_sum(options.size_column, every, "size_column")
    estimate = parse_sum(options.estimate_column, every, "estimate_column")
    router = next(iter(present(form.router)), None)
    if options.router_column is not None:
        router = find_column(options.router_column, every, "router_column")
    notes: list[str] = []
    time: str | None
    if options.time_column is not None:
        time = find_column(options.time_column, every, "time_column")
        if names.is_gap(time):
            problem = "holds gaps, and --time-column needs arrival times, their running sum"
            raise InputError(f"{shown(time)} {problem}", "time_column")
    else:
        # The start of `end - start` can be the arrival too.
        taken = {router, *form.sizes, *(name for weight, name in size + estimate if weight >= 0)}
        time = _only_time(list(form.times[:1]) or _times(table, taken), every, options, notes)

    only = next(iter(form.sizes), None)
    if not size:
        if declared and not only and not any(map(names.is_size, every)):
            raise InputError(
                "is an access log with no request times that can be told; add $request_time to "
                f"nginx's log_format or %D to Apache's. If one is there, as {shown(every[-1])} may "
                "be, give the server's format with --log-format, or the field with --size-column",
                "log_format",
            )
        name = only or _only_size(table, {time, router}, {n for _, n in estimate}, web)
        size = ((1.0, name),)
        lead = f"Read as {form.title}: sizes" if form.title else "Sizes"
        notes.insert(0, f"{lead} are from {shown(name)}.")
        for prompt in present(form.prompt):
            notes[0] += f" To count {shown(prompt)} too, give --size-column a weighted sum."
    for _, each in size:
        if each and (form.response if each in form.sizes else names.is_response_time(each)):
            notes.append(f"{shown(each)} {QUEUEING}, so it overstates the service time.")
    if difference(size):
        notes.append("Sizes are differences of two columns, so they include any queueing between.")

    elapsed = None
    if time and not names.is_start(time) and (names.is_end(time) or form.stamp == "end"):
        elapsed = only or (size[0][1] if len(size) == 1 else None)
    fields = {}
    for name in (*options.fields, *form.keeps):
        line = present("request") if name in ("request_method", "request_uri") else []
        fields[name] = (
            known_as(name) or next(iter(line), None) or find_column(name, every, "fields")
        )
    days = [name for name, cells in table.sample.items() if mostly(is_day, cells)]
    day = days[0] if time and len(days) == 1 and mostly(is_clock, table.sample[time]) else None
    request_id = known_as("request_id") if time else None
    return Columns(form, size, estimate, time, day, router, elapsed, request_id, fields, (*notes,))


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
        lambda name: not names.is_end(name),
        names.is_arrival,
    )


def _only_time(
    found: list[str], every: list[str], options: Reading, notes: list[str]
) -> str | None:
    if len(found) == 1:
        return found[0]
    problem = f"has no column that looks like times; name one of {listed(every)} with --time-column"
    if found:
        problem = f"times could be in any of {listed(found)}; choose one with --time-column"
        notes.append(f"No times were read: {problem}.")
    if options.need_times:
        raise InputError(problem, "time_column")
    return None


def _only_size(table: Table, taken: set[str | None], estimates: set[str | None], web: bool) -> str:
    """The one column whose name says that it is the size, or the table's only column."""
    sample = table.sample
    free = [name for name in sample if name not in taken]
    # A column called "size" that is unreadable must be reported, not passed over for another.
    found = _prefer(
        [
            name
            for name in filter(names.is_size, free)
            if names.is_surely_size(name) or mostly(_NUMBER.match, sample[name])
        ],
        lambda name: name not in estimates,
        lambda name: not (web and key(name) == "size"),
        lambda name: "upstream" not in key(name),
    )
    if not found and len(sample) == 1:
        found = [name for name in free if "fidelit" not in key(name)]
    if web and [key(name) for name in found] == ["size"]:
        problem = f"has a status, so {shown(found[0])} may be bytes; name one of {listed(sample)}"
    elif len(found) == 1:
        return found[0]
    elif found:
        problem = f"sizes could be in any of {listed(found)}; choose one, or a weighted sum,"
    else:
        problem = (
            f"has no column named as sizes are; name one of {listed(sample)}, or a difference "
            "such as 'end - start',"
        )
    raise InputError(f"{problem} with --size-column", "size_column")
