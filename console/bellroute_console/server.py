"""The console as a process."""

import asyncio
import contextlib
import os
import signal
import socket
from collections.abc import Callable
from pathlib import Path

import uvicorn
import uvloop

from bellroute_console.monitor import Monitor
from bellroute_console.routes import make_app
from bellroute_console.runner import Runner
from bellroute_proto.addresses import Stack

_NICENESS = 10
_FLUSH_S = 3


def serve(
    listener: socket.socket,
    find: Callable[[], Stack],
    stack: Stack | None,
    runs: Path,
    on_ready: Callable[[], None],
) -> None:
    """Serve until a signal, then end any run and keep it. With no `stack`, keep trying `find`."""
    monitor = Monitor(find, stack)
    with contextlib.closing(Runner(runs, monitor)) as runner:
        # Only now, so that the load process and any local stack keep the priority that we had.
        with contextlib.suppress(OSError):  # A sandbox may forbid it.
            os.nice(_NICENESS)
        config = uvicorn.Config(
            make_app(runner, monitor, runs, lambda: server.should_exit),
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_FLUSH_S,
        )
        server: uvicorn.Server = uvicorn.Server(config)

        def leave(*_: object) -> None:
            server.should_exit = True

        async def main() -> None:
            async with asyncio.TaskGroup() as group:
                watching = group.create_task(monitor.run())
                on_ready()
                await server.serve([listener])
                watching.cancel()

        # uvicorn puts these back when it is done, so a second signal cannot cut the keeping short.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, leave)
        uvloop.run(main())
