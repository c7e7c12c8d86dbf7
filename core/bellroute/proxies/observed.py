"""What the log of an exported proxy shows: who decided, the split, and the waits."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.logs.backends import Inference
from bellroute.logs.trace import Trace
from bellroute.versioned import Stored


@dataclass(frozen=True, kw_only=True)
class Observed(Stored):
    """What really happened, by the proxies' own logs.

    Attributes:
        servers: The requests that each backend answered.
        pairs: The pairs that have both requests in the logs.
        split: The share of those that went to two backends.
        estimate_ms: The mean size that the proxies read from the requests.
        wait_ms: The mean wait, for the clock and at a backend, if the log shows how they serve.
    """

    requests: int
    decided_by: dict[str, int]
    servers: dict[str, int]
    pairs: int
    split: float | None
    response_ms: float
    response_p99_ms: float
    estimate_ms: float
    slots: int | None
    wait_ms: float | None
    wait_p99_ms: float | None


def is_exported(trace: Trace) -> bool:
    """Whether the log is in the format that `bellroute export` sets."""
    return "bellroute_by" in trace.fields


def _numbers(cells: list[str]) -> Floats:
    try:
        return np.array([0 if cell in ("", "-", None) else cell for cell in cells], float)
    except ValueError as error:
        raise InputError(f"a size, scale or held in the log is damaged: {error}", "trace") from None


def estimates_s(trace: Trace) -> Floats:
    """The size that the proxy read from each request."""
    scales, which = np.unique(trace.fields["bellroute_scale"].astype(str), return_inverse=True)
    base, per_unit = np.array([_numbers(each.partition(",")[::2]) for each in scales.tolist()]).T
    return np.asarray(base[which] + per_unit[which] * _numbers([*trace.fields["bellroute_size"]]))


def _splits(names: list[str], servers: list[str]) -> list[bool]:
    """For each pair, whether it was split. A name may be used again once its pair is whole."""
    first: dict[str, str] = {}
    splits = []
    for name, server in zip(names, servers, strict=True):
        if name in first:
            splits.append(first.pop(name) != server)
        elif name not in ("", "-", None):
            first[name] = server
    return splits


def observe(found: Inference) -> Observed | None:
    """The figures of an exported proxy's log, and None for any other."""
    log = found.log
    if not is_exported(log) or log.backends is None:
        return None
    ms, waits = 1e3 * (log.seconds_per_unit or 1.0), None
    servers = [log.backend_names[each] for each in log.backends.tolist()]
    splits = _splits(log.fields["bellroute_pair"].tolist(), servers)
    if found.fits and not (found.doubt or found.contradicted):
        waited = (log.sizes - found.under(found.fits[0]).sizes) * ms - found.fits[0].delay_s * 1e3
        waits = np.maximum(waited, 0).round(3)
    return Observed(
        requests=len(servers),
        decided_by=dict(Counter(each or "-" for each in log.fields["bellroute_by"]).most_common()),
        servers=dict(sorted(Counter(servers).items())),
        pairs=len(splits),
        split=float(np.mean(splits)) if splits else None,
        response_ms=float(log.sizes.mean() * ms),
        response_p99_ms=float(np.quantile(log.sizes, 0.99) * ms),
        estimate_ms=float(estimates_s(log).mean() * 1e3),
        slots=None if waits is None else found.fits[0].slots,
        wait_ms=None if waits is None else float(waits.mean()),
        wait_p99_ms=None if waits is None else float(np.quantile(waits, 0.99)),
    )
