"""Recognising a retry by its request id."""

import asyncio
import itertools
import time
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass

from bellroute.experiment.runs import STANDING
from bellroute_services.router.models import Decision, RouteRequest
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.jobs import RETRY_WINDOW_IDS, RETRY_WINDOW_S


def key_of(request: RouteRequest) -> str:
    """What makes two requests the same: the run and the request id."""
    return f"{request.run_id or STANDING} {request.request_id}"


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
    """The latest request ids."""

    def __init__(self, epoch: str) -> None:
        self._attempts: OrderedDict[str, Attempt] = OrderedDict()
        self._epoch, self._serial = epoch, itertools.count()

    def _add(self, key: str, attempt: Attempt) -> Attempt:
        self._attempts[key] = attempt
        self._attempts.move_to_end(key)
        if len(self._attempts) > RETRY_WINDOW_IDS:
            self._attempts.popitem(last=False)
        return attempt

    async def find(self, key: str, service_time: float) -> Attempt | None:
        """The earlier try with this id, once it has a server; or None if there was none."""
        while (
            attempt := self._attempts.get(key)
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
        self.settle(attempt)

    def recover(self, server: int, server_epoch: str, retry_keys: Iterable[str]) -> None:
        """Learn from a server what this router sent there before it restarted."""
        for retry_key in retry_keys:
            key = retry_key.partition(" ")[2]
            known = self._attempts.get(key)
            ours = retry_key.startswith(self._epoch)
            if not ours and (known is None or known.service_time is None):
                self._add(key, Attempt(retry_key, None, time.monotonic(), server, server_epoch))
