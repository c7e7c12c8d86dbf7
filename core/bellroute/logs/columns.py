"""Which columns hold the sizes, the times, the estimates and the routers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bellroute.errors import InputError
from bellroute.logs import names
from bellroute.logs.dates import is_clock, is_day, looks_dated
from bellroute.logs.layouts import Layout, recognise
from bellroute.logs.numbers import looks_numeric
from bellroute.logs.sheet import Sheet, listed, shown
from bellroute.logs.sums import Sum, difference, find_column, parse_sum
from bellroute.logs.times import epoch_units


@dataclass(frozen=True)
class Columns:
    """The columns to read, by their names in the sheet.

    Attributes:
        day: Holds the date, where `time` holds only the time of day.
        policy: Only rows that share this column's first value are read.
        elapsed: Seconds to take from each time, where the log is stamped at completion.
    """

    size: Sum
    estimate: Sum
    time: str | None
    day: str | None
    router: str | None
    policy: str | None
    elapsed: str | None
    usual_unit: str | None
    notes: tuple[str, ...]

    def needed(self) -> list[str]:
        summed = [name for _, name in self.size + self.estimate]
        every = [*summed, self.time, self.day, self.router, self.policy, self.elapsed]
        return list(dict.fromkeys(name for name in every if name))


def choose_columns(
    sheet: Sheet,
    *,
    size_column: str | None,
    time_column: str | None,
    estimate_column: str | None,
    router_column: str | None,
    need_times: bool,
) -> Columns:
    """Take the user's choices, then a known layout's, then the only plausible ones."""
    every = list(sheet.sample)
    layout = recognise(every)
    by_key = {names.key(name): name for name in every}
    size: Sum = ()
    estimate: Sum = ()
    if size_column is not None:
        size = parse_sum(size_column, every, "size_column")
    if estimate_column is not None:
        estimate = parse_sum(estimate_column, every, "estimate_column")
    router = by_key[layout.router] if layout and layout.router else None
    if router_column is not None:
        router = find_column(router_column, every, "router_column")

    notes: list[str] = []
    usual_times = [by_key[key] for key in (layout.times if layout else ()) if key in by_key]
    if time_column is not None:
        time: str | None = _given_time(time_column, every)
    else:
        # The start of `end - start` can be the arrival too.
        taken = {router, *(name for weight, name in size + estimate if weight >= 0)}
        time = _only_time(
            usual_times[:1] or _time_candidates(sheet, taken), every, need_times, notes
        )

    if not size:
        aside = {name for _, name in estimate}
        name = by_key[layout.size] if layout else _only_size(sheet, {time, router}, aside)
        size = ((1.0, name),)
        notes.insert(0, _size_note(name, layout, by_key))
    for _, summed in size:
        if summed and names.is_response_time(summed):
            notes.append(
                f"{shown(summed)} is a response time, which includes any queueing, "
                "so it overstates the service time."
            )
    if difference(size):
        notes.append("Sizes are differences of two columns, so they include any queueing between.")
    elif len(size) == 1 and names.is_time(only := size[0][1] or ""):
        hint = _difference_hint(every)
        notes += [f"{shown(only)} seems to hold instants, not sizes{hint}."] if hint else []
    return Columns(
        size=size,
        estimate=estimate,
        time=time,
        day=_day_for(time, sheet) if time else None,
        router=router,
        policy=by_key[layout.policy] if layout and layout.policy else None,
        elapsed=by_key[layout.size] if layout and layout.stamped_at_end and time else None,
        usual_unit=layout.time_unit if layout and time in usual_times else None,
        notes=tuple(notes),
    )


def _mostly(holds: Callable[[str], bool], cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()][:100]
    return bool(filled) and 2 * sum(map(holds, filled)) >= len(filled)


def _is_epoch(cell: str) -> bool:
    whole = cell.strip().replace(",", ".").partition(".")[0]
    return whole.isdecimal() and epoch_units(np.array([float(whole)]))[0] >= 0


def _time_candidates(sheet: Sheet, taken: set[str | None]) -> list[str]:
    free = {name: cells for name, cells in sheet.sample.items() if name not in taken}
    found = [
        name
        for name, cells in free.items()
        if (_mostly(looks_dated, cells) and not (names.is_size(name) and _mostly(is_clock, cells)))
        or (names.is_time(name) and _mostly(_has_digit, cells))
    ]
    found = found or [
        name
        for name, cells in free.items()
        if _mostly(_is_epoch, cells) and not (names.is_label(name) or names.is_surely_size(name))
    ]
    for better in (
        lambda name: not _mostly(is_day, free[name]),
        lambda name: not names.is_end(name),
        names.is_arrival,
    ):
        found = list(filter(better, found)) or found
    return found


def _has_digit(cell: str) -> bool:
    return any(letter.isdigit() for letter in cell[:100])


def _given_time(text: str, every: list[str]) -> str:
    name = find_column(text, every, "time_column")
    if names.is_gap(name):
        raise InputError(
            f"{shown(name)} holds gaps, and --time-column needs arrival times, their running sum",
            "time_column",
        )
    return name


def _only_time(found: list[str], every: list[str], needed: bool, notes: list[str]) -> str | None:
    if len(found) == 1:
        if names.is_end(found[0]):
            notes.append(
                f"{shown(found[0])} seems to mark completions, but was taken for arrivals."
            )
        return found[0]
    if found:
        problem = f"times could be in any of {listed(found)}; choose one with --time-column"
    else:
        problem = f"has no column that looks like times; name one of {listed(every)} "
        problem += "with --time-column"
    if needed:
        raise InputError(problem, "time_column")
    if found:
        notes.append(f"No times were read: {problem}.")
    return None


def _day_for(time: str, sheet: Sheet) -> str | None:
    if not _mostly(is_clock, sheet.sample[time]):
        return None
    days = [name for name, cells in sheet.sample.items() if _mostly(is_day, cells)]
    return days[0] if len(days) == 1 else None


def _only_size(sheet: Sheet, taken: set[str | None], estimates: set[str | None]) -> str:
    free = [name for name in sheet.sample if name not in taken]
    numeric = [name for name in free if _mostly(_is_amount, sheet.sample[name])]
    # A column called "size" that is unreadable must be reported, not passed over for another.
    found = [n for n in free if names.is_surely_size(n) or (names.is_size(n) and n in numeric)]
    found = found or [
        name
        for name in numeric
        if not (names.is_label(name) or names.is_time(name) or names.is_gap(name))
        and not _is_row_number(sheet.sample[name])
    ]
    found = [name for name in found if name not in estimates] or found
    # Data frames save their index as a first column with no name.
    if "column2" not in sheet.sample:
        found = [name for name in found if name != "column1"] or found
    if len(found) == 1:
        return found[0]
    if len(sheet.sample) == 1 and free:
        return free[0]
    if found:
        problem = f"sizes could be in any of {listed(found)}; choose one, or a weighted sum,"
    else:
        problem = f"has no column that looks like sizes; name one of {listed(sheet.sample)}"
    hint = "" if found else _difference_hint(list(sheet.sample))
    raise InputError(f"{problem} with --size-column{hint}", "size_column")


def _is_amount(cell: str) -> bool:
    # 05.03.2024 has the marks of a number.
    return looks_numeric(cell) and not (cell.count(".") == 2 and is_day(cell))


def _difference_hint(every: list[str]) -> str:
    times = [name for name in every if names.is_time(name)]
    ends = [name for name in times if names.is_end(name)]
    starts = sorted((name for name in times if name not in ends), key=names.is_arrival)
    if not (ends and starts):
        return ""
    return f"; for the time between two, give --size-column {shown(f'{ends[0]} - {starts[0]}')}"


def _is_row_number(cells: Sequence[str]) -> bool:
    top = [cell.strip() for cell in cells[:20]]
    counts = ([str(first + at) for at in range(len(top))] for first in (0, 1))
    return len(top) > 3 and top in counts


def _size_note(name: str, layout: Layout | None, by_key: dict[str, str]) -> str:
    if layout is None:
        return f"Sizes are from {shown(name)}."
    if layout.prompt is None:
        return f"Read as {layout.title}: sizes are from {shown(name)}."
    return (
        f"Read as {layout.title}: sizes are the output tokens, {shown(name)}. To count "
        f"{shown(by_key[layout.prompt])} too, give --size-column a weighted sum of the two."
    )
