"""The routers as the broker sees them. They never talk, so only it can compare them."""

import logging
import math
import time
from collections import OrderedDict, defaultdict, deque

from bellroute.quantum import chsh
from bellroute_proto.v1.broker_pb2 import SyncRequest, TestRound
from bellroute_services.serving import logs

# A router that has missed about five syncs is taken to be cut off.
SILENCE_S = 1.0
# An older sync is left out of the comparison of clocks and standing runs.
_MAX_AGE_S = 5.0
# The estimate is over recent rounds only, so that it follows a source as it degrades.
MAX_ROUNDS = 2000
OLDEST_ROUND_S = 600.0


class Routers:
    """What each router last reported, and when it last called. Partners differ in the last bit."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._syncs: dict[int, tuple[float, SyncRequest]] = {}
        self._heard_at: dict[int, float] = {}
        self._source_up_at: dict[int, float] = {}

    def heard(self, router: int) -> None:
        """Note a call from this router."""
        self._heard_at[router] = time.monotonic()

    def update(self, router: int, request: SyncRequest) -> None:
        """Take in a router's sync, and warn when the standing runs come to differ."""
        differed, now = self.standing_runs_differ, time.monotonic()
        self._syncs[router], self._heard_at[router] = (now, request), now
        # A router that has just started may sync before it has reached its source.
        if not request.source_down or router not in self._source_up_at:
            self._source_up_at[router] = now
        if self.standing_runs_differ and not differed:
            logs.event(
                logging.WARNING,
                "the routers' standing runs differ",
                detail="their decisions are not coordinated: give each the same strategy, link, "
                "--coin-seed and --test-share",
            )

    def partner_lost(self, router: int) -> bool:
        """Whether its partner is silent. A caller that never syncs, like a Bell test, has none."""
        return router in self._syncs and _stale(self._heard_at, router ^ 1)

    def partner_source_down(self, router: int) -> bool:
        """Whether its partner still calls, but has been unable to measure for a while."""
        _, last = self._syncs.get(router ^ 1, (0.0, SyncRequest()))
        down = last.source_down and _stale(self._source_up_at, router ^ 1)
        return down and not self.partner_lost(router)

    def _recent(self) -> list[SyncRequest]:
        """Every router's last sync in order, or none unless all are recent."""
        since = time.monotonic() - _MAX_AGE_S
        recent = [sync for _, (when, sync) in sorted(self._syncs.items()) if when >= since]
        return recent if len(recent) == self._count else []

    @property
    def standing_runs_differ(self) -> bool | None:
        """None unless every router has reported recently."""
        runs = {sync.standing_run for sync in self._recent()}
        return len(runs) > 1 if runs else None

    @property
    def clock_skew_s(self) -> float | None:
        """A link's first router's clock less its second's, on the link where they differ most."""
        known = self._recent()
        offsets = [s.clock_offset_s if s.HasField("clock_offset_s") else math.nan for s in known]
        skews = (a - b for a, b in zip(offsets[::2], offsets[1::2], strict=False))
        return max((skew for skew in skews if abs(skew) < 1e10), key=abs, default=None)


def _stale(times: dict[int, float], router: int) -> bool:
    return time.monotonic() - times.get(router, -math.inf) > SILENCE_S


class ChshMonitor:
    """Joins partners' test rounds, reported after the event, into one estimate over all links."""

    def __init__(self) -> None:
        self._unmatched = defaultdict[int, OrderedDict[int, tuple[int, int]]](OrderedDict)
        self._scores: deque[tuple[float, int]] = deque(maxlen=MAX_ROUNDS)
        self.rounds = 0

    def add(self, router: int, round_: TestRound) -> None:
        """Take one router's half of a round. No detection counts as +1, so no round is left out."""
        outcome = round_.outcome or 1
        if round_.setting > 1 or abs(outcome) != 1:
            return
        other = self._unmatched[router ^ 1].pop(round_.pair_index, None)
        if other is None:
            mine = self._unmatched[router]
            mine[round_.pair_index] = round_.setting, outcome
            if len(mine) > MAX_ROUNDS:
                mine.popitem(last=False)
            return
        score = chsh.score(round_.setting, other[0], outcome, other[1])
        self._scores.append((time.monotonic(), score))
        self.rounds += 1

    def estimate(self) -> tuple[float, float] | None:
        """S and its standard error, or None if no round is recent."""
        since = time.monotonic() - OLDEST_ROUND_S
        return chsh.estimate(score for when, score in self._scores if when >= since)
