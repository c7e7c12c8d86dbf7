"""What a container, syslog or a log shipper puts around a program's lines."""

import io
import re
from collections.abc import Collection, Iterator

import polars as pl

from bellroute.arrays import Ints
from bellroute.tables.rows import matching, split_lines
from bellroute.tables.text import Text

WRAPPER_TIME = "wrapper_time"
# The keys of a line and of its time in the JSON of Docker, journald and log shippers.
_LINE_KEYS = ("log", "MESSAGE", "textPayload", "message", "line", "msg")
_TIME_KEYS = ("time", "__REALTIME_TIMESTAMP", "timestamp", "@timestamp", "date", "ts")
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


class Unwrapped(Text):
    """The program's own lines, each at the number that it has in the file.

    Args:
        keys: The keys of the JSON that may be around each line.
        strip: Take off a prefix too. Without, it only gives the time.
    """

    def __init__(self, text: Text, keys: Collection[str], strip: bool = True) -> None:
        self._text, self._prefix, self._strip = text, "", strip
        self._key, self._time = (
            next((key for key in known if key in keys), "") for known in (_LINE_KEYS, _TIME_KEYS)
        )
        top = ("\n".join(text.lines) + "\n").encode()
        lines = split_lines(self._unwrapped(top))
        half = matching(lines, r"\S").sum() / 2
        self._prefix = next((each for each in _PREFIXES if matching(lines, each).sum() > half), "")
        self.lines = split_lines(self._unwrapped(top)).to_list()
        self.wrapped = bool(self._key or self._prefix)
        self.stamped = bool(self._key and self._time) or self._prefix in _PREFIXES[:-1]

    def _unwrapped(self, data: bytes) -> bytes:
        self._outer = data
        if self._key:
            lines = self._under(self._key)
            # Docker cuts a long line into parts, and only the last has its line end.
            ended = lines.str.ends_with("\n").fill_null(True)
            parts = ~ended if 2 * ended.sum() > len(ended) and self._key == "log" else ended & False
            data = _joined(lines.str.strip_chars_end("\r\n").str.replace_all("\n", " "), parts)
        # A terminal adds colours, and a web page no-break spaces.
        data = re.sub(rb"\x1b\[[\d;]*m", b"", data) if b"\x1b" in data else data
        self._inner = data = data.replace(b"\xc2\xa0", b" ") if b"\xa0" in data else data
        if not (self._prefix and self._strip):
            return data
        parts = (lines := split_lines(data)).str.head(44).str.contains(r" std(out|err) P ")
        return _joined(lines.str.replace(self._prefix, ""), parts)

    def _under(self, key: str) -> pl.Series:
        try:
            found = pl.read_ndjson(self._outer, schema={key: pl.String}).to_series()
            if len(found) == self._outer.count(b"\n"):
                return found
        except pl.exceptions.PolarsError:
            pass
        # A line that is not JSON stays as it is.
        lines = split_lines(self._outer)
        return lines.str.json_path_match(f"$['{key}']").fill_null(lines)

    def numbered(self) -> Iterator[tuple[bytes, Ints]]:
        for data, places in self._text.numbered():
            self._first = places[0]
            yield self._unwrapped(data), places

    def times(self, places: Ints) -> pl.Series:
        """The wrapper's times for these lines of the latest block."""
        if self._key and self._time:
            return self._under(self._time).gather(places - self._first)
        return split_lines(self._inner).gather(places - self._first).str.extract(self._prefix)


def _joined(lines: pl.Series, parts: pl.Series) -> bytes:
    """The lines as text, with each of the `parts` moved to the start of the next."""
    frame, line = pl.DataFrame({"line": lines, "part": parts}), pl.col("line")
    if parts.any():
        whole = line.str.join("").over((~pl.col("part")).cum_sum(reverse=True))
        frame = frame.select(line=pl.when(~pl.col("part")).then(whole))
    frame.select(line).write_csv(stream := io.BytesIO(), include_header=False, quote_style="never")
    return stream.getvalue()
