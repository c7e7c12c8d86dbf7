"""JSON Lines, and JSON documents that hold a table. A nested key is named `outer.inner`."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from bellroute.errors import InputError
from bellroute.tables import limits
from bellroute.tables.rows import MESSAGE, Hints, Rows, Table, count_lines, matching, split_lines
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


class _Document(Table):
    """Records that are held in memory. The first of them settle the columns."""

    place = "record"

    def __init__(self, records: list[Any]) -> None:
        super().__init__("json")
        self._records, top = records, records[:2000]
        self._paths = {_cell(".".join(p)) or "column1": p for r in top for p in _leaves(r)}
        limits.check_columns(len(self._paths))
        if not self._paths:
            raise InputError("holds no rows; give a JSON object for each")
        values = {name: [_at(r, path) for r in top] for name, path in self._paths.items()}
        self.sample = {name: list(map(_cell, some)) for name, some in values.items()}
        self.typed = [name for name in values if {int, float} & set(map(type, values[name]))]

    def _cells(self, records: list[Any], wanted: Sequence[str]) -> dict[str, pl.Series]:
        return {
            name: pl.Series([_cell(_at(r, self._paths[name])) for r in records], dtype=pl.String)
            for name in wanted
        }

    def blocks(self, wanted: Sequence[str]) -> Iterator[Rows]:
        yield Rows(self, self._cells(self._records, wanted), 1 + np.arange(len(self._records)))


class _Lines(_Document):
    """A record a line. Python parses only the blocks that Polars cannot."""

    place = "line"

    def __init__(self, records: list[Any], text: Text, hints: Hints) -> None:
        super().__init__(records)
        self._text, self.has_messages = text, hints.has_messages(self.sample)

    def _parse(self, data: bytes, count: int, kinds: dict[str, Any]) -> dict[str, pl.Series]:
        """The cells of `count` regular lines, or none if any line needs a closer look."""
        paths = {name: self._paths[name] for name in kinds}
        try:
            frame = pl.read_ndjson(data, schema=_schema({paths[n]: kinds[n] for n in kinds}))
            cells = {
                name: reduce(lambda column, key: column.struct.field(key), inner, frame[outer])
                for name, (outer, *inner) in paths.items()
            }
        except (pl.exceptions.PolarsError, UnicodeError):
            return {}
        return cells if len(frame) == count else {}

    def blocks(self, wanted: Sequence[str]) -> Iterator[Rows]:
        as_text, line = dict.fromkeys(wanted, pl.String), 1
        kinds = as_text | {
            name: pl.Int64 if "".join(self.sample[name]).isdecimal() else pl.Float64
            for name in wanted
            if name in self.typed
        }
        for block, _ in self._text.blocks():
            count = count_lines(data := block.encode())
            places, line = np.arange(line, line + count), line + count
            if not (cells := self._parse(data, count, kinds)):
                opened = matching(lines := split_lines(block), r"^\s*\{")
                whole, objects = opened.copy(), lines.filter(opened).to_list()
                if not (cells := self._parse("\n".join(objects).encode(), len(objects), as_text)):
                    records = list(map(_record, objects))
                    whole[opened] = [record is not None for record in records]
                    cells = self._cells([r for r in records if r is not None], wanted)
                other = ~whole & ~matching(lines, r"^\s*(```.*)?$")
                aside = other & (~opened if self.has_messages else matching(lines, r"^\s*(//|#)"))
                self.omit(places[aside], MESSAGE if self.has_messages else "a comment")
                fault = "the line is not one whole JSON object"
                self.omit(places[other & ~aside], fault, fault)
                places = places[whole]
            yield Rows(self, cells, places)


def open_json(text: Text, hints: Hints) -> Table | None:
    start = found.end() if (found := _PREAMBLE.match(text.top)) else 0
    opens = _JSON.match(text.top, start) is not None
    # A document of many lines has no whole object at the left margin.
    braced = [line for line in text.lines if line[:1] == "{"]
    records = [r for line in braced if (r := _record(line)) is not None]
    if any(next(_leaves(r), None) for r in records) and not (opens and text.top[start] == "["):
        table = _Lines(records, text, hints)
        if table.has_messages or (opens and len(braced) > 1):
            return table
    return _Document(_records(_decode(text, start), hints)) if opens else None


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


def _schema(kinds: dict[_Path, Any]) -> dict[str, Any]:
    schema = {}
    for name in dict.fromkeys(path[0] for path in kinds):
        inner = {path[1:]: kind for path, kind in kinds.items() if path[0] == name}
        schema[name] = inner[()] if () in inner else pl.Struct(_schema(inner))
    return schema


def _decode(source: Text, at: int) -> Any:
    text = source.whole(limits.MAX_JSON_MIB)
    # The lines above it stay, so that an error has the file's line number.
    text = "\n" * text.count("\n", 0, at) + text[at:].rstrip("`\n")
    if re.search(_JOINT, text):
        text = f"[{re.sub(_JOINT, '},', text)}]"
    # Counted before parsing, which takes ten times the text's memory.
    limits.check_rows(max(text.count("{") + text.count("[") - 2, text.count(",") - text.count(":")))
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}: is not valid JSON at column {error.colno}"
        raise InputError(f"{where} ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError("is JSON that is nested too deeply, or has too long a number") from None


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
