"""A request log, once read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Bools, Floats, Ints
from bellroute.errors import InputError
from bellroute.tables.names import NANOSECONDS

if TYPE_CHECKING:
    from bellroute.logs.backends import Inference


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
        time_unit_assumed: Nothing gave the unit of the times, so `times_s` may be off by a factor.
        size_unit: The sizes' unit of time, such as "ms", if the log gives one.
        size_column: The column, or columns, that the sizes and their unit come from.
        format: The name of the format that it was read as, such as "nginx" or "csv".
        fields: The further fields that `read_trace` was asked for, as text.
        includes_queueing: The sizes are response times, which hold any wait as well as the service.
        resolution_s: The step of the log's stamps, such as 0.001, or 1 for whole seconds.
        backends: The server of each request, as an index into `backend_names`, or -1 for none.
        upstream: The part of each size that passed at that server, or NaN, if the log states it.
        proxies: Which proxy logged each request, from 0, if several files cover the same time.
        inferred: What the response times showed of the backends, once that was worked out.

    Lists are taken as well as arrays. What cannot be a log raises `InputError`.
    """

    sizes: Floats
    times_s: Floats | None = None
    estimates: Floats | None = None
    routers: Ints | None = None
    name: str = "trace"
    notes: tuple[str, ...] = ()
    time_unit_assumed: bool = False
    size_unit: str | None = None
    format: str | None = None
    fields: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)
    size_column: str | None = None
    includes_queueing: bool = False
    resolution_s: float | None = None
    backends: NDArray[np.int32] | None = None
    backend_names: tuple[str, ...] = ()
    upstream: Floats | None = None
    proxies: NDArray[np.int32] | None = None
    inferred: "Inference | None" = None

    def __post_init__(self) -> None:
        if self.size_unit not in (None, *NANOSECONDS):
            units = ", ".join(NANOSECONDS)
            raise InputError(f"a trace's size_unit must be None or one of {units}", "trace")
        for name in ("sizes", "times_s", "estimates", "routers"):
            if getattr(self, name) is not None or name == "sizes":
                object.__setattr__(self, name, self._checked(name))
        if not self.sizes.any():
            raise InputError("a trace needs at least one size above 0", "trace")

    def _checked(self, name: str) -> Floats | Ints:
        subject = f"a trace's {name} must be"
        try:
            values = np.asarray(getattr(self, name), dtype=np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{subject} numbers: {error}", "trace") from error
        if values.ndim != 1:
            raise InputError(f"{subject} a flat list, one for each request", "trace")
        if len(values) != (count := len(self.sizes)):
            raise InputError(f"a trace has {count} sizes but {len(values)} {name}", "trace")
        rules = {"finite and at least 0": np.isfinite(values) & (values >= 0)}
        if name == "times_s":
            rules["in order of arrival"] = np.append(True, values[1:] >= values[:-1])
        if name == "routers":
            rules["0 or 1"] = (values == 0) | (values == 1)
        for rule, holds in rules.items():
            if not holds.all():
                at = holds.argmin()
                raise InputError(f"{subject} {rule}, but {name}[{at}] is {values[at]:g}", "trace")
        return values.astype(np.int64) if name == "routers" else values

    def select(self, rows: Ints | Bools) -> "Trace":
        """Some of the requests."""
        arrays = (name for name, each in vars(self).items() if isinstance(each, np.ndarray))
        kept: dict[str, Any] = {name: getattr(self, name)[rows] for name in arrays}
        return replace(self, fields={n: v[rows] for n, v in self.fields.items()}, **kept)

    @property
    def seconds_per_unit(self) -> float | None:
        """The length of size 1, or None if the log does not say."""
        return None if self.size_unit is None else NANOSECONDS[self.size_unit] / 1e9


def own_load(trace: Trace, capacity: float, seconds_per_unit: float | None) -> float | None:
    """The load of a log at its own pace, or None if it shows no unit or no arrival rate."""
    times_s = trace.times_s
    if not seconds_per_unit or times_s is None or times_s[-1] <= times_s[0]:
        return None
    return float(trace.sizes.sum() * seconds_per_unit / (capacity * (times_s[-1] - times_s[0])))
