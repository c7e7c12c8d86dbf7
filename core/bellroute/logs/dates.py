"""Dates and times of day as logs write them."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.logs.table import CellError, as_text, flags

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


@dataclass
class DateReader:
    """Reads a column block by block. The first block settles its zone's kind and its order."""

    order: str | None
    need_order: bool = False
    basis: str | None = None
    _shift: int | None = None
    _quick: list[str] = field(default_factory=lambda: list(_QUICK))

    def read(self, cells: pl.Series) -> tuple[Ints, Bools, Bools]:
        """Nanoseconds, the cells that are no date, and those on another basis than the rest."""
        # Stamps in whole seconds come in runs, and each need be parsed only once.
        runs = cells.rle().struct.unnest() if cells[:200].n_unique() < 100 else None
        text = (cells if runs is None else runs["value"]).cast(pl.String)
        try:
            found = self._read_quickly(text) or self._read(as_text(text))
        except CellError as error:
            error.row = error.row if runs is None else int(runs["len"][: error.row].sum())
            raise
        if runs is None:
            return found
        counts = runs["len"].to_numpy()
        return found[0].repeat(counts), found[1].repeat(counts), found[2].repeat(counts)

    def _read_quickly(self, text: pl.Series) -> tuple[Ints, Bools, Bools] | None:
        for form in self._quick:
            if self.basis not in (None, _QUICK[form]) or _as_ns(text[:1], form).has_nulls():
                continue
            if not (ns := _as_ns(text, form)).has_nulls():
                self.basis, self._quick = _QUICK[form], [form]
                return ns.to_numpy(), np.zeros(len(ns), np.bool_), np.zeros(len(ns), np.bool_)
        return None

    def _read(self, text: pl.Series) -> tuple[Ints, Bools, Bools]:
        text = text.str.normalize("NFKC").str.to_lowercase()
        left, parsed = text.to_frame("text").with_row_index(), []
        for form in _FORMS:
            hit = left["text"].str.contains(form)
            if hit.any():
                parsed.append(_instants(left.filter(hit), form, self.order))
                left = left.filter(~hit)
        kinds = {"dmy": pl.Int64, "mdy": pl.Int64, "basis": pl.String}
        parsed.append(left.select("index", **{n: pl.lit(None, k) for n, k in kinds.items()}))
        _, day_first, month_first, basis = pl.concat(parsed).sort("index")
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
    return text.to_frame("text").lazy().select(_parsed(pl.col("text"), form)).collect()[:, 0]


def _parsed(text: pl.Expr, form: str) -> pl.Expr:
    ns = text.str.to_datetime(form, time_unit="ns", strict=False, cache=False).to_physical()
    return pl.when(ns.is_between(*_RANGE_NS)).then(ns)


def _instants(rows: pl.DataFrame, form: str, order: str | None) -> pl.DataFrame:
    """Each cell's time if days come first, its time if months do, and its basis."""
    parts = rows.select("index", pl.col("text").str.extract_groups(form)).unnest("text")
    has = parts.columns

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)

    hour, minute, second = map(number, ("hour", "minute", "second"))
    # Second 60 is a leap second.
    valid = (hour < 24) & (minute < 60) & (second <= 60)
    if "half" in has:
        half = pl.col("half")
        valid &= half.is_null() | (hour <= 12)
        hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    zones = {name: _zone(name) for name in parts["zone"].fill_null("").unique()}
    zone = pl.col("zone").fill_null("")
    east = zone.replace_strict({name: minutes for name, (minutes, _) in zones.items()})
    basis = zone.replace_strict({name: basis for name, (_, basis) in zones.items()})
    fraction = pl.col("fraction").str.head(9).str.pad_end(9, "0").cast(pl.Int64, strict=False)
    clock = ((hour * 60 + minute - east) * 60 + second) * 10**9 + fraction.fill_null(0)
    clock = pl.when(valid & (east.abs() <= 18 * 60)).then(clock)
    if "year" not in has:
        return parts.select("index", dmy=clock, mdy=clock, basis=pl.lit(_MIDNIGHT))
    # As in POSIX, the years 69 to 99 are of the 1900s.
    year, day = number("year"), number("day")
    year = (
        pl.when(pl.col("year").str.len_bytes() == 2).then((year + 31) % 100 + 1969).otherwise(year)
    )
    month = number("month")
    if "name" in has:
        month = pl.col("name").replace_strict(_MONTHS, range(1, 13), default=0)

    def on(month: pl.Expr, day: pl.Expr) -> pl.Expr:
        return _parsed(pl.format("{}-{}-{}", year, month, day), "%Y-%m-%d") + clock

    # Dates with dots put the day first, unless the user says otherwise.
    swaps = "unsure" in has or (order == "mdy" and has[1] == "day" and "name" not in has)
    swapped = on(day, month) if swaps else on(month, day)
    return parts.select("index", dmy=on(month, day), mdy=swapped, basis=basis)


def _zone(name: str) -> tuple[int, str]:
    """A zone's minutes east of UTC, and the basis of times in it."""
    if name in _ZONE_HOURS:
        return _ZONE_HOURS[name] * 60, _UTC
    if offset := re.search(r"([-+])(\d\d??):?(\d\d)?$", name, re.ASCII):
        sign, hours, minutes = offset.groups("0")
        return int(sign + "1") * (int(hours) * 60 + int(minutes)), _UTC
    return 0, name or LOCAL
