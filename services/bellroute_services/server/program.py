"""A real baseline program, paused while jobs are served."""

import os
import shlex
import signal
import subprocess
import sys

from bellroute.errors import InputError
from bellroute_services.processes import Child, stop

# Reads until the server's end of the pipe closes, then kills the program's whole group. A paused
# program could not notice by itself that the server had been killed.
_REAPER = "import os, sys; sys.stdin.read(); os.killpg(int(sys.argv[1]), 9)"


class Program:
    """A command, split as a shell would but run without one, in a process group of its own."""

    def __init__(self, command: str) -> None:
        try:
            # The server's own standard error is a log of JSON lines.
            self._child = Child(
                shlex.split(command), stdin=subprocess.DEVNULL, stderr=subprocess.STDOUT
            )
        except (OSError, ValueError, IndexError) as error:
            raise InputError(f"cannot run the baseline command {command!r}: {error}") from error
        reaper = [sys.executable, "-IS", "-c", _REAPER, str(self._child.pid)]
        self._reaper = Child(reaper, stderr=subprocess.DEVNULL)
        self._group_exists = True

    @property
    def running(self) -> bool:
        """Whether the program has not ended. It is not started again if it does."""
        if self._child.poll() is not None:
            self._signal(0)
        return self._child.returncode is None

    def _signal(self, number: int) -> None:
        try:
            if self._group_exists:
                os.killpg(self._child.pid, number)
        except ProcessLookupError:
            # The id of an empty group may pass to another, which must never be signalled.
            self._group_exists = False
            self._reaper.kill()
        except PermissionError:
            pass

    def pause(self) -> None:
        """Freeze the program and its children."""
        self._signal(signal.SIGSTOP)

    def resume(self) -> None:
        """Let them run again."""
        self._signal(signal.SIGCONT)

    def stop(self) -> None:
        """Ask them to end. Those that have not are killed when `close` is called."""
        self._signal(signal.SIGTERM)
        self.resume()

    def close(self) -> None:
        """Kill whatever is left."""
        self._signal(signal.SIGKILL)
        stop(self._reaper, self._child)
