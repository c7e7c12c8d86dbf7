"""JSON Lines, and JSON documents that hold a table. A nested key is named `outer.inner`."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from bellroute.errors import InputError
from bellroute.logs import limits
from bellroute.logs.content import line_bytes, split_lines
from bellroute.logs.names import is_size
from bellroute.logs.sheet import SAMPLE_ROWS, Dropped, Rows, Sheet, listed, matching, text_column

_Path = tuple[str, ...]
_DEPTH = 4
# Small, because one odd line sends its whole batch through Python's parser.
_BATCH_LINES = 2**13
_SPACE = re.compile(r"(?:\s++|```[^\n]*+)*+")


class _Number(str):
    """A JSON number as it was written, so that no digit is lost."""


_DECODER = json.JSONDecoder(
    parse_float=_Number, parse_int=_Number, parse_constant=_Number, strict=False
)


def open_json(text: bytes, start: int) -> Sheet:
    """Open JSON that begins at byte `start`, after any comments."""
    top = text[start : start + 2 * limits.MAX_LINE_BYTES].split(b"\n", 5)[:5]
    # A document of many lines has no whole object at the left margin.
    whole = [line for line in top if line[:1] == b"{" and len(line) <= limits.MAX_LINE_BYTES]
    several = sum(line.lstrip()[:1] == b"{" for line in top) > 1
    if (
        top[0][:1] == b"{"
        and several
        and any(_record(line.decode(errors="replace")) for line in whole)
    ):
        return _open_lines(text)
    return _open_document(text, start)


def _record(line: str) -> dict[str, Any] | None:
    try:
        value = _DECODER.decode(line.strip().removesuffix(","))
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _leaves(record: dict[str, Any], path: _Path = ()) -> Iterator[_Path]:
    for name, value in record.items():
        if not isinstance(value, dict | list):
            yield (*path, name)
        elif isinstance(value, dict) and len(path) < _DEPTH:
            yield from _leaves(value, (*path, name))


def _at(record: Any, path: _Path) -> Any:
    for name in path:
        record = record.get(name) if isinstance(record, dict) else None
    return record


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # JSON can spell half of a surrogate pair, which UTF-8 cannot hold.
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else "[...]"


def _cells(records: Sequence[Any], path: _Path) -> pa.Array:
    return pa.array([_cell(_at(record, path)) for record in records], pa.string())


def _survey(records: Sequence[Any]) -> tuple[dict[str, _Path], dict[str, list[Any]]]:
    """The keys of the first records, and their values."""
    found = dict.fromkeys(path for r in records if isinstance(r, dict) for path in _leaves(r))
    paths = {_cell(".".join(path)) or "column1": path for path in found}
    limits.check_columns(len(paths))
    if not paths:
        raise InputError("holds no requests; give JSON objects with a number for each size")
    return paths, {name: [_at(record, path) for record in records] for name, path in paths.items()}


def _sample(values: dict[str, list[Any]]) -> tuple[dict[str, list[str]], frozenset[str]]:
    """Cells for each key, and the keys that hold JSON numbers."""
    typed = [name for name, some in values.items() if any(type(v) is _Number for v in some)]
    return {name: list(map(_cell, some)) for name, some in values.items()}, frozenset(typed)


def _open_lines(text: bytes) -> Sheet:
    lines = split_lines(text)
    top = [record for line in lines[:SAMPLE_ROWS].to_pylist() if (record := _record(line))]
    paths, values = _survey(top)

    def load(wanted: Sequence[str]) -> Rows:
        kinds = {paths[name]: _kind(values[name]) for name in wanted}
        chunks: list[list[pa.Array]] = []
        is_record = matching(lines, r"^\s*\{")
        for start in range(0, len(lines), _BATCH_LINES):
            batch, mask = lines[start : start + _BATCH_LINES], is_record[start:][:_BATCH_LINES]
            batch = batch if mask.all() else batch.filter(mask)
            columns = _parse_fast(batch, kinds)
            if columns is None:
                records = [_record(line) for line in batch.to_pylist()]
                mask[np.flatnonzero(mask)] = [record is not None for record in records]
                whole = [record for record in records if record is not None]
                columns = [_cells(whole, path) for path in kinds]
            chunks.append(columns)
        others = np.flatnonzero(~is_record)
        others = others[~matching(lines.take(others), r"^\s*(```.*\s*)?$")]
        comments = matching(lines.take(others), r"^\s*(//|#)")
        return Rows(
            {name: text_column(chunk[at] for chunk in chunks) for at, name in enumerate(wanted)},
            np.flatnonzero(is_record) + 1,
            broken=(Dropped(others[~comments] + 1, "the line is not one whole JSON object"),),
            asides=(Dropped(others[comments] + 1, "a comment"),),
        )

    sample, typed = _sample(values)
    return Sheet(sample, load, typed=typed)


def _kind(values: list[Any]) -> pa.DataType:
    numbers = [value for value in values if type(value) is _Number]
    if not numbers:
        return pa.string()
    return pa.int64() if all(number.isdecimal() for number in numbers) else pa.float64()


def _fields(kinds: dict[_Path, pa.DataType]) -> list[pa.Field]:
    fields = []
    for name in dict.fromkeys(path[0] for path in kinds):
        inner = {path[1:]: kind for path, kind in kinds.items() if path[0] == name}
        fields.append(pa.field(name, inner[()] if () in inner else pa.struct(_fields(inner))))
    return fields


def _parse_fast(lines: pa.Array, kinds: dict[_Path, pa.DataType]) -> list[pa.Array] | None:
    """The wanted keys of regular lines, or None if any line needs a closer look."""
    if not len(lines):
        return None
    text = line_bytes(lines)
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(text),
            pyarrow.json.ReadOptions(use_threads=False, block_size=min(len(text) + 1, 2**30)),
            pyarrow.json.ParseOptions(
                explicit_schema=pa.schema(_fields(kinds)), unexpected_field_behavior="ignore"
            ),
        )
        columns = [table[path[0]].combine_chunks() for path in kinds]
        columns = [
            pc.struct_field(column, list(path[1:])) if path[1:] else column
            for column, path in zip(columns, kinds, strict=True)
        ]
    except (pa.ArrowException, UnicodeError):
        return None
    return columns if len(table) == len(lines) else None


def _open_document(data: bytes, start: int) -> Sheet:
    if len(data) > limits.MAX_JSON_BYTES:
        raise InputError(
            f"is a JSON document of over {limits.MAX_JSON_BYTES:,} bytes; save it as JSON Lines"
        )
    text, at, documents = data.decode(), len(data[:start].decode()), []
    try:
        while at < len(text):
            document, at = _DECODER.raw_decode(text, at)
            documents.append(document)
            space = _SPACE.match(text, at)
            at = space.end() if space else at
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}: is not valid JSON at column {error.colno} ({error.msg})"
        ) from None
    except RecursionError:
        raise InputError("is JSON that is nested too deeply to be a log") from None
    found = _table_in(documents[0]) if len(documents) == 1 else documents
    records = [_as_record(item) for item in found]
    paths, values = _survey(records[:SAMPLE_ROWS])

    def load(wanted: Sequence[str]) -> Rows:
        cells = {name: text_column([_cells(records, paths[name])]) for name in wanted}
        return Rows(cells, np.arange(1, len(records) + 1))

    sample, typed = _sample(values)
    return Sheet(sample, load, place="record", typed=typed)


def _as_record(item: Any) -> Any:
    if isinstance(item, dict):
        return item
    values = item if isinstance(item, list) else [item]
    return {f"column{at}": value for at, value in enumerate(values, 1)}


def _table_in(document: Any) -> list[Any]:
    """The records of a document: a list, a list under one key, or a column under each key."""
    if isinstance(document, list):
        return document
    lists = {name: value for name, value in document.items() if isinstance(value, list) and value}
    if {"columns", "data"} <= lists.keys() and all(isinstance(r, list) for r in lists["data"]):
        names = [_cell(name) for name in lists["columns"]]
        if all(len(row) == len(names) for row in lists["data"]):
            return [dict(zip(names, row, strict=True)) for row in lists["data"]]
    tables = [name for name, value in lists.items() if isinstance(value[0], dict | list)]
    if len(tables) > 1:
        raise InputError(f"holds several lists ({listed(tables)}); give only that of the requests")
    if tables:
        return lists[tables[0]]
    # Beside a size of its own, a list is a detail of one request and not a column.
    if lists and not any(is_size(n) and type(v) is _Number for n, v in document.items()):
        if len({len(value) for value in lists.values()}) > 1:
            raise InputError(f"holds lists of different lengths ({listed(lists)})")
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    inner = list(document.values())
    if inner and all(isinstance(value, dict) for value in inner):
        # pandas writes {column: {row number: value}} by default.
        if all(row.isdecimal() for row in inner[0]):
            rows = dict.fromkeys(row for column in inner for row in column)
            return [{name: column.get(row) for name, column in document.items()} for row in rows]
        if len(inner) > 1 and all(value.keys() == inner[0].keys() for value in inner):
            return inner
    if any(isinstance(value, dict) and _has_table(value) for value in inner):
        raise InputError("holds its list inside another object; give the list of requests alone")
    return [document]


def _has_table(value: dict[str, Any]) -> bool:
    return any(
        isinstance(item, list) and item and isinstance(item[0], dict) for item in value.values()
    )
