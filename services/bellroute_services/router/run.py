"""One run at one router: its policy, its clock, its halves and its Bell test."""

import asyncio
import heapq
import itertools
import logging
import math
import secrets
import time
from collections import deque

from bellroute.errors import InputError
from bellroute.experiment.runs import RunSpec
from bellroute.policies.job import Coins, Job
from bellroute.policies.policy import Policy
from bellroute.quantum import chsh
from bellroute_proto.v1.broker_pb2 import TestRound
from bellroute_services.router.device import Device
from bellroute_services.router.models import DecidedBy
from bellroute_services.router.stream import Stream
from bellroute_services.serving import logs
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.timers import sleep_until_unix

# Far from the numbers that a user's policy would pick for its own shared coins.
_TEST_COIN = -1
_TICKS_AT_ONCE = 1000
# A round counts only if both routers play it, so one that was held up catches up, by this much.
_MAX_LATE_S = 1.0


class Run:
    """Decides from the request and from what was given ahead. Only the live source calls out."""

    def __init__(
        self,
        run_id: str,
        spec: RunSpec,
        router: int,
        policy: Policy | None = None,
        test_share: float = 0.0,
    ) -> None:
        self.run_id, self.spec, self.side = run_id, spec, router % 2
        self.policy = policy or spec.rule.start()
        direct = self.policy.whole_fleet or spec.fleet.two_by_two
        self._route = self.policy.server if direct else self.policy.route
        self.coins = Coins(spec.coin_seed, spec.fleet, router // 2)
        self.needs_replies = self.policy.needs == "replies"
        self.has_partner = spec.fleet.has_partner(router)
        self._on_arrival = spec.unpaired or not self.policy.uses_pair_index
        measures = self.has_partner and spec.rule.may_measure()
        self.live = measures and spec.source == "live"
        self.stream = Stream(spec, self.side) if measures and not self.live else None
        self.used = False
        # The idle time left out before the request that is being decided.
        self.skipped_s = 0.0
        self._test_share = test_share
        self._serial = itertools.count()
        self._next_tick = 0
        # A heap of the ticks before `_next_tick` whose requests were cancelled.
        self._given_back: list[int] = []

    def tick_at(self, now: float) -> int:
        """The first tick that is not yet past."""
        return max(math.ceil((now - self.spec.origin_unix_s) / self.spec.demand.period_s), 0)

    def time_of(self, tick: int) -> float:
        """The Unix time of a tick."""
        return self.spec.origin_unix_s + tick * self.spec.demand.period_s

    def is_test(self, tick: int) -> bool:
        """Whether both routers spend this tick's pair on a Bell test."""
        share = self._test_share
        return share > 0 and self.coins.shared(_TEST_COIN).uniform(tick) < share

    def place(self, named: int | None, now: float, max_buffer_s: float) -> tuple[int, float]:
        """A request's pair index, and the Unix time at which it is released."""
        if self._on_arrival:
            return next(self._serial) if named is None else named, now
        if not self.spec.clocked:
            if named is None:
                raise ServiceError(
                    "invalid", "this run has no clock, so a request needs a pair_index"
                )
            return named, now
        tick = named
        if tick is None:
            first = self.tick_at(now)
            while self._given_back:
                if (tick := heapq.heappop(self._given_back)) >= first:
                    return tick, max(self.time_of(tick), now)
            tick = max(first, self._next_tick)
            while self.is_test(tick):
                tick += 1
        release = self.time_of(tick)
        excess = release - now - max_buffer_s
        if excess > 0:
            detail = f"this request would wait more than {max_buffer_s:g} s for its tick"
            raise ServiceError("overloaded", detail, retry_after_s=excess)
        if named is None:
            self._next_tick = tick + 1
        return tick, max(release, now)

    def give_back(self, tick: int) -> None:
        """Offer the tick of a cancelled request to the next one."""
        heapq.heappush(self._given_back, tick)

    def replied(self, server: int) -> None:
        """Tell the policy that a job has ended. Its mistake must not cost the job its answer."""
        try:
            self.policy.replied(server)
        except InputError as error:
            logs.event(logging.ERROR, "policy failed", run_id=self.run_id, detail=str(error))

    async def choose(
        self, device: Device, seconds: float, estimated: bool, index: int
    ) -> tuple[int, DecidedBy]:
        """The server, and what decided it."""
        spec, policy = self.spec, self.policy
        now = (time.time() - spec.origin_unix_s + self.skipped_s) / spec.unit_s
        size = spec.size(seconds, True) if estimated else seconds / spec.unit_s
        job = Job(self.side, size, index, now if now > 0.0 else 0.0, self.coins)
        angle, outcome = policy.angle(job), None
        if angle is None or not self.has_partner:
            return self._route(job, None), "classical"
        if self.stream is not None:
            outcome = self.stream.measure(index, angle, seconds, policy.min_fidelity)
        elif abs(angle) <= 1e12:
            outcome = await device.measure(self.run_id, spec, index, angle, policy.min_fidelity)
        return self._route(job, outcome), "fallback" if outcome is None else spec.source


async def test_pairs(run: Run, device: Device, rounds: deque[TestRound]) -> None:
    """Measure each test tick's half at a random CHSH setting, for the broker to match up.

    A shared coin picks the ticks, so both routers test the same pairs, with or without traffic.
    """

    async def play(tick: int) -> None:
        setting = secrets.randbits(1)
        angle = chsh.ANGLES[run.side][setting]
        outcome = await device.measure(run.run_id, run.spec, tick, angle, deciding=False)
        if outcome is not None:
            rounds.append(TestRound(pair_index=tick, setting=setting, outcome=outcome))

    first = run.tick_at(time.time())
    while True:
        ahead = range(first, first + _TICKS_AT_ONCE)
        awaited = next(filter(run.is_test, ahead), ahead[-1])
        await asyncio.sleep(0)
        await sleep_until_unix(run.time_of(awaited))
        now = time.time()
        first = max(awaited + 1, run.tick_at(now))
        oldest = max(awaited, run.tick_at(now - _MAX_LATE_S), first - _TICKS_AT_ONCE)
        await asyncio.gather(*map(play, filter(run.is_test, range(oldest, first))))
