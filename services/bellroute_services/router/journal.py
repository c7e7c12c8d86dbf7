"""A file of where each request id went, so that a restarted router still knows a retry."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json

# The retry key, the Unix time of the first try, its service time, its server and that server's
# epoch. With no server, the try was certainly not served.
Line = tuple[str, float, float | None, int | None, str]

_LINE: TypeAdapter[Line] = TypeAdapter(Line)


class Journal:
    """JSON lines in two files, of which the older is dropped when the newer holds `ids` ids.

    A line is with the kernel before its job is sent, so it outlives the process however that
    ends. It is not synced to the disk, which would cost each job a millisecond or more.
    """

    def __init__(self, folder: Path, ids: int) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._older, self._newer = folder / "ids-v1.older.jsonl", folder / "ids-v1.jsonl"
        self._ids, self._count = ids, 0
        try:
            fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise OSError(error.errno, "another router is using it") from error
        self._file = self._open()

    def _open(self) -> int:
        return os.open(self._newer, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)

    def read(self) -> Iterator[Line]:
        """Every whole line, oldest first. It is called once, before any `append`."""
        for path in filter(Path.exists, (self._older, self._newer)):
            keys = set()
            for text in path.read_bytes().split(b"\n"):
                with contextlib.suppress(ValidationError):
                    line = _LINE.validate_json(text)
                    keys.add(line[0])
                    yield line
            self._count = len(keys)

    def append(self, line: Line, new_id: bool) -> None:
        """Write a line, or raise `OSError`."""
        if self._count >= self._ids:
            with contextlib.suppress(FileNotFoundError):
                self._newer.replace(self._older)
            full, self._file, self._count = self._file, self._open(), 0
            os.close(full)
        # The break comes first, so that a line cut short by a full disk spoils no other.
        text = b"\n" + to_json(line)
        while text:
            text = text[os.write(self._file, text) :]
        self._count += new_id
