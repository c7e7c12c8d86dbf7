"""One run at one router: its policy, its clock and its halves."""

import itertools
import math
import time

from bellroute.experiment.runs import RunSpec
from bellroute.policies.balanced import SERVER_OF, Entangled
from bellroute.policies.catalogue import may_measure, start
from bellroute.policies.protocol import Coins, Job, Policy
from bellroute_services.router.device import Device
from bellroute_services.router.models import DecidedBy
from bellroute_services.router.stream import Stream
from bellroute_services.serving.errors import ServiceError

# Far from the numbers that a user's policy would pick for its own shared coins.
_TEST_COIN = -1


class Run:
    """Decides from the request and from what was given ahead. Only `choose_live` calls out."""

    def __init__(
        self,
        run_id: str,
        spec: RunSpec,
        side: int,
        policy: Policy | None = None,
        test_share: float = 0.0,
    ) -> None:
        self.run_id, self.spec, self.side = run_id, spec, side
        self.policy = policy or start(spec.rule)
        self.coins = Coins(spec.coin_seed)
        measures = may_measure(spec.rule)
        self.live = measures and spec.source == "live"
        self.stream = Stream(spec, side) if measures and not self.live else None
        self.used = False
        self._min_fidelity = self.policy.min_fidelity if measures else 0.0
        self._test_share = test_share
        self._entangled = spec.rule if isinstance(spec.rule, Entangled) else None
        self._coin_word = self.coins.pair.word
        self._serial = itertools.count()
        self._next_tick = 0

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
        if not self.policy.uses_pair_index:
            return next(self._serial) if named is None else named, now
        if not self.spec.clocked:
            if named is None:
                raise ServiceError(
                    "invalid", "this run has no clock, so a request needs a pair_index"
                )
            return named, now
        tick = named
        if tick is None:
            tick = max(self.tick_at(now), self._next_tick)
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

    def _job(self, seconds: float, estimated: bool, index: int) -> Job:
        spec = self.spec
        now = (time.time() - spec.origin_unix_s) / spec.unit_s
        return Job(
            self.side, spec.size(seconds, estimated), index, now if now > 0 else 0.0, self.coins
        )

    def choose(self, seconds: float, estimated: bool, index: int) -> tuple[int, DecidedBy]:
        """The server, and what decided it."""
        rule, stream = self._entangled, self.stream
        # Making a Job is a third of a decision, and the built-in rule needs one only to fall back.
        if rule is not None:
            size = self.spec.size(seconds, estimated)
            angle, job = rule.angle_by(self.side, size, self._coin_word(index)), None
        else:
            angle = self.policy.angle(job := self._job(seconds, estimated, index))
        outcome: int | None = None
        by: DecidedBy = "classical"
        if angle is not None and stream is not None:
            outcome = stream.measure(index, angle, seconds, self._min_fidelity)
            if outcome is not None and rule is not None:
                return SERVER_OF[outcome], self.spec.source
            by = "fallback" if outcome is None else self.spec.source
        return self.policy.server(job or self._job(seconds, estimated, index), outcome), by

    async def choose_live(
        self, device: Device, seconds: float, estimated: bool, index: int
    ) -> tuple[int, DecidedBy]:
        """The same, with the one call that the `live` source takes."""
        job, policy = self._job(seconds, estimated, index), self.policy
        angle = policy.angle(job)
        if angle is None:
            return policy.server(job, None), "classical"
        outcome = None
        if math.isfinite(angle) and abs(angle) <= 1e12:
            outcome = await device.measure(self.run_id, self.spec, index, angle, self._min_fidelity)
        return policy.server(job, outcome), "fallback" if outcome is None else "live"
