"""Whether the routers agree. They never talk, so only the broker can tell."""

import logging
import time
from dataclasses import dataclass

from bellroute_proto.v1.broker_pb2 import SyncRequest
from bellroute_services.serving import logs

# An older report is ignored.
_MAX_AGE_S = 5.0


@dataclass(frozen=True)
class _Report:
    clock_offset_s: float | None
    standing_run: str
    when: float


class Agreement:
    """Compares what the routers last reported of their clocks and their standing runs."""

    def __init__(self, routers: int) -> None:
        self._routers = routers
        self._reports: dict[int, _Report] = {}

    def update(self, router: int, request: SyncRequest) -> None:
        """Take in a router's sync, and warn when the standing runs come to differ."""
        differed = self.standing_runs_differ
        known = request.HasField("clock_offset_s") and abs(request.clock_offset_s) < 1e10
        offset_s = request.clock_offset_s if known else None
        self._reports[router] = _Report(offset_s, request.standing_run, time.monotonic())
        if self.standing_runs_differ and not differed:
            logs.event(
                logging.WARNING,
                "the routers' standing runs differ",
                detail="their decisions are not coordinated: give each the same strategy, link, "
                "--coin-seed and --test-share",
            )

    def _recent(self) -> list[_Report]:
        """Every router's report in order, or none unless all are recent."""
        since = time.monotonic() - _MAX_AGE_S
        recent = [report for _, report in sorted(self._reports.items()) if report.when >= since]
        return recent if len(recent) == self._routers else []

    @property
    def standing_runs_differ(self) -> bool | None:
        """None unless every router has reported recently."""
        runs = {report.standing_run for report in self._recent()}
        return len(runs) > 1 if runs else None

    @property
    def clock_skew_s(self) -> float | None:
        """A link's first router's clock less its second's, on the link where they differ most."""
        offsets = [report.clock_offset_s for report in self._recent()]
        links = zip(offsets[::2], offsets[1::2], strict=False)
        return max(
            (a - b for a, b in links if a is not None and b is not None), key=abs, default=None
        )
