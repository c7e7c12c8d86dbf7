"""A column of times, whether dates or numbers, and the unit that it is in."""

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Floats, Ints
from bellroute.errors import InputError
from bellroute.logs.columns import Columns
from bellroute.logs.formats import find
from bellroute.logs.options import TIME_UNITS
from bellroute.tables.dates import DateReader, date_kind
from bellroute.tables.names import NANOSECONDS, key, unit_in
from bellroute.tables.numbers import NumberReader, looks_numeric
from bellroute.tables.rows import Refuse, as_text

# Unix times from 2001 to 2096.
_EPOCH_NS = (1e18, 4e18)
# Spreadsheets count days from 1900; these are 2010 and 2050.
_SERIAL_DAYS = (40_179, 54_789)
_LARGEST = 1e30


class TimeReader:
    """Reads a column block by block. Its first cells settle how.

    Attributes:
        reading: How the cells were read, for a note.
        origin_ns: The first good time, if they are dates or Unix times.
    """

    def __init__(self, columns: Columns, name: str, dates: DateReader | None = None) -> None:
        self.columns, self.name, options = columns, name, columns.options
        self.numbers = NumberReader(columns.table, name, options.decimal)
        self.dates = dates or DateReader(options.date_order, options.time_zone is not None)
        self.reading, self.assumed, self.unit = "", False, "s"
        self.origin_ns: int | None = None

    def read(self, cells: pl.Series, refuse: Refuse) -> tuple[Floats, dict[str, Bools]]:
        """Nanoseconds since `origin_ns`, or since 0, and the rows at fault by cause."""
        if not self.reading:
            top = as_text(cells.gather_every(len(cells) // 100 + 1))
            # 20240131235959 is both; a number that happens to look like that is rare in its column.
            others = [cell for cell in top if not date_kind(cell)]
            self.reading = "dates" * (len(top) - len(others) > sum(map(looks_numeric, others)))
        if self.reading == "dates":
            ns, invalid, unlike = self.dates.read(cells, refuse)
            unlike_cause = "differs from the other rows in having a date or a known zone"
            faults = {"is not a date and time": invalid, unlike_cause: unlike}
            return self._from_origin(ns, invalid | unlike), faults
        numbers = self.numbers.read(cells, refuse)
        faults = {"is not a time": (invalid := ~(np.abs(numbers.values) < _LARGEST))}
        if not self.reading and not invalid.all():
            self._settle_unit(numbers.values[~invalid])
        rough = numbers.values * (scale := NANOSECONDS[self.unit])
        if not self.reading.startswith("Unix"):
            return rough, faults
        earliest = 0 if self.columns.options.time_unit else _EPOCH_NS[0]
        stray = ~((earliest <= rough) & (rough < _EPOCH_NS[1]))
        faults[f"is not a Unix time in {self.unit}, as the other rows are"] = stray
        # A float holds a Unix time only to the microsecond, and a decimal to its last digit.
        ns = np.rint(np.where(stray, 0, rough) / 1e3).astype(np.int64) * 1000
        if (digits := numbers.digits) is not None and (digits.dtype != pl.Float64 or scale == 1):
            exact = digits.cast(pl.Decimal(28, 9), strict=False) * int(scale)
            ns = exact.cast(pl.Int64, strict=False).fill_null(pl.Series(ns)).to_numpy()
        return self._from_origin(ns, stray), faults

    def _from_origin(self, ns: Ints, bad: Bools) -> Floats:
        if self.origin_ns is None and not bad.all():
            self.origin_ns = int(ns[bad.argmin()])
        return (ns - (self.origin_ns or 0)).astype(np.float64)

    def _settle_unit(self, values: Floats) -> None:
        name, columns = self.name, self.columns
        given = columns.options.time_unit if name == columns.time else None
        unit = self.numbers.unit or given or columns.table.units.get(name) or unit_in(name)
        declared = bool(find(columns.format.times, [name]))
        dated = declared or any(word in key(name) for word in ("date", "stamp"))
        in_days = _SERIAL_DAYS[0] < values.min() and values.max() < _SERIAL_DAYS[1]
        if (epoch := _epoch_unit(values)) and unit in (None, epoch):
            self.unit, self.reading = epoch, f"Unix time in {epoch}"
        elif unit := unit or (columns.format.time_unit if declared else None):
            self.unit, self.reading = unit, f"in {unit}"
        elif dated and in_days and np.ptp(values) < 31 and (values % 1).any():
            self.unit, self.reading, self.assumed = "d", "as a spreadsheet's days", True
        else:
            self.reading, self.assumed = "as seconds", True


def _epoch_unit(values: Floats) -> str | None:
    """The unit in which a column is Unix time, allowing for stray rows.

    A count from zero can pass through the same range, but it does not stay close to one value.
    """
    middle = np.quantile(values, 0.5, method="lower")
    steady = (np.abs(values - middle) < 0.01 * middle).mean() > 0.6
    for unit in TIME_UNITS:
        low, high = (bound / NANOSECONDS[unit] for bound in _EPOCH_NS)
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
    since = np.subtract(ns, ns.min(), out=ns)
    step = 1 if since.max() < 1e5 * (len(since) - 1) else 1e3
    # In place, since this may be hundreds of megabytes.
    since /= step
    np.rint(since, out=since)
    since /= 1e9 / step
    return np.asarray(since)
