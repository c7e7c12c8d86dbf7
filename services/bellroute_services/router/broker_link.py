"""A router's background traffic with the broker: learning of runs, and filling their streams."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import grpc
from pydantic import ValidationError

from bellroute.errors import InputError
from bellroute.experiment.runs import MAX_PAIRS, RunSpec
from bellroute.policies.registry import customs
from bellroute.versioned import adapter
from bellroute_proto.channels import end_of
from bellroute_proto.v1 import broker_pb2, broker_pb2_grpc
from bellroute_services.router.device import Device
from bellroute_services.router.run import Run
from bellroute_services.router.stream import Stream
from bellroute_services.serving import logs

SYNC_S = 0.2
SYNC_DEADLINE_S = 1.0
# A run whose broker has restarted goes on by its fallback, until it has been unused this long.
ORPHAN_IDLE_S = 600.0

# A chunk whose reply is given up on is lost for good, so a frozen broker is waited for.
_FETCH_DEADLINE_S = 60.0


@dataclass
class Joined:
    """A run that the broker announced: running here, or the reason why it cannot be."""

    key: str
    epoch: str
    run: Run | None = None
    problem: str | None = None
    filling: asyncio.Task[None] | None = None
    used_at: float = field(default_factory=time.monotonic)

    @property
    def ready(self) -> bool:
        """Whether requests would find their halves in hand."""
        if self.run is None or (stream := self.run.stream) is None:
            return self.run is not None
        return stream.wanted() is None and stream.partner_lacks != range(MAX_PAIRS)


class BrokerLink:
    """Keeps `runs` in step with the broker. Nothing here is awaited by a decision."""

    def __init__(
        self,
        channel: grpc.aio.Channel,
        metadata: tuple[tuple[str, str], ...],
        router: int,
        allowed_classes: frozenset[str],
        fingerprint: str = "",
        new_run: Callable[[str, RunSpec, int], Run] = Run,
    ) -> None:
        self._stub = broker_pb2_grpc.BrokerStub(channel)
        self._metadata, self._router, self._allowed = metadata, router, allowed_classes
        self._fingerprint, self._new_run = fingerprint, new_run
        self._end = end_of(router)
        # (round trip, offset) of the latest syncs. The quickest bounds the error most tightly.
        self._samples: deque[tuple[float, float]] = deque(maxlen=10)
        self.runs: dict[str, Joined] = {}
        self.rounds: deque[broker_pb2.TestRound] = deque(maxlen=4096)
        self.up = self.tried = False
        self.losses = 0

    @property
    def clock_offset_s(self) -> float | None:
        """This router's clock less the broker's."""
        return min(self._samples)[1] if self._samples else None

    async def watch(self, device: Device) -> None:
        """Sync for as long as the router runs."""
        try:
            while True:
                await self._sync(device)
                await asyncio.sleep(SYNC_S)
        finally:
            for run_id in list(self.runs):
                self._leave(run_id)

    async def _sync(self, device: Device) -> None:
        request = broker_pb2.SyncRequest(
            **self._end,
            clock_offset_s=self.clock_offset_s,
            rounds=self.rounds,
            standing_run=self._fingerprint,
            source_down=device.tried and not device.up,
        )
        self.rounds.clear()
        for joined in self.runs.values():
            request.known.append(joined.key)
            if joined.run is not None and joined.run.used:
                joined.run.used, joined.used_at = False, time.monotonic()
                request.active.append(joined.key)
        sent = time.time()
        try:
            reply = await self._stub.Sync(request, timeout=SYNC_DEADLINE_S, metadata=self._metadata)
        except grpc.aio.AioRpcError as error:
            if self.up or not self.tried:
                logs.event(logging.WARNING, "broker down", detail=error.details())
            self.losses += self.up
            self.up, self.tried, device.partner_down = False, True, False
            return
        back = time.time()
        self._samples.append((back - sent, (sent + back) / 2 - reply.now_unix_s))
        if not self.up:
            logs.event(logging.INFO, "broker up", epoch=reply.epoch)
        self.up = self.tried = True
        device.partner_down = reply.partner_source_down

        listed = {run.run_id for run in reply.runs}
        for run_id, joined in list(self.runs.items()):
            idle = time.monotonic() - joined.used_at > ORPHAN_IDLE_S
            if run_id not in listed and (joined.epoch == reply.epoch or idle):
                self._leave(run_id)
        for run in reply.runs:
            if run.spec_json:
                self._join(run, reply.epoch)
            if (here := self.runs[run.run_id].run) and here.stream:
                here.stream.partner_lacks = range(run.partner_lacks_from, run.partner_lacks_until)

    def _leave(self, run_id: str) -> Joined | None:
        joined = self.runs.pop(run_id, None)
        if joined is not None and joined.filling is not None:
            joined.filling.cancel()
        return joined

    def _join(self, opened: broker_pb2.OpenRun, epoch: str) -> None:
        before = self._leave(opened.run_id)
        joined = self.runs[opened.run_id] = Joined(opened.key, epoch)
        try:
            spec: RunSpec = adapter(RunSpec).validate_json(opened.spec_json)
            if refused := [each for each in customs(spec.rule) if not each.among(self._allowed)]:
                raise InputError(
                    f"this router was not started with --allow-policy {refused[0].name}, and "
                    "loads no class that a run names"
                )
            # Opened again on a restarted broker: the policy's state and the clock carry on.
            if before and before.run and before.epoch != epoch and before.run.spec == spec:
                joined.run = before.run
            else:
                joined.run = self._new_run(opened.run_id, spec, self._router)
        except (InputError, ValidationError) as error:
            joined.problem = str(error)
            logs.event(logging.WARNING, "run refused", run_id=opened.run_id, detail=joined.problem)
            return
        if (stream := joined.run.stream) is not None:
            stream.restart()
            joined.filling = asyncio.create_task(self._fill(joined.run, stream, opened.key))

    async def _fill(self, run: Run, stream: Stream, key: str) -> None:
        while True:
            if run.spec.clocked:
                stream.advance(run.tick_at(time.time()))
            stream.room.clear()
            start = stream.wanted()
            if start is None:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(1.0):
                        await stream.room.wait()
                continue
            request = broker_pb2.FetchRequest(**self._end, run_id=run.run_id, start=start, key=key)
            with contextlib.suppress(grpc.aio.AioRpcError):
                chunk = await self._stub.FetchPairs(
                    request, timeout=_FETCH_DEADLINE_S, metadata=self._metadata
                )
                if chunk.phases:
                    stream.add(chunk)
                    continue
            await asyncio.sleep(SYNC_S / 2)
