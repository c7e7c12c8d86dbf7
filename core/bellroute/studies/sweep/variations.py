"""The grid that the Python API's `vary` describes."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, get_type_hints

import numpy as np

from bellroute.errors import InputError, require_type
from bellroute.experiment.experiment import Experiment
from bellroute.quantum.link import Link
from bellroute.quantum.link_files import READERS, find_link
from bellroute.studies.sweep.grid import MAX_POINTS, GridPoint, Value, convert, grid, parse_axes

_FORM = '{"load": [0.5, 0.8]} or "load=0.5,0.8"'
_LINK = get_type_hints(Link)
_TYPES = get_type_hints(Experiment) | _LINK


def _labelled(name: str, value: Any, place: int) -> tuple[Value, Any]:
    """A value as the table shows it, and as the experiment takes it."""
    if name == "policies":
        listed = value if isinstance(value, str | list | tuple) else [value]
        names = Experiment(policies=listed).policies  # type: ignore[arg-type]
        return ",".join(names), names
    if name == "link" and isinstance(value, str):
        return value, find_link(value)
    if name in READERS and isinstance(value, str):
        return value, READERS[name](value)
    if value is None:
        return "none", None
    if name.startswith("readout_error_") and isinstance(value, tuple | list):
        return ",".join(map(str, value)), value
    if (name in READERS or name not in _LINK) and not isinstance(
        value, str | int | float | np.generic
    ):
        return getattr(value, "name", f"{name} {place}"), value
    if name in ("trace", "strategy"):
        return str(value), value
    value = convert(name, _TYPES[name], value.item() if isinstance(value, np.generic) else value)
    return value, value


def points_of(base: Experiment, vary: Mapping[str, Any] | Iterable[str] | str) -> list[GridPoint]:
    """The experiment at every combination of the varied values."""
    require_type(base, Experiment, "experiment", "an Experiment")
    require_type(vary, Iterable, "vary", _FORM)
    if not isinstance(vary, Mapping):
        vary = parse_axes([vary] if isinstance(vary, str) else map(str, vary))
    if not vary:
        raise InputError(f"a sweep needs something to vary, as in {_FORM}", "vary")
    axes: dict[str, dict[Value, Any]] = {}
    for flag, values in vary.items():
        if (name := str(flag).replace("-", "_")) not in _TYPES:
            raise InputError(f"cannot vary {flag!r}: choose from {', '.join(_TYPES)}", "vary")
        if isinstance(values, str):
            (values,) = parse_axes([f"{name}={values}"]).values()
        require_type(values, Iterable, f"vary[{flag!r}]", "a list of values")
        axis = axes.setdefault(name, {})
        for place, each in enumerate(itertools.islice(values, MAX_POINTS + 1), 1):
            label, value = _labelled(name, each, place)
            # Two traces, or two policies, may differ and have the same name.
            clash = label in axis and not isinstance(each, str | int | float | np.generic)
            axis[f"{label} #{place}" if clash else label] = value
        if not axis:
            raise InputError(f"vary[{flag!r}] has no values", "vary")

    def build(labels: Mapping[str, Value]) -> Experiment:
        chosen = {name: axes[name][label] for name, label in labels.items()}
        limits = {name: chosen.pop(name) for name in _LINK if name in chosen}
        if limits:
            chosen["link"] = chosen.get("link", base.link).changed(**limits)
        return replace(base, **chosen)

    return grid(axes, build)
