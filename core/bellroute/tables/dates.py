"""Dates and times of day as logs write them."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.tables.rows import CellError, as_text, flags

# A day, a time of day and a zone. A column has few distinct days and zones, so Python reads those.
_FORM = (
    r"^\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<day>(?:[0-9]{1,4}|[a-z]{3,9})[-/., ]+(?:[0-9]{1,2}|[a-z]{3,9})(?:[-/., ]+[0-9]{1,4})??)??"
    r"(?:(?:^|[t_:]|,? +)(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>[0-5][0-9]|60)(?:[.,:](?P<fraction>[0-9]+))?)? *(?P<half>[ap]m)?"
    r" *(?P<zone>(?:utc|gmt)?[-+][0-9]{1,2}(?::?[0-9]{2})?|[a-z]{1,5})?"
    r"(?: [a-z]{3,5}|\[[\w/+-]+\])?(?P<year> [0-9]{4})?)?\]?$"
)
_COMPACT = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[t_ -]?([0-2]\d)([0-5]\d)([0-5]\d)([^0-9]|$)"
_DAYS = ("%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y")
# CST is also China's, which does no harm where every row has it.
_ZONES = "z=0 utc=0 gmt=0 wet=0 west=1 bst=1 cet=1 cest=2 eet=2 eest=3 aest=10 aedt=11 nzst=12 "
_ZONES += (
    "nzdt=13 ast=-4 adt=-3 est=-5 edt=-4 cst=-6 cdt=-5 mst=-7 mdt=-6 pst=-8 pdt=-7 akst=-9 akdt=-8"
)
_ZONE_HOURS = {name: int(hours) for name, hours in re.findall(r"(\w+)=(\S+)", _ZONES)}
# What a time is counted from. A zone name with several meanings, such as IST, is its own basis.
_UTC, LOCAL, _MIDNIGHT = "UTC", "local time", "midnight"
# The commonest forms, which Polars reads many times faster as they stand.
_QUICK = {
    "%Y-%m-%dT%H:%M:%S%.fZ": _UTC,
    "%Y-%m-%dT%H:%M:%S%.f%:z": _UTC,
    "%Y-%m-%dT%H:%M:%S%.f": LOCAL,
    "%Y-%m-%d %H:%M:%S%.f": LOCAL,
    "%d/%b/%Y:%H:%M:%S %z": _UTC,
    "%d/%b/%Y:%H:%M:%S%.f": LOCAL,
}
_DAY_NS = 86_400 * 10**9
# From 1950 to 2200, so that any difference of two times fits in 64 bits of nanoseconds.
_RANGE_NS = (-7305 * _DAY_NS, 84_371 * _DAY_NS)


@lru_cache(2**12)
def _day_ns(text: str, month_first: bool) -> int | None:
    plain = " ".join(re.findall(r"[0-9]+|(?<![a-z])[a-z]{3}", text))
    order = "%m %d" if month_first else "%d %m"
    for form in (*_DAYS, f"{order} %Y", f"{order} %y"):
        with suppress(ValueError):
            ns = (datetime.strptime(plain, form) - datetime(1970, 1, 1)).days * _DAY_NS
            return ns if _RANGE_NS[0] <= ns <= _RANGE_NS[1] else None
    return None


def _parts(cell: str) -> tuple[bool, bool]:
    """Whether a cell has a day, and whether it has a time of day."""
    text = re.sub(_COMPACT, r"\1-\2-\3 \4:\5:\6\7", " ".join(cell[:100].lower().split()))
    found = re.match(_FORM, text)
    day = found and found["day"] and found["day"] + (found["year"] or "")
    if not found or (day and _day_ns(day, False) is None and _day_ns(day, True) is None):
        return False, False
    return bool(day), bool(found["hour"])


def looks_dated(cell: str) -> bool:
    return any(_parts(cell))


def is_day(cell: str) -> bool:
    return _parts(cell) == (True, False)


def is_clock(cell: str) -> bool:
    return _parts(cell) == (False, True)


@dataclass
class DateReader:
    """Reads a column block by block. The first block settles its zone's kind and its order."""

    order: str | None
    need_order: bool = False
    basis: str | None = None
    _shift: int | None = None
    _form: str = ""

    def read(self, cells: pl.Series) -> tuple[Ints, Bools, Bools]:
        """Nanoseconds, the cells that are no date, and those on another basis than the rest."""
        text, lengths = cells.cast(pl.String), np.ones(1, np.int64)
        if text[:200].n_unique() < 100:
            # Stamps in whole seconds come in runs, and each need be parsed only once.
            counts, text = text.rle().struct.unnest()
            lengths = counts.to_numpy()
        fitting = (form for form in _QUICK if not _as_ns(text[:1], form).has_nulls())
        form = self._form or next(fitting, None)
        alike = form and self.basis in (None, _QUICK[form])
        if form and alike and not (parsed := _as_ns(text, form)).has_nulls():
            self.basis, self._form, none = _QUICK[form], form, np.zeros(len(cells), np.bool_)
            return parsed.to_numpy().repeat(lengths), none, none
        day_first, month_first, basis = _instants(as_text(cells), self.order)
        found = self._choose(day_first, month_first)
        invalid, ns = flags(found.is_null()), found.fill_null(0).to_numpy()
        if self.basis is None and not invalid.all():
            self.basis = basis.filter(~invalid).mode().min()  # type: ignore[assignment]
        unlike = ~invalid & ~flags(basis == (self.basis or ""))
        usable = np.flatnonzero(~invalid & ~unlike)
        jumps = np.abs(np.diff(ns[usable])) > _DAY_NS // 2
        if self.basis == _MIDNIGHT and jumps.any():
            raise CellError(
                int(usable[jumps.argmax() + 1]),
                "is over 12 hours from the row before and has no date, so its day cannot be told; "
                "give --time-column a column with dates",
                "time_column",
            )
        return ns, invalid, unlike

    def _choose(self, day_first: pl.Series, month_first: pl.Series) -> pl.Series:
        if self.order is None and day_first.null_count() != month_first.null_count():
            self.order = "dmy" if day_first.null_count() < month_first.null_count() else "mdy"
        if self.order:
            # Earlier blocks, all within one day, were read with the day first.
            return day_first if self.order == "dmy" else month_first + (self._shift or 0)
        shifts = (day_first - month_first).drop_nulls()
        if self._shift is None and len(shifts):
            self._shift = shifts[0]
        # Only differences of times are kept, so within one day the order does not matter.
        alike = day_first.is_null().equals(month_first.is_null())
        if alike and (shifts == (0 if self.need_order else self._shift or 0)).all():
            return day_first
        raise CellError(
            int(flags(day_first.ne_missing(month_first)).argmax()),
            "could have its day or its month first; give --date-order dmy or --date-order mdy",
            "date_order",
        )


def _as_ns(text: pl.Series, form: str) -> pl.Series:
    ns = text.str.to_datetime(form, time_unit="ns", strict=False, cache=False).to_physical()
    return ns if ns.is_between(*_RANGE_NS).all() else ns.clear(len(ns))


def _instants(text: pl.Series, order: str | None) -> pl.DataFrame:
    """Each cell's time if days come first, its time if months do, and its basis."""
    text = text.str.normalize("NFKC").str.to_lowercase()
    parts = (
        text.str.replace(_COMPACT, "$1-$2-$3 $4:$5:$6$7").str.extract_groups(_FORM).struct.unnest()
    )
    day, zone = parts["day"] + parts["year"].fill_null(""), parts["zone"].fill_null("")

    def each(cells: pl.Series, read: Callable[[str], Any], kind: Any = pl.Int64) -> pl.Series:
        known = {cell: read(cell) for cell in cells.drop_nulls().unique()}
        return cells.replace_strict(known, default=None, return_dtype=kind)

    hour, minute, second = (
        parts[n].cast(pl.Int64).fill_null(0) for n in ("hour", "minute", "second")
    )
    fraction = parts["fraction"].str.head(9).str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    half, east = pl.col("half"), each(zone, lambda name: _zone(name)[0])
    hours = (
        pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "pm"))
    )
    clock = ((hours * 60 + minute - east) * 60 + second) * 10**9 + fraction
    clock = pl.when((hour < 24) & (east.abs() <= 18 * 60)).then(clock)
    dayless = day.is_null() & parts["hour"].is_not_null()
    # Dates with dots put the day first, unless the user says otherwise.
    days = {
        "dmy": each(day, lambda cell: _day_ns(cell, False)),
        "mdy": each(day, lambda cell: _day_ns(cell, order == "mdy" or "." not in cell)),
    }
    basis = each(zone, lambda name: _zone(name)[1], pl.String)
    return parts.select(
        **{name: pl.when(dayless).then(0).otherwise(ns) + clock for name, ns in days.items()},
        basis=pl.when(dayless).then(pl.lit(_MIDNIGHT)).otherwise(basis),
    )


def _zone(name: str) -> tuple[int, str]:
    """A zone's minutes east of UTC, and the basis of times in it."""
    if name in _ZONE_HOURS:
        return _ZONE_HOURS[name] * 60, _UTC
    if offset := re.search(r"([-+])(\d\d??):?(\d\d)?$", name, re.ASCII):
        sign, hours, minutes = offset.groups("0")
        return int(sign + "1") * (int(hours) * 60 + int(minutes)), _UTC
    return 0, name or LOCAL
