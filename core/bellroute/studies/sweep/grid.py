"""The points of a sweep, and how `--vary` names them."""

import itertools
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from bellroute.errors import InputError, require_type
from bellroute.experiment.experiment import OPTIONS, Experiment, trace_from
from bellroute.logs.options import Reading
from bellroute.options import flag, take
from bellroute.policies import registry

Value = str | float | int | bool

MAX_POINTS = 100_000

_FORM = '{"load": [0.5, 0.8]} or "load=0.5,0.8"'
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


def _cell(name: str, value: Any, place: int) -> Value:
    """A varied value as the table shows it."""
    if name == "policies":
        return ",".join(value)
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return ",".join(f"{each:g}" if isinstance(each, Real) else str(each) for each in value)
    if isinstance(value, os.PathLike):
        return str(value)
    return "none" if value is None else getattr(value, "name", f"{name} {place}")


def _axis(name: str, values: Iterable[Any]) -> dict[Value, Any]:
    """An option's values, each under its cell in the table."""
    axis: dict[Value, Any] = {}
    for place, given in enumerate(itertools.islice(values, MAX_POINTS + 1), 1):
        value = given.item() if isinstance(given, np.generic) else given
        try:
            value = OPTIONS[name].parse(value)
        except InputError as error:
            hint = "; a range is START..STOP..STEP" * (":" in value)
            raise InputError(f"{error}{hint}", name) from None
        if name == "policies":
            value = registry.names(value if isinstance(value, list | tuple) else [value])
        elif OPTIONS[name].kind is float and isinstance(value, int):
            value = float(value)
        cell = _cell(name, value, place)
        # Two traces, or two policies, may differ and have the same name.
        clash = cell in axis and not isinstance(given, str | int | float | np.generic)
        axis[f"{cell} #{place}" if clash else cell] = value
    return axis


def points_of(
    base: Experiment,
    vary: Mapping[str, Any] | Iterable[str] | str,
    fixed: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[GridPoint]:
    """The experiment at every combination of the varied values, the last changing fastest.

    The options in `fixed` are applied with each point's, and need to fit only together with them.
    """
    require_type(base, Experiment, "experiment", "an Experiment")
    require_type(vary, Iterable, "vary", _FORM)
    if not isinstance(vary, Mapping):
        vary = parse_axes([vary] if isinstance(vary, str) else map(str, vary))
    if not vary:
        raise InputError(f"a sweep needs something to vary, as in {_FORM}", "vary")
    axes: dict[str, dict[Value, Any]] = {}
    for key, values in vary.items():
        if (name := str(key).replace("-", "_")) not in OPTIONS:
            known = ", ".join(flag(each)[2:] for each in OPTIONS)
            raise InputError(f"cannot vary {key!r}: choose from {known}", "vary")
        if isinstance(values, str):
            (values,) = parse_axes([f"{name}={values}"]).values()
        require_type(values, Iterable, f"vary[{key!r}]", "a list of values")
        axes[name] = axes.get(name, {}) | _axis(name, values)
        if not axes[name]:
            raise InputError(f"vary[{key!r}] has no values", "vary")
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"the grid has {count:,} points, and {MAX_POINTS:,} is the most", "vary")
    # A log is read once, and not once for each point.
    read, points = cache(trace_from), []
    for combination in itertools.product(*axes.values()):
        cells = dict(zip(axes, combination, strict=True))
        options = {**(fixed or {}), **{name: axes[name][cell] for name, cell in cells.items()}}
        try:
            if files := options.get("trace"):
                files = tuple(files) if isinstance(files, list) else files
                timed = str(options.get("arrivals", base.arrivals)).strip().lower() == "trace"
                options["trace"] = read(files, "trace" * timed, **take(options, Reading))
            points.append(GridPoint(cells, base.changed(**options)))
        except InputError as error:
            raise InputError(f"at {label(cells)}: {error}", error.option) from error
        if progress and count > 200:  # A smaller grid is checked at once.
            progress(len(points), count)
    return points
