"""A real baseline program, paused while customers are served."""

import contextlib
import os
import shlex
import signal
import subprocess
import sys

from bellroute.errors import InputError

# Reads until the server's end of the pipe closes, then ends the program's whole group. A paused
# program could not notice by itself that the server had been killed.
_REAPER = "import os, sys; sys.stdin.read(); os.killpg(int(sys.argv[1]), 9)"


class Program:
    """A command, split as a shell would but run without one, in a process group of its own."""

    def __init__(self, command: str) -> None:
        # The server's settings hold its token, and its standard error is a log of JSON lines.
        env = {key: value for key, value in os.environ.items() if not key.startswith("BELLROUTE_")}
        try:
            self._process = subprocess.Popen(
                shlex.split(command),
                env=env,
                stdin=subprocess.DEVNULL,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except (OSError, ValueError, IndexError) as error:
            raise InputError(f"cannot run the baseline command {command!r}: {error}") from error
        self._reaper = subprocess.Popen(
            [sys.executable, "-IS", "-c", _REAPER, str(self._process.pid)],
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    @property
    def running(self) -> bool:
        """Whether the program has not ended. It is not started again if it does."""
        # Not reaped until `stop`, so that its id cannot pass to a process that we would signal.
        flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
        return os.waitid(os.P_PID, self._process.pid, flags) is None

    def _signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, number)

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
        self._reaper.communicate()
        self._process.wait()
