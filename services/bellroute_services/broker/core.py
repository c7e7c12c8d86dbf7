"""The broker's runs and their pairs."""

import asyncio
import itertools
import logging
import math
import secrets
import time
from collections.abc import Coroutine, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from prometheus_client.core import Metric
from pydantic_core import to_json

from bellroute.experiment.runs import STANDING, RunSpec
from bellroute.games.strategy import GameStrategy
from bellroute.model.fleet import FLEET, Fleet, link_seed
from bellroute_proto.v1 import broker_pb2
from bellroute_proto.v1.device_pb2 import MeasureReply, MeasureRequest, Reading
from bellroute_services.broker.live import LivePairs, OwnStatePairs
from bellroute_services.broker.models import Announcement, CreateRun, RunInfo
from bellroute_services.broker.routers import ChshMonitor, Routers
from bellroute_services.broker.stream import StreamPairs
from bellroute_services.serving import logs
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.grpc_api import router_of
from bellroute_services.serving.service import Service, metric
from bellroute_services.serving.settings import BrokerSettings

MAX_HALVES_AT_ONCE = 4096
MAX_SPEC_BYTES = 8192
MAX_SYNC_ITEMS = 8192
# Routers fetch a clocked stream as fast as it ticks, with or without traffic.
MAX_STREAMED_TICKS_HZ = 50_000

# Other callers wait no longer than this for a large batch of measurements.
_TURN_S = 0.005
_STATES = {state: name.removeprefix("STATE_").lower() for name, state in Reading.State.items()[1:]}


@dataclass
class _OpenRun:
    key: str
    spec: RunSpec
    links: list[LivePairs | StreamPairs]
    used_at: float

    @property
    def held(self) -> int:
        return sum(pairs.held for pairs in self.links)

    def key_at(self, link: int) -> str:
        """A key that changes when the link's stream begins again, so that its routers rejoin."""
        pairs = self.links[link]
        return f"{self.key}/{pairs.restarts}" if isinstance(pairs, StreamPairs) else self.key


def fleet_of(standing: Mapping[str, RunSpec]) -> Fleet:
    return next((spec.fleet for spec in standing.values()), FLEET)


def _streamed_ticks_hz(spec: RunSpec) -> float:
    streamed = spec.clocked and spec.source != "live" and spec.rule.may_measure()
    return spec.fleet.links / spec.demand.period_s if streamed else 0.0


class Broker(Service):
    """Holds runs, and each run's emulated source. It calls no other service."""

    description = "Runs, and the emulated source of pairs."

    def __init__(
        self,
        settings: BrokerSettings,
        standing: Mapping[str, RunSpec],
        game: GameStrategy | None = None,
    ) -> None:
        super().__init__("broker")
        self._game, self._digest = game, standing[STANDING].game if game else ""
        self.settings, self._fleet = settings, fleet_of(standing)
        self._serial = itertools.count()
        self._standing = frozenset(standing)
        self._runs = {name: self._open(spec, None) for name, spec in standing.items()}
        self._chsh = ChshMonitor()
        self._routers = Routers(self._fleet.routers)
        self._readings = dict.fromkeys(_STATES.values(), 0)
        self._chunks = 0

    def _pairs(self, spec: RunSpec, seed: int, link: int) -> LivePairs | StreamPairs:
        if spec.source != "live":
            return StreamPairs(spec, seed, link)
        if spec.game and self._game and self._game.own_state:
            return OwnStatePairs(spec, seed, self.settings.expiry_s, self._game)
        return LivePairs(spec, seed, self.settings.expiry_s)

    def _open(self, spec: RunSpec, seed: int | None) -> _OpenRun:
        seed = secrets.randbits(64) if seed is None else seed
        links = [self._pairs(spec, link_seed(seed, n), n) for n in range(spec.fleet.links)]
        key = f"{self.epoch}/{next(self._serial)}"
        return _OpenRun(key, spec.without_pair_log(), links, time.monotonic())

    def _find(self, run_id: str) -> _OpenRun:
        run = self._runs.get(run_id)
        if run is None:
            raise ServiceError("not_found", f"there is no run {run_id!r}")
        run.used_at = time.monotonic()
        return run

    def _link(self, link: int) -> int:
        if link >= self._fleet.links:
            raise ServiceError("invalid", f"a stack of {self._fleet} has no link {link}")
        return link

    def _stream(self, run_id: str, link: int) -> StreamPairs:
        pairs = self._find(run_id).links[self._link(link)]
        if not isinstance(pairs, StreamPairs):
            raise ServiceError("conflict", f"run {run_id!r} is live, and has no stream")
        return pairs

    async def create_run(self, body: CreateRun) -> RunInfo:
        """Open a run. The routers learn of it at their next sync."""
        run_id = body.run_id or secrets.token_hex(8)
        if len(to_json(body.spec.without_pair_log())) > MAX_SPEC_BYTES:
            raise ServiceError("too_large", f"a run's spec may be at most {MAX_SPEC_BYTES} bytes")
        if body.spec.fleet != self._fleet:
            detail = f"the run is for {body.spec.fleet}, and this stack has {self._fleet}"
            raise ServiceError("conflict", detail)
        if body.spec.game not in ("", self._digest):
            detail = "this stack does not play that game's strategy: start one with its --strategy"
            raise ServiceError("conflict", detail)
        if run_id in self._runs:
            raise ServiceError("conflict", f"run {run_id!r} is open already")
        if len(self._runs) - len(self._standing) >= self.settings.max_runs:
            detail = f"{self.settings.max_runs} runs are open, which is the limit: end one"
            raise ServiceError("overloaded", detail, retry_after_s=10)
        ticks_hz = _streamed_ticks_hz(body.spec)
        others_hz = sum(_streamed_ticks_hz(run.spec) for run in self._runs.values())
        detail = f"the clocks of streamed runs may tick {MAX_STREAMED_TICKS_HZ} times a second"
        if ticks_hz > MAX_STREAMED_TICKS_HZ:
            raise ServiceError("invalid", f"{detail} at most")
        if ticks_hz + others_hz > MAX_STREAMED_TICKS_HZ:
            raise ServiceError("overloaded", f"{detail} in all: end one", retry_after_s=10)
        self._runs[run_id] = self._open(body.spec, body.seed)
        logs.event(logging.INFO, "run created", run_id=run_id, source=body.spec.source)
        return self._info(run_id)

    async def announce(self, run_id: str, body: Announcement) -> RunInfo:
        """Tell the `stream` source of the coming requests of a link's first router."""
        given = body.sizes, body.angles, body.times_s
        arrays: Any = (None if each is None else np.array(each, float) for each in given)
        self._stream(run_id, body.link).announce(body.start, *arrays)
        return self._info(run_id, body.link)

    def _info(self, run_id: str, link: int = 0) -> RunInfo:
        run = self._find(run_id)
        delivered = [count for each in run.links for count in each.delivered]
        return RunInfo(
            run_id=run_id,
            epoch=self.epoch,
            spec=run.spec,
            announced=pairs.announced if isinstance(pairs := run.links[link], StreamPairs) else 0,
            delivered=delivered[: self._fleet.routers],
            held=run.held,
        )

    async def get_run(self, run_id: str) -> RunInfo:
        """Inspect a run."""
        return self._info(run_id)

    async def list_runs(self) -> list[str]:
        """The ids of the open runs."""
        return list(self._runs)

    async def end_run(self, run_id: str) -> RunInfo:
        """Close a run and free its pairs."""
        info = self._info(run_id)
        if run_id in self._standing:
            raise ServiceError("conflict", "the standing run lasts as long as the broker")
        del self._runs[run_id]
        logs.event(logging.INFO, "run ended", run_id=run_id)
        return info

    async def sync(self, request: broker_pb2.SyncRequest) -> broker_pb2.SyncReply:
        """Tell a router which runs are open. Of its partner it learns only what that lacks."""
        if len(request.known) + len(request.active) + len(request.rounds) > MAX_SYNC_ITEMS:
            raise ServiceError("too_large", f"a sync holds at most {MAX_SYNC_ITEMS} items")
        now, known, active = time.monotonic(), set(request.known), set(request.active)
        router = router_of(request)
        link = min(router // 2, self._fleet.links - 1)
        self._routers.update(router, request)
        for round_ in request.rounds:
            self._chsh.add(router, round_)
        reply = broker_pb2.SyncReply(epoch=self.epoch, now_unix_s=time.time())
        reply.partner_source_down = self._routers.partner_source_down(router)
        for run_id, run in self._runs.items():
            if (key := run.key_at(link)) in active:
                run.used_at = now
            if run_id not in self._standing:
                spec_json = "" if key in known else to_json(run.spec).decode()
                listed = reply.runs.add(run_id=run_id, key=key, spec_json=spec_json)
                if isinstance(pairs := run.links[link], StreamPairs):
                    lacks = pairs.lacking(1 - router % 2, self._routers.partner_lost(router))
                    listed.partner_lacks_from, listed.partner_lacks_until = lacks.start, lacks.stop
        return reply

    async def fetch(self, request: broker_pb2.FetchRequest) -> broker_pb2.PairChunk:
        """The next chunk of one router's stream."""
        pairs = self._stream(request.run_id, request.link)
        if request.key not in ("", self._runs[request.run_id].key_at(request.link)):
            raise ServiceError("conflict", f"run {request.run_id!r} has begun again")
        chunk = pairs.fetch(router_of(request) % 2, request.start)
        self._chunks += bool(chunk.phases)
        return chunk

    async def measure(self, request: MeasureRequest) -> MeasureReply:
        """Measure one router's halves. A bad request spends none of them."""
        router, halves = router_of(request), request.halves
        if len(halves) > MAX_HALVES_AT_ONCE:
            raise ServiceError("too_large", f"a call takes at most {MAX_HALVES_AT_ONCE} halves")
        for half in halves:
            if len(half.angles) != 4 or not all(abs(angle) <= 1e12 for angle in half.angles):
                raise ServiceError("invalid", "a half needs four finite angles, one a Bell state")
            if half.axes and [round(math.hypot(a.x, a.y, a.z), 4) for a in half.axes] != [1] * 4:
                raise ServiceError("invalid", "a half's axes must be four unit vectors")
        if (game := self._game) and game.own_state:
            inputs = len(game.measurements[router % 2]) if game.measurements else 0
            for half in (h for h in halves if not (h.HasField("input") and h.input < inputs)):
                if (run := self._runs.get(half.run_id)) and run.spec.game:
                    raise ServiceError("invalid", f"a half needs an input below {inputs}")
        readings, now, link = [], time.monotonic(), self._link(request.link)
        self._routers.heard(router)
        alone = self._routers.partner_lost(router)
        for half in halves:
            if time.monotonic() - now > _TURN_S:
                await asyncio.sleep(0)
                now = time.monotonic()
            run = self._runs.get(half.run_id)
            if run is None or not isinstance(pairs := run.links[link], LivePairs):
                reading = Reading(state=Reading.STATE_UNKNOWN_RUN)
            else:
                run.used_at, reading = now, pairs.measure(router % 2, half, alone)
            self._readings[_STATES[reading.state]] += 1
            readings.append(reading)
        return MeasureReply(readings=readings)

    async def _expire(self) -> None:
        while True:
            await asyncio.sleep(min(1.0, self.settings.run_idle_s))
            stale = time.monotonic() - self.settings.run_idle_s
            for run_id, run in list(self._runs.items()):
                if run.used_at < stale and run_id not in self._standing:
                    await self.end_run(run_id)
                for pairs in run.links:
                    if isinstance(pairs, LivePairs):
                        pairs.expire(time.time())

    def background_tasks(self) -> Iterable[Coroutine[Any, Any, None]]:
        return [self._expire()]

    def details(self) -> dict[str, Any]:
        """Counts, how far the routers agree, and the running Bell test."""
        estimate, error = self._chsh.estimate() or (None, None)
        return {
            "fleet": asdict(self._fleet),
            "game": self._digest or None,
            "runs": len(self._runs) - len(self._standing),
            "pairs_held": sum(run.held for run in self._runs.values()),
            "clock_skew_s": self._routers.clock_skew_s,
            "standing_runs_differ": self._routers.standing_runs_differ,
            "chsh": estimate,
            "chsh_standard_error": error,
            "chsh_rounds": self._chsh.rounds,
        }

    def metrics(self, now: dict[str, Any]) -> Iterator[Metric]:
        yield metric("runs", "Open runs, besides the standing one.", now["runs"])
        yield metric("pairs_held", "Pairs in memory.", now["pairs_held"])
        yield metric("measurements_total", "Live measurements, by result.", self._readings, "state")
        yield metric("chunks_total", "Chunks of stream handed out.", self._chunks)
        skew, differ = now["clock_skew_s"], now["standing_runs_differ"]
        yield metric("clock_skew_seconds", "The largest skew between partners.", skew)
        yield metric("standing_runs_differ", "1 if the routers' settings disagree.", differ)
        yield metric("chsh", "CHSH value of the latest test rounds.", now["chsh"])
        yield metric("chsh_standard_error", "Its standard error.", now["chsh_standard_error"])
        yield metric("chsh_rounds_total", "Test rounds completed.", now["chsh_rounds"])
