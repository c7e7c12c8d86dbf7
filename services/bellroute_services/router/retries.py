"""Recognising a retry by its request id."""

import asyncio
import contextlib
import itertools
import logging
import math
import time
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from bellroute.experiment.runs import STANDING
from bellroute_services.router.journal import Journal, Line
from bellroute_services.router.models import Decision, RouteRequest
from bellroute_services.serving import logs
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.jobs import RETRY_WINDOW_IDS, RETRY_WINDOW_S, is_key_for

_UPKEEP_S = 0.5


def key_of(request: RouteRequest) -> str:
    """What names a request: the run and the request id."""
    return f"{request.run_id or STANDING} {request.request_id}"


@dataclass(slots=True)
class Attempt:
    """Where a request went, so that its retry goes to the one server that can recognise it.

    Attributes:
        retry_key: The name by which that server knows it, `EPOCH.SERIAL/DIGEST KEY`. An id that is
            used again after the window gets a new one.
        expires: The monotonic time at which its window closes.
        file: The number of the journal's file that has its last line.
        undecided: While the first try has no server yet, what its retries wait on.
        decision: For a request that asked for the choice alone.
        retried: Whether a retry has followed it to its server.
    """

    retry_key: str
    service_time: float | None
    server: int = 0
    server_epoch: str = ""
    expires: float = math.inf
    file: int = 0
    undecided: list[asyncio.Future[None]] | None = None
    decision: Decision | None = None
    retried: bool = False

    @property
    def key(self) -> str:
        """The run and the request id."""
        return self.retry_key.partition(" ")[2]

    def is_for(self, service_time: float, digest: str) -> bool:
        """Whether it was for this very request, as far as is known."""
        return self.service_time in (None, service_time) and is_key_for(self.retry_key, digest)


class Retries:
    """The latest request ids, in memory and, after `keep_in`, on disk.

    An id's window opens when its try ends. Later ids push out none whose job may still be running.
    """

    def __init__(self, epoch: str) -> None:
        self._running: dict[str, Attempt] = {}
        self._ended: OrderedDict[str, Attempt] = OrderedDict()
        # What the servers remember from before this router began, in case its disk does not.
        self._recovered: dict[str, Attempt] = {}
        self._epoch, self._serial = epoch, itertools.count()
        self._recovers_until = time.monotonic() + RETRY_WINDOW_S
        self.journal: Journal | None = None

    def keep_in(self, folder: Path) -> None:
        """Take up the ids in this folder, and keep new ones there. May raise `OSError`."""
        # Each id has two lines: as its job is sent, and as it ends.
        journal = Journal(folder, 2 * RETRY_WINDOW_IDS, self._lines_before)
        last: dict[str, tuple[float, Attempt]] = {}
        for file, (retry_key, ended, service_time, server, epoch) in journal.read():
            attempt = Attempt(retry_key, service_time, server or 0, epoch, file=file)
            if server is not None:
                last[attempt.key] = math.inf if ended is None else ended, attempt
            elif attempt.key in last and last[attempt.key][1].retry_key == retry_key:
                del last[attempt.key]
        for ended, attempt in sorted(last.values(), key=lambda each: each[0]):
            attempt.expires = time.monotonic() + RETRY_WINDOW_S - max(time.time() - ended, 0)
            if ended == math.inf:
                self._running[attempt.key] = attempt
            else:
                self._add_ended(attempt)
        self.journal = journal

    def _line(self, attempt: Attempt) -> Line:
        ended = None
        if self._ended.get(attempt.key) is attempt:
            ended = attempt.expires - RETRY_WINDOW_S - time.monotonic() + time.time()
        return attempt.retry_key, ended, attempt.service_time, attempt.server, attempt.server_epoch

    def _lines_before(self, file: int) -> Iterator[Line]:
        now = time.monotonic()
        for attempt in (*self._ended.values(), *self._running.values()):
            if attempt.file < file and attempt.server_epoch and attempt.expires > now:
                yield self._line(attempt)

    def _write(self, attempt: Attempt, line: Line) -> None:
        if self.journal is not None and attempt.server_epoch:
            self.journal.append(line)
            attempt.file = self.journal.number

    def _add_ended(self, attempt: Attempt) -> None:
        self._ended[key := attempt.key] = attempt
        self._ended.move_to_end(key)
        if len(self._ended) > RETRY_WINDOW_IDS:
            self._ended.popitem(last=False)

    async def find(self, key: str, service_time: float, digest: str) -> Attempt | None:
        """The earlier try with this id, once it has a server; or None if there was none."""
        while (
            attempt := self._running.get(key) or self._ended.get(key) or self._recovered.get(key)
        ) and time.monotonic() < attempt.expires:
            if not attempt.is_for(service_time, digest):
                detail = "this request_id was used for another request: new work needs a new id"
                # It may be the same job, written another way.
                raise ServiceError("conflict", detail, retry_safe=False)
            if attempt.undecided is None:
                return attempt
            attempt.undecided.append(asyncio.Future())
            await attempt.undecided[-1]
        return None

    def begin(self, key: str, service_time: float, digest: str) -> Attempt:
        """Note a first try. `end`, `lose` or `forget` must follow."""
        retry_key = f"{self._epoch}.{next(self._serial)}/{digest} {key}"
        self._ended.pop(key, None)
        attempt = self._running[key] = Attempt(retry_key, service_time, undecided=[])
        return attempt

    def sending(self, attempt: Attempt, server: int, server_epoch: str) -> None:
        """Note where a try is about to go, and refuse it if that cannot be written down."""
        attempt.server, attempt.server_epoch = server, server_epoch
        try:
            self._write(attempt, self._line(attempt))
        except OSError as error:
            detail = f"cannot write the request id to --state-dir: {error.strerror}"
            logs.event(logging.ERROR, "request ids cannot be kept", detail=detail)
            raise ServiceError("unavailable", detail, retry_after_s=1) from error
        self._release_retries(attempt)

    def _release_retries(self, attempt: Attempt) -> None:
        waiting, attempt.undecided = attempt.undecided or [], None
        for retry in waiting:
            if not retry.done():
                retry.set_result(None)

    def lose(self, attempt: Attempt) -> None:
        """The try's server was lost, and may go on with the job. Only time closes its window."""
        attempt.expires = time.monotonic() + RETRY_WINDOW_S

    def end(self, attempt: Attempt) -> None:
        """The try is over, and its window opens."""
        attempt.expires = time.monotonic() + RETRY_WINDOW_S
        del self._running[attempt.key]
        self._add_ended(attempt)
        # Without this line, or that of `forget`, a retry only gets more care than it needs.
        with contextlib.suppress(OSError):
            self._write(attempt, self._line(attempt))
        self._release_retries(attempt)

    def forget(self, attempt: Attempt) -> None:
        """The try was certainly not served, or its window has closed: the next is a first try."""
        del self._running[attempt.key]
        with contextlib.suppress(OSError):
            self._write(attempt, (attempt.retry_key, None, None, None, ""))
        self._release_retries(attempt)

    def recover(self, server: int, server_epoch: str, retry_keys: Iterable[str]) -> None:
        """Learn from a server what this router sent there before it restarted."""
        if time.monotonic() < self._recovers_until:
            for retry_key in retry_keys:
                if not retry_key.startswith(self._epoch):
                    attempt = Attempt(retry_key, None, server, server_epoch, self._recovers_until)
                    self._recovered[attempt.key] = attempt

    async def keep(self) -> None:
        """Drop what has expired, and write the journal again if it is deleted."""
        try:
            while True:
                await asyncio.sleep(_UPKEEP_S)
                self._tidy()
        finally:
            self._tidy()

    def _tidy(self) -> None:
        now = time.monotonic()
        for attempt in [each for each in self._running.values() if each.expires <= now]:
            self.forget(attempt)
        if now > self._recovers_until:
            self._recovered.clear()
        if self.journal is not None:
            with contextlib.suppress(OSError):
                self.journal.restore()
