"""The grid that `vary` describes."""

import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from bellroute.errors import InputError, require_type
from bellroute.experiment.experiment import OPTIONS, Experiment, trace_from
from bellroute.logs.options import Reading
from bellroute.options import flag, take
from bellroute.policies import registry
from bellroute.studies.sweep.grid import MAX_POINTS, GridPoint, Value, grid, parse_axes

_FORM = '{"load": [0.5, 0.8]} or "load=0.5,0.8"'


def _label(name: str, value: Any, place: int) -> Value:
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
    """An option's values, each under its label."""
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
        label = _label(name, value, place)
        # Two traces, or two policies, may differ and have the same name.
        clash = label in axis and not isinstance(given, str | int | float | np.generic)
        axis[f"{label} #{place}" if clash else label] = value
    return axis


def points_of(
    base: Experiment,
    vary: Mapping[str, Any] | Iterable[str] | str,
    fixed: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[GridPoint]:
    """The experiment at every combination of the varied values.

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
    # A log is read once, and not once for each point.
    read = cache(trace_from)

    def build(labels: Mapping[str, Value]) -> Experiment:
        options = {**(fixed or {}), **{name: axes[name][label] for name, label in labels.items()}}
        if "trace" in options:
            files, arrivals = options["trace"], options.get("arrivals", base.arrivals)
            files = tuple(files) if isinstance(files, list) else files
            timed = arrivals if str(arrivals).strip().lower() == "trace" else None
            options["trace"] = read(files, timed, **take(options, Reading))
        return base.changed(**options)

    return grid(axes, build, progress)
