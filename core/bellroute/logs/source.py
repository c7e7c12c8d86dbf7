"""From a path to a stream of text: uncompressed, in blocks of whole lines."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import charset_normalizer
import numpy as np
import polars as pl

from bellroute.errors import InputError
from bellroute.logs import limits

FIRST_BLOCK, BLOCK = 2**21, 2**22
_HEAD = 2**16
_NARROW = ["utf_8", "cp1252", "latin_1"]
_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_PACKED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_FOREIGN = {
    rb"PK\x03\x04": "is a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "is an Excel workbook; save the sheet as CSV",
    rb"\x28\xb5\x2f\xfd": "is compressed with zstd; unpack it first",
    rb"(?s).{257}ustar[\x00 ]": "is a tar archive; unpack it first",
    rb"(?s).{0,20}\x06Result.{0,20}\x06Attack": "is vegeta's binary output; use vegeta encode",
}


class Content(io.RawIOBase):
    """A stream held to the limits on size, whose first bytes can be looked at beforehand."""

    def __init__(self, stream: IO[bytes], packed: "Content | None" = None) -> None:
        self.stream, self.packed = stream, packed
        self.head = stream.read(_HEAD)
        self.count = len(self.head)
        self._ahead = io.BytesIO(self.head)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if count := self._ahead.readinto(buffer):
            return count
        data = self._next(len(buffer))
        # What expands suspiciously is only counted, so that a bomb is refused before it is parsed.
        more = [data]
        while more[-1] and self.packed and self.count > limits.MAX_EXPANSION * self.packed.count:
            more.append(self._next(BLOCK))
        self._ahead = io.BytesIO(b"".join(more))
        return self._ahead.readinto(buffer)

    def _next(self, size: int) -> bytes:
        data = self.stream.read(size)
        self.count += len(data)
        limits.check_bytes(self.count, self.packed.count if self.packed else None)
        return data


@contextmanager
def open_content(path: str) -> Iterator[Content]:
    """The uncompressed content of a file, or of standard input for "-"."""
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("nothing is piped in; pipe a log in or give its path")
    unpack = None
    try:
        with ExitStack() as stack:
            raw = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            content = Content(raw)
            unpack = next((how for m, how in _PACKED.items() if re.match(m, content.head)), None)
            if unpack:
                content = Content(unpack(io.BufferedReader(content)), content)
            limits.check_bytes(content.count)
            yield content
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if unpack:
            raise InputError(f"is compressed, but damaged or cut short ({error})") from error
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from error


class Text:
    """A file's text. `top` is its first block, which may end within a very long line."""

    def __init__(self, content: Content) -> None:
        head = content.head
        for magic, advice in _FOREIGN.items():
            if re.match(magic, head):
                raise InputError(advice)
        # A sample that ends within a character is valid in no encoding.
        head = head if len(head) < _HEAD else head[: head.rfind(b"\n") // 4 * 4]
        found = charset_normalizer.from_bytes(
            head,
            cp_isolation=_NARROW + _WIDE * (b"\0" in head),
            threshold=100,
            preemptive_behaviour=False,
        )
        encoding = (found.best() or found[0]).encoding
        self.stream = io.TextIOWrapper(io.BufferedReader(content), encoding, errors="replace")
        self.top = self._block(FIRST_BLOCK)
        if len(re.findall(r"[\x00-\x08\x0e-\x1a]", start := self.top[:4096])) > 2 + len(start) / 25:
            raise InputError("is not text or Parquet, so it is no log that can be read")

    def _block(self, size: int) -> str:
        text = self.stream.read(min(size, limits.MAX_LINE_BYTES))
        # Files that were joined end to end have a byte-order mark at each joint.
        return (text + self.stream.readline(limits.MAX_LINE_BYTES)).replace("\ufeff", "")

    def blocks(self) -> Iterator[tuple[str, bool]]:
        """Runs of whole lines, each with whether it is the last."""
        block = self.top
        while block:
            following = self._block(BLOCK)
            if not block.endswith("\n"):
                if following:
                    raise InputError(f"has a line of over {limits.MAX_LINE_BYTES:,} bytes")
                block += "\n"
            yield block, not following
            block = following


def count_lines(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def split_cells(data: bytes, separator: str, width: int) -> pl.LazyFrame:
    """Text in columns "0", "1" and so on. Missing cells are null, and spare ones are dropped."""
    return pl.scan_csv(
        data,
        has_header=False,
        separator=separator,
        schema={str(at): pl.String for at in range(width)},
        truncate_ragged_lines=True,
        missing_columns="insert",
        extra_columns="ignore",
    )


def split_lines(block: str) -> pl.Series:
    return pl.read_lines(block.encode()).to_series()
