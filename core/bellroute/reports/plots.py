"""The description of a plot. `interactive` draws it on pages, and `image` in files."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bellroute.stats.intervals import Interval

WAIT = "Mean wait (mean service times)"
THROUGHPUT = "Baseline throughput"
INK, GREY, GRID = "#1c2330", "#5a6372", "#e8eaee"
SHADING = ("#ffffff", "#c5e0f3", "#9ccbeb", "#6db3df", "#3f9bd4")

Dash = Literal["solid", "dash", "dot", "dashdot", "longdash", "longdashdot"]
Values = Sequence[Interval | float | None]
Numbers = list[float | None]

# From the palettes of Okabe and Ito and of Paul Tol, which suit colour-blind readers.
_FIXED = {"entangled": "#0072b2", "classical": "#d55e00", "oracle": "#6b7280"}
_SPARE = ["#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255", "#999933", "#44aa99"]
_SPARE += ["#aa4499", "#000000", "#117733", "#cc6677"]


def colour(policy: str) -> str:
    """A policy's colour, the same on every page."""
    family = policy.partition(":")[0]
    return _FIXED.get(family) or _SPARE[zlib.crc32(ascii(family).encode()) % len(_SPARE)]


def colours(policies: Iterable[str]) -> dict[str, str]:
    """Each policy's own colour, or a spare one where an earlier policy has taken it."""
    chosen: dict[str, str] = {}
    for policy in policies:
        own = colour(policy)
        chosen[policy] = next((c for c in (own, *_SPARE) if c not in chosen.values()), own)
    return chosen


def error_bars(values: Values) -> tuple[Numbers, Numbers, Numbers]:
    """Each value, and how far its interval reaches below and above it, if it has one."""
    spans = [each if isinstance(each, Interval) else Interval(0.0) for each in values]
    return (
        [each.mean if isinstance(each, Interval) else each for each in values],
        [None if each.low is None else each.mean - each.low for each in spans],
        [None if each.high is None else each.high - each.mean for each in spans],
    )


@dataclass(frozen=True)
class Axis:
    """An axis. `ticks` maps positions to their labels, and replaces the grid."""

    title: str
    _: KW_ONLY
    range: tuple[float, float] | None = None
    ticks: Mapping[float, str] | None = None
    log: bool = False
    percent: bool = False
    from_zero: bool = False


def categories(title: str, labels: Iterable[str]) -> Axis:
    """An axis with these labels at 0, 1, 2 and so on."""
    ticks: dict[float, str] = dict(enumerate(labels))
    return Axis(title, range=(-0.5, len(ticks) - 0.5), ticks=ticks)


@dataclass(frozen=True)
class Series:
    """Points, with error bars where they are intervals. A name is in the legend once.

    Attributes:
        marker: Picks the shape. Give each series its own, so that it reads without colour.
        size: The marker's size, in pixels; `width` is the line's.
        labels: Text drawn at each point, and its offset: -1, 0 or 1 to the right, and up.
        hover: What a page shows when the pointer is on each point.
        minor: Whether a narrow image draws it in grey, under one name with the like.
    """

    name: str
    x: Values
    y: Values
    colour: str
    _: KW_ONLY
    line: Dash | None = None
    width: float = 2
    marker: int | None = None
    marker_colour: str | None = None
    size: float = 10
    hollow: bool = False
    labels: Sequence[tuple[str, int, int]] = ()
    hover: Sequence[str] = ()
    minor: bool = False


@dataclass(frozen=True)
class Bars:
    """A bar for each of the x axis's categories."""

    name: str
    y: Values
    colour: str


@dataclass(frozen=True)
class Surface:
    """Shading and contours from 0 to `most`, with a row of `z` for each y."""

    name: str
    x: Sequence[float]
    y: Sequence[float]
    z: Sequence[Sequence[float]]
    most: float
    row_names: Sequence[str]


@dataclass(frozen=True)
class Area:
    """A shaded rectangle, of the plot's whole height if it has no `y`."""

    x: tuple[float, float]
    y: tuple[float, float] | None = None
    colour: str = _FIXED["entangled"]
    opacity: float = 0.08


@dataclass(frozen=True)
class Guide:
    """A line across the whole plot, at this value of x or of y."""

    axis: Literal["x", "y"]
    at: float
    line: Dash = "solid"
    colour: str = GREY
    width: float = 1


Mark = Series | Bars | Surface | Area | Guide


@dataclass(frozen=True)
class Plot:
    """A figure. `description` is for screen readers."""

    name: str
    description: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    height: int = 420
    caption: str = ""


def trade_off(
    marks: Sequence[Mark], caption: str = "", x: Axis | None = None, y: Axis | None = None
) -> Plot:
    caption = f"Lower and further right is better. {caption}".strip()
    axes = x or Axis(THROUGHPUT), y or Axis(WAIT)
    return Plot(
        "trade-off", "Each policy's wait against its throughput", *axes, marks, 500, caption
    )
