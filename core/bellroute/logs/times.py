"""A column of arrival times, whether dates or numbers, and the unit that it is in."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bellroute.arrays import Bools, Floats
from bellroute.logs.dates import looks_dated, read_dates
from bellroute.logs.names import NANOSECONDS
from bellroute.logs.numbers import Numbers, Style, exact_difference, looks_numeric, read_numbers
from bellroute.logs.sheet import SAMPLE_ROWS, CellError

TIME_UNITS = ("s", "ms", "us", "ns")
# Unix seconds from 2001 to 2096.
_EPOCH_S = (1e9, 4e9)
# Spreadsheets count days from 1900; these are 2010 and 2050.
_SERIAL_DAYS = (40_179, 54_789)
_LARGEST = 1e30
_WITHOUT_HOURS = re.compile(r"\s*[0-5]\d:[0-5]\d[.,]\d\s*")


@dataclass(frozen=True)
class Clock:
    """What is known of a time column before its cells are read.

    Attributes:
        unit: From the user, and final.
        named_unit: From the column's name.
        usual_unit: From a well-known layout. Unix times outrank it.
        may_be_serial: The name is one that a spreadsheet's dates could have.
    """

    unit: str | None = None
    named_unit: str | None = None
    usual_unit: str | None = None
    date_order: str | None = None
    may_be_serial: bool = False


@dataclass(frozen=True)
class Times:
    """Nanoseconds from any origin, the rows at fault by cause, and how they were read."""

    ns: Floats
    faults: dict[str, Bools]
    reading: str
    assumed: bool = False
    note: str | None = None


def read_times(cells: pa.ChunkedArray, clock: Clock, style: Style) -> Times:
    spread = cells.take(np.linspace(0, len(cells) - 1, min(len(cells), SAMPLE_ROWS), dtype=int))
    sample = spread.to_pylist()
    dated = [looks_dated(cell) for cell in sample]
    # 20240131235959 is both; a number that only happens to look like that is rare in its column.
    numeric = sum(looks_numeric(cell) for cell, d in zip(sample, dated, strict=True) if not d)
    if sum(dated) <= numeric:
        if all(map(_WITHOUT_HOURS.fullmatch, sample)):
            raise CellError(
                0,
                "has no hours, as when a spreadsheet shortens a time; give the column the "
                "format yyyy-mm-dd hh:mm:ss.000 there, and save it again",
                "time_column",
            )
        return _from_numbers(read_numbers(cells, style), clock)
    dates = read_dates(cells, clock.date_order)
    origin = dates.ns[np.argmin(dates.invalid | dates.unlike)]
    faults = {
        "is not a date and time": dates.invalid,
        "differs from the other rows in having a date or a known zone": dates.unlike,
    }
    return Times((dates.ns - origin).astype(np.float64), faults, "dates")


def epoch_units(values: Floats) -> np.typing.NDArray[np.int8]:
    """For each value, the index in `TIME_UNITS` of the unit that makes it a Unix time, or −1."""
    found = np.full(len(values), -1, np.int8)
    for at, unit in enumerate(TIME_UNITS):
        low, high = (bound * 1e9 / NANOSECONDS[unit] for bound in _EPOCH_S)
        found[(values >= low) & (values < high)] = at
    return found


def _from_numbers(numbers: Numbers, clock: Clock) -> Times:
    valid = np.abs(numbers.values) < _LARGEST
    faults = {"is not a time": ~valid}
    if not valid.any():
        return Times(numbers.values, faults, "numbers")
    unit = numbers.unit or clock.unit or clock.named_unit
    epoch = epoch_unit(numbers.values[valid])
    assumed = False
    if epoch and unit in (None, epoch):
        unit, reading = epoch, f"Unix time in {epoch}"
        if not clock.unit:
            stray = valid & (epoch_units(numbers.values) != TIME_UNITS.index(epoch))
            faults[f"is not a Unix time in {epoch}, as the other rows are"] = stray
            valid &= ~stray
    elif unit := unit or clock.usual_unit:
        reading = f"in {unit}"
    elif clock.may_be_serial and _are_serial(numbers.values[valid]):
        unit, reading, assumed = "d", "as a spreadsheet's days", True
    else:
        unit, reading, assumed = "s", "as seconds", True
    return Times(
        _offsets(numbers, valid) * NANOSECONDS[unit], faults, reading, assumed, numbers.note
    )


def epoch_unit(values: Floats) -> str | None:
    """The unit in which a column is Unix time, allowing for stray rows.

    A count from zero can pass through the same range, but it does not stay close to one value.
    """
    middle = np.quantile(values, 0.5, method="lower")
    at = int(epoch_units(np.array([middle]))[0])
    if at < 0:
        return None
    close = np.abs(values - middle) < 0.01 * middle
    return TIME_UNITS[at] if close.mean() > 0.6 or (epoch_units(values) >= 0).all() else None


def _are_serial(values: Floats) -> bool:
    low, high = values.min(), values.max()
    in_range = _SERIAL_DAYS[0] < low and high < _SERIAL_DAYS[1]
    return bool(in_range and high - low < 31 and (values % 1).any())


def _offsets(numbers: Numbers, valid: Bools) -> Floats:
    """Values less the first."""
    first = int(valid.argmax())
    values = np.where(valid, numbers.values, numbers.values[first])
    whole = np.abs(values).max() < 2**53 and not (values % 1).any()
    if numbers.digits is not None and abs(values[first]) >= _EPOCH_S[0] and not whole:
        digits = numbers.digits
        if not valid.all():
            digits = pc.if_else(valid, digits, digits[first])
        if (exact := exact_difference(digits, digits[first])) is not None:
            return exact
    return np.asarray(values - values[first])


def seconds_from_first(ns: Floats) -> Floats:
    """Seconds since the earliest time, rounded so that every spelling of a log gives the same.

    They are rounded to microseconds, unless arrivals are too dense for that.
    """
    since = np.rint(ns - ns.min())
    if since.max() < 1e5 * (len(since) - 1):
        return np.asarray(since / 1e9)
    return np.asarray(np.rint(since / 1e3) / 1e6)
