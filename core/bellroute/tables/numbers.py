"""Numbers as people write them: either decimal mark, grouped digits, a unit after them."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from bellroute.arrays import Floats
from bellroute.tables.names import NANOSECONDS, UNITS
from bellroute.tables.rows import Refuse, Table, as_text, matching

_SPACES = " \u00a0\u202f\u2009'’"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_SUFFIX = "|".join([*UNITS, "µs", "tokens?"])
# A duration in parts: as Go prints one of a minute or more, and as spreadsheets, Python, pandas
# and Slurm do. 12:30 alone could be in minutes or in hours.
_GO = r"(?:(?P<h>\d{1,9})h ?)?(?P<m>\d{1,9})m ?(?P<s>\d{1,2})(?P<rest>[.,]\d+)?s"
_DURATIONS = (
    _GO,
    r"(?:(?P<d>\d{1,9})(?: days?,? |[-.]))?"
    r"(?P<h>\d{1,9}):(?P<m>[0-5]\d):(?P<s>[0-5]\d)(?P<rest>[.,]\d+)?",
    r"(?P<m>[0-5]\d):(?P<s>[0-5]\d)(?P<rest>\.\d{3})",
)
_LOOKS = re.compile(
    rf"[-+−]?[.,]?\d[\d.,{_SPACES}]*{_EXPONENT}\s*(?:{_SUFFIX})?|{_GO}", re.IGNORECASE | re.ASCII
)
# A number that is valid with one decimal mark and with the other, and is not the same number.
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True, eq=False)
class Numbers:
    """Values, with NaN for what is no number. `digits` may hold more precision than a float."""

    values: Floats
    unit: str | None = None
    digits: pl.Series | None = None

    def in_seconds(self) -> "Numbers":
        return Numbers(self.values * NANOSECONDS[self.unit] / 1e9, "s") if self.unit else self


def looks_numeric(cell: str) -> bool:
    return len(cell) < 100 and _LOOKS.fullmatch(cell.strip()) is not None


class NumberReader:
    """Reads a column block by block. The first cells that show a mark or a unit settle it."""

    def __init__(
        self, table: Table, name: str, mark: str | None = None, has_options: bool = True
    ) -> None:
        self.table, self.has_options = table, has_options
        self.mark = "." if name in table.typed else mark
        # The unit of time that the cells give, and to which all are brought.
        self.unit: str | None = None
        self.mixed = self._started = False

    def read(self, cells: pl.Series, refuse: Refuse) -> Numbers:
        first, self._started = not self._started, True
        plain = cells.cast(pl.Float64, strict=False)
        if not plain.has_nulls() and self.unit is None:
            if cells.dtype == pl.String and not self.mark and matching(cells, r"\.").any():
                self.mark = self._choose_mark(cells, refuse)
            if cells.dtype != pl.String or self.mark != ",":
                return Numbers(plain.to_numpy(), None, cells)
        cells = as_text(cells).str.normalize("NFKC").str.replace("−", "-")
        scales = None
        if self.unit or (first and matching(cells, r"[\pL:]").any()):
            cells, scales = self._without_units(_in_seconds(cells, self.mark), first)
        else:
            cells = cells.str.replace(r"(?i)\s*tokens?$", "")
        self.mark = self.mark or self._choose_mark(cells, refuse)
        mark = self.mark or "."
        digits = cells.str.replace_all(f"[{_OTHER[mark]}{_SPACES}]", "").str.replace(",", ".")
        digits = digits.set(pl.Series(~matching(cells, _grammar(mark))), None)
        values = digits.cast(pl.Float64, strict=False).to_numpy()
        if scales is None:
            return Numbers(values, self.unit, digits)
        return Numbers(values * scales, self.unit)

    def _choose_mark(self, cells: pl.Series, refuse: Refuse) -> str | None:
        """The mark that the cells show, or else the file's other numbers; None if any will do."""
        proofs = _proofs(cells)
        if any(proofs.values()):
            return max(proofs, key=proofs.__getitem__)
        if not (doubtful := matching(cells, _EITHER)).any():
            return None
        first = cells[int(doubtful.argmax())]
        mark, customary = first[-4], {",": ".", ";": ","}.get(self.table.separator)
        if not matching(cells, f"[{_OTHER[mark]}]").any():
            top = [cell.strip() for column in self.table.sample.values() for cell in column[:100]]
            others = [m for m, count in _proofs(pl.Series(top, dtype=pl.String)).items() if count]
            if mark == "." == customary or others == [customary]:
                return customary
            # Grouped digits would leave the numbers under 1000 bare; fixed decimals leave none.
            if others == [mark] and (doubtful.all() or not customary):
                return str(mark)
        cause = f"could be {first.replace(mark, '')} or {first.replace(mark, '.')}"
        cure = "give the decimal mark with --decimal . or --decimal ,"
        cure = cure if self.has_options else "write no grouping, or a fourth decimal"
        refuse(doubtful, f"{cause}; {cure}", "decimal" if self.has_options else None)
        return None

    def _without_units(self, cells: pl.Series, first: bool) -> tuple[pl.Series, Floats | None]:
        """The cells without their units, and factors that bring them to one unit."""
        suffixes = cells.str.extract(rf"(?i)\d\s*({_SUFFIX})$").str.to_lowercase()
        units = suffixes.replace_strict(UNITS, default=None, return_dtype=pl.String)
        bare = cells.str.replace(rf"(?i)\s*(?:{_SUFFIX})$", "")
        found = set(units.drop_nulls())
        if first:
            self.unit = min(found, key=NANOSECONDS.__getitem__, default=None)
        # Beside "2 s", a bare "300" could be in any unit, so it is not taken for a number.
        nonzero = matching(bare, "[1-9]")
        if self.unit is None or (found == {self.unit} and not units.filter(nonzero).has_nulls()):
            return bare, None
        self.mixed |= first
        ns = units.replace_strict(NANOSECONDS, default=None, return_dtype=pl.Float64).to_numpy()
        return bare, np.where(nonzero, ns / NANOSECONDS[self.unit], 1.0)


def _grammar(mark: str) -> str:
    group = f"[{_OTHER[mark]}{_SPACES}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"^[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}$"


def _proofs(cells: pl.Series) -> dict[str, int]:
    """For each mark, how many cells are numbers with it and not with the other."""
    point, comma = (matching(cells, _grammar(mark)) for mark in ".,")
    return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}


def _in_seconds(cells: pl.Series, mark: str | None) -> pl.Series:
    """The cells, with `1m3.5s` and `0:01:03.5` written as `63.5s`."""
    for form in _DURATIONS:
        if matching(cells, form := f"(?i)^{form}$").any():
            parts = cells.str.extract_groups(form).struct.unnest()
            whole = pl.sum_horizontal(
                pl.col(part).cast(pl.Int64, strict=False) * seconds
                for part, seconds in {"d": 86_400, "h": 3600, "m": 60, "s": 1}.items()
                if part in parts
            )
            rest = pl.col("rest").fill_null("")
            rest = rest if _GO in form else rest.str.replace("[.,]", mark or ".")
            joined = pl.format("{}{}s", whole, rest)
            cells = parts.select(pl.when(pl.col("s").is_null()).then(cells).otherwise(joined))[:, 0]
    return cells
