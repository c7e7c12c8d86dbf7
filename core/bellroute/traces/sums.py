"""Columns as the user names them: one name, or a weighted sum of several."""

import math
import re
from collections.abc import Collection

from bellroute.errors import InputError
from bellroute.traces.names import folded, key
from bellroute.traces.sheet import listed, shown

# Weights and their columns. A term with no column is a constant. Only `end - start` has a
# negative weight.
Sum = tuple[tuple[float, str | None], ...]

_WEIGHT = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
# Any plus but the sign of an exponent.
_PLUS = re.compile(r"(?<![\d.][eE])\+|\+(?!\d)")


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def find_column(text: str, names: Collection[str], option: str) -> str:
    """The column that `text` names, in any letter case and spacing."""
    found = _matches(text, names)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{flag(option)} {shown(text)} could be any of {listed(found)}", option)
    raise InputError(
        f"has no column {shown(text)} for {flag(option)}; its columns are {listed(names)}", option
    )


def parse_sum(text: str, names: Collection[str], option: str) -> Sum:
    """Parse `0.05*prompt + output` or `end - start`. A column of that very name comes first."""
    end, minus, start = text.partition(" - ")
    if minus and not _matches(text, names) and _matches(end, names):
        return ((1.0, find_column(end, names, option)), (-1.0, find_column(start, names, option)))
    if _matches(text, names) or not re.search(r"[+*]", text):
        return ((1.0, find_column(text, names, option)),)
    terms = tuple(_term(term, names, option) for term in _PLUS.split(text))
    if not any(name for _, name in terms):
        raise InputError(f"{flag(option)} {shown(text)} names no column", option)
    return terms


def difference(terms: Sum) -> tuple[str, str] | None:
    """The two columns of `end - start`, if that is what this is."""
    match terms:
        case ((1.0, str(end)), (-1.0, str(start))):
            return end, start
    return None


def _term(text: str, names: Collection[str], option: str) -> tuple[float, str | None]:
    factors = [factor.strip() for factor in text.split("*")]
    weight = math.prod(float(factor) for factor in factors if _WEIGHT.fullmatch(factor))
    columns = [factor for factor in factors if not _WEIGHT.fullmatch(factor)]
    if len(columns) > 1 or "" in columns or not math.isfinite(weight):
        raise InputError(
            f"{flag(option)} cannot use the term {shown(text.strip())}; "
            "write a sum with weights of at least 0, such as '0.05*prompt + output'",
            option,
        )
    return float(weight), find_column(columns[0], names, option) if columns else None


def _matches(text: str, names: Collection[str]) -> list[str]:
    text = text.strip()
    if text in names:
        return [text]
    found = [name for name in names if folded(name) == folded(text)]
    # Arithmetic is not punctuation: "-size" must not be taken for "size".
    if found or re.search(r"[+*/^]|^-| - ", text) or not key(text):
        return found
    return [name for name in names if key(name) == key(text)]
