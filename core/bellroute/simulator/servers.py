"""First-come, first-served servers, a block at a time.

With one slot, a server's state is the work that it has been sent and the time that it has been
idle; their sum is when it will next be free. The arithmetic is that of `bellroute.model.queueing`,
operation for operation, so the two give the same bits.
"""

import numpy as np

from bellroute.arrays import Floats, Ints, Shorts
from bellroute.compiled import kernel
from bellroute.model.fleet import Fleet
from bellroute.simulator.block import Block


@kernel
def _serve(
    state: Floats, order: Ints, release: Floats, size: Floats, server: Shorts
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


@kernel
def _serve_slots(
    free: Floats, order: Ints, release: Floats, length: Floats, server: Shorts
) -> tuple[Floats, Floats]:
    """`free` has each server's slots in the order in which they are next free."""
    wait, idle = np.empty(len(order)), np.empty(len(order))
    for place in range(len(order)):
        row = np.uint64(order[place])
        at, now = np.uint64(server[row]), release[row]
        first = free[at, 0]
        wait[row], idle[row] = max(first - now, 0.0), max(now - first, 0.0)
        finish = max(first, now) + length[row]
        # One pass of a bubble sort, which needs no branch.
        for slot in range(np.uint64(1), np.uint64(free.shape[1])):
            other = free[at, slot]
            free[at, slot - np.uint64(1)], finish = min(finish, other), max(finish, other)
        free[at, -1] = finish
    return wait, idle


class Servers:
    """The servers of one replica. Give them its blocks in order."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._state = fleet, np.zeros((fleet.servers, max(fleet.slots, 2)))

    def serve(self, block: Block, server: Shorts) -> tuple[Floats, Floats]:
        """Each job's wait in its server's queue, and the idle spell that its arrival ended."""
        fleet = self._fleet
        length = block.size / fleet.speed[server] if fleet.speeds else block.size
        serve = _serve if fleet.slots == 1 else _serve_slots
        return serve(self._state, block.order, block.release, length, server)
