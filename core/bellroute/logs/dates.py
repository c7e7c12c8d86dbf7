"""Dates and times of day as logs write them, parsed a column at a time."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bellroute.arrays import Bools, Ints
from bellroute.logs.sheet import BATCH_ROWS, SAMPLE_ROWS, CellError, flags, matching

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r" *(?P<half>[ap]m)?"
)
_ZONE = r" *(?P<zone>(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?|[a-z]{1,5})?(?: [a-z]{3,5}|\[[\w/+-]+\])?"
_THEN = rf"(?:(?:[t_:]|,? +){_CLOCK}{_ZONE})?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = tuple(
    rf"^\[?{form}\]?$"
    for form in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_THEN}",
        rf"{_WEEKDAY}(?P<day>\d\d?)\.?[-/ ](?P<name>[a-z]{{3}})[a-z]*\.?[-/ ]{_YEAR}{_THEN}",
        rf"{_WEEKDAY}(?P<name>[a-z]{{3}})[a-z]*\.? +(?P<day>\d\d?),? {_YEAR}{_THEN}",
        rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}{_THEN}",
        rf"(?P<day>\d\d?)(?P<unsure>[-/])(?P<month>\d\d?)[-/]{_YEAR}{_THEN}",
        r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)[t_ -]?(?P<hour>[0-2]\d)"
        rf"(?P<minute>[0-5]\d)(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+))?{_ZONE}",
        rf"{_WEEKDAY}(?P<name>[a-z]{{3}}) +(?P<day>\d\d?) {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        _CLOCK + _ZONE,
    )
)
_COMPILED = tuple(re.compile(form, re.ASCII) for form in _FORMS)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
_DAY_NS = 86_400 * 10**9
# Within these years, any difference of two times fits in 64 bits of nanoseconds.
_FIRST_YEAR, _LAST_YEAR = 1950, 2200
_INVALID = np.iinfo(np.int64).min
# A row's `basis` says what its time is counted from. Other zone names get numbers of their own.
_UTC, _LOCAL, _MIDNIGHT = range(3)


@dataclass(frozen=True)
class Dates:
    """Nanoseconds on one scale, except in rows that are `invalid` or `unlike` the others."""

    ns: Ints
    invalid: Bools
    unlike: Bools


def _parts(cell: str) -> dict[str, str | None]:
    text = " ".join(cell[:100].lower().split())
    return next((found.groupdict() for form in _COMPILED if (found := form.match(text))), {})


def looks_dated(cell: str) -> bool:
    return bool(_parts(cell))


def is_day(cell: str) -> bool:
    """Whether a cell is a date with no time of day."""
    parts = _parts(cell)
    return bool(parts) and not parts["hour"]


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day with no date."""
    parts = _parts(cell)
    return bool(parts) and "year" not in parts


def read_dates(cells: pa.ChunkedArray, date_order: str | None) -> Dates:
    """Parse a column. Raises `CellError` if day and month, or the day itself, cannot be told."""
    for kind in (pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
        try:
            cells[:SAMPLE_ROWS].cast(kind)
            ns = np.asarray(cells.cast(kind).cast(pa.int64()).to_numpy())
        except pa.ArrowInvalid:
            continue
        years = 1970 + ns // (365.2425 * _DAY_NS)
        return Dates(ns, (years < _FIRST_YEAR) | (years > _LAST_YEAR), np.zeros(len(ns), np.bool_))
    zones: dict[str, int] = {}
    parsed = np.empty((3, len(cells)), np.int64)
    for start in range(0, len(cells), BATCH_ROWS):
        # Stamps in whole seconds repeat, and each need be parsed only once.
        batch = cells[start : start + BATCH_ROWS].combine_chunks().dictionary_encode()
        distinct = _parse(batch.dictionary, zones, date_order)
        parsed[:, start : start + BATCH_ROWS] = distinct[:, batch.indices.to_numpy()]
    ns, basis = _choose_order(parsed[0], parsed[1]), parsed[2]
    invalid = ns == _INVALID
    usual = np.bincount(basis[~invalid], minlength=1).argmax()
    unlike = ~invalid & (basis != usual)
    if usual == _MIDNIGHT:
        _check_one_day(ns, ~invalid & ~unlike)
    return Dates(ns, invalid, unlike)


def _choose_order(day_first: Ints, month_first: Ints) -> Ints:
    valid, other_valid = day_first != _INVALID, month_first != _INVALID
    if valid.sum() != other_valid.sum():
        return day_first if valid.sum() > other_valid.sum() else month_first
    both = valid & other_valid
    shifts = day_first[both] - month_first[both]
    # Only differences of times are kept, so within one day the order does not matter.
    if (valid == other_valid).all() and (shifts == shifts[:1]).all():
        return day_first
    raise CellError(
        int((day_first != month_first).argmax()),
        "could have its day or its month first; give --date-order dmy or --date-order mdy",
        "date_order",
    )


def _check_one_day(ns: Ints, usable: Bools) -> None:
    rows = np.flatnonzero(usable)
    jumps = np.abs(np.diff(ns[rows])) > _DAY_NS // 2
    if jumps.any():
        raise CellError(
            int(rows[jumps.argmax() + 1]),
            "is over 12 hours from the row before and has no date, so its day cannot be told; "
            "give --time-column a column with dates",
            "time_column",
        )


def _parse(cells: pa.Array, zones: dict[str, int], date_order: str | None) -> Ints:
    """Three rows: each cell's time if days come first, its time if months do, and its basis."""
    text = pc.ascii_lower(pc.utf8_trim_whitespace(cells))
    if not flags(pc.string_is_ascii(text)).all():
        text = pc.utf8_normalize(text, "NFKC")
    parsed = np.full((3, len(text)), _INVALID)
    left = np.arange(len(text))
    for form in _FORMS:
        hit = matching(text.take(left), form)
        if hit.any():
            found = pc.extract_regex(text.take(left[hit]), form)
            parts = dict(zip((part.name for part in found.type), found.flatten(), strict=True))
            parsed[:, left[hit]] = _instants(parts, zones, date_order)
            left = left[~hit]
    return parsed


def _instants(parts: dict[str, pa.Array], zones: dict[str, int], date_order: str | None) -> Ints:
    clock, valid = _clock_ns(parts)
    names = parts["zone"].dictionary_encode()
    shifts = np.array([_zone(name, zones) for name in names.dictionary.to_pylist()], np.int64)
    minutes, basis = shifts[names.indices.to_numpy()].T
    clock -= minutes * 60 * 10**9
    valid &= np.abs(minutes) <= 18 * 60
    if "year" not in parts:
        ns = np.where(valid, clock, _INVALID)
        return np.stack([ns, ns, np.full(len(ns), _MIDNIGHT)])
    year, day = _whole(parts["year"]), _whole(parts["day"])
    year = np.where(flags(pc.equal(pc.utf8_length(parts["year"]), 2)), year + 2000, year)
    if "name" in parts:
        month = pc.index_in(parts["name"], pa.array(_MONTHS)).fill_null(-1).to_numpy() + 1
    else:
        month = _whole(parts["month"])
    # Dates with dots put the day first, unless the user says otherwise.
    swappable = "unsure" in parts or (date_order == "mdy" and next(iter(parts)) == "day")
    as_written = _on_day(year, month, day, clock, valid)
    swapped = as_written
    if swappable and "name" not in parts and date_order != "dmy":
        swapped = _on_day(year, day, month, clock, valid)
    return np.stack([swapped if date_order == "mdy" else as_written, swapped, basis])


def _whole(digits: pa.Array) -> Ints:
    return np.asarray(pc.utf8_lpad(digits, 1, "0").cast(pa.int64()).to_numpy())


def _clock_ns(parts: dict[str, pa.Array]) -> tuple[Ints, Bools]:
    hour, minute, second = (_whole(parts[name]) for name in ("hour", "minute", "second"))
    fraction = _whole(pc.utf8_rpad(pc.utf8_slice_codeunits(parts["fraction"], 0, 9), 9, "0"))
    # Second 60 is a leap second.
    valid = (hour < 24) & (minute < 60) & (second <= 60)
    if "half" in parts:
        am, pm = (flags(pc.equal(parts["half"], half)) for half in ("am", "pm"))
        valid &= ~(am | pm) | (hour <= 12)
        hour = np.where(am | pm, hour % 12 + 12 * pm, hour)
    return ((hour * 60 + minute) * 60 + second) * 10**9 + fraction, valid


def _on_day(year: Ints, month: Ints, day: Ints, clock: Ints, valid: Bools) -> Ints:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    real &= (year >= _FIRST_YEAR) & (year <= _LAST_YEAR)
    return np.where(valid & real, days.astype(np.int64) * _DAY_NS + clock, _INVALID)


def _zone(name: str, zones: dict[str, int]) -> tuple[int, int]:
    """A zone's minutes east of UTC, and the basis of times in it."""
    if not name:
        return 0, _LOCAL
    if name in _ZONE_HOURS:
        return _ZONE_HOURS[name] * 60, _UTC
    if offset := re.search(r"([-+])(\d\d??):?(\d\d)?$", name):
        sign, hours, minutes = offset.groups("0")
        return int(sign + "1") * (int(hours) * 60 + int(minutes)), _UTC
    # A name such as IST has several meanings, which does no harm if every row has it.
    return 0, zones.setdefault(name, _MIDNIGHT + 1 + len(zones))
