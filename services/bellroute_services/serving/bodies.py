"""Reading requests' bodies within limits on size, time and memory, of which Granian has none."""

import asyncio
import contextlib
import time
from typing import Any

import psutil
from granian.rsgi import HTTPProtocol, ProtocolClosed, ProtocolError

from bellroute_services.serving.errors import ServiceError

DEADLINE_S = 10.0
# For all the bodies that are still arriving.
MAX_ARRIVING_BYTES = 64 << 20

_WATCH_S = 0.25
_WATCH_CHUNKED_S = 0.004
# How long memory that a refused body took may stay with the process.
_RELEASE_S = 60.0


def _too_large(max_bytes: int) -> ServiceError:
    return ServiceError("too_large", f"the body may be at most {max_bytes} bytes")


class Bodies:
    """Reads each body in one call, since a call for each chunk would take minutes on tiny ones.

    That call cannot be told where to stop. A body of declared length is checked before it, and a
    chunked one is cut off if the process grows by `MAX_ARRIVING_BYTES` meanwhile.
    """

    def __init__(self) -> None:
        # Each reading task's turns of `watch` so far, in seconds, and those that are cut off.
        self._waited: dict[asyncio.Task[Any], float] = {}
        self._cut_off: dict[asyncio.Task[Any], ServiceError] = {}
        self._chunked: dict[asyncio.Task[Any], int] = {}
        self._declared_bytes = self._ceiling_bytes = 0
        self._ceiling_holds_until = 0.0
        self._process, self._wake = psutil.Process(), asyncio.Event()

    async def read(self, protocol: HTTPProtocol, length: str | None, max_bytes: int) -> bytes:
        """The whole body. `length` is the request's Content-Length."""
        # Not int, which refuses a length that is padded with thousands of zeros.
        declared = int(float(length or 0))
        if declared > max_bytes:
            raise _too_large(max_bytes)
        if self._declared_bytes + declared > MAX_ARRIVING_BYTES:
            raise ServiceError("overloaded", "too many bodies are arriving", retry_after_s=1)
        task = asyncio.current_task()
        assert task is not None
        if length is None:
            if not self._chunked and time.monotonic() > self._ceiling_holds_until:
                self._ceiling_bytes = self._process.memory_info().rss + MAX_ARRIVING_BYTES
            self._chunked[task] = max_bytes
            self._wake.set()
        self._waited[task] = 0.0
        self._declared_bytes += declared
        try:
            body = await protocol()
        except ProtocolClosed:
            raise ServiceError("not_http", "the body broke off") from None
        except asyncio.CancelledError:
            if task not in self._cut_off:
                raise
            task.uncancel()
            raise self._cut_off.pop(task) from None
        finally:
            self._declared_bytes -= declared
            self._chunked.pop(task, None)
            del self._waited[task]
        if len(body) > max_bytes:
            self._ceiling_holds_until = time.monotonic() + _RELEASE_S
            raise _too_large(max_bytes)
        return body

    def _cut(self, task: asyncio.Task[Any], error: ServiceError) -> None:
        if self._cut_off.setdefault(task, error) is error:
            task.cancel()

    async def watch(self) -> None:
        """Enforce the limits. Turns are counted, so a frozen service blames no caller."""
        while True:
            self._wake.clear()
            turn_s = 0.0
            if not self._chunked:
                try:
                    async with asyncio.timeout(_WATCH_S):
                        await self._wake.wait()
                except TimeoutError:
                    turn_s = _WATCH_S
            while self._chunked and turn_s < _WATCH_S:
                await asyncio.sleep(_WATCH_CHUNKED_S)
                turn_s += _WATCH_CHUNKED_S
                if self._process.memory_info().rss > self._ceiling_bytes:
                    self._ceiling_holds_until = time.monotonic() + _RELEASE_S
                    for task, max_bytes in self._chunked.items():
                        self._cut(task, _too_large(max_bytes))
            for task in self._waited:
                self._waited[task] += turn_s
                if self._waited[task] > DEADLINE_S:
                    detail = f"the body did not arrive within {DEADLINE_S:g} s"
                    self._cut(task, ServiceError("too_slow", detail))


async def discard(protocol: HTTPProtocol) -> None:
    """Read a body that nobody wants. Closing on unread bytes would reset away the answer."""
    with contextlib.suppress(ProtocolError, TimeoutError):
        async with asyncio.timeout(DEADLINE_S):
            async for _ in protocol:
                pass
