"""A router's one long-lived, batched stream to a server."""

import asyncio
import itertools
import logging
from typing import Any

import grpc

from bellroute.model.fleet import Fleet
from bellroute_proto.channels import Outbox, end_of, open_channel, run_stream
from bellroute_proto.v1 import common_pb2, common_pb2_grpc, server_pb2, server_pb2_grpc
from bellroute_services.router.retries import Retries
from bellroute_services.serving import logs
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.settings import RouterSettings

_WATCH_S = 0.1

_Call = grpc.aio.StreamStreamCall[server_pb2.Jobs, server_pb2.Completions]


class _Answer(asyncio.Future[server_pb2.Completion]):
    """A job cannot be called back, so its request is in flight even if the caller has gone."""

    def cancel(self, msg: object = None) -> bool:
        return False


class ServerLink:
    """Sends jobs, and answers each exactly once: with its completion, or with an error.

    Attributes:
        answers: It is connected and not silent, though it may be stopping.
        up: It answers, and takes new jobs.
        backend_up: Its real backend, if it has one, is not known to be down.
        real_work: It has a real backend or a baseline program.
        met_other_journal: What it first said of that, or None until it has.
    """

    def __init__(
        self,
        number: int,
        address: str,
        metadata: tuple[tuple[str, str], ...],
        settings: RouterSettings,
        fleet: Fleet,
        retries: Retries,
    ) -> None:
        self._number, self._metadata, self._settings = number, metadata, settings
        self._end = end_of(settings.number_in(fleet))
        self._expected = fleet.slots, fleet.discipline, float(fleet.speed[number])
        channel = open_channel(address, settings.tls_ca)
        self._stub = server_pb2_grpc.ServerStub(channel)
        self._status = common_pb2_grpc.StatusStub(channel)
        self._retries = retries
        self._outbox: Outbox[server_pb2.Job] = Outbox()
        self._pending: dict[int, asyncio.Future[server_pb2.Completion]] = {}
        self._tickets = itertools.count()
        self._silent_s = 0.0
        self.epoch = self._refused = ""
        self.up = self.answers = self.tried = self.real_work = False
        self.backend_up = True
        self.met_other_journal: bool | None = None
        self.losses = 0

    def send(self, job: server_pb2.Job) -> asyncio.Future[server_pb2.Completion]:
        """Queue a job for the server, which must be one that `answers`."""
        job.ticket = ticket = next(self._tickets)
        answer = self._pending[ticket] = _Answer()
        self._outbox.put(job, job.ByteSize())
        return answer

    def _set(self, up: bool, why: str | None = None) -> None:
        if up != self.up or not self.tried:
            level = logging.INFO if up else logging.WARNING
            logs.event(level, "server up" if up else "server down", server=self._number, detail=why)
            self.losses += self.up
        self.up, self.tried = up, True

    def _settle(self, done: server_pb2.Completion) -> None:
        if (answer := self._pending.pop(done.ticket, None)) is not None:
            answer.set_result(done)

    def give_up(self, why: str) -> None:
        """Fail every job. Those that never left this router are safe to send elsewhere."""
        self.answers = False
        self._set(False, why)
        unsent = ServiceError("unavailable", f"server {self._number} is down", retry_after_s=1)
        for job in self._outbox.drain():
            self._settle(unsent.to_completion(job.ticket))
        detail = f"server {self._number} was lost while it held this job, and may have served it"
        unknown = ServiceError("outcome_unknown", detail, retry_safe=False)
        for ticket in list(self._pending):
            self._settle(unknown.to_completion(ticket))

    def close(self) -> None:
        """Give up because this router is stopping, which is no fault of the server's."""
        self.up = False
        self.give_up("this router is stopping")

    async def keep(self) -> None:
        """Stay connected for as long as the router runs."""
        try:
            while True:
                self._silent_s = 0.0
                self.give_up(await run_stream(None, self._session(), self._watch()))
                await asyncio.sleep(_WATCH_S)
        finally:
            self.close()

    async def _session(self) -> None:
        status = await self._status.GetStatus(common_pb2.StatusRequest())
        said: dict[str, Any] = dict(status.details.items())
        self.real_work = said.get("upstream") or said.get("baseline_program_running") is not None
        has = said.get("slots", 1), said.get("discipline", "fcfs"), said.get("speed", 1)
        if has != self._expected:
            kind = "{:g} {} slot(s) at speed {:g}".format
            why = f"it has {kind(*has)}, and this router's strategy is for {kind(*self._expected)}"
            if said["epoch"] != self._refused:
                logs.event(
                    logging.ERROR, "server of another fleet", server=self._number, detail=why
                )
            self._refused = said["epoch"]
            raise ConnectionError(why)
        call = self._stub.ServeStream(metadata=self._metadata)
        raise ConnectionError(await run_stream(call, self._read(call), self._write(call)))

    async def _read(self, call: _Call) -> None:
        async for message in call:
            self._silent_s, self.epoch = 0.0, message.epoch
            if message.remembered:
                self._retries.recover(self._number, message.epoch, message.remembered)
                continue
            if self.met_other_journal is None:
                self.met_other_journal = message.met_other_journal
            self.answers, self.backend_up = True, not message.backend_down
            if message.open != self.up or not self.tried:
                self._set(message.open, None if message.open else "it is stopping")
            for done in message.completions:
                self._settle(done)
        raise ConnectionError("it closed the stream")

    async def _write(self, call: _Call) -> None:
        journal = self._retries.journal
        await call.write(server_pb2.Jobs(**self._end, journal=journal.name if journal else ""))
        while True:
            await call.write(server_pb2.Jobs(jobs=await self._outbox.take()))

    async def _watch(self) -> None:
        # Counting turns rather than reading a clock: a router that was itself frozen must not
        # blame the server for the silence.
        while self._silent_s < self._settings.server_give_up_s:
            await asyncio.sleep(_WATCH_S)
            self._silent_s += _WATCH_S
            if self._silent_s >= self._settings.server_silence_s:
                self.answers = False
                self._set(False, "it is silent")
        raise ConnectionError("it is silent")
