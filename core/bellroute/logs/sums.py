"""Columns as the user names them: one name, or a weighted sum of several."""

import math
import re
from collections.abc import Collection

from bellroute.errors import InputError
from bellroute.tables.names import find_column, named
from bellroute.tables.text import listed, shown

# Weights and their columns. A term with no column is a constant. Only `end - start` has a
# negative weight.
Sum = tuple[tuple[float, str | None], ...]
_NUMBER = r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
# A column with any factor before or after it, and then the `+` or the end.
_TERM = re.compile(
    rf"(?:{_NUMBER}\*)?(?:{_NUMBER}|(.+?))(?:\*{_NUMBER})?(?:/{_NUMBER})?(?:\+(?=.)|$)"
)


def parse_sum(text: str | None, names: Collection[str], option: str) -> Sum:
    """Parse `prompt/20 + 2*output + 3` or `end - start`. A column of that name comes first."""
    if text is None:
        return ()
    if named(text, names) or not re.search(r"[-+*/(]", text):
        return ((1.0, find_column(text, names, option)),)
    # A name may hold a hyphen too.
    for end, start in ((text[: cut.start()], text[cut.end() :]) for cut in re.finditer("-", text)):
        if named(end, names) and named(start, names):
            return (1.0, find_column(end, names, option)), (-1.0, find_column(start, names, option))
    terms: list[tuple[float, str | None]] = []
    for before, constant, name, after, divisor in _TERM.findall(text):
        weight = math.prod(float(each or 1) for each in (before, constant, after))
        weight /= float(divisor or 1) or math.nan
        if not math.isfinite(weight) or (not named(name, names) and re.search(r"[-+*/()]", name)):
            break
        terms.append((weight, find_column(name, names, option) if name else None))
    else:
        if any(name for _, name in terms):
            return tuple(terms)
    raise InputError(
        f"--{option.replace('_', '-')} cannot use {shown(text)}. Write a sum with weights of at "
        "least 0 and no brackets, such as '0.05*prompt + output', or subtract one column from one "
        f"other. The columns are {listed(names)}",
        option,
    )


def difference(terms: Sum) -> tuple[str, str] | None:
    """The two columns of `end - start`, if that is what this is."""
    match terms:
        case ((1.0, str(end)), (-1.0, str(start))):
            return end, start
    return None
