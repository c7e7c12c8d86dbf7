"""Coordinate descent over a table's cells, on one fixed sample of requests.

A change is judged by running the sample again. Two things make that cheap. The run is kept in
blocks, and a block is skipped if it starts in the same state and visits no changed cell. And a
change that is clearly worse is dropped without finishing the sample.
"""

import math
from typing import NamedTuple

import numpy as np

from bellroute.arrays import Bytes, Floats, Words
from bellroute.compiled import kernel

_BLOCK = 16
# Runs that stay apart are cut into stretches of this many blocks, which count as independent.
_STRETCH = 16
# In standard errors: a change is dropped once it is this much worse, and kept if this much better.
_DROP, _KEEP = 2.0, 1.0
# A state holds when each server is free, and for each router when its own jobs would be done on
# each server, and its last server.
_STATE = 8


class Sample(NamedTuple):
    """Requests in the order in which they reach the servers, and the baseline task.

    Attributes:
        rows: Each request's time, size, size as seen, own router's gap, and weight in the wait.
        picked: The server that its half of the pair picks.
        warmup_rate: 0 if the task instead loses the first `cold` of every idle spell.
        cold: How long an idle server takes to reach full speed.
        curve: For a user's own task, rows of idle times, the output lost by each, and its slope.
    """

    rows: Floats
    side: Bytes
    picked: Bytes
    drain: float
    warmup_rate: float
    cold: float
    curve: Floats


class Run(NamedTuple):
    """A table's run: each block's first state, its cost, and a bit for each cell that it visits."""

    states: Floats
    costs: Floats
    visits: Words


@kernel
def _serve(
    sample: Sample, entries: Bytes, cuts: Floats, start: int, end: int, state: Floats, visits: Words
) -> tuple[float, float, float]:
    """Run some requests on from `state`: their wait, the output lost, and server 1's work.

    `cuts` has a row each for size, lead and gap, which is padded with NaN.
    """
    rows, rate = sample.rows, sample.warmup_rate
    _, sizes, leads, gaps, _ = entries.shape
    flat, wait, lost, work, now = entries.reshape(-1), 0.0, 0.0, 0.0, 0.0
    for row in range(np.uint64(start), np.uint64(end)):
        now, seen, side = rows[row, 0], rows[row, 2], np.int64(sample.side[row])
        own = 2 + 3 * side
        ahead = max(state[np.uint64(own)], now) - max(state[np.uint64(own + 1)], now)
        size = lead = gap = 0
        for place in range(cuts.shape[1]):
            size += seen >= cuts[0, place]
            lead += ahead >= cuts[1, place]
            gap += rows[row, 3] >= cuts[2, place]
        last = int(state[np.uint64(own + 2)])
        cell = (((side * sizes + size) * leads + lead) * gaps + gap) * 2 + last
        visits[np.uint64(cell >> 6)] |= np.uint64(1) << np.uint64(cell & 63)
        entry = flat[np.uint64(cell)]
        server = (entry & 1) ^ (sample.picked[row] & (entry >> 1))
        at, mine = np.uint64(server), np.uint64(own + server)
        state[mine] = max(state[mine], now) + seen / sample.drain
        state[np.uint64(own + 2)] = server
        idle = now - state[at]
        if idle > 0 and sample.curve.size:
            spell = min(idle, sample.cold)
            knot = np.searchsorted(sample.curve[0], spell) - 1
            lost += sample.curve[1, knot] + sample.curve[2, knot] * (spell - sample.curve[0, knot])
        elif idle > 0:
            lost += (1 - math.exp(-rate * idle)) / rate if rate else min(idle, sample.cold)
        wait += max(-idle, 0.0) * rows[row, 4]
        work += server * rows[row, 1]
        state[at] = max(state[at], now) + rows[row, 1]
    # Forget what can no longer matter, so that two runs can meet again.
    for server in range(2):
        state[server] = max(state[server], now - sample.cold)
        state[2 + server] = max(state[2 + server], now)
        state[5 + server] = max(state[5 + server], now)
    return wait, lost, work


@kernel
def totals(sample: Sample, entries: Bytes, cuts: Floats) -> tuple[float, float, float]:
    """The whole sample's wait, the output lost, and server 1's work."""
    visits = np.zeros(entries.size // 64 + 1, np.uint64)
    return _serve(sample, entries, cuts, 0, len(sample.side), np.zeros(_STATE), visits)


@kernel
def _rerun(
    sample: Sample,
    entries: Bytes,
    cuts: Floats,
    price: float,
    run: Run,
    changed: Words,
    keep: bool | np.bool_,
) -> bool:
    """Whether this table clearly costs less than `run`. With `keep` it replaces that run."""
    states, costs, visits = run
    state, seen = np.empty(_STATE), np.empty(len(changed), np.uint64)
    change = squares = stretch = 0.0
    apart = False
    for block in range(len(costs)):
        if not apart:
            touched = np.uint64(0)
            for word in range(len(changed)):
                touched |= visits[block, word] & changed[word]
            if not touched:
                continue
            for place in range(_STATE):
                state[place] = states[block, place]
        seen[:] = 0
        start = block * _BLOCK
        wait, lost, _ = _serve(sample, entries, cuts, start, start + _BLOCK, state, seen)
        stretch += wait + price * lost - costs[block]
        apart = False
        for place in range(_STATE):
            apart |= state[place] != states[block + 1, place]
        if keep:
            costs[block] = wait + price * lost
            for place in range(_STATE):
                states[block + 1, place] = state[place]
            for word in range(len(seen)):
                visits[block, word] = seen[word]
        elif not apart or (len(costs) - 1 - block) % _STRETCH == 0:
            change, squares, stretch = change + stretch, squares + stretch**2, 0.0
            if change > _DROP * math.sqrt(squares):
                return False
    return change < -_KEEP * math.sqrt(squares) - 1e-6


def run_of(sample: Sample, entries: Bytes, cuts: Floats, price: float) -> Run:
    """A table's run, at this price for a unit of lost output."""
    blocks, words = len(sample.side) // _BLOCK, entries.size // 64 + 1
    every = ~np.zeros((blocks, words), np.uint64)
    run = Run(np.zeros((blocks + 1, _STATE)), np.zeros(blocks), every)
    _rerun(sample, entries, cuts, price, run, ~np.zeros(words, np.uint64), True)
    return run


def improves(sample: Sample, entries: Bytes, cuts: Floats, price: float, run: Run) -> bool:
    """Whether other cuts or other outcomes do better than `run`, which then becomes theirs."""
    trial = sample, entries, cuts, price, run, ~np.zeros(run.visits.shape[1], np.uint64)
    if better := _rerun(*trial, False):
        _rerun(*trial, True)
    return better


@kernel
def sweep(
    sample: Sample, entries: Bytes, cuts: Floats, price: float, run: Run, moves: Bytes
) -> Bytes:
    """The table after trying each move once, and keeping those that help.

    A move is a flat table with −1 in the cells that it leaves alone.
    """
    for move in moves:
        trial, changed = entries.copy(), np.zeros(run.visits.shape[1], np.uint64)
        flat = trial.reshape(-1)
        for cell in range(len(flat)):
            if 0 <= move[cell] != flat[cell]:
                flat[cell] = move[cell]
                changed[cell >> 6] |= np.uint64(1) << np.uint64(cell & 63)
        # A plain True and False would each have Numba compile `_rerun` again.
        if changed.any() and _rerun(sample, trial, cuts, price, run, changed, np.bool_(False)):
            _rerun(sample, trial, cuts, price, run, changed, np.bool_(True))
            entries = trial
    return entries
