"""Sending one workload through the routers, open loop, and accounting for every request."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.model.workload import Workload, serve
from bellroute_loadgen.bench.pacer import few_collections, pace
from bellroute_loadgen.bench.records import Outcome, Recording, Reply
from bellroute_loadgen.bench.transports import Transport, TransportName, open_transport
from bellroute_proto.addresses import Stack

# A schedule says when requests reach a router. They are sent this much earlier, which is about
# what the timer and the trip take; otherwise every wait for a tick would be short by as much.
SEND_LEAD_S = 0.0002

BURST = 200

_SILENCE_S = 15.0
_STOP_GRACE_S = 3.0

Report = Callable[[Outcome], None]
# Sends the requests, given the run's id and its start in Unix time, until they end or a stop.
Send = Callable[[str, float, Report, asyncio.Event], Coroutine[None, None, None]]


def burst_lengths(workload: Workload) -> Floats:
    """From each request on, the time in which `BURST` more arrive."""
    return workload.time[BURST:] - workload.time[:-BURST]


@dataclass(frozen=True, eq=False)
class Attack:
    """The requests that one process sends in a policy's turn.

    Attributes:
        workload: Its times are those at which to send.
        rows: Each request's row in the whole workload.
        skipped: The idle time that is left out before each request.
        estimated: Whether each request's estimate goes beside its service time.
        in_flight: How many requests each router is likely to hold at once.
        longest_hold_s: The longest that a sound stack could go without a reply.
    """

    stack: Stack
    transport: TransportName
    workload: Workload
    rows: Ints
    skipped: Floats
    unit_s: float
    estimated: bool
    in_flight: int
    longest_hold_s: float

    def select(self, places: Ints) -> "Attack":
        """Some of the requests, in this order."""
        rows, skipped = self.rows[places], self.skipped[places]
        return replace(self, workload=self.workload.select(places), rows=rows, skipped=skipped)

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[Send]:
        """Connect to the routers, and be ready to send."""
        async with contextlib.AsyncExitStack() as cleanup:
            names = self.stack.fleet.router_names
            routers = [open_transport(self.transport, self.stack, name) for name in names]
            for router in routers:
                cleanup.push_async_callback(router.close)
            await asyncio.gather(*(router.warm(self.in_flight) for router in routers))
            with few_collections():
                yield partial(self._send, routers)

    async def _send(
        self,
        routers: Sequence[Transport],
        run_id: str,
        origin_unix_s: float,
        report: Report,
        stop: asyncio.Event,
    ) -> None:
        """Send on schedule whatever the replies do, then wait for the last of them."""
        workload, unit_s = self.workload, self.unit_s
        origin = origin_unix_s - SEND_LEAD_S + time.monotonic() - time.time()
        due_s = (origin + workload.time * unit_s).tolist()
        # The lateness of each request in flight.
        flying: dict[int, float] = {}

        def settle(place: int, reply: Reply) -> None:
            if place in flying:
                # From the scheduled send, so that a stalled generator cannot hide the delay.
                latency_s = time.monotonic() - due_s[place]
                report((self.rows.item(place), flying[place], latency_s, reply))
                del flying[place]

        def send(place: int) -> None:
            request = {
                "service_time": workload.size.item(place) * unit_s,
                "pair_index": workload.pair_index.item(place),
                "run_id": run_id,
            }
            # Only a stream needs an id to match its replies by. Routers keep ids, at some cost.
            if self.transport == "grpc":
                request["request_id"] = str(self.rows.item(place))
            if self.estimated:
                request["estimated_time"] = workload.estimate.item(place) * unit_s
            if skipped := self.skipped.item(place):
                request["skipped_time"] = skipped * unit_s
            flying[place] = time.monotonic() - due_s[place]
            routers[workload.side.item(place)].route(request, partial(settle, place))

        try:
            await pace(due_s, send, stop)
            await self._drain(flying, stop)
        finally:
            error = "no_answer: the run ended before the reply came"
            while flying:
                place, lateness_s = flying.popitem()
                report((self.rows.item(place), lateness_s, math.nan, error))

    async def _drain(self, flying: dict[int, float], stop: asyncio.Event) -> None:
        """Wait for as long as replies keep coming, or briefly once asked to stop."""
        step_s, silent_s, stopped_s = 0.02, 0.0, 0.0
        while flying and silent_s < _SILENCE_S + self.longest_hold_s and stopped_s < _STOP_GRACE_S:
            before = len(flying)
            await asyncio.sleep(step_s)
            silent_s = silent_s + step_s if len(flying) == before else 0.0
            stopped_s += step_s * stop.is_set()


def attack_on(
    stack: Stack, recording: Recording, estimated: bool, skipped: Floats | None = None
) -> Attack:
    workload, settings = recording.workload, recording.settings
    rows, unit_s, transport = (
        np.arange(len(workload)),
        settings.unit_s,
        recording.manifest.transport,
    )
    fleet, release = settings.fleet, workload.release(settings.tick)
    skipped = np.zeros(len(rows)) if skipped is None else skipped
    server = fleet.rotation[rows % len(fleet.rotation)]
    start = release + serve(workload, release, server, fleet)[0]
    finish = np.sort(start + workload.size / fleet.speed[server] - skipped)
    early = replace(workload, time=workload.time - skipped)
    held = rows + 1 - np.searchsorted(finish, np.sort(early.time))
    # Each router has an equal share, and half as much again allows for a policy that queues more.
    in_flight = int(1.5 * held.max() / fleet.routers) + 16
    # Shared servers may finish nothing until they finish everything.
    longest = workload.size.max() / fleet.speed.min() * (held.max() if fleet.shared else 1)
    hold_s = (longest + (settings.tick or 0.0)) * unit_s
    attack = Attack(stack, transport, early, rows, skipped, unit_s, estimated, in_flight, hold_s)
    return attack.select(np.argsort(early.time, kind="stable"))
