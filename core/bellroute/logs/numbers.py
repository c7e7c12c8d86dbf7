"""Numbers as people write them: either decimal mark, grouped digits, a unit after them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bellroute.arrays import Bools, Floats
from bellroute.logs.names import NANOSECONDS, UNITS
from bellroute.logs.sheet import SAMPLE_ROWS, CellError, Sheet, flags, matching

_SPACES = " \u00a0\u202f\u2009'’"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_SUFFIX = "|".join([*UNITS, "µs", "tokens?"])
# As Go prints a duration of a minute or more. Shorter ones are a number and a unit.
_COMPOUND = r"(?:(?P<h>\d{1,9})h ?)?(?P<m>\d{1,9})m ?(?P<s>\d{1,2})(?P<rest>(?:[.,]\d+)?s)"
_LOOKS = re.compile(
    rf"[-+−]?[.,]?\d[\d.,{_SPACES}]*{_EXPONENT}\s*(?:{_SUFFIX})?|{_COMPOUND}",
    re.IGNORECASE | re.ASCII,
)
# A number that is valid with one decimal mark and with the other, and is not the same number.
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Style:
    """What is known of a column's decimal mark.

    Attributes:
        decimal: The mark, if the user or the format says.
        elsewhere: The mark that the file's other numbers show.
        separator: What stands between the file's cells.
    """

    decimal: str | None = None
    elsewhere: str | None = None
    separator: str = ","

    def of(self, column: str, sheet: Sheet) -> "Style":
        """The style of one column: a format with types of its own always writes a point."""
        return Style(".") if column in sheet.typed else self


@dataclass(frozen=True)
class Numbers:
    """A parsed column.

    Attributes:
        values: NaN where a cell is no number.
        digits: The cells in plain notation, for more precision than a float has.
        unit: The unit of time that the cells give, if they do.
        note: Reads on from the column's name.
        lack_unit: In a column that mixes units, the numbers that have none.
    """

    values: Floats
    digits: pa.ChunkedArray | None
    unit: str | None = None
    note: str | None = None
    lack_unit: Bools | None = None


def looks_numeric(cell: str) -> bool:
    return len(cell) < 100 and _LOOKS.fullmatch(cell.strip()) is not None


def mark_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if they prove only one."""
    numeric = pa.array([cell.strip() for cell in cells if looks_numeric(cell)], pa.string())
    proven = [mark for mark, count in _proofs(numeric).items() if count]
    return proven[0] if len(proven) == 1 else None


def read_numbers(cells: pa.ChunkedArray, style: Style) -> Numbers:
    """Parse a column. Raises `CellError` if its decimal mark cannot be told."""
    plain = _plain(cells)
    if plain is not None and _point_is_safe(cells, style):
        return Numbers(plain, cells)
    cells = pc.utf8_trim_whitespace(cells)
    if not flags(pc.string_is_ascii(cells)).all():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    cells, scales, unit = _without_units(_in_seconds(cells))
    mark, note = (style.decimal, None) if style.decimal else _choose_mark(cells, style)
    valid = matching(cells, _grammar(mark))
    if matching(cells, f"[{_OTHER[mark]}{_SPACES}]").any():
        cells = pc.replace_substring_regex(cells, f"[{_OTHER[mark]}{_SPACES}]", "")
    digits = pc.if_else(valid, pc.replace_substring(cells, ",", "."), "nan")
    values = np.asarray(digits.cast(pa.float64()).to_numpy())
    if scales is None:
        return Numbers(values, digits, unit, note)
    note = f"mixes units, and was converted to {unit}"
    with np.errstate(over="ignore"):
        return Numbers(values * scales, None, unit, note, valid & np.isnan(scales))


def exact_difference(last: pa.ChunkedArray, first: pa.ChunkedArray | pa.Scalar) -> Floats | None:
    """Subtract `digits`, or give None if some are too long.

    A float cannot hold a Unix time's last digits, but a decimal can.
    """
    kind = pa.decimal128(37, 15)
    try:
        exact = pc.subtract(last.cast(kind), first.cast(kind))
        return np.asarray(exact.cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        return None


def _plain(cells: pa.ChunkedArray) -> Floats | None:
    try:
        # A cast that fails is slow, so the top of the column goes first.
        cells[:SAMPLE_ROWS].cast(pa.float64())
        return np.asarray(cells.cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        return None


def _point_is_safe(cells: pa.ChunkedArray, style: Style) -> bool:
    if style.decimal == "." or (style.decimal is None and style.separator == ","):
        return True
    if style.decimal is None and _proofs(cells[:SAMPLE_ROWS])["."]:
        return True
    return not flags(pc.match_substring(cells, ".")).any()


def _grammar(mark: str) -> str:
    group = f"[{_OTHER[mark]}{_SPACES}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"^[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}$"


def _proofs(cells: pa.ChunkedArray) -> dict[str, int]:
    """For each mark, how many cells are numbers with it and not with the other."""
    point, comma = (matching(cells, _grammar(mark)) for mark in ".,")
    return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}


def _choose_mark(cells: pa.ChunkedArray, style: Style) -> tuple[str, str | None]:
    proofs = _proofs(cells)
    if any(proofs.values()):
        return max(proofs, key=proofs.__getitem__), None
    doubtful = matching(cells, _EITHER)
    if not doubtful.any():
        return ".", None
    row = int(doubtful.argmax())
    first = cells[row].as_py()
    mark = first[-4]
    if not flags(pc.match_substring(cells.filter(doubtful), _OTHER[mark])).any():
        customary = {",": ".", ";": ","}.get(style.separator)
        if mark == "." == customary:
            return mark, None
        if customary and style.elsewhere == customary:
            return customary, None
        # Grouped digits would leave the numbers under 1000 bare; fixed decimals leave none.
        fixed = (doubtful | flags(pc.equal(cells, ""))).all()
        if fixed and style.elsewhere == mark:
            return mark, None
        if (style.elsewhere == mark and not customary) or (
            fixed and style.separator != "," and style.elsewhere is None
        ):
            return mark, (
                f"was read with {mark!r} as its decimal mark; "
                f"if {first} means thousands, give --decimal {_OTHER[mark]}"
            )
    raise CellError(
        row,
        f"could be {first.replace(mark, '')} or {first.replace(mark, '.')}; "
        "give the decimal mark with --decimal . or --decimal ,",
        "decimal",
    )


def _in_seconds(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells, with `1m3.5s` written as `63.5s`."""
    form = f"(?i)^{_COMPOUND}$"
    if not matching(cells, form).any():
        return cells
    found = pc.extract_regex(cells, form)
    whole = pa.scalar(0)
    for part in "hms":
        count = pc.utf8_lpad(pc.struct_field(found, part), 1, "0").cast(pa.int64())
        whole = pc.add(pc.multiply(whole, 60), count)
    joined = pc.binary_join_element_wise(whole.cast(cells.type), pc.struct_field(found, "rest"), "")
    return pc.coalesce(joined, cells)


def _without_units(cells: pa.ChunkedArray) -> tuple[pa.ChunkedArray, Floats | None, str | None]:
    """The cells without their units, factors that bring them to one unit, and that unit."""
    ending = rf"(?i)\s*(?:{_SUFFIX})$"
    marked = matching(cells, rf"(?i)\d\s*(?:{_SUFFIX})$")
    if not marked.any():
        return cells, None, None
    suffixes = pc.utf8_lower(pc.replace_substring_regex(cells, r"^.*[\d\s]", ""))
    found = {UNITS[word] for word in suffixes.filter(marked).unique().to_pylist() if word in UNITS}
    bare = pc.replace_substring_regex(cells, ending, "")
    unit = min(found, key=NANOSECONDS.__getitem__, default=None)
    if unit is None or (len(found) == 1 and marked[matching(bare, "[1-9]")].all()):
        return bare, None, unit
    # Beside "2 s", a bare "300" could be in any unit, so it is not taken for a number.
    factors = [NANOSECONDS[each] / NANOSECONDS[unit] for each in UNITS.values()]
    at = pc.index_in(suffixes, pa.array(list(UNITS))).fill_null(len(factors)).to_numpy()
    scales = np.array([*factors, np.nan])[at]
    return bare, np.where(matching(bare, "[1-9]"), scales, 1.0), unit
