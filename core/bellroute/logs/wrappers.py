"""What a container, syslog or a log shipper puts around a program's lines."""

import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from copy import copy

import numpy as np
import polars as pl

from bellroute.arrays import Ints
from bellroute.tables.rows import split_lines
from bellroute.tables.text import Text

WRAPPER_TIME = "wrapper_time"
# The keys of a line and of its time in the JSON of Docker, journald and log shippers.
_LINE_KEYS = ("log", "MESSAGE", "textPayload", "message", "line", "msg")
_TIME_KEYS = ("time", "__REALTIME_TIMESTAMP", "timestamp", "@timestamp", "date", "ts")
# Those of the program that wrote it, in the JSON of journald and Fluentd.
_NAME_KEYS = ("CONTAINER_NAME", "container_name", "SYSLOG_IDENTIFIER")
_ISO = r"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[-+][\d:]+)?"
_CRI = rf"({_ISO}) std(?:out|err) [FP] ?"
_SYSLOG = rf"(?:<\d+>)?({_ISO}|[A-Z][a-z]{{2}} [ \d]?\d \d\d:[\d:.]+) "
# kubectl and Compose name the container first.
_SOURCE = r"(?:\[[\w.-]+/[\w./-]+\] |[\w.@-]+ +\| )"
_STAMPED = (
    _CRI,
    rf"<\d+>1 ({_ISO}) (?:[!-~]+ ){{4}}(?:-|\[.*?\]) ",
    rf"{_SYSLOG}(?:[\w.-]+ )?[\w./-]+(?:\[[\w.-]+\])?: ",
    rf"({_ISO}) ",
)
_PREFIXES = [f"^{source}{stamp}" for source in ("", _SOURCE) for stamp in _STAMPED]
_PREFIXES += [f"^{_SOURCE}"]
# The word that names the program, in each prefix that has one.
_NAMES = {_STAMPED[1]: r"^(?:\S+ ){3}(\S+)", _STAMPED[2]: r"([\w./-]+)(?:\[[\w.-]+\])?: "}
_NAMED_LINES = 1000
# An application's own prefix may have a level where syslog has the program.
_LEVELS = {"trace", "debug", "info", "notice", "warn", "warning", "error", "critical", "fatal"}


class Unwrapped(Text):
    """The program's own lines, each at the number that it has in the file.

    Args:
        keys: The keys of the JSON that may be around each line.
    """

    def __init__(self, text: Text, keys: Collection[str]) -> None:
        self._text, self.strips = text, True
        self._key, self._time, self._name = (
            next((key for key in known if key in keys), "")
            for known in (_LINE_KEYS, _TIME_KEYS, _NAME_KEYS)
        )
        self._outer = ("\n".join(text.lines) + "\n").encode()
        self._places = np.arange(len(text.lines))
        self.prefixed = top = split_lines(self._opened())
        some = [line[:999] for line in top.gather_every(len(top) // 100 + 1) if line.strip()]
        fitting = (p for p in _PREFIXES if 2 * sum(bool(re.match(p, s)) for s in some) > len(some))
        self.prefix = next(fitting, "")
        self.wrapped = bool(self._key or self.prefix)
        self.stamped = bool(self._key and self._time) or self.prefix in _PREFIXES[:-1]
        self.named = _SOURCE in self.prefix
        self.lines = self.stripped(top).to_list()

    def with_prefix(self) -> "Unwrapped":
        """The same text, for a format that starts as a prefix does. That only gives the time."""
        other = copy(self)
        other.strips, other.lines = False, self.prefixed.to_list()
        return other

    def _under(self, key: str) -> pl.Series:
        with suppress(pl.exceptions.PolarsError):
            found = pl.read_ndjson(self._outer, schema={key: pl.String}).to_series()
            if len(found) == len(self._places):
                return found.fill_null("")
        # A line that is not JSON stays as it is.
        lines = split_lines(self._outer)
        return lines.str.json_path_match(f"$['{key}']").fill_null(lines)

    def _opened(self) -> bytes:
        data = self._outer
        if self._key:
            ended = (lines := self._under(self._key)).str.ends_with("\n")
            # Docker cuts a long line into parts, and only the last has its line end.
            parts = ~ended & (self._key == "log" and 2 * ended.sum() > len(ended))
            lines = lines.str.strip_suffix("\n").str.replace_all("\n", " ", literal=True)
            data = _as_text(_joined(lines, parts))
        # A terminal adds colours, and a web page no-break spaces.
        data = re.sub(rb"\x1b\[[\d;]*m", b"", data) if b"\x1b" in data else data
        self._inner = data.replace(b"\xc2\xa0", b" ") if b"\xa0" in data else data
        return self._inner

    def opened(self) -> Iterator[tuple[bytes, Ints]]:
        """As `numbered`, with each line's prefix still on."""
        for data, places in self._text.numbered():
            self._outer, self._places = data, places
            yield self._opened(), places

    def prefix_words(self, data: bytes) -> int:
        """How many words the prefix has, in the first line of a block."""
        found = re.match(self.prefix * self.strips, data[:999].decode(errors="replace"))
        return found[0].count(" ") if found else 0

    def stripped(self, lines: pl.Series) -> pl.Series:
        if not (self.prefix and self.strips):
            return lines
        parts = lines.str.contains(r"^[!-~]+ std(out|err) P ")
        return _joined(lines.str.replace(self.prefix, ""), parts)

    def numbered(self) -> Iterator[tuple[bytes, Ints]]:
        for data, places in self.opened():
            yield _as_text(self.stripped(split_lines(data))) if self.prefix else data, places

    def programs(self, places: Ints) -> set[str]:
        """Who wrote a sample of these lines of the latest block, less any replica's number."""
        places = places[:: len(places) // _NAMED_LINES + 1]
        if self._key and self._name:
            lines = split_lines(self._outer).gather(places - self._places[0])
            names = lines.str.json_path_match(f"$['{self._name}']")
        elif word := r"^(\S+)" if self.named else _NAMES.get(self.prefix[1:]):
            names = self._at(places).str.extract(word)
        else:
            return set()
        names = names.unique().str.extract(r"([A-Za-z][\w.@-]*?)[-_.\d]*\]?$").drop_nulls()
        return {name for name in names if name.lower() not in _LEVELS}

    def _at(self, places: Ints) -> pl.Series:
        lines = split_lines(self._inner)
        return lines if len(lines) == len(places) else lines.gather(places - self._places[0])

    def times(self, places: Ints) -> pl.Series:
        """The wrapper's times for these lines of the latest block."""
        if self._key and self._time:
            return self._under(self._time).gather(places - self._places[0])
        return self._at(places).str.extract(self.prefix)


def _joined(lines: pl.Series, parts: pl.Series) -> pl.Series:
    """The lines, with each of the `parts` moved to the start of the next."""
    if not parts.any():
        return lines
    whole = pl.col("line").str.join("").over((~pl.col("part")).cum_sum(reverse=True))
    frame = pl.DataFrame({"line": lines, "part": parts})
    return frame.select(pl.when("part").then(pl.lit("")).otherwise(whole)).to_series()


def _as_text(lines: pl.Series) -> bytes:
    lines.to_frame().write_csv(stream := io.BytesIO(), include_header=False, quote_style="never")
    return stream.getvalue()
