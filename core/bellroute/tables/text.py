"""From a path to text: uncompressed, whole or in blocks of lines. This needs no Polars."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import IO, Any

import numpy as np

from bellroute.arrays import Ints
from bellroute.errors import InputError
from bellroute.tables import limits

FilePath = str | os.PathLike[str]
# What stands in text for bytes that are not UTF-8.
UNDECODED = "\ufffd"
# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad cell and not a comment.
COMMENT = r"#(?!N/A|[A-Z/0]+[!?]|#{4,}\s*($|[,;|\t]))"
FIRST_BLOCK, BLOCK = 2**21, 2**23
_HEAD = 2**16
# A proxy may write some hundreds of lines as it starts.
_TOP_LINES = 2000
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
    rb"\x80[\x02-\x05]": "is a pickle, which could run code; save it as CSV, text or .npy",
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

    def read(self, size: int = BLOCK, /) -> bytes:
        if data := self._ahead.read(size):
            return data
        # What expands suspiciously is only counted, so that a bomb is refused before it is parsed.
        more = [self._next(size)]
        while more[-1] and self.packed and self.count > limits.MAX_EXPANSION * self.packed.count:
            more.append(self._next(BLOCK))
        self._ahead = io.BytesIO(b"".join(more))
        return self._ahead.read(size)

    def to_line_end(self, size: int) -> int:
        """A little more than `size`, to the end of a line, if the stream lets one look ahead."""
        if not self.packed and self.stream.seekable():
            start = self.stream.seek(size, os.SEEK_CUR) - size
            size += len(self.stream.readline(_HEAD))
            self.stream.seek(start)
        return size

    def _next(self, size: int) -> bytes:
        data = self.stream.read(size)
        self.count += len(data)
        limits.check_bytes(self.count, self.packed.count if self.packed else None)
        return data


@contextmanager
def naming(path: FilePath, option: str | None) -> Iterator[None]:
    """Start the message of an `InputError` with the file's name, and give it an option."""
    try:
        yield
    except InputError as error:
        name = "standard input" if path == "-" else os.fspath(path)
        message = f"{name if name.isprintable() else repr(name)}: {error}"
        raise InputError(message, error.option or option) from error.__cause__


@contextmanager
def open_content(path: FilePath) -> Iterator[Content]:
    """The uncompressed content of a file, or of standard input for "-"."""
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("nothing is piped in; pipe a file in or give its path")
    unpack = None
    try:
        with ExitStack() as stack:
            raw = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            content = Content(raw)
            unpack = next((how for m, how in _PACKED.items() if re.match(m, content.head)), None)
            if unpack:
                content = Content(unpack(content), content)
            limits.check_bytes(content.count)
            yield content
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if unpack:
            raise InputError(f"is compressed, but damaged or cut short ({error})") from error
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from error


class Text:
    """A file's text. `top` is its first block, which may end within a very long line."""

    def __init__(self, content: Content) -> None:
        for magic, advice in _FOREIGN.items():
            if re.match(magic, content.head):
                raise InputError(advice)
        self._rest = _in_utf8(content)
        self.top = next(self._rest).decode()
        self.lines = self.top.split("\n", _TOP_LINES)[:_TOP_LINES]
        start = self.top[:4096]
        if len(re.findall(r"[\x00-\x08\x0e-\x1a\ue000-\uf8ff]", start)) > 2 + len(start) / 25:
            raise InputError("is not text, or a binary format that can be read")

    def whole(self, max_mib: int) -> str:
        """All of the text, which becomes `top`, so that it can still be read by lines."""
        data = bytearray()
        for block in chain([self.top.encode()], self._rest):
            data += block
            if len(data) > max_mib << 20:
                raise InputError(f"is over {max_mib} MiB, which is the limit for its kind")
        self.top = data.decode()
        return self.top

    def numbered(self) -> Iterator[tuple[bytes, Ints]]:
        """Runs of whole lines in UTF-8, with the number of each line."""
        line = 1
        for data in filter(None, chain([self.top.encode()], self._rest)):
            if not data.endswith(b"\n"):
                if len(data) > limits.MAX_LINE_BYTES:
                    raise InputError(f"has a line of over {limits.MAX_LINE_BYTES:,} bytes")
                data += b"\n"
            # Several times faster than `bytes.count`, in parts that need no fresh memory.
            parts = np.array_split(np.frombuffer(data, np.uint8), len(data) // _HEAD + 1)
            count = sum(np.count_nonzero(part == ord("\n")) for part in parts)
            yield data, np.arange(line, line := line + int(count))


def _in_utf8(content: Content) -> Iterator[bytes]:
    """Blocks that end at a line's end, unless that line is the last or is past the limit."""
    # By the byte-order mark, or the zero bytes of UTF-16 without one; otherwise UTF-8.
    encoding = json.detect_encoding(content.head)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
    held, size = b"", FIRST_BLOCK
    while data := content.read(content.to_line_end(size)):
        # Plain ASCII needs no decoding, unless the last block ended within a character.
        if encoding != "utf-8" or not data.isascii() or b"\r" in data or any(decoder.getstate()):
            # Files that were joined end to end have a byte-order mark at each joint.
            data = decoder.decode(data).replace("\ufeff", "").encode()
        end = data.rfind(b"\n") + 1 or len(data) * (len(held) > limits.MAX_LINE_BYTES)
        if end and len(held) + len(data) >= size:
            # A block that was read to the end of a line is not copied.
            yield held + data[:end]
            held, size = data[end:], BLOCK
        else:
            held += data
    yield held + decoder.decode(b"", final=True).encode()


@contextmanager
def read_text(path: FilePath, option: str | None = None, max_mib: int = 1) -> Iterator[str]:
    """A small file's text, with plain line ends. Errors within the block name the file."""
    with naming(path, option), open_content(path) as content:
        yield Text(content).whole(max_mib)


def shown(text: str, most: int = 60) -> str:
    """A user's text for a message: quoted, short, and with control characters spelled out."""
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def listed(names: Iterable[str]) -> str:
    every = [shown(name) for name in names]
    return ", ".join(every[:30]) + (f" and {len(every) - 30:,} more" if len(every) > 30 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
