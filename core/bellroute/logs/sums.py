"""Columns as the user names them: one name, or a weighted sum of several."""

import math
import re
from collections.abc import Collection

from bellroute.errors import InputError
from bellroute.logs.names import folded, key
from bellroute.logs.table import listed, shown

# Weights and their columns. A term with no column is a constant. Only `end - start` has a
# negative weight.
Sum = tuple[tuple[float, str | None], ...]

_WEIGHT = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_DIVIDED = re.compile(rf"(.+)/\s*({_WEIGHT.pattern})", re.ASCII | re.DOTALL)
# Any plus but the sign of an exponent.
_PLUS = r"(?<![\d.][eE])\+|\+(?!\d)"
# Words, perhaps quoted or with a unit in brackets. Any other mark may be arithmetic, which must
# not be passed over as punctuation: "-size" and "(size" are not "size".
_PLAIN = re.compile(r"""[$"'`]?\w(?:[\w\s.,:]|-(?!\s))*(?:\([\w\s]*\)|\[[\w\s]*\])?["'`]?""")
_MAX_BRACKETS = 100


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
    """Parse `0.5*(prompt/20 + output)` or `end - start`. A column of that name comes first."""
    named = _matches(text, names)
    if not named and (found := _parse_difference(text, names, option)):
        return found
    if named or not re.search(r"[+*/(]", text):
        return ((1.0, find_column(text, names, option)),)
    if text.count("(") > _MAX_BRACKETS:
        raise InputError(f"{flag(option)} may have at most {_MAX_BRACKETS} brackets", option)
    terms = _sum(text, names, option)
    if not any(name for _, name in terms):
        raise InputError(f"{flag(option)} {shown(text)} names no column", option)
    return terms


def _parse_difference(text: str, names: Collection[str], option: str) -> Sum | None:
    end, minus, start = text.partition(" - ")
    if not minus:
        end, minus, start = text.partition("-")
        minus = minus if _matches(start, names) else ""
    if not minus or not _matches(end, names):
        return None
    if not _matches(start, names) and re.search(r"[+*/(]| - ", start):
        raise InputError(
            f"{flag(option)} can only subtract one column from one other, with no weights; "
            "columns in different units of time are converted for you",
            option,
        )
    return ((1.0, find_column(end, names, option)), (-1.0, find_column(start, names, option)))


def difference(terms: Sum) -> tuple[str, str] | None:
    """The two columns of `end - start`, if that is what this is."""
    match terms:
        case ((1.0, str(end)), (-1.0, str(start))):
            return end, start
    return None


def _outside_brackets(text: str, mark: str) -> list[str]:
    """The parts of `text` between those matches of `mark` that no bracket encloses."""
    parts, depth, start = [], 0, 0
    for found in re.finditer(rf"[()]|{mark}", text):
        if found[0] in "()":
            depth += 1 if found[0] == "(" else -1
        elif not depth:
            parts.append(text[start : found.start()])
            start = found.end()
    return [part.strip() for part in (*parts, text[start:])]


def _sum(text: str, names: Collection[str], option: str) -> Sum:
    parts = _outside_brackets(text, _PLUS)
    return tuple(term for part in parts for term in _product(part, names, option))


def _product(text: str, names: Collection[str], option: str) -> Sum:
    """Numbers times at most one column or bracket, multiplied out."""
    weight, others = 1.0, []
    for factor in _outside_brackets(text, r"\*"):
        while (divided := _DIVIDED.fullmatch(factor)) and not _matches(factor, names):
            factor, weight = divided[1].strip(), weight / (float(divided[2]) or math.nan)
        if _WEIGHT.fullmatch(factor):
            weight *= float(factor)
        else:
            others.append(factor)
    if len(others) < 2 and "" not in others:
        terms = _factor(others[0], names, option) if others else ((1.0, None),)
        terms = tuple((weight * inner, name) for inner, name in terms)
        if all(math.isfinite(each) for each, _ in terms):
            return terms
    raise InputError(
        f"{flag(option)} cannot use the term {shown(text)}; "
        "write a sum with weights of at least 0, such as '0.05*prompt + output'",
        option,
    )


def _factor(text: str, names: Collection[str], option: str) -> Sum:
    if text[0] + text[-1] == "()" and not _matches(text, names):
        return _sum(text[1:-1], names, option)
    return ((1.0, find_column(text, names, option)),)


def _matches(text: str, names: Collection[str]) -> list[str]:
    text = text.strip()
    if text in names:
        return [text]
    found = [name for name in names if folded(name) == folded(text)]
    if found or not _PLAIN.fullmatch(text) or not key(text):
        return found
    return [name for name in names if key(name) == key(text)]
