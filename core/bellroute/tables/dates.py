"""Dates and times of day as logs write them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.tables.rows import Refuse, as_text, flags

# A day, a time of day and a zone.
_FORM = (
    r"^\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<day>(?:[0-9]{1,4}|[a-z]{3,9})[-/., ]+(?:[0-9]{1,2}|[a-z]{3,9})(?:[-/., ]+[0-9]{1,4})??)??"
    r"(?:(?:^|[t_:]|,? +)(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>[0-5][0-9]|60)(?:[.,:](?P<fraction>[0-9]+))?)? *(?P<half>[ap]m)?"
    r" *(?P<zone>(?:utc|gmt)?[-+][0-9]{1,2}(?::?[0-9]{2})?|[a-z]{1,5})?"
    r"(?: [a-z]{3,5}|\[[\w/+-]+\])?(?P<year> [0-9]{4})?)?\]?$"
)
# A column has few distinct hours, so Python reads those, and Polars adds the minutes and seconds.
_MINUTES = r"^((?:.*?[t_:\[ ])??\d\d?):([0-5]\d)(?::([0-5]\d|60)(?:[.,:](\d+))?)?([^\d:].*|)$"
_COMPACT = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[t_ -]?([0-2]\d)([0-5]\d)([0-5]\d)([^0-9]|$)"
_DAYS = ("%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y")
# CST is also China's, which does no harm where every row has it.
_ZONES = "z=0 utc=0 gmt=0 wet=0 west=1 bst=1 cet=1 cest=2 eet=2 eest=3 aest=10 aedt=11 nzst=12 "
_ZONES += (
    "nzdt=13 ast=-4 adt=-3 est=-5 edt=-4 cst=-6 cdt=-5 mst=-7 mdt=-6 pst=-8 pdt=-7 akst=-9 akdt=-8"
)
_ZONE_HOURS = {name: int(hours) for name, hours in re.findall(r"(\w+)=(\S+)", _ZONES)}
# What a time is counted from. A zone name with several meanings, such as IST, is its own basis.
_UTC, LOCAL, _MIDNIGHT, _NO_YEAR = "UTC", "local time", "midnight", "New Year"
# The commonest forms, which Polars reads many times faster as they stand.
_QUICK = {
    "%Y-%m-%dT%H:%M:%S%.fZ": _UTC,
    "%Y-%m-%dT%H:%M:%S%.f%:z": _UTC,
    "%Y-%m-%dT%H:%M:%S%.f": LOCAL,
    "%Y-%m-%d %H:%M:%S%.f": LOCAL,
    "[%d/%b/%Y:%H:%M:%S %z]": _UTC,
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


def _parts(cell: str, month_first: bool = False) -> tuple[int | None, int | None, str]:
    """A cell's day and its hour in nanoseconds, where it has them, and the basis of their sum."""
    text = re.sub(_COMPACT, r"\1-\2-\3 \4:\5:\6\7", " ".join(cell[:100].lower().split()))
    if not (found := re.match(_FORM, text)):
        return None, None, ""
    day, hour, (east, basis) = found["day"], int(found["hour"] or 0), _zone(found["zone"] or "")
    if day and found["hour"] and not found["year"] and re.fullmatch(r"[a-z]{3} \d\d?", day):
        day, basis = f"{day} 2000", _NO_YEAR
    day_ns = _day_ns(day + (found["year"] or ""), month_first) if day else None
    if (day and day_ns is None) or hour > (12 if found["half"] else 23) or abs(east) > 18 * 60:
        return None, None, ""
    hour = hour % 12 + 12 * (found["half"] == "pm") if found["half"] else hour
    hour_ns = (hour * 60 - east) * 60 * 10**9 if found["hour"] else None
    return day_ns, hour_ns, basis if day else _MIDNIGHT


def date_kind(cell: str) -> str:
    """Whether a cell is a "day", a "clock" or "both"; otherwise ""."""
    day, hour, basis = _parts(cell)
    day, hour, _ = (day, hour, basis) if basis else _parts(cell, month_first=True)
    return ("", "day", "clock", "both")[(day is not None) + 2 * (hour is not None)]


@dataclass
class DateReader:
    """Reads a column block by block. The first block settles its zone's kind and its order."""

    order: str | None
    need_order: bool = False
    basis: str | None = None
    _shift: int | None = None
    _form: str = ""
    _leap: bool = False
    _first: int | None = None

    def read(self, cells: pl.Series, refuse: Refuse) -> tuple[Ints, Bools, Bools]:
        """Nanoseconds, the cells that are no date, and those on another basis than the rest."""
        text, lengths = cells.cast(pl.String), np.ones(1, np.int64)
        if text[:200].n_unique() < 100:
            # Stamps in whole seconds come in runs, and each need be parsed only once.
            counts, text = text.rle().struct.unnest()
            lengths = counts.to_numpy()
        form = self._form or next((f for f in _QUICK if not _as_ns(text[:1], f).has_nulls()), "")
        if (
            form
            and self.basis in (None, _QUICK[form])
            and not (q := _as_ns(text, form)).has_nulls()
        ):
            self.basis, self._form, none = _QUICK[form], form, np.zeros(len(cells), np.bool_)
            return q.to_numpy().repeat(lengths), none, none
        day_first, month_first, basis = _instants(as_text(cells), self.order)
        found = self._choose(day_first, month_first, refuse)
        invalid, ns = flags(found.is_null()), found.fill_null(0).to_numpy()
        if self.basis is None and not invalid.all():
            self.basis = basis.filter(~invalid).mode().min()  # type: ignore[assignment]
        unlike = ~invalid & ~flags(basis == (self.basis or ""))
        usable = np.flatnonzero(~invalid & ~unlike)
        if self.basis == _NO_YEAR and len(usable):
            ns = self._over_new_year(ns, usable[0])
        if self.basis == _MIDNIGHT:
            jumps = np.zeros_like(invalid)
            jumps[usable[1:]] = np.abs(np.diff(ns[usable])) > _DAY_NS // 2
            cause = (
                "is over 12 hours from the row before and has no date, so its day cannot be told"
            )
            refuse(jumps, f"{cause}; give --time-column a column with dates", "time_column")
        return ns, invalid, unlike

    def _over_new_year(self, ns: Ints, first: int) -> Ints:
        """Syslog's dates, which were read as of 2000, as the days nearest to the first."""
        days = ns // _DAY_NS - (datetime(2000, 2, 29) - datetime(1970, 1, 1)).days
        self._leap |= bool((days == 0).any())
        ns, year = ns - (days > 0) * (not self._leap) * _DAY_NS, (365 + self._leap) * _DAY_NS
        self._first = self._first or int(ns[first])
        return ns - (ns - self._first + year // 2) // year * year

    def _choose(self, day_first: pl.Series, month_first: pl.Series, refuse: Refuse) -> pl.Series:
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
        if not (alike and (shifts == (0 if self.need_order else self._shift or 0)).all()):
            cause = (
                "could have its day or its month first; give --date-order dmy or --date-order mdy"
            )
            refuse(flags(day_first.ne_missing(month_first)), cause, "date_order")
        return day_first


def _as_ns(text: pl.Series, form: str) -> pl.Series:
    ns = text.str.to_datetime(form, time_unit="ns", strict=False, cache=False).to_physical()
    return ns.clear(len(ns)) if (np.digitize(ns.to_numpy(), _RANGE_NS) != 1).any() else ns


def _instants(text: pl.Series, order: str | None) -> pl.DataFrame:
    """Each cell's time if days come first, its time if months do, and its basis."""
    text = text.str.normalize("NFKC").str.to_lowercase()
    text = text.str.replace(_COMPACT, "$1-$2-$3 $4:$5:$6$7")
    head, minute, second, fraction, tail = text.str.extract_groups(_MINUTES).struct.unnest()
    hours, rows = (head + ":00" + tail).fill_null(text), []
    for cell in hours.unique():
        # Dates with dots put the day first, unless the user says otherwise.
        both = [_parts(cell), _parts(cell, order == "mdy" or "." not in cell)]
        ns = [None if (a, b) == (None, None) else (a or 0) + (b or 0) for a, b, _ in both]
        rows.append((cell, *ns, both[0][2] or both[1][2]))
    schema = {"cell": pl.String, "dmy": pl.Int64, "mdy": pl.Int64, "basis": pl.String}
    known = pl.DataFrame(rows, schema, orient="row")
    fraction = fraction.str.head(9).str.pad_end(9, "0")
    m, s, f = (
        each.cast(pl.Int64, strict=False).fill_null(0) for each in (minute, second, fraction)
    )
    found = hours.to_frame("cell").join(known, "cell", maintain_order="left")
    return found.select(pl.col("dmy", "mdy") + ((m * 60 + s) * 10**9 + f), "basis")


def _zone(name: str) -> tuple[int, str]:
    """A zone's minutes east of UTC, and the basis of times in it."""
    if name in _ZONE_HOURS:
        return _ZONE_HOURS[name] * 60, _UTC
    if offset := re.search(r"([-+])(\d\d??):?(\d\d)?$", name, re.ASCII):
        sign, hours, minutes = offset.groups("0")
        return int(sign + "1") * (int(hours) * 60 + int(minutes)), _UTC
    return 0, name or LOCAL
