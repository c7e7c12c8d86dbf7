"""Running a request's coroutine without the cost of a task."""

import asyncio
from collections.abc import Coroutine
from typing import Any


class Eager:
    """Starts a coroutine at once, so that one that never waits is over before this returns.

    A task would add a turn of the event loop, and cost about as much as the decision that it
    runs. The coroutine may await futures and tasks, but has no `current_task`, which
    `asyncio.timeout` and `TaskGroup` need. It must handle its own errors.
    """

    __slots__ = ("_awaited", "_coroutine", "done")

    def __init__(self, coroutine: Coroutine[Any, Any, None]) -> None:
        self._coroutine, self.done = coroutine, False
        self._step()

    def _step(self, _: object = None) -> None:
        self._awaited: asyncio.Future[Any] | None = None
        try:
            self._awaited = future = self._coroutine.send(None)
        except (StopIteration, asyncio.CancelledError):
            self.done = True
            return
        if future is None:
            asyncio.get_running_loop().call_soon(self._step)
        else:
            # Whoever takes a future from a coroutine resets this: see `asyncio.isfuture`.
            future._asyncio_future_blocking = False
            future.add_done_callback(self._step)

    def cancel(self) -> None:
        """Cancel what the coroutine is waiting for, if that has not happened yet."""
        if self._awaited is not None:
            self._awaited.cancel()
