"""Asynchronous generators in a process of their own. Run as a module, this is that process.

It ends when its parent closes their connection, however the parent ended. It first closes its
generator, which can thus keep what it has measured.
"""

import asyncio
import contextlib
import signal
import subprocess
import sys
from multiprocessing.connection import Connection, Pipe
from typing import Any

import uvloop

from bellroute.errors import BellrouteError, StackError

_COMMAND = (sys.executable, "-P", "-m", __name__)


class Remote:
    """A new process. It has its own session, so that Ctrl-C reaches only the parent."""

    def __init__(self) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                _COMMAND, stdin=theirs.fileno(), stdout=subprocess.DEVNULL, start_new_session=True
            )

    def ask(self, message: object) -> Any:
        """What its generator yields when sent this, or None at its end. A function starts one."""
        try:
            self._pipe.send(message)
            answer = self._pipe.recv()
        except (EOFError, OSError):
            ended = f"ended early, with status {self.process.wait()}"
            raise StackError(f"a process of the load generator {ended}") from None
        if isinstance(answer, BellrouteError):
            raise answer
        return answer

    def close(self, deadline_s: float = 0.0) -> None:
        """Let it end, and kill it if that takes longer than this."""
        self._pipe.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(deadline_s)
        self.process.kill()
        self.process.wait()


async def _answer(parent: Connection) -> None:
    """A thread waits on the parent, so that a pacer need not."""
    async with contextlib.AsyncExitStack() as started:
        while True:
            if callable(message := await asyncio.to_thread(parent.recv)):
                await started.aclose()
                steps = await started.enter_async_context(contextlib.aclosing(message()))
                message = None
            try:
                answer = await steps.asend(message)
            except (StopAsyncIteration, BellrouteError) as end:
                answer = end if isinstance(end, BellrouteError) else None
            await asyncio.to_thread(parent.send, answer)


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    with contextlib.suppress(EOFError, ConnectionError):
        uvloop.run(_answer(Connection(sys.stdin.fileno())))
