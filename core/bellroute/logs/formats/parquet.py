"""Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bellroute.errors import InputError
from bellroute.logs import limits
from bellroute.logs.sheet import BATCH_ROWS, SAMPLE_ROWS, Rows, Sheet, text_column

_MAX_CELL = 200


def open_parquet(data: bytes) -> Sheet:
    with _reading():
        file = pq.ParquetFile(pa.BufferReader(data))
        limits.check_rows(file.metadata.num_rows)
        limits.check_columns(file.metadata.num_columns)
        groups = (file.metadata.row_group(at) for at in range(file.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        schema = _flat(file.schema_arrow.empty_table()).schema
        kinds = {field.name: field.type for field in schema if not pa.types.is_nested(field.type)}
        if repeated := [name for name in kinds if schema.names.count(name) > 1]:
            raise InputError(f"has two columns called {repeated[0]!r}")
        # Long text that repeats is stored once, and must not be expanded for every row.
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=list(kinds))
        top = next(file.iter_batches(SAMPLE_ROWS, columns=list(kinds)), None)
        if top is None:
            raise InputError("has no requests, only a header")
        table = _flat(pa.Table.from_batches([top]))
        sample = {name: text_column(_plain(table[name])).to_pylist() for name in kinds}

    def load(wanted: Sequence[str]) -> Rows:
        chunks: dict[str, list[pa.Array]] = {name: [] for name in wanted}
        with _reading():
            for batch in file.iter_batches(BATCH_ROWS, columns=wanted):
                table = _flat(pa.Table.from_batches([batch]))
                for name in wanted:
                    chunks[name] += _plain(table[name])
            cells = {name: text_column(chunks[name]) for name in wanted}
        return Rows(cells, np.arange(1, len(cells[wanted[0]]) + 1))

    numeric = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)
    return Sheet(
        sample,
        load,
        place="row",
        typed=frozenset(name for name, kind in kinds.items() if any(t(kind) for t in numeric)),
        units={name: kind.unit for name, kind in kinds.items() if pa.types.is_duration(kind)},
    )


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"is Parquet, but damaged or cut short ({str(error)!r})") from error


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _plain(column: pa.ChunkedArray) -> list[pa.Array]:
    """Chunks that can be cast to text. What has no text, such as raw bytes, becomes empty."""
    chunks = []
    for chunk in column.chunks:
        try:
            if pa.types.is_dictionary(chunk.type):
                values = chunk.dictionary.cast(pa.string())
                chunk = pc.utf8_slice_codeunits(values, 0, _MAX_CELL).take(chunk.indices)
            elif pa.types.is_timestamp(chunk.type):
                # Zoned times are stored in UTC, so dropping the zone needs no zone database.
                chunk = chunk.cast(pa.timestamp(chunk.type.unit))
            chunks.append(chunk.cast(pa.string()))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            chunks.append(pa.nulls(len(chunk), pa.string()))
    return chunks
