"""A column of times, whether dates or numbers, and the unit that it is in."""

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Floats
from bellroute.errors import InputError
from bellroute.logs.columns import Columns
from bellroute.logs.options import TIME_UNITS, Reading
from bellroute.tables.dates import DateReader, looks_dated
from bellroute.tables.names import NANOSECONDS, key, unit_in
from bellroute.tables.numbers import NumberReader, exact_difference, looks_numeric
from bellroute.tables.rows import SAMPLE_ROWS, as_text

# Unix seconds from 2001 to 2096.
_EPOCH_S = (1e9, 4e9)
# Spreadsheets count days from 1900; these are 2010 and 2050.
_SERIAL_DAYS = (40_179, 54_789)
_LARGEST = 1e30


def are_dates(cells: pl.Series) -> bool:
    sample = as_text(cells.gather_every(len(cells) // SAMPLE_ROWS + 1)).to_list()
    # 20240131235959 is both; a number that only happens to look like that is rare in its column.
    others = [cell for cell in sample if not looks_dated(cell)]
    return len(sample) - len(others) > sum(map(looks_numeric, others))


class TimeReader:
    """Reads a column block by block, as nanoseconds since its first good cell."""

    def __init__(self, columns: Columns, options: Reading) -> None:
        self.columns, self.given_unit = columns, options.time_unit
        self.numbers = NumberReader(columns.table, columns.time or "", options.decimal)
        self.dates = DateReader(options.date_order, need_order=options.time_zone is not None)
        # How the cells were read, for a note.
        self.reading, self.assumed, self._unit = "", False, "s"
        self.origin_ns: int | None = None
        self._origin: tuple[float, pl.Series | None] | None = None

    def read(self, cells: pl.Series) -> tuple[Floats, dict[str, Bools]]:
        """The times, and the rows at fault by cause."""
        if not self.reading and are_dates(cells):
            self.reading = "dates"
        if self.reading != "dates":
            return self._from_numbers(cells)
        ns, invalid, unlike = self.dates.read(cells)
        if self.origin_ns is None and not (bad := invalid | unlike).all():
            self.origin_ns = int(ns[bad.argmin()])
        return (ns - (self.origin_ns or 0)).astype(np.float64), {
            "is not a date and time": invalid,
            "differs from the other rows in having a date or a known zone": unlike,
        }

    def _from_numbers(self, cells: pl.Series) -> tuple[Floats, dict[str, Bools]]:
        numbers = self.numbers.read(cells)
        values, digits = numbers.values, numbers.digits
        valid = np.abs(values) < _LARGEST
        faults = {"is not a time": ~valid}
        if not self.reading and valid.any():
            self._settle_unit(values[valid])
        scale = NANOSECONDS[self._unit]
        unix = self.reading.startswith("Unix")
        if unix and not self.given_unit:
            stray = (values < _EPOCH_S[0] * 1e9 / scale) | (values >= _EPOCH_S[1] * 1e9 / scale)
            faults[f"is not a Unix time in {self._unit}, as the other rows are"] = stray
            valid &= ~stray
        if not valid.any():
            return values, faults
        at = int(valid.argmax())
        self._origin = self._origin or (values[at], None if digits is None else digits[at : at + 1])
        first, first_digits = self._origin
        ns = (np.where(valid, values, first) - first) * scale
        if abs(first) < _EPOCH_S[0] or digits is None:
            return ns, faults
        # A float holds a Unix time to the microsecond, which takes 16 digits.
        long = digits.dtype == pl.String and (digits.str.len_bytes() > 17).any()
        if unix and scale > 1 and not long:
            return np.rint(ns / 1e3) * 1e3, faults
        exact = exact_difference(digits, first_digits)
        return ns if exact is None else exact * scale, faults

    def _settle_unit(self, values: Floats) -> None:
        name, form = self.columns.time or "", self.columns.format
        named = self.columns.table.units.get(name) or unit_in(name)
        unit, epoch = self.numbers.unit or self.given_unit or named, epoch_unit(values)
        dated = name in form.times or any(word in key(name) for word in ("date", "stamp"))
        in_days = _SERIAL_DAYS[0] < values.min() and values.max() < _SERIAL_DAYS[1]
        if epoch and unit in (None, epoch):
            self._unit, self.reading = epoch, f"Unix time in {epoch}"
        elif unit := unit or (form.time_unit if name in form.times else None):
            self._unit, self.reading = unit, f"in {unit}"
        elif dated and in_days and np.ptp(values) < 31 and (values % 1).any():
            self._unit, self.reading, self.assumed = "d", "as a spreadsheet's days", True
        else:
            self.reading, self.assumed = "as seconds", True


def epoch_unit(values: Floats) -> str | None:
    """The unit in which a column is Unix time, allowing for stray rows.

    A count from zero can pass through the same range, but it does not stay close to one value.
    """
    middle = np.quantile(values, 0.5, method="lower")
    steady = (np.abs(values - middle) < 0.01 * middle).mean() > 0.6
    for unit in TIME_UNITS:
        low, high = (bound * 1e9 / NANOSECONDS[unit] for bound in _EPOCH_S)
        if low <= middle < high and (steady or values.min() >= low):
            return unit
    return None


def from_local(ns: Floats, origin_ns: int, zone: str) -> Floats:
    """Undo a zone's changes of clock. The file's order tells the two passes of a repeated hour."""
    local = pl.Series(ns.astype(np.int64) + origin_ns).cast(pl.Datetime("ns"))
    early, late = (
        local.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").to_physical()
        for which in ("earliest", "latest")
    )
    if early.has_nulls():
        absent = local.filter(early.is_null())[0]
        raise InputError(f"has the time {absent}, which clocks in {zone} skipped", "time_zone")
    utc = early.to_numpy(writable=True)
    twice = np.flatnonzero(utc != late.to_numpy())
    for rows in np.split(twice, np.flatnonzero(np.abs(np.diff(ns[twice])) > NANOSECONDS["d"]) + 1):
        steps = np.diff(ns[rows])
        if len(steps) and steps.min() < -NANOSECONDS["min"]:
            second = rows[steps.argmin() + 1 :]
            utc[second] = late.to_numpy()[second]
    return np.asarray(utc - origin_ns, np.float64)


def seconds_from_first(ns: Floats) -> Floats:
    """Seconds since the earliest time, rounded so that every spelling of a log gives the same.

    They are rounded to microseconds, unless arrivals are too dense for that.
    """
    since = ns - ns.min()
    step = 1 if since.max() < 1e5 * (len(since) - 1) else 1e3
    # In place, since this may be hundreds of megabytes.
    since /= step
    np.rint(since, out=since)
    since /= 1e9 / step
    return np.asarray(since)
