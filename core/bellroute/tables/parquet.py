"""Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import polars as pl

from bellroute.errors import InputError
from bellroute.tables import limits
from bellroute.tables.rows import SAMPLE_ROWS, NoRowsError, Omissions, Rows, Table, as_text

_BLOCK_ROWS = 2**18
_MAX_CELL = 200


def open_parquet(data: bytes) -> Table:
    with _reading():
        file = pl.scan_parquet(data)
        limits.check_rows(count := file.select(pl.len()).collect().item())
        leaves = [
            leaf
            for at, (name, kind) in enumerate(file.collect_schema().items())
            for leaf in _leaves(name, pl.nth(at), kind)
        ]
        limits.check_columns(len(leaves))
    if not count or not leaves:
        raise NoRowsError
    columns = {name: cells for name, cells, _ in leaves}

    def block(wanted: Sequence[str], start: int, length: int) -> dict[str, pl.Series]:
        with _reading():
            frame = file.slice(start, length).select(**{name: columns[name] for name in wanted})
            return frame.collect().to_dict()

    def read(wanted: Sequence[str], omitted: Omissions) -> Iterator[Rows]:
        for start in range(0, count, _BLOCK_ROWS):
            cells = block(wanted, start, _BLOCK_ROWS)
            yield Rows(cells, start + 1 + np.arange(len(cells[wanted[0]])))

    top = block(list(columns), 0, SAMPLE_ROWS)
    sample = {name: as_text(cells).to_list() for name, cells in top.items()}
    units = {name: kind.time_unit for name, _, kind in leaves if isinstance(kind, pl.Duration)}
    typed = frozenset(name for name, _, kind in leaves if kind.is_numeric())
    return Table("parquet", sample, read, place="row", typed=typed, units=units)


def _leaves(
    name: str, cells: pl.Expr, kind: pl.DataType
) -> Iterator[tuple[str, pl.Expr, pl.DataType]]:
    """The columns that hold one plain value a row, as numbers or text."""
    if isinstance(kind, pl.Struct):
        for at, (inner, inner_kind) in enumerate(kind.to_schema().items()):
            yield from _leaves(f"{name}.{inner}", cells.struct[at], inner_kind)  # type: ignore[arg-type]
    elif isinstance(kind, pl.Duration):
        yield name, cells.to_physical(), kind
    elif kind.is_float() or kind.is_integer():
        yield name, cells, kind
    elif not (kind.is_nested() or kind == pl.Binary):
        yield name, cells.cast(pl.String).str.head(_MAX_CELL), kind


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"is Parquet, but damaged or cut short ({str(error)[:99]!r})") from error
