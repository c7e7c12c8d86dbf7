"""JSON Lines, and JSON documents that hold a table. A nested key is named `outer.inner`."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import polars as pl

from bellroute.errors import InputError
from bellroute.tables import limits
from bellroute.tables.rows import Hints, Omissions, Rows, Table, count_lines, matching, split_lines
from bellroute.tables.text import Text, listed

_Path = tuple[str, ...]
_DEPTH = 4
_PREAMBLE = re.compile(r"(?:\s++|(?:```|//|#)[^\n]*+)*+")
_JSON = re.compile(r'\{\s*["}]|\[\s*(?:[{\["\]]|-?[\d.eE+-]+\s*(?:,|\]\s*$))')
# Between objects that follow one another, as jq prints them.
_JOINT = r"(?m)^\}(?=\s*\{)"
_EMPTY: dict[str, Any] = {}
# Empty objects share one value, since they are the cheapest way to fill memory.
_DECODER = json.JSONDecoder(strict=False, object_hook=lambda found: found or _EMPTY)


def open_json(text: Text, lines: list[str], hints: Hints) -> Table | None:
    start = found.end() if (found := _PREAMBLE.match(text.top)) else 0
    opens = _JSON.match(text.top, start) is not None
    # A document of many lines has no whole object at the left margin.
    records = [r for line in lines if line[:1] == "{" and (r := _record(line)) is not None]
    if any(next(_leaves(r), None) for r in records) and not (opens and text.top[start] == "["):
        paths, sample, typed = _survey(records)
        has_messages = hints.has_messages(paths)
        if has_messages or (opens and sum(line[:1] == "{" for line in lines) > 1):
            kinds = {name: _kind(name in typed, cells) for name, cells in sample.items()}
            read = partial(_read_lines, text, paths, kinds, has_messages)
            return Table("json", sample, read, typed=typed)
    return _open_document(text, start, hints) if opens else None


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
    return (
        "" if value is None else "[...]" if isinstance(value, list | dict) else str(value).lower()
    )


def _cells(records: Sequence[Any], path: _Path) -> pl.Series:
    return pl.Series([_cell(_at(record, path)) for record in records], dtype=pl.String)


def _survey(records: list[Any]) -> tuple[dict[str, _Path], dict[str, list[str]], frozenset[str]]:
    """The keys of the first records, their cells, and those that hold JSON numbers."""
    found = dict.fromkeys(path for r in records for path in _leaves(r))
    paths = {_cell(".".join(path)) or "column1": path for path in found}
    limits.check_columns(len(paths))
    if not paths:
        raise InputError("holds no rows; give a JSON object for each")
    values = {name: [_at(record, path) for record in records] for name, path in paths.items()}
    typed = [name for name, some in values.items() if any(type(v) in (int, float) for v in some)]
    return paths, {name: list(map(_cell, some)) for name, some in values.items()}, frozenset(typed)


def _kind(typed: bool, cells: list[str]) -> Any:
    whole = all(cell.isdecimal() for cell in cells if cell)
    return pl.String if not typed else pl.Int64 if whole else pl.Float64


def _schema(kinds: dict[_Path, Any]) -> dict[str, Any]:
    schema = {}
    for name in dict.fromkeys(path[0] for path in kinds):
        inner = {path[1:]: kind for path, kind in kinds.items() if path[0] == name}
        schema[name] = inner[()] if () in inner else pl.Struct(_schema(inner))
    return schema


def _parse(data: bytes, count: int, kinds: dict[_Path, Any]) -> list[pl.Series] | None:
    """The wanted keys of `count` regular lines, or None if any line needs a closer look."""
    try:
        frame = pl.read_ndjson(data, schema=_schema(kinds))
        cells = [reduce(lambda c, key: c.struct.field(key), p[1:], frame[p[0]]) for p in kinds]
    except (pl.exceptions.PolarsError, UnicodeError):
        return None
    return cells if len(frame) == count else None


def _read_lines(
    text: Text,
    paths: dict[str, _Path],
    types: dict[str, Any],
    has_messages: bool,
    wanted: Sequence[str],
    omitted: Omissions,
) -> Iterator[Rows]:
    kinds, line = {paths[name]: types[name] for name in wanted}, 1
    for block, _ in text.blocks():
        count = count_lines(data := block.encode())
        places, line = np.arange(line, line + count), line + count
        if (cells := _parse(data, count, kinds)) is None:
            lines = split_lines(block)
            opened = matching(lines, r"^\s*\{")
            whole, objects = opened.copy(), lines.filter(opened).to_list()
            data = "\n".join(objects).encode()
            if (cells := _parse(data, len(objects), dict.fromkeys(kinds, pl.String))) is None:
                records = list(map(_record, objects))
                whole[opened] = [record is not None for record in records]
                cells = [_cells([r for r in records if r is not None], path) for path in kinds]
            other = ~whole & ~matching(lines, r"^\s*(```.*)?$")
            aside = other & (~opened if has_messages else matching(lines, r"^\s*(//|#)"))
            omitted.add(places[aside], "a message, not a request" if has_messages else "a comment")
            fault = "the line is not one whole JSON object"
            omitted.add(places[other & ~aside], fault, fault)
            places = places[whole]
        yield Rows(dict(zip(wanted, cells, strict=True)), places)


def _open_document(source: Text, at: int, hints: Hints) -> Table:
    text = source.whole(limits.MAX_JSON_MIB)
    # The lines above it stay, so that an error has the file's line number.
    text = "\n" * text.count("\n", 0, at) + text[at:].rstrip("`\n")
    if re.search(_JOINT, text):
        text = f"[{re.sub(_JOINT, '},', text)}]"
    # Counted before parsing, which takes ten times the text's memory.
    limits.check_rows(max(text.count("{") + text.count("[") - 2, text.count(",") - text.count(":")))
    try:
        document = _DECODER.decode(text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}: is not valid JSON at column {error.colno}"
        raise InputError(f"{where} ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError("is JSON that is nested too deeply, or has too long a number") from None
    items = _records(document, hints)
    paths, sample, typed = _survey(items[:2000])

    def read(wanted: Sequence[str], omitted: Omissions) -> Iterator[Rows]:
        cells = {name: _cells(items, paths[name]) for name in wanted}
        yield Rows(cells, np.arange(1, len(items) + 1))

    return Table("json", sample, read, place="record", typed=typed)


def _records(document: Any, hints: Hints) -> list[Any]:
    """The records of a document: a list, a list under one key, or a column under each key."""
    document = _at(document, ("log", "entries")) or document  # HAR
    if isinstance(document, list):
        return [item if isinstance(item, dict) else {"column1": item} for item in document]
    # pandas writes {column: {row number: value}} by default.
    if all(isinstance(v, dict) and "".join(v).isdecimal() for v in document.values()):
        rows = dict.fromkeys(row for column in document.values() for row in column)
        return [{name: column.get(row) for name, column in document.items()} for row in rows]
    lists = {name: value for name, value in document.items() if isinstance(value, list) and value}
    tables = [name for name, value in lists.items() if isinstance(value[0], dict | list)]
    if len(tables) == 1:
        return _records(lists[tables[0]], hints)
    if any(type(value) in (int, float) and hints.is_known(n) for n, value in document.items()):
        # Beside such a number, a list is a detail of one record and not a column.
        return [document]
    if tables or len({len(value) for value in lists.values()}) != 1:
        raise InputError(f"has no one list of rows under {listed(document)}; give that list alone")
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
