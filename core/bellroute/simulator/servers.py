"""Two first-come, first-served servers, a block at a time.

A server's state is the work that it has been sent and the time that it has been idle; their sum
is when it will next be free. The arithmetic is that of `bellroute.model.queueing`, operation for
operation, so the two give the same bits.
"""

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.simulator.block import Block
from bellroute.simulator.compiled import Bytes, kernel


@kernel
def _admit(state: Floats, server: int, release: float, size: float) -> tuple[float, float]:
    place = np.uint64(server)
    work, idle_before = state[place, 0] + size, state[place, 1]
    lead = release - (work - size)
    idle = max(idle_before, lead)
    state[place, 0], state[place, 1] = work, idle
    return idle - lead, idle - idle_before


@kernel
def _serve(
    state: Floats, order: Ints, release: Floats, size: Floats, server: Bytes
) -> tuple[Floats, Floats]:
    wait, idle = np.empty(len(order)), np.empty(len(order))
    for place in range(len(order)):
        row = np.uint64(order[place])
        wait[row], idle[row] = _admit(state, server[row], release[row], size[row])
    return wait, idle


@kernel
def _serve_stale(
    state: Floats,
    order: Ints,
    release: Floats,
    size: Floats,
    side: Bytes,
    delay: float,
    history: Floats,
) -> tuple[Bytes, Floats, Floats, int]:
    count = len(order)
    server, wait, idle = np.empty(count, np.int8), np.empty(count), np.empty(count)
    known, written = 0, len(history) - count
    for row in order:
        then = release[row] - delay
        while known + 1 < written and history[known + 1, 0] <= then:
            known += 1
        free_0, free_1 = max(history[known, 1], then), max(history[known, 2], then)
        server[row] = (free_1 < free_0) | ((free_1 == free_0) & side[row])
        wait[row], idle[row] = _admit(state, server[row], release[row], size[row])
        history[written, 0] = release[row]
        history[written, 1] = state[0, 0] + state[0, 1]
        history[written, 2] = state[1, 0] + state[1, 1]
        written += 1
    return server, wait, idle, known


class Servers:
    """The two servers of one replica. Give them its blocks in order."""

    def __init__(self) -> None:
        self._state = np.zeros((2, 2))
        # After each recent job: its release, and when each server would then next be free.
        self._history = np.full((1, 3), -np.inf)

    def serve(self, block: Block, server: Bytes) -> tuple[Floats, Floats]:
        """Each job's wait in its server's queue, and the idle spell that its arrival ended."""
        return _serve(self._state, block.order, block.release, block.size, server)

    def serve_stale(self, block: Block, delay: float) -> tuple[Bytes, Floats, Floats]:
        """Send each job to the server that had less work `delay` ago, and serve it."""
        history = np.concatenate([self._history, np.empty((len(block), 3))])
        server, wait, idle, known = _serve_stale(
            self._state, block.order, block.release, block.size, block.side, float(delay), history
        )
        self._history = history[known:]
        return server, wait, idle
