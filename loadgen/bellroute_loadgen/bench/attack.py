"""Sending one workload through the routers, open loop, and accounting for every request."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bellroute.model.fleet import FLEET
from bellroute.model.queueing import serve
from bellroute.model.workload import Workload
from bellroute_loadgen.bench.pacer import pace
from bellroute_loadgen.bench.records import Records
from bellroute_loadgen.bench.transports import Failed, Transport

# A schedule says when requests reach a router. They are sent this much earlier, which is about
# what the timer and the trip take; otherwise every wait for a tick would be short by as much.
SEND_LEAD_S = 0.001

_SILENCE_S = 15.0
_STOP_GRACE_S = 3.0


def likely_in_flight(workload: Workload, tick: float | None) -> int:
    """About the most requests that one router will hold at once, whatever the policy."""
    release, rows = workload.release(tick), np.arange(len(workload))
    finish = release + serve(workload, release, rows % FLEET.servers)[0] + workload.size
    held = rows + 1 - np.searchsorted(np.sort(finish), workload.time)
    # Each router has an equal share, and half as much again allows for a policy that queues more.
    return int(1.5 * held.max() / FLEET.routers) + 16


@dataclass(frozen=True)
class Attack:
    """One policy's turn. `estimated` sends each request's estimate beside its service time."""

    run_id: str
    workload: Workload
    origin_unix_s: float
    unit_s: float
    estimated: bool
    longest_hold_s: float

    def _request(self, row: int) -> dict[str, Any]:
        workload = self.workload
        request = {
            "service_time": float(workload.size[row]) * self.unit_s,
            "pair_index": int(workload.pair_index[row]),
            "run_id": self.run_id,
            "request_id": str(row),
        }
        if self.estimated:
            request["estimated_time"] = float(workload.estimate[row]) * self.unit_s
        return request

    async def run(
        self, routers: Sequence[Transport], records: Records, stop: asyncio.Event
    ) -> None:
        """Send on schedule whatever the replies do, then wait for the last of them."""
        origin = self.origin_unix_s - SEND_LEAD_S + time.monotonic() - time.time()
        due_s = (origin + self.workload.time * self.unit_s).tolist()
        lateness, latency = records.times["lateness"], records.times["latency"]
        flying: dict[int, asyncio.Task[None]] = {}

        async def send(row: int) -> None:
            request = self._request(row)
            lateness[row] = (time.monotonic() - due_s[row]) / self.unit_s
            try:
                reply = await routers[self.workload.side[row]].route(request)
                records.complete(row, reply, self.origin_unix_s, self.unit_s)
            except Failed as failure:
                records.errors[row] = str(failure)
            # From the scheduled send, so that a stalled generator cannot hide the delay.
            latency[row] = (time.monotonic() - due_s[row]) / self.unit_s
            del flying[row]

        try:
            async for row in pace(due_s, stop):
                flying[row] = asyncio.create_task(send(row))
                records.sent = row + 1
            await self._drain(flying, stop)
        finally:
            for row, task in flying.items():
                task.cancel()
                records.errors[row] = "no_answer: the run ended before the reply came"
            await asyncio.gather(*flying.values(), return_exceptions=True)

    async def _drain(self, flying: dict[int, asyncio.Task[None]], stop: asyncio.Event) -> None:
        """Wait for as long as replies keep coming, or briefly once asked to stop."""
        step_s, silent_s, stopped_s = 0.02, 0.0, 0.0
        while flying and silent_s < _SILENCE_S + self.longest_hold_s and stopped_s < _STOP_GRACE_S:
            before = len(flying)
            await asyncio.sleep(step_s)
            silent_s = silent_s + step_s if len(flying) == before else 0.0
            stopped_s += step_s * stop.is_set()
