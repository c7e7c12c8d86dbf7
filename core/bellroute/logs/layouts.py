"""Logs whose columns are known by their names."""

from collections.abc import Iterable
from dataclasses import dataclass

from bellroute.logs.names import key


@dataclass(frozen=True)
class Layout:
    """Columns are given by `names.key`.

    Attributes:
        marks: Further columns that a log must have to be of this layout.
        times: The time columns that it may have, best first.
        prompt: The prompt's tokens, where `size` is the output's.
        policy: A column whose every value heads a copy of the same workload.
        stamped_at_end: Times are those of completion, and `size` is in seconds.
    """

    title: str
    size: str
    times: tuple[str, ...]
    marks: tuple[str, ...] = ()
    time_unit: str | None = None
    prompt: str | None = None
    router: str | None = None
    policy: str | None = None
    stamped_at_end: bool = False


_NGINX_TIMES = ("msec", "timeiso8601", "timelocal")
_LAYOUTS = (
    Layout(
        "Bellroute's requests.csv",
        "size",
        ("scheduled",),
        ("pairindex",),
        router="router",
        policy="policy",
    ),
    Layout("an Azure LLM trace", "generatedtokens", ("timestamp",), prompt="contexttokens"),
    Layout("a vidur trace", "numdecodetokens", ("arrivedat",), (), "s", "numprefilltokens"),
    Layout("a Mooncake trace", "outputlength", ("timestamp",), (), "ms", "inputlength"),
    Layout("a BurstGPT trace", "responsetokens", ("timestamp",), (), "s", "requesttokens"),
    Layout("JMeter results", "elapsed", ("timestamp",), ("timestamp", "label"), "ms"),
    *(
        Layout("an nginx log", "requesttime", _NGINX_TIMES, (mark,), "s", stamped_at_end=True)
        for mark in (*_NGINX_TIMES, "remoteaddr", "bodybytessent", "upstreamresponsetime")
    ),
)


def recognise(names: Iterable[str]) -> Layout | None:
    keys = [key(name) for name in names]
    for layout in _LAYOUTS:
        needed = (layout.size, layout.prompt, layout.router, layout.policy, *layout.marks)
        if all(keys.count(name) == 1 for name in needed if name):
            return layout
    return None
