"""Starting a child process again when it ends."""

from collections.abc import Callable
from dataclasses import dataclass

from bellroute.errors import StackError
from bellroute_services.processes import Child

FIRST_PAUSE_S = 0.25
MAX_RESTARTS = 5
# A child that has run this long has its earlier deaths forgiven.
STEADY_S = 60.0


@dataclass
class Kept:
    """A child that is restarted after a pause that doubles, until it has died too often."""

    name: str
    child: Child
    start: Callable[[], Child]
    given_up: bool = False
    _restarts: int = 0
    _started_at: float = 0.0
    _due: float | None = None

    def check(self, now: float) -> str | None:
        """Do what is due at this monotonic time, and say what happened, if anything did."""
        if self.given_up or (status := self.child.poll()) is None:
            return None
        if self._due is None:
            if now - self._started_at > STEADY_S:
                self._restarts = 0
            died = f"{self.name} exited with status {status}"
            if self._restarts >= MAX_RESTARTS:
                self.given_up = True
                return f"error: {died}, after {MAX_RESTARTS} restarts in a row: giving up on it"
            pause_s = FIRST_PAUSE_S * 2**self._restarts
            self._due = now + pause_s
            return f"{died}: restarting it in {pause_s:g} s"
        if now < self._due:
            return None
        self._restarts, self._started_at, self._due = self._restarts + 1, now, None
        try:
            self.child = self.start()
        except (StackError, OSError) as error:
            return f"{self.name}: {error}"
        return f"{self.name} restarted as process {self.child.pid}"
