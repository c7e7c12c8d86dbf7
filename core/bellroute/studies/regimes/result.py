"""The map of verdicts, and its edges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from bellroute.compare.result import Outright, Rival, wait_to_beat
from bellroute.experiment.settings import Settings
from bellroute.presentable import Presentable


@dataclass(frozen=True)
class Edge:
    """The loads up to which pairs win at one split, interpolated between the map's loads.

    A load is None if they do not win at the lightest, and the heaviest if they win at all of them.
    Between loads that are too far apart to interpolate, it is the last at which they win.

    Attributes:
        then_beaten_by: The rival at the lightest load at which one wins.
    """

    split: float
    proved_to_load: float | None
    unbeaten_to_load: float | None
    then_beaten_by: str | None


@dataclass(frozen=True)
class Lagged:
    """The best rival when one request of each pair comes `lag` mean service times late."""

    load: float
    split: float
    lag: float
    rival: Rival


@dataclass(frozen=True, kw_only=True, repr=False)
class Regimes(Presentable):
    """Where the entangled policy beats every classical policy, over load and throughput.

    Attributes:
        edges: For each split, how far up in load pairs win.
        cells: The verdict at each load and split. A split sets the throughput at each load.
        lagged: How the lead fades as a pair's requests arrive apart, in one cell that pairs win.
        trace: The name of the trace that supplied the sizes, if one did.
    """

    format: Literal["bellroute-regimes"] = "bellroute-regimes"
    format_version: Literal[1] = 1
    edges: tuple[Edge, ...]
    cells: tuple[Outright, ...]
    lagged: tuple[Lagged, ...]
    settings: Settings
    trace: str | None = None
    notes: tuple[str, ...] = ()


# Over a longer step in load, a straight line overstates how far pairs win.
_MAX_STEP = 2.5


def _proof_margin(cell: Outright) -> float | None:
    return 1 - (cell.wait or 0.0) / limit if (limit := wait_to_beat(cell.informed)) > 0 else None


def _rival_margin(cell: Outright) -> float | None:
    return cell.rival.lead.mean if cell.rival else None


def _last_load(
    cells: Sequence[Outright], wins: Sequence[str], margin: Callable[[Outright], float | None]
) -> float | None:
    if cells[0].verdict not in wins:
        return None
    for won, lost in pairwise(cells):
        if lost.verdict not in wins:
            before, after = margin(won), margin(lost)
            near = lost.load <= _MAX_STEP * won.load
            if not near or before is None or after is None or not after < 0 < before:
                return won.load
            return won.load + (lost.load - won.load) * before / (before - after)
    return cells[-1].load


def edge_of(cells: Sequence[Outright]) -> Edge:
    """The edges among cells of one split, in order of rising load."""
    rivals = (cell.rival.name for cell in cells if cell.verdict == "beaten" and cell.rival)
    return Edge(
        split=cells[0].split,
        proved_to_load=_last_load(cells, ["proved"], _proof_margin),
        unbeaten_to_load=_last_load(cells, ["proved", "no known rival"], _rival_margin),
        then_beaten_by=next(rivals, None),
    )
