"""A file of where each request id went, so that a restarted router still knows a retry."""

import contextlib
import fcntl
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json

# The retry key, the Unix time at which the try ended (None until it has), its service time, its
# server and that server's epoch. With no server, the id is forgotten.
Line = tuple[str, float | None, float | None, int | None, str]

_LINE: TypeAdapter[Line] = TypeAdapter(Line)


class Journal:
    """JSON lines in two files, of which the older is dropped when the newer has `lines` more.

    A line is with the kernel before its job is sent, so it outlives the process however that
    ends. It is not synced to the disk, which would cost each job a millisecond or more.

    Args:
        needed: The lines that still matter, of those last written to a file before this number.

    Attributes:
        name: Random, and kept in the folder. By it a server tells that a router lost its folder.
        number: Counts the files, up to the newer.
    """

    def __init__(self, folder: Path, lines: int, needed: Callable[[int], Iterable[Line]]) -> None:
        self._folder, self._lines, self._needed = folder, lines, needed
        self._older, self._newer = folder / "ids-v1.older.jsonl", folder / "ids-v1.jsonl"
        self._file, self._lock = -1, -1
        self.name, self.number, self._count = secrets.token_hex(8), 1, 0
        self._claim()
        self._open()

    def _claim(self) -> None:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if self._lock >= 0:
            os.close(self._lock)
        self._lock = os.open(self._folder, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise BlockingIOError(error.errno, "another router is using it") from error
        name = self._folder / "name"
        if self._newer.exists() and name.exists():
            self.name = name.read_text(errors="replace")[:32]
        else:
            name.write_text(self.name)

    def _open(self) -> None:
        full = self._file
        self._file = os.open(self._newer, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        if full >= 0:
            os.close(full)

    def _write(self, lines: Iterable[Line]) -> None:
        # The break comes first, so that a line cut short by a full disk spoils no other.
        text = b"".join([b"\n" + to_json(line) for line in lines])
        while text:
            text = text[os.write(self._file, text) :]

    def read(self) -> Iterator[tuple[int, Line]]:
        """Every whole line with its file's number, oldest first. It comes before any `append`."""
        for number, path in enumerate((self._older, self._newer)):
            texts = path.read_bytes().split(b"\n") if path.exists() else []
            self._count = len(texts)
            for text in texts:
                with contextlib.suppress(ValidationError):
                    yield number, _LINE.validate_json(text)

    def restore(self) -> None:
        """Write everything again if the file was deleted, or raise `OSError`."""
        if not os.fstat(self._file).st_nlink:
            self._claim()
            self._open()
            self._write(self._needed(self.number + 1))

    def append(self, line: Line) -> None:
        """Write a line, or raise `OSError`."""
        self.restore()
        if self._count >= self._lines:
            self._write(self._needed(self.number))
            with contextlib.suppress(FileNotFoundError):
                self._newer.replace(self._older)
            self._open()
            self.number, self._count = self.number + 1, 0
        self._write([line])
        self._count += 1
