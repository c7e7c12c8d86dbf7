"""The `live` source: halves measured on request."""

import functools
import itertools
import time
from collections import OrderedDict
from typing import Any, NamedTuple

import numpy as np

from bellroute.arrays import Floats
from bellroute.experiment.runs import CHUNK, RunSpec
from bellroute.games.strategy import GameStrategy, outcome_chances
from bellroute.quantum.link import Supply
from bellroute.quantum.planes import Z_X
from bellroute.quantum.source import Source, collapse, observable
from bellroute_proto.v1.device_pb2 import Half, Pair, Reading

MAX_WAITING = 65_536
# A half is given up once both routers have measured a pair that is newer by this long. Its request
# was then lost, and it must not go to the next request that has the same index.
OVERTAKEN_S = 1.0


class _Waiting(NamedTuple):
    """An index that one side has asked for: the pair that it got, or else the refusal."""

    side: int
    unix_s: float
    refusal: Reading.State.ValueType = Reading.STATE_NO_PAIR
    pair: Pair | None = None
    # What the first outcome leaves for the other half, and the pair's serial number.
    left: Any = None
    number: int = 0


def _supply(source: Source, origin_unix_s: float, count: int, chunk: int) -> tuple[Supply, Floats]:
    taken = source.take(np.array([time.time() - origin_unix_s]))
    supply = source.supply(chunk * count, count, taken)
    return supply, source.delivered(supply)


class LivePairs:
    """One link's pairs. An index names the link's next pair, until both sides have asked for it.

    Outcomes are drawn by a pair's serial number, so no outcome is given twice, whatever the index.
    """

    def __init__(self, spec: RunSpec, seed: int, expiry_s: float) -> None:
        self._spec, self._expiry_s = spec, expiry_s
        self._source = Source(spec.link, spec.demand, seed, spec.planes)
        self._numbers = itertools.count()
        self._waiting: OrderedDict[int, _Waiting] = OrderedDict()
        # The side whose half expired, by index. None is a used tick, which has no second pair.
        self._closed: OrderedDict[int, int | None] = OrderedDict()
        self._overtaken_unix_s = 0.0
        # An index takes a logged pair when it is first asked for, so none can be drawn ahead.
        self._count = 1 if self._source.replay else CHUNK
        draw = functools.partial(_supply, self._source, spec.origin_unix_s, self._count)
        # Caching a bound method would make a cycle, and keep an ended run's pairs in memory.
        self._chunk = functools.lru_cache(maxsize=8)(draw)
        self.delivered = [0, 0]

    @property
    def held(self) -> int:
        return len(self._waiting)

    def expire(self, now: float) -> None:
        """Free the halves that have waited too long, or are too many."""
        waiting, oldest = self._waiting, max(now - self._expiry_s, self._overtaken_unix_s)
        while waiting and (
            len(waiting) > MAX_WAITING or next(iter(waiting.values())).unix_s < oldest
        ):
            index, first = waiting.popitem(last=False)
            if first.refusal != Reading.STATE_EXPIRED:
                self._closed[index] = 1 - first.side
        while len(self._closed) > MAX_WAITING:
            self._closed.popitem(last=False)

    def _draw(self, side: int, half: Half, pair: Pair, rows: Any, coin: float) -> tuple[int, Any]:
        """An outcome, and what it leaves for the other half, as the `rows` of the next draw."""
        axis = Z_X.axis(side, half.angles[pair.bell_state])
        if half.axes:
            given = half.axes[pair.bell_state]
            axis = given.x, given.y, given.z
        outcome, left = collapse(rows, observable(axis, self._spec.link.readout[side]), coin)
        return outcome, [left]

    def _first(self, side: int, half: Half, now: float, partner_lost: bool) -> Reading:
        """Take the link's next pair, and draw this side's outcome from its marginal."""
        number = next(self._numbers)
        chunk, at = divmod(half.pair_index if self._spec.clocked else number, self._count)
        supply, states = self._chunk(chunk)
        if partner_lost or not supply.available[at]:
            self._waiting[half.pair_index] = _Waiting(side, now)
            return Reading(state=Reading.STATE_NO_PAIR)
        pair = Pair(
            herald=supply.herald[at],
            bell_state=supply.bell_state[at],
            fidelity=supply.fidelity[at],
            created_unix_s=now - supply.age_s[at],
        )
        rows, source = (states[at] if side else states[at].T).tolist(), self._source
        outcome, left = self._draw(side, half, pair, rows, source.outcome.uniform(number))
        self._waiting[half.pair_index] = _Waiting(
            side, now, Reading.STATE_ALREADY_MEASURED, pair, left, number
        )
        return self._reading(side, number, outcome, pair)

    def _reading(self, side: int, number: int, outcome: int, pair: Pair) -> Reading:
        """A lost half has an outcome that nobody sees, so its partner's chances do not change."""
        self.delivered[side] += 1
        efficiency = self._spec.link.efficiencies[side]
        if efficiency < 1 and self._source.detection[side].uniform(number) >= efficiency:
            return Reading(state=Reading.STATE_NOT_DETECTED, pair=pair)
        return Reading(state=Reading.STATE_MEASURED, outcome=outcome, pair=pair)

    def measure(self, side: int, half: Half, partner_lost: bool = False) -> Reading:
        """One side's outcome. The first side never waits, and the second shares its refusal."""
        index, now = half.pair_index, time.time()
        if index >= self._spec.pairs:
            return Reading(state=Reading.STATE_NO_PAIR)
        self.expire(now)
        if first := self._waiting.get(index):
            if first.side != side:
                del self._waiting[index]
                self._overtaken_unix_s = max(self._overtaken_unix_s, first.unix_s - OVERTAKEN_S)
                if self._spec.clocked:
                    self._closed[index] = None
            if first.side == side or first.pair is None:
                return Reading(state=first.refusal)
            coin = self._source.noise.uniform(first.number)
            outcome, _ = self._draw(side, half, first.pair, first.left, coin)
            return self._reading(side, first.number, outcome, first.pair)
        if self._spec.clocked and index in self._closed:
            late = self._closed[index] == side
            return Reading(state=Reading.STATE_EXPIRED if late else Reading.STATE_ALREADY_MEASURED)
        if self._closed.pop(index, None) == side:
            # A late request, or the index's next use, whose partner must then fall back too.
            self._waiting[index] = _Waiting(side, now, Reading.STATE_EXPIRED)
            return Reading(state=Reading.STATE_EXPIRED)
        return self._first(side, half, now, partner_lost)


class OwnStatePairs(LivePairs):
    """Pairs in a game strategy's own state, of any dimension. The link says only when they come."""

    def __init__(self, spec: RunSpec, seed: int, expiry_s: float, game: GameStrategy) -> None:
        super().__init__(spec, seed, expiry_s)
        a, b = game.measurements or ((), ())
        self._chances = functools.lru_cache(maxsize=4096)(
            lambda x, y: outcome_chances(game.state, a[x], b[y], spec.link.readout)
        )

    def _draw(self, side: int, half: Half, pair: Pair, rows: Any, coin: float) -> tuple[int, Any]:
        """The first side draws from its marginal, and leaves a tuple of its input and outcome."""
        # Any input of the other side gives the same marginal.
        other, seen = rows if isinstance(rows, tuple) else (0, None)
        table = self._chances(other, half.input).T if side else self._chances(half.input, other)
        sums = np.cumsum(table.sum(axis=1) if seen is None else table[:, seen])
        outcome = int(np.searchsorted(sums[:-1], coin * sums[-1], side="right"))
        return 1 - 2 * outcome, (half.input, outcome)
