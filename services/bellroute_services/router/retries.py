"""Recognising a retry by its request id."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bellroute.experiment.runs import STANDING
from bellroute_services.router.journal import Journal
from bellroute_services.router.models import Decision, RouteRequest
from bellroute_services.serving import logs
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.jobs import RETRY_WINDOW_IDS, RETRY_WINDOW_S


def key_of(request: RouteRequest) -> str:
    """What makes two requests the same: the run and the request id."""
    return f"{request.run_id or STANDING} {request.request_id}"


def _key_in(retry_key: str) -> str:
    return retry_key.partition(" ")[2]


@dataclass(slots=True)
class Attempt:
    """Where a request went, so that its retry goes to the one server that can recognise it.

    Attributes:
        retry_key: The name by which that server knows it. An id that is used again after the
            window gets a new one.
        undecided: While the first try has no server yet, what its retries wait on.
        decision: For a request that asked for the choice alone.
        retried: Whether a retry has followed it to its server.
    """

    retry_key: str
    service_time: float | None
    made_at: float
    server: int = 0
    server_epoch: str = ""
    undecided: list[asyncio.Future[None]] | None = None
    decision: Decision | None = None
    retried: bool = False


class Retries:
    """The latest request ids, in memory and, after `keep_in`, on disk."""

    def __init__(self, epoch: str) -> None:
        self._attempts: OrderedDict[str, Attempt] = OrderedDict()
        self._epoch, self._serial = epoch, itertools.count()
        self._journal: Journal | None = None
        # What the servers remember from before this router began, in case its disk does not.
        self._recovered: dict[str, Attempt] = {}
        self._began = time.monotonic()

    @property
    def on_disk(self) -> bool:
        """Whether ids outlive this process."""
        return self._journal is not None

    def keep_in(self, folder: Path) -> None:
        """Take up the ids in this folder, and keep new ones there. May raise `OSError`."""
        journal, to_monotonic = Journal(folder, RETRY_WINDOW_IDS), time.monotonic() - time.time()
        for retry_key, unix_s, service_time, server, server_epoch in journal.read():
            key = _key_in(retry_key)
            if server is not None:
                made_at = unix_s + to_monotonic
                attempt = Attempt(retry_key, service_time, made_at, server, server_epoch)
                self._add(key, attempt)
            elif (known := self._attempts.get(key)) and known.retry_key == retry_key:
                del self._attempts[key]
        self._journal = journal

    def _write(self, attempt: Attempt, server: int | None, server_epoch: str) -> None:
        if self._journal is not None:
            unix_s = time.time() - (time.monotonic() - attempt.made_at)
            line = attempt.retry_key, unix_s, attempt.service_time, server, server_epoch
            self._journal.append(line, new_id=not attempt.server_epoch)

    def _add(self, key: str, attempt: Attempt) -> Attempt:
        self._attempts[key] = attempt
        self._attempts.move_to_end(key)
        if len(self._attempts) > RETRY_WINDOW_IDS:
            self._attempts.popitem(last=False)
        return attempt

    async def find(self, key: str, service_time: float) -> Attempt | None:
        """The earlier try with this id, once it has a server; or None if there was none."""
        while (
            attempt := self._attempts.get(key) or self._recovered.get(key)
        ) and time.monotonic() - attempt.made_at < RETRY_WINDOW_S:
            if attempt.service_time not in (None, service_time):
                detail = "this request_id was used for a request with another service_time"
                raise ServiceError("conflict", detail)
            if attempt.undecided is None:
                return attempt
            attempt.undecided.append(asyncio.Future())
            await attempt.undecided[-1]
        return None

    def begin(self, key: str, service_time: float) -> Attempt:
        """Note a first try. `settle` or `forget` must follow."""
        retry_key = f"{self._epoch}.{next(self._serial)} {key}"
        return self._add(key, Attempt(retry_key, service_time, time.monotonic(), undecided=[]))

    def sending(self, attempt: Attempt, server: int, server_epoch: str) -> None:
        """Note where a try is about to go, and refuse it if that cannot be written down."""
        try:
            self._write(attempt, server, server_epoch)
        except OSError as error:
            detail = f"cannot write the request id to --state-dir: {error.strerror}"
            logs.event(logging.ERROR, "request ids cannot be kept", detail=detail)
            raise ServiceError("unavailable", detail, retry_after_s=1) from error
        attempt.server, attempt.server_epoch = server, server_epoch
        self.settle(attempt)

    def settle(self, attempt: Attempt) -> None:
        """The first try is decided: let its retries go on."""
        waiting, attempt.undecided = attempt.undecided or [], None
        for retry in waiting:
            if not retry.done():
                retry.set_result(None)

    def forget(self, key: str, attempt: Attempt) -> None:
        """The try was certainly not served, so the next is a first try."""
        if self._attempts.get(key) is attempt:
            del self._attempts[key]
        if attempt.server_epoch:
            # Without this line a retry is only treated with more care than it needs.
            with contextlib.suppress(OSError):
                self._write(attempt, None, "")
        self.settle(attempt)

    def recover(self, server: int, server_epoch: str, retry_keys: Iterable[str]) -> None:
        """Learn from a server what this router sent there before it restarted."""
        if time.monotonic() - self._began < RETRY_WINDOW_S:
            for retry_key in retry_keys:
                if not retry_key.startswith(self._epoch):
                    attempt = Attempt(retry_key, None, self._began, server, server_epoch)
                    self._recovered[_key_in(retry_key)] = attempt
