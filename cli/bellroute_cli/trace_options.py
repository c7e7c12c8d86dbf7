"""The options that say how to read a request log."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from bellroute.errors import InputError
from bellroute.logs.trace import Trace


def _option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Trace")


@dataclass(frozen=True)
class Reading:
    """How to read a request log."""

    size_column: Annotated[
        str | None, _option("Column of sizes, a sum like '0.05*prompt + output', or 'end - start'.")
    ] = None
    time_column: Annotated[str | None, _option("Column of arrival times.")] = None
    estimate_column: Annotated[
        str | None, _option("What a router knows of the size on arrival.")
    ] = None
    router_column: Annotated[str | None, _option("Column that names the router.")] = None
    log_format: Annotated[
        str | None, _option("A text log's line from the nginx, Apache or HAProxy configuration.")
    ] = None
    time_zone: Annotated[
        str | None, _option("Zone of local times that cross a clock change: Europe/Berlin.")
    ] = None
    time_unit: Annotated[str | None, _option("Unit of numeric times: s, ms, us or ns.")] = None
    date_order: Annotated[str | None, _option("dmy or mdy, for dates like 01/02/2024.")] = None
    decimal: Annotated[str | None, _option("The decimal mark: . or ,")] = None
    skip_bad_rows: Annotated[
        bool, _option("Count and leave out rows that cannot be read.", "--skip-bad-rows")
    ] = False

    def read(
        self, path: str | Sequence[str] | None, *, need_times: bool, fields: Sequence[str] = ()
    ) -> Trace | None:
        """The trace in one file or several, if any is given."""
        if path is None or path in ([], ()):
            for name, value in asdict(self).items():
                if value:
                    raise InputError(f"--{name.replace('_', '-')} needs --trace FILE", name)
            return None
        from bellroute.logs.reader import read_trace

        return read_trace(path, **asdict(self), need_times=need_times, fields=fields)
