"""A router's end of the `live` source: the broker's emulator, or a real device."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import grpc

from bellroute.experiment.runs import RunSpec
from bellroute_proto.channels import MAX_IN_BATCH, end_of
from bellroute_proto.v1.device_pb2 import DescribeRequest, Description, MeasureRequest, Reading
from bellroute_proto.v1.device_pb2_grpc import DeviceStub
from bellroute_services.serving import logs

# One slow answer is noise. After this many in a row, decisions stop waiting for the device.
_MISSES_BEFORE_DOWN = 3
_PROBE_DOWN_S = 0.1
_PROBE_UP_S = 1.0
_USED = Reading.STATE_MEASURED, Reading.STATE_NOT_DETECTED


class Device:
    """Measures halves. Whatever goes wrong, the caller gets None within the deadline."""

    def __init__(
        self,
        channel: grpc.aio.Channel,
        metadata: tuple[tuple[str, str], ...],
        router: int,
        deadline_s: float,
    ) -> None:
        self._stub = DeviceStub(channel)
        self._metadata, self._side, self._deadline_s = metadata, router % 2, deadline_s
        self._end = end_of(router)
        # The call that is about to be made, which takes every half of this turn of the event loop.
        self._next: tuple[MeasureRequest, asyncio.Task[Sequence[Reading]]] | None = None
        self._misses = 0
        self._description: Description | None = None
        self.up = self.tried = self._warned = False
        # Set from the broker's syncs: one half alone would route the pair at random.
        self.partner_down = False
        self.missed = 0

    def describe(self) -> Mapping[str, Any]:
        """What the device last said of itself."""
        said = self._description
        return {
            "up": self.up,
            "name": said and said.name,
            "emulated": said and said.emulated,
            "epoch": said and said.epoch,
        }

    def _set(self, up: bool, why: str | None = None) -> None:
        if up != self.up or not self.tried:
            level = logging.INFO if up else logging.WARNING
            logs.event(level, "pair source up" if up else "pair source down", detail=why)
        self.up, self.tried = up, True

    async def watch(self) -> None:
        """Notice when the device goes, and when it is back."""
        request, probe = DescribeRequest(**self._end), MeasureRequest(**self._end)
        while True:
            try:
                # A device too slow to measure in time stays down, so that it delays no request.
                timeout = (
                    self._deadline_s if self.tried and not self.up else max(self._deadline_s, 1)
                )
                self._description = await self._stub.Describe(
                    request, timeout=timeout, metadata=self._metadata
                )
                if not self.up:
                    # A driver may well describe itself while its measurements hang or fail.
                    await self._stub.Measure(probe, timeout=timeout, metadata=self._metadata)
                    self._misses = 0
                    self._set(True)
            except grpc.aio.AioRpcError as error:
                self._set(False, error.details())
            for _ in range(round(_PROBE_UP_S / _PROBE_DOWN_S)):
                await asyncio.sleep(_PROBE_DOWN_S)
                if not self.up:
                    break

    async def measure(
        self,
        run_id: str,
        spec: RunSpec,
        index: int,
        angle: float,
        min_fidelity: float = 0.0,
        *,
        deciding: bool = True,
    ) -> int | None:
        """The outcome, corrected for the Bell state: 0 if undetected, or None with no usable half.

        `missed` counts the decisions that got no answer, so a test round is not `deciding`.
        """
        planes = spec.planes
        setting = planes.setting(self._side, angle)
        reading = await self.read(
            run_id, spec, index, setting, planes.in_z_x, min_fidelity, deciding
        )
        if reading is not None and reading.state == Reading.STATE_NOT_DETECTED:
            return 0
        if reading is None or abs(reading.outcome) != 1:
            return None
        return reading.outcome * planes.correction(self._side, reading.pair.bell_state)

    async def read(
        self,
        run_id: str,
        spec: RunSpec,
        index: int,
        setting: Mapping[str, Any],
        in_z_x: bool,
        min_fidelity: float,
        deciding: bool = True,
    ) -> Reading | None:
        """A usable half's reading. `in_z_x` says that no axis of either side has a Y part."""
        reading = None
        if self._description and not self._description.measures_axes and not in_z_x:
            if not self._warned:
                detail = "this strategy needs axes with a Y part, so every decision falls back"
                logs.event(logging.WARNING, "the device measures only Z and X", detail=detail)
            self._warned = True
        elif self.up and not self.partner_down:
            if self._next is None or len(self._next[0].halves) >= MAX_IN_BATCH:
                request = MeasureRequest(**self._end)
                self._next = request, asyncio.create_task(self._call(request))
            request, call = self._next
            place = len(request.halves)
            request.halves.add(
                run_id=run_id,
                pair_index=index,
                origin_unix_s=spec.origin_unix_s,
                tick_s=spec.demand.period_s if spec.clocked else 0.0,
                **setting,
            )
            if readings := await asyncio.shield(call):
                reading = readings[place]
        if reading is None:
            self.missed += deciding
            return None
        pair = reading.pair
        usable = pair.fidelity >= min_fidelity and 0 <= pair.bell_state < 4
        return reading if usable and reading.state in _USED else None

    async def _call(self, request: MeasureRequest) -> Sequence[Reading]:
        """A reading for each half, or none at all."""
        self._next = None
        try:
            reply = await self._stub.Measure(
                request, timeout=self._deadline_s, metadata=self._metadata
            )
        except grpc.aio.AioRpcError as error:
            self._misses += 1
            slow = error.code() == grpc.StatusCode.DEADLINE_EXCEEDED
            if not slow or self._misses >= _MISSES_BEFORE_DOWN:
                self._set(False, error.details())
            return ()
        self._misses = 0
        return reply.readings if reply and len(reply.readings) == len(request.halves) else ()
