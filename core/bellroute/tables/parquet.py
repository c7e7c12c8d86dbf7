"""Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import polars as pl
import polars.selectors as cs

from bellroute.errors import InputError
from bellroute.tables import limits
from bellroute.tables.rows import NoRowsError, Rows, Table, as_text

_BLOCK_ROWS = 2**18
_MAX_CELL = 200


class Parquet(Table):
    """The columns that hold one plain value a row, as numbers or text."""

    place = "row"

    def __init__(self, data: bytes) -> None:
        super().__init__("parquet")
        with _reading():
            file = pl.scan_parquet(data)
            limits.check_rows(count := file.select(pl.len()).collect().item())
            while pl.Struct in file.collect_schema().dtypes():
                file = file.unnest(cs.struct(), separator=".")
            kinds = (file := file.drop(cs.nested() | cs.binary())).collect_schema()
        limits.check_columns(len(kinds))
        if not count or not kinds:
            raise NoRowsError
        text = (~(cs.float() | cs.integer() | cs.duration())).cast(pl.String).str.head(_MAX_CELL)
        self._file, self._count = file.with_columns(text, cs.duration().to_physical()), count
        self.units = {name: k.time_unit for name, k in kinds.items() if isinstance(k, pl.Duration)}
        self.typed = [name for name, kind in kinds.items() if kind.is_numeric()]
        with _reading():
            top = self._file.head(limits.SAMPLE_ROWS).collect()
        self.sample = {cells.name: as_text(cells).to_list() for cells in top}

    def blocks(self, wanted: Sequence[str]) -> Iterator[Rows]:
        columns = self._file.select(pl.nth(list(map(list(self.sample).index, wanted))))
        for start in range(0, self._count, _BLOCK_ROWS):
            with _reading():
                frame = columns.slice(start, _BLOCK_ROWS).collect()
            yield Rows(self, frame.to_dict(), start + 1 + np.arange(len(frame)))


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"is Parquet, but damaged or cut short ({str(error)[:99]!r})") from error
