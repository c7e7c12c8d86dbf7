"""Regular expressions that compare numbers, since nginx has no arithmetic."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal


def _one_of(options: Sequence[str]) -> str:
    return options[0] if len(options) == 1 else f"({'|'.join(options)})"


def _digit_in(digits: Sequence[int]) -> str:
    if len(digits) in (1, 10):
        return str(digits[0]) if len(digits) == 1 else r"\d"
    unbroken = len(digits) > 2 and digits[-1] - digits[0] == len(digits) - 1
    return f"[{digits[0]}-{digits[-1]}]" if unbroken else f"[{''.join(map(str, digits))}]"


def _not_below(text: str) -> str:
    """Matches the start of any digits that, read in the same places, are at least these."""
    if not text.strip("0."):
        return ""
    if text[0] == ".":
        return r"\." + _not_below(text[1:])
    digit, run = int(text[0]), len(text) - len(text.lstrip(text[0]))
    if run > 2 and digit in (0, 9):
        exactly = f"{digit}{{{run}}}{_not_below(text[run:])}"
        return exactly if digit else f"(0{{0,{run - 1}}}[1-9]|{exactly})"
    if not (rest := _not_below(text[1:])):
        return _digit_in(range(digit, 10))
    return _one_of([_digit_in(range(digit + 1, 10))] * (digit < 9) + [f"{digit}{rest}"])


def at_least(bound: Decimal) -> str:
    """Matches the plain decimals, without leading zeros, that are not below a positive bound."""
    text = f"{bound:f}"
    if bound < 1:
        return "^" + _not_below(text)
    places = len(text.partition(".")[0])
    return rf"^(\d{{{places + 1}}}|(?=\d{{{places}}}){_not_below(text)})"


def among(chosen: Sequence[bool]) -> str:
    """Matches the start of the numbers that are chosen, written with as many digits as the last."""
    if all(chosen):
        return ""
    step = 10 ** (len(str(len(chosen) - 1)) - 1)
    alike = defaultdict(list)
    for digit, start in enumerate(range(0, len(chosen), step)):
        if any(part := tuple(chosen[start : start + step])):
            alike[part].append(digit)
    return _one_of([_digit_in(digits) + among(part) for part, digits in alike.items()])
