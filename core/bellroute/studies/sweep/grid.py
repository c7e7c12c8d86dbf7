"""The points of a sweep, and how `--vary` names them."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment

Value = str | float | int | bool

MAX_POINTS = 100_000

_NUMBER = r"-?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
_RANGE = re.compile(rf"(?<![^:,])({_NUMBER})\.\.({_NUMBER})(?:\.\.({_NUMBER}))?(?![^,])")
# One value of these options may itself hold commas.
_SEPARATORS = {"policies": ";", "sizes": r";|,(?=\s*[A-Za-z])"}


@dataclass(frozen=True)
class GridPoint:
    """One experiment of a sweep, and the value that each varied option has in it."""

    values: Mapping[str, Value]
    experiment: Experiment


def label(values: Mapping[str, Value]) -> str:
    """These options as `load=0.8, split=0.2`."""
    return ", ".join(f"{name.replace('_', '-')}={value}" for name, value in values.items())


def _expand(text: str) -> list[str]:
    """A value, or one for each number of the range START..STOP..STEP that it holds."""
    found = _RANGE.search(text)
    if found is None:
        return [text]
    # Decimal, so that 0..0.3..0.1 ends on 0.3 and not beside it.
    start, stop, step = (Decimal(part or 1) for part in found.groups())
    if step <= 0 or stop < start:
        raise InputError(f"the range {found[0]} must rise, by a step above 0", "vary")
    if found[3] is None and (stop - start) != int(stop - start):
        raise InputError(f"the range {found[0]} needs a step: START..STOP..STEP", "vary")
    if (stop - start) / step >= MAX_POINTS:
        raise InputError(f"the range {found[0]} has over {MAX_POINTS:,} values", "vary")
    numbers = (start + step * place for place in range(int((stop - start) // step) + 1))
    return [f"{text[: found.start()]}{n.normalize():f}{text[found.end() :]}" for n in numbers]


def parse_axes(texts: Iterable[str]) -> dict[str, list[str]]:
    """Each varied option's values, from `NAME=VALUES`. Naming an option again adds to them."""
    axes: dict[str, list[str]] = {}
    for text in texts:
        name, _, listed = text.partition("=")
        name = name.strip().removeprefix("--").replace("_", "-")
        parts = [part.strip() for part in re.split(_SEPARATORS.get(name, "[;,]"), listed)]
        values = [value for part in parts if part for value in _expand(part)]
        if not name or not values:
            raise InputError(f"--vary takes NAME=VALUES, as in load=0.5,0.8, not {text!r}", "vary")
        axes.setdefault(name, []).extend(values)
    return axes


def grid(
    axes: Mapping[str, Iterable[Value]],
    build: Callable[[Mapping[str, Value]], Experiment],
    progress: Callable[[int, int], None] | None = None,
) -> list[GridPoint]:
    """Every combination, with the last axis changing fastest. All are checked before any runs."""
    distinct = [list(dict.fromkeys(values)) for values in axes.values()]
    count = math.prod(map(len, distinct))
    if count > MAX_POINTS:
        raise InputError(f"the grid has {count:,} points, and {MAX_POINTS:,} is the most", "vary")
    points = []
    for combination in itertools.product(*distinct):
        values = dict(zip(axes, combination, strict=True))
        try:
            points.append(GridPoint(values, build(values)))
        except InputError as error:
            raise InputError(f"at {label(values)}: {error}", error.option) from error
        if progress:
            progress(len(points), count)
    return points
