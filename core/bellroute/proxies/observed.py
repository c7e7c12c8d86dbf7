"""What the log of an exported proxy shows: who decided, the split, and the waits."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.logs.trace import Trace
from bellroute.model.discipline import FirstComeFirstServed
from bellroute.versioned import Stored

# Both proxies log whole milliseconds, and each end of a request is rounded.
_RESOLUTION_S = 0.002
# If more requests than this end before their turn could have come, the backends are no such queue.
_MAX_OUT_OF_TURN = 0.05


@dataclass(frozen=True, kw_only=True)
class Observed(Stored):
    """What really happened, by the proxies' own logs.

    Attributes:
        servers: The requests that each backend answered.
        pairs: The pairs that have both requests in the logs.
        split: The share of those that went to two backends.
        estimate_ms: The mean size that the proxies read from the requests.
        wait_ms: The mean wait, for the clock and in a backend's queue, if each backend serves
            `slots` requests at once in order of arrival. None if the log shows that they do not.
    """

    requests: int
    decided_by: dict[str, int]
    servers: dict[str, int]
    pairs: int
    split: float | None
    response_ms: float
    response_p99_ms: float
    estimate_ms: float
    slots: int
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
        elif name not in ("", "-", None) and server != "-":
            first[name] = server
    return splits


def observe(trace: Trace, slots: int = 1, count: int = 2) -> Observed | None:
    """The figures of an exported proxy's log whose sizes are its response times; else None.

    Proxies on separate networks know one backend by two addresses. If the log has more addresses
    than `count` backends, their ports must tell them apart, or else split and waits are unknown.
    """
    if not is_exported(trace) or trace.seconds_per_unit is None or trace.times_s is None:
        return None
    fields, response = trace.fields, trace.sizes * trace.seconds_per_unit
    # After a retry nginx lists every address that it tried.
    last = {cell: (cell or "-").split()[-1] for cell in set(fields["bellroute_server"])}
    servers = [
        last[cell] if last[cell][-1].isdigit() else "-" for cell in fields["bellroute_server"]
    ]
    addresses = set(servers) - {"-"}
    known = len(addresses) <= count
    if not known and len({each.rpartition(":")[2] for each in addresses}) == count:
        known, servers = True, ["-" if s == "-" else f"port {s.split(':')[-1]}" for s in servers]
    splits = _splits(fields["bellroute_pair"].tolist(), servers)
    held, finish = _numbers([*fields["bellroute_held"]]), trace.times_s + response
    names, server = np.unique(servers, return_inverse=True)
    backends = FirstComeFirstServed(np.zeros((len(names), slots)), np.ones(len(names)))
    service = backends.logged_sizes(trace.times_s + held, finish, server)
    queued = known and np.mean(service < -_RESOLUTION_S) <= _MAX_OUT_OF_TURN
    waits_ms = ((finish - np.maximum(service, 0) - trace.times_s) * 1e3).round(3)
    return Observed(
        requests=len(response),
        decided_by=dict(Counter(each or "-" for each in fields["bellroute_by"]).most_common()),
        servers=dict(sorted(Counter(servers).items())),
        pairs=len(splits),
        split=float(np.mean(splits)) if splits and known else None,
        response_ms=float(response.mean() * 1e3),
        response_p99_ms=float(np.quantile(response, 0.99) * 1e3),
        estimate_ms=float(estimates_s(trace).mean() * 1e3),
        slots=slots,
        wait_ms=float(waits_ms.mean()) if queued else None,
        wait_p99_ms=float(np.quantile(waits_ms, 0.99)) if queued else None,
    )
