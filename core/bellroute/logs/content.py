"""From a path to the text of a log: uncompressed, in UTF-8, with one kind of line end."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from bellroute.errors import InputError
from bellroute.logs import limits

_BLOCK = 2**22
_PACKED: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    rb"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    rb"BZh\d1AY&SY": bz2.BZ2File,
    rb"\xfd7zXZ\x00": lzma.LZMAFile,
}
_FOREIGN = {
    rb"PK\x03\x04": "is a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "is an Excel workbook; save the sheet as CSV",
    rb"\x28\xb5\x2f\xfd": "is compressed with zstd; unpack it first",
    rb"(?s).{257}ustar[\x00 ]": "is a tar archive; unpack it first",
}
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_WIDE = {
    rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"(?:[^\x00]\x00){4}": "utf-16-le",
    rb"(?:\x00[^\x00]){4}": "utf-16-be",
}


def read_bytes(path: str) -> bytes:
    """The uncompressed content of a file, or of standard input for "-"."""
    try:
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in; pipe a log in or give its path")
            data = _drain(sys.stdin.buffer.read)
        else:
            with open(path, "rb") as stream:
                data = _drain(stream.read)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from error
    for magic, unpack in _PACKED.items():
        if re.match(magic, data):
            try:
                return _drain(unpack(io.BytesIO(data)).read, packed=len(data))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"is compressed, but damaged or cut short ({error})") from error
    return data


def _drain(read: Callable[[int], bytes], packed: int | None = None) -> bytes:
    content = io.BytesIO()
    while block := read(_BLOCK):
        content.write(block)
        limits.check_bytes(content.tell(), packed)
    return content.getvalue()


def as_utf8(data: bytes) -> bytes:
    """The same text in UTF-8, with no byte-order marks and "\\n" at line ends."""
    for magic, advice in _FOREIGN.items():
        if re.match(magic, data):
            raise InputError(advice)
    wide = next((name for magic, name in _WIDE.items() if re.match(magic, data)), None)
    if wide:
        data = data.decode(wide, errors="replace").encode()
    elif len(re.findall(rb"[\x00-\x08\x0e-\x1a]", data[:4096])) > 2 + len(data[:4096]) / 25:
        raise InputError("is not text or Parquet; give CSV, TSV, JSON, Parquet or an nginx log")
    if not data.isascii():
        # Files that were joined end to end have a mark at each joint.
        data = data.replace(codecs.BOM_UTF8, b"")
        try:
            _strings(data, np.array([0, len(data)])).validate(full=True)
        except pa.ArrowInvalid:
            data = _repaired(data)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _repaired(data: bytes) -> bytes:
    """UTF-8 with a few damaged bytes stays UTF-8; anything else is taken for Windows-1252."""
    mostly_utf8 = re.search(rb"[\xc2-\xc3][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}", data[:_BLOCK])
    return data.decode("utf-8" if mostly_utf8 else "cp1252", errors="replace").encode()


def split_lines(text: bytes) -> pa.Array:
    """The lines of a text, each with its line end, as a view that copies nothing."""
    codes = np.frombuffer(text, np.uint8)
    ends, count = [np.zeros(1, np.int64)], 0
    for start in range(0, len(text), _BLOCK):
        ends.append(np.flatnonzero(codes[start : start + _BLOCK] == ord("\n")) + start + 1)
        count += len(ends[-1])
        # Some writers put a blank line after every row.
        limits.check_rows(count // 2 - 1)
    if not text.endswith(b"\n"):
        ends.append(np.array([len(text)]))
    offsets = np.concatenate(ends)
    too_long = np.flatnonzero(np.diff(offsets) > limits.MAX_LINE_BYTES)
    if len(too_long):
        raise InputError(
            f"line {too_long[0] + 1} is longer than the limit of {limits.MAX_LINE_BYTES:,} bytes"
        )
    return _strings(text, offsets)


def line_bytes(lines: pa.Array) -> pa.Buffer:
    """The text of a run of lines, again without a copy."""
    _, offsets, text = lines.buffers()
    start, end = np.frombuffer(offsets, np.int64)[[lines.offset, lines.offset + len(lines)]]
    return text.slice(start, end - start)


def _strings(text: bytes, offsets: np.typing.ArrayLike) -> pa.Array:
    bounds = np.asarray(offsets, np.int64)
    return pa.LargeStringArray.from_buffers(
        len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(text)
    )
