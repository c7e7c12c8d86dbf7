"""The options that say how to read a request log. A command lists them without loading Polars."""

import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from bellroute.errors import require
from bellroute.options import Option

TIME_UNITS = ("s", "ms", "us", "ns")
_option = partial(Option, panel="Trace")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a request log. The last two fields are for callers, and have no flag."""

    size_column: Annotated[
        str | None, _option("Column of sizes, a sum like '0.05*prompt + output', or 'end - start'.")
    ] = None
    time_column: Annotated[str | None, _option("Column of arrival times.")] = None
    estimate_column: Annotated[
        str | None, _option("What a router knows of the size on arrival, written as a size is.")
    ] = None
    router_column: Annotated[str | None, _option("Column that names one of two routers.")] = None
    log_format: Annotated[
        str | None, _option("A text log's line from the server's configuration.")
    ] = None
    pattern: Annotated[
        str | None,
        _option("A text log's line as a regular expression, with a named group a column."),
    ] = None
    size_unit: Annotated[str | None, _option("Unit of numeric sizes: s, ms, us or ns.")] = None
    time_zone: Annotated[
        str | None, _option("Zone of local times that cross a clock change: Europe/Berlin.")
    ] = None
    time_unit: Annotated[str | None, _option("Unit of numeric times: s, ms, us or ns.")] = None
    date_order: Annotated[str | None, _option("dmy or mdy, for dates like 01/02/2024.")] = None
    decimal: Annotated[str | None, _option("The decimal mark: . or ,")] = None
    skip_bad_rows: Annotated[bool, _option("Count and leave out rows that cannot be read.")] = False
    need_times: bool = False
    fields: Sequence[str] = ()

    def __post_init__(self) -> None:
        order, zone = self.date_order, self.time_zone
        for name, unit in {"time_unit": self.time_unit, "size_unit": self.size_unit}.items():
            require(unit in (None, *TIME_UNITS), name, "s, ms, us or ns", unit)
        alone = not (self.pattern and self.log_format)
        require(alone, "pattern", "given without --log-format", self.pattern)
        require(order in (None, "dmy", "mdy"), "date_order", "dmy or mdy", order)
        require(self.decimal in (None, ".", ","), "decimal", "'.' or ','", self.decimal)
        zoned = zone is None or zone in zoneinfo.available_timezones()
        require(zoned, "time_zone", "a name such as Europe/Berlin", zone)
        require(not isinstance(self.fields, str), "fields", "a list of names", self.fields)
