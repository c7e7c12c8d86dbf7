"""A router's stream of measurements to the broker, which costs far less than a gRPC call each."""

import asyncio
import contextlib
import logging
from collections import deque

import grpc

from bellroute_proto.addresses import trust
from bellroute_proto.v1 import common_pb2, common_pb2_grpc
from bellroute_proto.v1.device_pb2 import MeasureReply, MeasureRequest
from bellroute_services.router.settings import RouterSettings
from bellroute_services.serving import frames, logs

_RETRY_S = 0.5
_SECOND_LOOK_S = 0.001


class MeasureStream:
    """Requests are answered in order. While it is not `open`, its user must ask by gRPC."""

    def __init__(
        self,
        channel: grpc.aio.Channel,
        metadata: tuple[tuple[str, str], ...],
        router: int,
        settings: RouterSettings,
    ) -> None:
        self._status = common_pb2_grpc.StatusStub(channel)
        self._metadata, self._router, self._address = metadata, router, settings.broker
        self._tls = trust(settings.tls_ca) if settings.tls_ca else None
        self._frames: frames.Frames[MeasureReply] | None = None
        self._asked: deque[asyncio.Future[MeasureReply | None]] = deque()
        self._refused = ""

    @property
    def open(self) -> bool:
        """Whether it is connected."""
        return self._frames is not None

    async def keep(self) -> None:
        """Stay connected whenever the broker's HTTP port can be reached."""
        while True:
            try:
                with contextlib.suppress(OSError, grpc.aio.AioRpcError):
                    await self._session()
            finally:
                self.drop()
            await asyncio.sleep(_RETRY_S)

    async def _session(self) -> None:
        status = await self._status.GetStatus(common_pb2.StatusRequest(), timeout=frames.CONNECT_S)
        path = frames.HALVES_PATH.format(router=self._router, epoch=status.details["epoch"])
        try:
            async with asyncio.timeout(frames.CONNECT_S):
                self._frames = await frames.connect(
                    self._address, status, path, self._metadata, self._tls, MeasureReply
                )
        except OSError as error:
            if path != self._refused:
                logs.event(logging.INFO, "measurements go by gRPC", detail=repr(error))
            self._refused = path
            return
        async for reply in self._frames:
            if not self._asked:
                return
            self._asked.popleft().set_result(reply)

    def drop(self) -> None:
        """Close the connection, which a peer that was cut off would never do."""
        if self._frames is not None:
            self._frames.cancel()
            self._frames = None
        while self._asked:
            self._asked.popleft().set_result(None)

    async def ask(self, request: MeasureRequest, deadline_s: float) -> MeasureReply:
        """The reply. Raises `TimeoutError` if it is late, and `ConnectionError` if it is lost."""
        assert self._frames is not None
        self._frames.send(request)
        self._asked.append(answer := asyncio.Future[MeasureReply | None]())
        # A router that was itself held up may not yet have read a reply that came in time.
        for wait_s in (deadline_s, _SECOND_LOOK_S):
            await asyncio.wait([answer], timeout=wait_s)
            if answer.done():
                if (reply := answer.result()) is None:
                    raise ConnectionError("the stream of measurements broke")
                return reply
        raise TimeoutError(f"no answer within {deadline_s:g} s")
