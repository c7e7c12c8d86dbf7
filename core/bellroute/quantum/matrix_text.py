"""A complex matrix as people type it, or as NumPy, MATLAB, Julia, R and Mathematica print it."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bellroute.errors import InputError
from bellroute.tables.text import COMMENT, shown

_MAX_LETTERS = 10_000
_REAL = r"(?:\d+\.?\d*+|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"(?:im|[ijIJ])"
_NUMBER = re.compile(rf"[-+]?{_REAL}(?:j|[-+]{_REAL}j)?")
# In order, each spelling and its plain form.
_SPELLINGS: dict[str, str | Callable[[re.Match[str]], str]] = {
    rf"{COMMENT}.*": "",
    "−": "-",
    r"\+-(?=\d)": "-",
    # Mathematica's marks of precision and of an exponent, and the zero of Julia's sparse matrices.
    r"(?<=[\d.])`[\d.]*": "",
    r"\*\^": "e",
    r"(?<!\S)⋅(?!\S)": "0",
    # An exact entry, such as I/2.
    r"(?<![\w.])(\d*)\*?I/(?=\d)": lambda m: f"i{m[1] or 1}/",
    r"(?<![\d.])(\d{1,9})/([1-9]\d{0,8})(?![\d.])": lambda m: str(int(m[1]) / int(m[2])),
    # What programs print around the numbers.
    r"\b(dims|shape|dtype) ?= ?[\[\](), \d]*\w*|\bnp\.\w+|\[\d,\]|\[,\d\]": " ",
    r"^.*[=:] *[\w.]*\(?(?=[\[{])|^ *[A-Za-z][\w.]*\(?(?=\[)": "",
    # A complex number as Octave and C++ save it.
    rf"\((-?{_REAL}),(-?{_REAL})\)": lambda m: str(complex(float(m[1]), float(m[2]))),
    rf"(?<![\w.])({_REAL}) ?\*? ?{_UNIT}(?![\w.])": r"\1j",
    rf"(?<![\w.]){_UNIT}\*?({_REAL})": r"\1j",
    rf"(?<=[\d.]) *([-+]) +(?={_REAL}j)": r"\1",
}
# The numbers that label rows and columns, which no state has as a row or a column.
_INDEXES = ([0, 1, 2, 3], [1, 2, 3, 4], [0, 1, 10, 11])
_SHAPES = ((4, 4), (1, 16), (16, 1), (1, 4), (4, 1))
# The headings of a matrix in parts: real and imaginary, or a few columns at a time as in MATLAB.
_PART = re.compile(r"(?im)^[^\w\n]*(re(?:al)?|im(?:ag|aginary)?)\b[^\d\[{\n]*")
_COLUMNS = re.compile(r"(?m)^ *Columns? \d.*")


def parse_matrix(text: str) -> NDArray[np.complex128]:
    """The numbers in the text, less labels and the lines of words around them."""
    if len(re.sub(r"#.*", "", text)) > _MAX_LETTERS:
        raise InputError("it is too long to be a 4 × 4 matrix", "state")
    text = unicodedata.normalize("NFKC", text)
    _, *parts = _PART.split(text)
    if sorted(kinds := [name[0].lower() for name in parts[::2]]) == ["i", "r"]:
        real, imag = (_parse(parts[2 * kinds.index(kind) + 1]) for kind in "ri")
        if real.shape == imag.shape:
            return real + 1j * imag
    blocks = [_parse(each) for each in _COLUMNS.split(text)[1:]]
    return np.hstack(blocks) if len(set(map(len, blocks))) == 1 else _parse(text)


def _parse(text: str) -> NDArray[np.complex128]:
    for spelling, plain in _SPELLINGS.items():
        text = re.sub(spelling, plain, text, flags=re.MULTILINE)
    # Where quotes, semicolons or tabs part the columns, a comma marks decimals.
    if not re.search(r"\b0\.\d", text):
        text = re.sub(r'"[^"\n]*"', lambda cell: cell[0].replace(",", "."), text)
        text = text.replace(",", ".") if max(map(text.count, ";\t")) >= 12 else text
    # A row in brackets may be wrapped over several lines.
    text = re.sub(
        r"[\[{]([^\[\]{}]*)[\]}]", lambda row: "\n" + " ".join(row[1].split()) + "\n", text
    )
    # "0 -0.5j" is two entries if typed, and one if NumPy padded it.
    for reading in (text, re.sub(rf"(?<=[\d.]) +(?=[-+]{_REAL}j)", "", text)):
        rows = _rows(reading)
        if (even := len(set(map(len, rows))) == 1) and (len(rows), len(rows[0])) in _SHAPES:
            break
    if not even:
        lengths = ", ".join(str(len(row)) for row in rows[:20])
        found = f"its rows have {lengths}" if rows else "it holds no numbers"
        raise InputError(f"a state is four rows of four numbers, but {found}", "state")
    matrix = np.array(rows)
    return matrix.reshape(4, 4) if matrix.size == 16 and 1 in matrix.shape else matrix


def _rows(text: str) -> list[list[complex]]:
    rows: list[list[complex]] = []
    labels = []
    for line in text.splitlines():
        cells = re.sub(r"""[][(){},;"'|&\\]""", " ", line).split()
        if len(cells) == 5 and not _NUMBER.fullmatch(cells[0]) and _NUMBER.fullmatch(cells[1]):
            labels.append(cells.pop(0))
        words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        if words and 2 * len(words) < len(cells):
            raise InputError(f"row {len(rows) + 1} has {shown(words[0])}, not a number", "state")
        if words or (not rows and list(map(complex, cells)) in _INDEXES):
            _check_order(cells[-4:])
        elif cells:
            rows.append(list(map(complex, cells)))
    _check_order(labels)
    indexed = [row[0] for row in rows] in _INDEXES and len(rows[0]) > 1
    return [row[1:] for row in rows] if indexed else rows


def _check_order(labels: list[str]) -> None:
    """Refuse labels such as HH, VV, HV, VH, which put the basis in another order, or Φ+."""
    if len(labels) == 4 and all(re.search(r"(?i)p[hs]i|[φψ]", label) for label in labels):
        raise InputError("the basis must be 00, 01, 10, 11, and not the Bell states", "state")
    pairs = [re.sub(r"[<>⟨⟩]", "", label) for label in labels]
    if len(set(pairs)) == 4 and set(map(len, pairs)) == {2} and len(set("".join(pairs))) == 2:
        zero, one = pairs[0][0], pairs[-1][0]
        if pairs != [zero + zero, zero + one, one + zero, one + one]:
            raise InputError(
                f"the basis must be in the order 00, 01, 10, 11, not {shown(', '.join(pairs))}",
                "state",
            )
