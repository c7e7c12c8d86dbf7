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
# journald lists the bytes of a line that has a control code.
_BYTES = r"^\[[0-9]{1,3}(, ?[0-9]{1,3})+\]$"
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
# The host and the tag in each of syslog's prefixes.
_WRITERS = {
    _STAMPED[1]: r"^\S+ \S+ (\S+ \S+)",
    _STAMPED[2]: r" ((?:[\w.-]+ )?[\w./-]+)(?:\[\S+\])?: ",
}
_SAMPLED_LINES = 1000
# An application's own prefix may have a level where syslog has the tag.
_LEVEL = r"(?i)(^| )(trace|debug|info|notice|warn|warning|error|critical|fatal)$"


class Unwrapped(Text):
    """The program's own lines, each at the number that it has in the file.

    Args:
        keys: The keys of the JSON that may be around each line.
    """

    def __init__(self, text: Text, keys: Collection[str]) -> None:
        self._text, self.strips = text, True
        # Where journald lists the bytes of every line, those are in no column.
        keys = [*keys, *["MESSAGE"] * ("__REALTIME_TIMESTAMP" in keys)]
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
            if self._key == "MESSAGE" and (coded := lines.str.contains(_BYTES)).any():
                lines = lines.scatter(coded.arg_true(), [*map(_decoded, lines.filter(coded))])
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

    def writers(self, places: Ints) -> pl.Series | None:
        """The container, or the host and tag, that wrote each of these lines of the latest block.

        If a sample of them has just one, so has the answer.
        """
        word = r"^(\S+)" if self.named else _WRITERS.get(self.prefix[1:])
        keyed = bool(self._key and self._name)
        if not (keyed or word):
            return None
        lines = split_lines(self._outer if keyed else self._inner)

        def at(some: Ints) -> pl.Series:
            text = lines.gather(some - self._places[0]).str
            found = (
                text.json_path_match(f"$['{self._name}']") if keyed else text.extract(word or "")
            )
            return found.fill_null("").str.replace(_LEVEL, "")

        sample = at(places[:: len(places) // _SAMPLED_LINES + 1])
        return sample[:1] if sample.n_unique() == 1 else at(places)

    def times(self, places: Ints) -> pl.Series:
        """The wrapper's times for these lines of the latest block."""
        if self._key and self._time:
            return self._under(self._time).gather(places - self._places[0])
        return split_lines(self._inner).gather(places - self._places[0]).str.extract(self.prefix)


def program(writer: str) -> str:
    """A writer's name less what tells replicas apart: a host, a pod's suffixes, a number, an id."""
    name = writer.strip("[]").removeprefix("pod/").rpartition(" ")[2]
    return re.sub(r"(-(\w*\d\w*|\w{5}))+(?=/)|/?[0-9a-f]{12}$|[-_.\d]+$", "", name)


def _decoded(numbers: str) -> str:
    return bytes(int(each) & 255 for each in numbers[1:-1].split(",")).decode(errors="replace")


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
