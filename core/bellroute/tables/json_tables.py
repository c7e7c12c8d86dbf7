"""JSON Lines, and JSON documents that hold a table. A nested key is named `outer.inner`."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import reduce
from statistics import mode
from typing import Any

import numpy as np
import polars as pl

from bellroute.errors import InputError
from bellroute.tables import limits
from bellroute.tables.rows import Known, Rows, Table, matching, split_lines
from bellroute.tables.text import Text, listed

_Path = tuple[str, ...]
_DEPTH = 4
_PREAMBLE = re.compile(r"(?:\s++|(?:```|//|#)[^\n]*+)*+")
_JSON = re.compile(r'\{\s*["}]|\[\s*(?:[{\["\]]|-?[\d.eE+-]+\s*(?:,|\]\s*$))')
# Between documents that follow one another, as jq prints them.
_JOINT = r"(?m)([}\]]$|^\})(?=\s*[{\[])"
# The keys under which OpenTelemetry and Jaeger nest their spans, outermost first.
_NESTS = ("resourceSpans", "batches", "scopeSpans", "instrumentationLibrarySpans", "spans")
# Lists within a record that count as one value: the last of Kong's tries, and the sum of vLLM's
# gaps between tokens.
_LAST, _SUMMED = "tries", "itls"
# A duration or an instant, as protobuf and Rust write one.
_SPLIT_TIME = {"seconds", "secs", "nanos"}
_EMPTY: dict[str, Any] = {}
# Empty objects share one value, since they are the cheapest way to fill memory.
_DECODER = json.JSONDecoder(strict=False, object_hook=lambda found: found or _EMPTY)


class _Records(Table):
    """A document's records, or the first of a text that has one on each line."""

    def __init__(self, records: list[Any], text: Text | None = None) -> None:
        super().__init__("json", text)
        self._records, top, self.place = records, records[:2000], "line" if text else "record"
        self._paths = {_cell(".".join(p)) or "column1": p for r in top for p in _leaves(r)}
        limits.check_columns(len(self._paths))
        if not self._paths:
            raise InputError("holds no rows; give a JSON object for each")
        values = {name: [_at(r, path) for r in top] for name, path in self._paths.items()}
        self.sample = {name: list(map(_cell, some)) for name, some in values.items()}
        kinds = {name: set(map(type, some)) for name, some in values.items()}
        self.typed = [name for name in kinds if kinds[name] & {int, float, dict}]
        self._odd = {name for name, p in self._paths.items() if dict in kinds[name] or _LAST in p}

    def _cells(self, records: list[Any], wanted: Sequence[str]) -> dict[str, pl.Series]:
        return {
            name: pl.Series([_cell(_at(r, self._paths[name])) for r in records], dtype=pl.String)
            for name in wanted
        }

    def _parse(self, data: bytes, count: int, kinds: dict[str, Any]) -> dict[str, pl.Series]:
        """The cells of `count` regular lines, or none if any line needs Python's closer look."""
        if not self._odd.isdisjoint(paths := {name: self._paths[name] for name in kinds}):
            return {}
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
        if not self.text:
            yield Rows(self, self._cells(self._records, wanted), 1 + np.arange(len(self._records)))
            return
        as_text = dict.fromkeys(wanted, pl.String)
        kinds = as_text | {
            name: pl.Int64 if "".join(self.sample[name]).isdecimal() else pl.Float64
            for name in wanted
            if name in self.typed
        }
        for data, places in self.text.numbered():
            whole = np.ones(len(places), np.bool_)
            if not (cells := self._parse(data, len(places), kinds)):
                opened = matching(lines := split_lines(data), r"^\s*\{")
                whole, objects = opened.copy(), lines.filter(opened).to_list()
                if not (cells := self._parse("\n".join(objects).encode(), len(objects), as_text)):
                    records = list(map(_record, objects))
                    whole[opened] = [record is not None for record in records]
                    cells = self._cells([r for r in records if r is not None], wanted)
                other = ~whole & ~matching(lines, r"^\s*(```.*)?$")
                aside = other & (~opened if self.chatter else matching(lines, r"^\s*(//|#)"))
                if self.chatter:
                    self.omit_messages(lines.filter(aside), places[aside])
                else:
                    self.omit(places[aside], "a comment")
                fault = "the line is not one whole JSON object"
                self.omit(places[other & ~aside], fault, fault)
            yield Rows(self, cells, places[whole])


def open_json(text: Text, known: Known) -> Table | None:
    """The table of a text that starts with JSON."""
    start = found.end() if (found := _PREAMBLE.match(text.top)) else 0
    if not _JSON.match(text.top, start):
        return None
    # A document of many lines has no whole object at the left margin.
    lined = text.top[start] == "{" and sum(line[:1] == "{" for line in text.lines) > 1
    if lined and not text.top.startswith(_NESTS, start + 2) and (table := json_lines(text)):
        return table
    return _Records(_records(_decode(text, start), known))


def json_lines(text: Text) -> Table | None:
    """The table of a text with whole objects on some of its lines."""
    records = [r for line in text.lines if line[:1] == "{" and (r := _record(line))]
    return _Records(records, text) if records else None


def _record(line: str) -> dict[str, Any] | None:
    try:
        value = _DECODER.decode(line.strip().removesuffix(","))
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _leaves(record: dict[str, Any], path: _Path = ()) -> Iterator[_Path]:
    for name in record:
        value = _at(record, (name,))
        if isinstance(value, dict) and not (value and value.keys() <= _SPLIT_TIME):
            yield from _leaves(value, (*path, name)) if len(path) < _DEPTH else ()
        elif not isinstance(value, list):
            yield (*path, name)


def _at(value: Any, path: _Path) -> Any:
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
        if name == _LAST and isinstance(value, list) and value:
            value = value[-1]
        elif name == _SUMMED and isinstance(value, list) and {*map(type, value)} <= {int, float}:
            value = sum(value)
    return value


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # JSON can spell half of a surrogate pair, which UTF-8 cannot hold.
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, dict) and value.keys() <= _SPLIT_TIME:
        seconds = value.get("seconds", value.get("secs", 0))
        return _cell(f"{seconds}.{value.get('nanos', 0)!s:0>9}s")
    plain = "[...]" if isinstance(value, list | dict) else str(value).lower()
    return "" if value is None else plain


def _schema(kinds: dict[_Path, Any]) -> dict[str, Any]:
    schema = {}
    for name in dict.fromkeys(path[0] for path in kinds):
        inner = {path[1:]: kind for path, kind in kinds.items() if path[0] == name}
        schema[name] = inner[()] if () in inner else pl.Struct(_schema(inner))
    return schema


def _decode(source: Text, at: int) -> Any:
    text = source.whole(limits.MAX_JSON_MIB)
    # The lines above it stay, so that an error has the file's line number.
    text, joints = re.subn(_JOINT, r"\1,", "\n" * text.count("\n", 0, at) + text[at:].rstrip("`\n"))
    # Counted before parsing, which takes ten times the text's memory.
    limits.check_rows(max(text.count("{") + text.count("[") - 2, text.count(",") - text.count(":")))
    try:
        return _DECODER.decode(f"[{text}]" if joints else text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}: is not valid JSON at column {error.colno}"
        raise InputError(f"{where} ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError("is JSON that is nested too deeply, or has too long a number") from None


def _flattened(item: Any, depth: int = 8) -> list[Any]:
    """The records in an item of a list, which may be a whole trace."""
    nested = next(filter(None, map(item.get, _NESTS)), None) if isinstance(item, dict) else item
    if depth and isinstance(nested, list) and nested and isinstance(nested[0], dict):
        return [record for inner in nested for record in _flattened(inner, depth - 1)]
    return [item if isinstance(item, dict) else {"column1": item}]


def _records(document: Any, known: Known) -> list[Any]:
    """The records of a list, of a list under one key, or of any table that pandas writes."""
    document = _at(document, ("log", "entries")) or document  # HAR
    match document:
        case [*items]:
            return [record for item in items for record in _flattened(item)]
        case {"columns": [str(), *_] as names, "data": [[*_], *_] as rows}:
            rows = [row if isinstance(row, list) else [] for row in rows]
            return [dict(zip(map(str, names), row, strict=False)) for row in rows]
    if all(isinstance(value, dict) for value in document.values()):
        if not any(known(name) or "".join(value).isdecimal() for name, value in document.items()):
            return list(document.values())
        ids = dict.fromkeys(row for column in document.values() for row in column)
        return [{name: column.get(row) for name, column in document.items()} for row in ids]
    lists = {n: v for n, v in document.items() if isinstance(v, list) and v and n != _LAST}
    length = mode([*map(len, lists.values())] or [0])
    tables = [name for name, value in lists.items() if isinstance(value[0], dict)]
    columns = {name: v for name, v in lists.items() if len(v) == length and name not in tables}
    if len(columns) < 3 and len(tables) == 1:
        return _records(lists[tables[0]], known)
    # Beside a known number, a list or two are details of one record and not columns.
    one = any(type(value) in (int, float) and known(name) for name, value in document.items())
    if not lists or (one and len(columns) < 3):
        return [document]
    if len(columns) < min(3, len(lists)) or any(map(known, lists.keys() - columns)):
        raise InputError(f"has no one list of rows under {listed(document)}; give that list alone")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
