"""Rows and times that can be read, but that would mislead."""

from collections.abc import Callable

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Floats

# In a shorter log, chance alone gives gaps and ties like these.
_MIN_ROWS = 100
_LONG_SILENCE = 0.25
_MANY_TIES = 0.2
_SAMPLE = 100_000
_VARIED_REPEAT = 10


def _length(seconds: float) -> str:
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
    unit = next((name for name, each in units.items() if seconds >= 2 * each), "seconds")
    return f"{seconds / units.get(unit, 1):.3g} {unit}"


def silence(times_s: Floats, place: Callable[[int], str]) -> str | None:
    """A note on one gap that fills much of the log. `place` says where a row stands."""
    if len(times_s) < _MIN_ROWS or not times_s[-1]:
        return None
    at = int(np.diff(times_s).argmax())
    gap = float(times_s[at + 1] - times_s[at])
    if gap < _LONG_SILENCE * times_s[-1]:
        return None
    return (
        f"No request arrives in the {_length(gap)} from {place(at)} to "
        f"{place(at + 1)}, which is {gap / times_s[-1]:.0%} of the log's span. A replay counts "
        "that silence in its load and its clock rate, so that at a set load the rest is hurried. "
        "If it is a wrong time or a lull, correct it or give one busy stretch."
    )


def tied_share(stamps: Floats, routers: np.ndarray | None = None) -> float:
    """The share of rows that repeat an earlier row's time, if that is more than chance gives."""
    top = stamps[:_SAMPLE]
    if routers is not None:
        # Where most times have as many rows at one router as at the other, ties are pairs.
        lead = np.bincount(np.unique(top, return_inverse=True)[1], routers[:_SAMPLE] - 0.5)
        if np.mean(lead == 0) > 0.5:
            return 0.0
    distinct = len(np.unique(top))
    share = 1 - distinct / len(top)
    return share if len(top) >= _MIN_ROWS and share >= _MANY_TIES and distinct > 1 else 0.0


def clock_change(steps_ns: Floats, local: bool, place: Callable[[int], str]) -> str | None:
    """A note on a step of about an hour between rows that are otherwise in order."""
    back = np.flatnonzero(steps_ns < -1800e9)
    found, way = back[steps_ns[back] > -3700e9], "back"
    if local and not len(back) and len(steps_ns) >= _MIN_ROWS:
        ahead = np.flatnonzero(steps_ns > 600e9)
        found, way = ahead[np.abs(steps_ns[ahead] - 3900e9) <= 300e9], "forward"
        back = ahead
    if not len(found) or len(back) > 2 or len(steps_ns) < 4:
        return None
    cure = "If two logs were joined there, that is harmless; otherwise give one side of it."
    if local:
        cure = "If that is daylight saving, give the zone, as in --time-zone Europe/Berlin."
    return (
        f"The clock steps {way} by about an hour at {place(found[0] + 1)}, which distorts the "
        f"load. {cure}"
    )


def dominant(sizes: Floats, place: Callable[[int], str]) -> str | None:
    """A note on one row that is most of the work, or that may be a total."""
    at, total = int(sizes.argmax()), sizes.sum()
    if len(sizes) > 4 and sizes[-1] > 0 and np.isclose(2 * sizes[-1], total, 5e-7, 0):
        return "The last size is the sum of the others; if it is a total, remove it."
    if len(sizes) < 20 or sizes[at] <= total / 2:
        return None
    return (
        f"One row, at {place(at)}, is {sizes[at] / total:.0%} of all the work. If it is a stream, "
        "a hung request or a total, remove it: every result rests on it."
    )


def repeats(stamps: Floats, sizes: Floats, ids: np.ndarray | None) -> Bools:
    """The rows that repeat an earlier run of rows, as where two logs overlap.

    Rows can be alike by chance, so a run must have ten different rows, or four if it comes
    straight after its original. One row is enough if it repeats an id too.
    """
    found = np.zeros(len(stamps), np.bool_)
    if ids is not None:
        rows = pl.DataFrame({"id": ids, "stamp": stamps, "size": sizes}).hash_rows()
        found |= (ids != 0) & ~rows.is_first_distinct().to_numpy()
    if not (stamps[1:] < stamps[:-1]).any():
        return found
    # A run that is written twice passes twice from one time to another, in the same three rows.
    later = stamps[1:] != stamps[:-1]
    differs = later | (sizes[1:] != sizes[:-1])
    turns = np.flatnonzero((later[1:] | later[:-1]) & differs[1:] & differs[:-1])
    marks = np.zeros(len(turns), np.uint64)
    for column in (stamps, sizes):
        for offset in range(3):
            marks *= np.uint64(0x9E3779B97F4A7C15)
            marks ^= marks >> np.uint64(29)
            marks += column[offset:][turns].view(np.uint64)
    ordered = np.sort(marks)
    again = np.isin(marks, ordered[1:][ordered[1:] == ordered[:-1]])
    _, first, which = np.unique(marks[again], return_index=True, return_inverse=True)
    starts = turns[again]

    def run(a: slice, b: slice, step: int) -> int:
        same = ((stamps[a] == stamps[b]) & (sizes[a] == sizes[b]))[::step]
        return len(same) if same.all() else int(same.argmin())

    for row, source in zip(starts.tolist(), starts[first[which]].tolist(), strict=True):
        if (gap := row - source) and not found[row]:
            ahead, behind = min(gap, len(stamps) - row), min(gap, source)
            ahead = run(slice(row, row + ahead), slice(source, source + ahead), 1)
            behind = run(slice(row - behind, row), slice(source - behind, source), -1)
            repeat = slice(row - behind, row + ahead)
            kinds = len(np.unique(stamps[repeat] + 1j * sizes[repeat]))
            found[repeat] |= kinds >= max(4, min(gap, _VARIED_REPEAT))
    return found


def resolution_s(stamps_ns: Floats) -> float:
    """The largest power of ten, up to a second, in which the stamps are whole."""
    top = np.rint(stamps_ns[:: len(stamps_ns) // 10_000 + 1] - stamps_ns[0])
    return next(10.0**-digits for digits in range(10) if not (top % 10 ** (9 - digits)).any())


def proxies(stamps: Floats, files: np.ndarray) -> np.ndarray:
    """Each row's proxy. Files that cover the same time have one each, and rotated ones share."""
    spans = {f: np.quantile(stamps[files == f], [0.05, 0.95]) for f in np.unique(files)}
    ends: dict[int, float] = {}
    found = np.zeros(files.max() + 1, np.int32)
    for file, (start, end) in sorted(spans.items(), key=lambda item: item[1][0]):
        free = [proxy for proxy in ends if ends[proxy] <= start]
        found[file] = proxy = max(free, key=ends.__getitem__, default=len(ends))
        ends[proxy] = end
    return np.asarray(found[files])
