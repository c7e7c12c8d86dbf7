"""The router: admitting requests, choosing servers, and reporting its status."""

import asyncio
import hashlib
import itertools
import logging
import math
import os
import time
from collections.abc import Callable, Coroutine, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, get_args

from prometheus_client.core import Metric
from pydantic_core import to_json

from bellroute.errors import InputError
from bellroute.experiment.runs import MAX_HELD_SIZE, STANDING, STANDING_CLOCK, RunSpec
from bellroute.games.strategy import GameStrategy
from bellroute_proto.channels import bearer, open_channel
from bellroute_proto.v1 import server_pb2
from bellroute_services.keyring import state_folder
from bellroute_services.router.broker_link import BrokerLink
from bellroute_services.router.device import Device
from bellroute_services.router.dispatch import Dispatch, Routed
from bellroute_services.router.game import GameRun, Player
from bellroute_services.router.models import DecidedBy, Decision, RouteRequest
from bellroute_services.router.retries import Retries, key_of
from bellroute_services.router.run import Run, test_pairs
from bellroute_services.router.scale import Scale
from bellroute_services.serving import logs
from bellroute_services.serving.access import read_token
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.jobs import digest_of
from bellroute_services.serving.service import Durations, Service, histogram, metric
from bellroute_services.serving.settings import RouterSettings
from bellroute_services.serving.timers import sleep_until_unix, wait_until

MAX_PAYLOAD_BYTES_HELD = 256 << 20
# A payload is held as it came and as its job, and the allocator keeps about as much again.
_PAYLOAD_COPIES = 3
# An earlier router keeps its folder for a moment after it has let go of its ports.
_HANDOVER_S = 5.0


class Router(Service):
    """Picks a server for each request, and with `route` also forwards the job."""

    description = "Picks a server for each request, or in a game an action."
    player: Player | None = None

    def __init__(
        self,
        settings: RouterSettings,
        standing: Mapping[str, RunSpec],
        job_token: str | None,
        game: GameStrategy | None = None,
    ) -> None:
        super().__init__(f"router-{settings.side}")
        self._settings, self._fleet = settings, standing[STANDING].fleet
        number = settings.number_in(self._fleet)
        self.player = player = Player(game, number) if game else None
        new_run: Callable[..., Run] = partial(GameRun, player=player) if player else Run
        if game and game.own_state and settings.test_share:
            raise InputError("--test-share tests Bell pairs, and this strategy has its own state")
        if game and game.dimension > 2 and settings.device:
            raise InputError(f"--device measures qubits, not dimension {game.dimension}")
        self._named = new_run(STANDING, standing[STANDING], number)
        self._clocked = new_run(
            STANDING_CLOCK,
            standing[STANDING_CLOCK],
            number,
            policy=self._named.policy,
            test_share=settings.test_share,
        )
        agreed = to_json([self._clocked.spec, settings.test_share])
        self._fingerprint = hashlib.sha256(agreed).hexdigest()[:12]
        self._decided = Retries(self.epoch)

        channel = open_channel(settings.broker, settings.tls_ca)
        token = bearer(read_token(settings.broker_token, settings.broker_token_file))
        allowed = frozenset(name.strip() for name in settings.allow_policy.split(","))
        self._broker = BrokerLink(channel, token, number, allowed, self._fingerprint, new_run)
        if settings.device is not None:
            channel = open_channel(settings.device, settings.tls_ca)
            token = bearer(read_token(settings.device_token, settings.device_token_file))
        self._device = Device(channel, token, number, settings.measure_deadline_ms / 1e3)
        self._dispatch = Dispatch(settings, self.epoch, job_token, self._fleet)
        self._servers = self._dispatch.servers
        self._ids = itertools.count()
        # By a request's `id`: the run whose policy awaits its reply, and the server chosen.
        self._awaited: dict[int, tuple[Run, int]] = {}
        self._started = False
        self._in_flight = self._buffered = self._payload_bytes = self._duplicates = 0
        self._sizes_assumed = 0
        self._latency = {"decide": Durations(), "route": Durations()}
        clocked = self._clocked.spec
        self._scale = Scale(clocked.unit_s, self._fleet)
        longest_s = settings.scaled("max_service_s", 1000 * clocked.unit_s)
        self._max_service_s = math.inf if game else longest_s
        self._max_buffer_s = settings.scaled("max_buffer_s", 100 * clocked.demand.period_s)
        self._decisions = dict.fromkeys(get_args(DecidedBy), 0)

    def bound(self) -> None:
        """Take up the request ids of the router that was last at this address."""
        settings = self._settings
        if settings.state_dir is None and settings.http_port == 0:
            return  # No client could find it again.
        port = self.ports["http_port"]
        # The same folder whatever --host is, since that does not make it another router.
        used = sorted(state_folder().glob(f"*-{port}/{self.name}"), key=os.path.getmtime)
        usual = used[-1] if used else state_folder() / f"port-{port}" / self.name
        folder = settings.state_dir / self.name if settings.state_dir else usual
        give_up = time.monotonic() + _HANDOVER_S
        while self._dispatch.retries.journal is None:
            try:
                self._dispatch.retries.keep_in(folder)
            except OSError as error:
                if not isinstance(error, BlockingIOError) or time.monotonic() > give_up:
                    detail = f"cannot keep request ids in {folder}: {error.strerror}"
                    raise InputError(f"{detail}. Give another --state-dir", "state_dir") from error
                time.sleep(0.1)

    def _run(self, request: RouteRequest) -> Run:
        if not request.run_id or request.run_id == STANDING:
            if request.skipped_time:
                raise ServiceError("invalid", "the standing run cannot skip time: name a run_id")
            return self._clocked if request.pair_index is None else self._named
        joined = self._broker.runs.get(request.run_id)
        if joined is None:
            if self._broker.up:
                raise ServiceError("not_found", f"there is no run {request.run_id!r}")
            detail = f"run {request.run_id!r} is not known here, and the broker cannot be asked"
            raise ServiceError("unavailable", detail, retry_after_s=1)
        if joined.run is None:
            raise ServiceError("conflict", joined.problem or "")
        joined.run.used = True
        return joined.run

    def size_or_mean(self, seconds: float, request: RouteRequest) -> float:
        """The service time from a header, or the run's mean if it is missing or absurd."""
        longest = self._max_service_s
        if 0 <= seconds <= longest:
            return seconds
        self._sizes_assumed += 1
        return min(self._run(request).spec.unit_s, longest)

    def _tried_all(self) -> bool:
        servers = all(link.tried for link in self._servers)
        self._started = self._broker.tried and self._device.tried and servers
        return self._started

    def _admit(self, request: RouteRequest) -> None:
        if request.service_time > self._max_service_s:
            raise ServiceError(
                "invalid", f"service_time may be at most {self._max_service_s:g} seconds"
            )
        if self.draining:
            raise ServiceError("unavailable", f"{self.name} is stopping", retry_after_s=1)
        self._require_room(self._settings.max_in_flight)

    def _require_room(self, most: int, retry_safe: bool = True) -> None:
        if self._in_flight > most or self._payload_bytes > MAX_PAYLOAD_BYTES_HELD:
            detail = f"{self.name} holds all the requests it may"
            raise ServiceError("overloaded", detail, retry_safe=retry_safe, retry_after_s=1)

    async def _buffer(self, arrived: float, until: float) -> float:
        """Keep a request until a Unix time. Returns how long it has then been here."""
        self._buffered += 1
        try:
            await sleep_until_unix(until)
        finally:
            self._buffered -= 1
        return max(time.time() - arrived, 0.0)

    async def _choose(
        self, request: RouteRequest, max_wait_s: float = math.inf, routed: bool = True
    ) -> Decision:
        run, arrived, waited = self._run(request), time.time(), 0.0
        if not routed and run.needs_replies:
            detail = "this policy learns from replies, which decide never sees: use route"
            raise ServiceError("conflict", detail)
        index, release = run.place(request.pair_index, arrived, min(self._max_buffer_s, max_wait_s))
        if release > arrived:
            try:
                waited = await self._buffer(arrived, release)
            except (asyncio.CancelledError, ServiceError):
                if request.pair_index is None:
                    run.give_back(index)
                raise
        seconds = request.estimated_time
        estimated = seconds is not None
        if seconds is None:
            seconds = request.service_time
        run.skipped_s = request.skipped_time
        try:
            server, by = await run.choose(self._device, seconds, estimated, index)
        except InputError as error:
            raise ServiceError("policy_failed", str(error)) from error
        if run.needs_replies:
            self._awaited[id(request)] = run, server
        if hold_s := run.spec.hold_s:
            # From the release, so that the time taken to measure does not change the order.
            hold_s *= min(seconds / run.spec.unit_s, MAX_HELD_SIZE)
            waited = await self._buffer(arrived, min(release + hold_s, arrived + max_wait_s))
        self._decisions[by] += 1
        decision: Decision = {
            "request_id": request.request_id or f"{self.epoch}-{next(self._ids)}",
            "pair_index": index,
            "server": server,
            "decided_by": by,
            "buffer_wait": waited,
            "diverted": False,
            "duplicate": False,
        }
        if self.player is None:
            if run is self._named or run is self._clocked:
                self._scale.add(seconds)
                self._scale.spread(decision, run.policy, seconds, estimated)
            self._dispatch.fail_over(decision)
        if logs.log.isEnabledFor(logging.DEBUG):
            logs.event(logging.DEBUG, "decided", **decision)
        return decision

    async def decide(self, request: RouteRequest, max_wait_s: float = math.inf) -> Decision:
        """The choice alone. A retry gets the same choice, and spends no second pair."""
        self._in_flight += 1
        began = time.monotonic()
        try:
            request.payload = None
            self._admit(request)
            if not request.request_id:
                return await self._choose(request, max_wait_s, False)
            asked = digest_of(request.pair_index, request.estimated_time)
            named = key_of(request), request.service_time, asked
            attempt = await self._decided.find(*named)
            if attempt is not None and attempt.decision is not None:
                self._duplicates += 1
                return {**attempt.decision, "duplicate": True}
            attempt = self._decided.begin(*named)
            try:
                attempt.decision = await self._choose(request, max_wait_s, False)
            except BaseException:
                self._decided.forget(attempt)
                raise
            self._decided.end(attempt)
            return attempt.decision
        except ServiceError as error:
            error.body.request_id = request.request_id
            raise
        finally:
            self._in_flight -= 1
            self._latency["decide"].add(time.monotonic() - began)

    async def route(self, request: RouteRequest) -> Routed:
        """Choose, send, and return when the job is done."""
        self._in_flight += 1
        held, began = 0, time.monotonic()
        try:
            job = server_pb2.Job(service_time=request.service_time, payload_json=request.payload)
            if request.skipped_time:
                job.copy = f"{request.run_id} {request.skipped_time}"
            if request.payload:
                held, request.payload = _PAYLOAD_COPIES * job.ByteSize(), None
                self._payload_bytes += held
            if not self._started:
                # The servers have yet to say which request ids they hold from before a restart.
                await wait_until(self._tried_all, 2 * self._settings.server_silence_s)
            if not request.request_id:
                self._admit(request)
                return await self._dispatch.first(request, job, None, self._choose)
            retries = self._dispatch.retries
            named = key_of(request), job.service_time, digest_of(job.service_time, job.payload_json)
            if attempt := await retries.find(*named):
                # Retries have room of their own, so that a full router still gives its answers.
                self._require_room(2 * self._settings.max_in_flight, retry_safe=False)
                decision, done = await self._dispatch.again(request, job, attempt)
                self._duplicates += done.duplicate
                return decision, done
            self._dispatch.require_every_id()
            self._admit(request)
            return await self._dispatch.first(request, job, retries.begin(*named), self._choose)
        except ServiceError as error:
            error.body.request_id = request.request_id
            raise
        finally:
            self._in_flight -= 1
            self._payload_bytes -= held
            self._latency["route"].add(time.monotonic() - began)
            if self._awaited and (awaited := self._awaited.pop(id(request), None)):
                # However the job ended and wherever it went, or the policy's count would drift.
                awaited[0].replied(awaited[1])

    async def get_run(self, run_id: str) -> dict[str, Any]:
        """Whether this router is ready for a run's requests."""
        joined = self._broker.runs.get(run_id)
        if joined is None:
            raise ServiceError("not_found", f"there is no run {run_id!r}")
        stream = joined.run and joined.run.stream
        return {
            "ready": joined.ready,
            "problem": joined.problem,
            "held": stream.held if stream else 0,
        }

    @property
    def ready(self) -> bool:
        """It has tried each of its links, and has a server (and, if it must, its device)."""
        has_device = self._device.up or not self._settings.require_device
        serves = bool(self.player) or any(link.up and link.backend_up for link in self._servers)
        return not self.draining and self._tried_all() and serves and has_device

    def background_tasks(self) -> Iterable[Coroutine[Any, Any, None]]:
        yield self._broker.watch(self._device)
        yield self._device.watch()
        yield self._dispatch.retries.keep()
        yield from (link.keep() for link in self._servers)
        if self._settings.test_share and self._clocked.has_partner:
            yield test_pairs(self._clocked, self._device, self._broker.rounds)

    async def drain(self, deadline_s: float) -> None:
        """Answer the requests in progress, with an error if their servers take too long."""
        await wait_until(lambda: not self._in_flight, deadline_s)
        for link in self._servers:
            link.close()

    def details(self) -> dict[str, Any]:
        return {
            "standing_run": self._fingerprint,
            "broker_up": self._broker.up,
            "servers_up": [link.up for link in self._servers],
            "backends_up": [link.up and link.backend_up for link in self._servers],
            "real_work": any(link.real_work for link in self._servers),
            "ids_on_disk": self._dispatch.retries.journal is not None,
            "mean_size_ratio": self._scale.ratio,
            "scale_warning": self._scale.warning,
            "device": self._device.describe(),
            "clock_offset_s": self._broker.clock_offset_s,
            "in_flight": self._in_flight,
            "buffered": self._buffered,
            "decided_by": self._decisions,
            "duplicates": self._duplicates,
            "sizes_assumed": self._sizes_assumed,
            "faults": {
                "broker_lost": self._broker.losses,
                "server_lost": sum(link.losses for link in self._servers),
                "measurement_missed": self._device.missed,
                "diverted": self._dispatch.diverted,
            },
        }

    def metrics(self, now: dict[str, Any]) -> Iterator[Metric]:
        device, scale, fingerprint = now["device"], self._scale, {self._fingerprint: 1}
        peers = {"broker": now["broker_up"], "device": device["up"]}
        peers |= dict(zip(self._fleet.server_names, now["servers_up"], strict=True))
        kind = {True: "emulated", False: "device", None: "unknown"}[device["emulated"]]
        yield metric("decisions_total", "Decisions, by cause.", self._decisions, "decided_by")
        yield metric("faults_total", "Faults of other services.", now["faults"], "kind")
        yield metric("duplicates_total", "Retries answered without serving.", self._duplicates)
        yield metric("sizes_assumed_total", "Size headers taken as the mean.", self._sizes_assumed)
        yield histogram("request_seconds", "From request to answer.", self._latency, "call")
        yield metric("mean_size_ratio", "The traffic's mean size over the strategy's.", scale.ratio)
        yield metric("off_scale", "Whether that is far from 1.", scale.warning is not None)
        yield metric("in_flight", "Requests in progress.", self._in_flight)
        yield metric("buffered", "Requests that wait for a tick, or are held.", self._buffered)
        yield metric("peer_up", "Whether each peer answers.", peers, "peer")
        yield metric("pair_source", "What answers live measurements.", {kind: 1}, "kind")
        yield metric("standing_run", "Must be alike at every router.", fingerprint, "fingerprint")
        yield metric("clock_offset_seconds", "This clock less the broker's.", now["clock_offset_s"])
