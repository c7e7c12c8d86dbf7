"""A user's own baseline task, from a function or a table, as text that needs neither again."""

import os
import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bellroute.errors import InputError
from bellroute.model.baseline import BUILT_IN, MAX_POINTS, curve_text
from bellroute.policies.local_modules import import_named

_FUNCTION = re.compile(r"([A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*):([A-Za-z_]\w*)")
# At the least load, a spell lasts 20,000 mean service times on average.
_FIRST_TIMES = (0.0, *(2.0**power for power in range(-10, 21)))
_TOLERANCE = 1e-5


def _sampled(name: str, function: Callable[[float], Any]) -> str:
    """The function at enough idle times for straight lines between them to follow it."""
    known: dict[float, float] = {}

    def at(idle: float) -> float:
        if idle not in known:
            try:
                known[idle] = float(function(idle))
            except Exception as error:
                raise InputError(f"at idle time {idle:g} it raised {error!r}") from error
        return known[idle]

    times, tolerance, speed = list(_FIRST_TIMES), _TOLERANCE, abs(at(10.0)) / 10
    while True:
        middles = [
            (low + high) / 2
            for low, high in pairwise(times)
            if abs((at(low) + at(high)) / 2 - at((low + high) / 2))
            > tolerance * (abs(at(high)) + speed * high)
            and high - low > 1e-7 * max(high, 1)
        ]
        if not middles:
            return curve_text(name, np.array(times), np.array([at(each) for each in times]))
        if len(times) + len(middles) > MAX_POINTS:
            times, middles, tolerance = list(_FIRST_TIMES), [], 4 * tolerance
        times = sorted(times + middles)


def _tabled(path: str | os.PathLike[str]) -> str:
    from bellroute.tables.reader import read_table

    with read_table(path, ["output"], "baseline", MAX_POINTS) as table:
        column = "idle_time" if "idle_time" in table else "idle"
        idle, output = table.numbers(column), table.numbers("output")
        table.refuse(column, idle < 0, "is below 0")
        rows = np.unique(idle, return_index=True)[1]
        table.refuse(column, ~np.isin(np.arange(len(idle)), rows), "repeats an earlier row's")
        return curve_text(Path(path).name, idle[rows], output[rows], lambda i: table.where(rows[i]))


def self_contained(given: Any) -> Any:
    """A function, `module:function` or a table's path as `curve_text`; anything else as it is."""
    text = given.strip() if isinstance(given, str) else ""
    if text.lower().partition(":")[0] in (*BUILT_IN, "curve"):
        return given
    if isinstance(given, os.PathLike) or (
        os.path.exists(text) or re.fullmatch(r"[^:]*[./][^:]*", text)
    ):
        return _tabled(given)
    if found := _FUNCTION.fullmatch(text):
        try:
            given = getattr(import_named(found[1]), found[2])
        except Exception as error:
            cause = "name its module without .py" if ".py:" in text else repr(error)
            raise InputError(f"cannot load baseline {text}: {cause}", "baseline") from error
    elif not callable(given):
        return given
    name = text or getattr(given, "__name__", type(given).__name__)
    try:
        return _sampled(name, given)
    except InputError as error:
        raise InputError(f"baseline {name}: {error}", "baseline") from error
