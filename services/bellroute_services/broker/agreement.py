"""Whether the two routers agree. They never talk, so only the broker can tell."""

import logging
import time
from dataclasses import dataclass

from bellroute_proto.v1.broker_pb2 import SyncRequest
from bellroute_services.serving import logs

# What a router has not renewed for this long says nothing about now.
_LIFE_S = 5.0


@dataclass(frozen=True)
class _Said:
    clock_offset_s: float | None
    standing_run: str
    when: float


class Agreement:
    """Compares what the routers last said of their clocks and their standing runs."""

    def __init__(self) -> None:
        self._said: dict[int, _Said] = {}

    def hear(self, side: int, request: SyncRequest) -> None:
        """Take in a router's sync, and warn when the standing runs come to differ."""
        differed = self.standing_runs_differ
        known = request.HasField("clock_offset_s") and abs(request.clock_offset_s) < 1e10
        offset_s = request.clock_offset_s if known else None
        self._said[side] = _Said(offset_s, request.standing_run, time.monotonic())
        if self.standing_runs_differ and not differed:
            logs.event(
                logging.WARNING,
                "the routers' standing runs differ",
                detail="their decisions are not coordinated: give both the same strategy, link, "
                "--coin-seed and --test-share",
            )

    def _both(self) -> tuple[_Said, _Said] | None:
        since = time.monotonic() - _LIFE_S
        fresh = sum(said.when >= since for said in self._said.values())
        return (self._said[0], self._said[1]) if fresh == 2 else None

    @property
    def standing_runs_differ(self) -> bool | None:
        """None unless both routers are in touch."""
        both = self._both()
        return None if both is None else both[0].standing_run != both[1].standing_run

    @property
    def clock_skew_s(self) -> float | None:
        """Router A's clock less router B's."""
        both = self._both()
        a, b = (said.clock_offset_s for said in both) if both else (None, None)
        return None if a is None or b is None else a - b
