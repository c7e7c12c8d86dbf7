"""First-come, first-served servers, a block at a time.

A server's state is the work that it has been sent and the time that it has been idle; their sum
is when it will next be free. The arithmetic is that of `bellroute.model.queueing`, operation for
operation, so the two give the same bits.
"""

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints
from bellroute.compiled import kernel
from bellroute.model.fleet import Fleet
from bellroute.simulator.block import Block


@kernel
def _serve(
    state: Floats, order: Ints, release: Floats, size: Floats, server: Bytes
) -> tuple[Floats, Floats]:
    wait, idle = np.empty(len(order)), np.empty(len(order))
    for place in range(len(order)):
        row = np.uint64(order[place])
        at = np.uint64(server[row])
        work, idle_before = state[at, 0] + size[row], state[at, 1]
        lead = release[row] - (work - size[row])
        idle_after = max(idle_before, lead)
        state[at, 0], state[at, 1] = work, idle_after
        wait[row], idle[row] = idle_after - lead, idle_after - idle_before
    return wait, idle


class Servers:
    """The servers of one replica. Give them its blocks in order."""

    def __init__(self, fleet: Fleet) -> None:
        self._state = np.zeros((fleet.servers, 2))

    def serve(self, block: Block, server: Bytes) -> tuple[Floats, Floats]:
        """Each job's wait in its server's queue, and the idle spell that its arrival ended."""
        return _serve(self._state, block.order, block.release, block.size, server)
