"""Joining partners' test rounds into one running CHSH estimate over all links."""

import time
from collections import OrderedDict, defaultdict, deque

from bellroute.quantum import chsh
from bellroute_proto.v1.broker_pb2 import TestRound

# The estimate is over recent rounds only, so that it follows a source as it degrades.
MAX_ROUNDS = 2000
OLDEST_ROUND_S = 600.0


class ChshMonitor:
    """Routers report after they have measured, so this plays no part in any decision."""

    def __init__(self) -> None:
        self._unmatched = defaultdict[int, OrderedDict[int, tuple[int, int]]](OrderedDict)
        self._scores: deque[tuple[float, int]] = deque(maxlen=MAX_ROUNDS)
        self.rounds = 0

    def add(self, router: int, round_: TestRound) -> None:
        """Take one router's half of a round."""
        if round_.setting > 1 or abs(round_.outcome) != 1:
            return
        other = self._unmatched[router ^ 1].pop(round_.pair_index, None)
        if other is None:
            mine = self._unmatched[router]
            mine[round_.pair_index] = round_.setting, round_.outcome
            if len(mine) > MAX_ROUNDS:
                mine.popitem(last=False)
            return
        score = chsh.score(round_.setting, other[0], round_.outcome, other[1])
        self._scores.append((time.monotonic(), score))
        self.rounds += 1

    def estimate(self) -> tuple[float, float] | None:
        """S and its standard error, or None if no round is recent."""
        since = time.monotonic() - OLDEST_ROUND_S
        return chsh.estimate(score for when, score in self._scores if when >= since)
