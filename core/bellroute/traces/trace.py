"""A request log, once read."""

from dataclasses import dataclass

from bellroute.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Trace:
    """One entry for each request, in order of arrival (ties keep the file's order).

    Attributes:
        sizes: Service times in the file's own unit: finite, at least 0, with a positive mean.
        times_s: Seconds since the first arrival, or None if the log has no times.
        estimates: What a router could know of each size on arrival, in any unit.
        routers: 0 for router A and 1 for router B, where the log names the router.
        name: The file's name, without its folder.
        notes: What a user should know of how the file was read, such as rows left out.
    """

    sizes: Floats
    times_s: Floats | None = None
    estimates: Floats | None = None
    routers: Ints | None = None
    name: str = "trace"
    notes: tuple[str, ...] = ()
    time_unit_assumed: bool = False
