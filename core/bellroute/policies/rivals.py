"""What an engineer would deploy instead, and two yardsticks that no router could run."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from bellroute.errors import require
from bellroute.policies.protocol import Job, Policy
from bellroute.policies.rule import BuiltIn
from bellroute.versioned import Stored

# A size that went to seconds and back must still count as lying on a cut.
CUT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Random(BuiltIn):
    """Each router tosses its own coin."""

    uses_pair_index: ClassVar[bool] = False
    kind: Literal["random"] = "random"

    def server(self, job: Job, outcome: int | None) -> int:
        """The server for this job."""
        return int(job.own_coin() >= 0.5)


@dataclass(frozen=True)
class SizeInterval(BuiltIn):
    """Small jobs go to server 0 and large to server 1; `small_share` of those on the cut to 0."""

    uses_pair_index: ClassVar[bool] = False
    cut: float
    small_share: float = 0.5
    kind: Literal["size-interval"] = "size-interval"

    def __post_init__(self) -> None:
        require(self.cut >= 0, "policies", "size-interval with a cut of at least 0", self.cut)
        require(0 <= self.small_share <= 1, "small_share", "from 0 to 1", self.small_share)

    def server(self, job: Job, outcome: int | None) -> int:
        """The server for this job."""
        if abs(job.size - self.cut) <= CUT_TOLERANCE * self.cut:
            return int(job.own_coin() >= self.small_share)
        return int(job.size > self.cut)


@dataclass(frozen=True)
class BlockRoundRobin(BuiltIn):
    """Both routers use one server for `length` pair indexes, then the other."""

    length: int
    kind: Literal["block-round-robin"] = "block-round-robin"

    def __post_init__(self) -> None:
        holds = 1 <= self.length <= 10**9
        require(holds, "policies", "block-round-robin with N from 1 to 1e9", self.length)

    def server(self, job: Job, outcome: int | None) -> int:
        """The server for this job."""
        return job.pair_index // self.length % 2


@dataclass(frozen=True)
class TimeSlice(BuiltIn):
    """Both routers switch server every `period` units."""

    uses_pair_index: ClassVar[bool] = False
    period: float
    kind: Literal["time-slice"] = "time-slice"

    def __post_init__(self) -> None:
        require(self.period >= 1e-3, "policies", "time-slice with T of at least 0.001", self.period)

    def server(self, job: Job, outcome: int | None) -> int:
        """The server for this job."""
        return int(job.time / self.period) % 2


@dataclass(frozen=True)
class LocalLeastWork(Stored):
    """Each router picks the server to which it has itself sent less work."""

    uses_pair_index: ClassVar[bool] = False
    kind: Literal["local-least-work"] = "local-least-work"


class Ledger(Policy):
    """One router's state under `local-least-work`. A tie goes to server 0 at both routers."""

    uses_pair_index = False

    def __init__(self) -> None:
        self._lead = 0.0

    def server(self, job: Job, outcome: int | None) -> int:
        """The server for this job."""
        server = int(self._lead > 0)
        self._lead += -job.size if server else job.size
        return server


@dataclass(frozen=True)
class Oracle(Stored):
    """Sees both sizes, and splits a pair whose benefit w at `load` is above `price`.

    Of the pairs whose benefit equals the price, it splits `tie_share`. Model time only.
    """

    uses_pair_index: ClassVar[bool] = True
    load: float
    price: float
    tie_share: float = 0.0
    kind: Literal["oracle"] = "oracle"


@dataclass(frozen=True)
class StaleLeastWork(Stored):
    """Picks the server that had less work `delay` units ago. Model time only.

    On a tie, as when both were idle, A takes server 0 and B server 1, so they do not collide.
    With no delay a job also sees its partner, if that went first.
    """

    uses_pair_index: ClassVar[bool] = False
    delay: float
    kind: Literal["stale-least-work"] = "stale-least-work"

    def __post_init__(self) -> None:
        # The simulator remembers every job within the delay.
        holds = 0 <= self.delay <= 1e6
        require(holds, "policies", "stale-least-work with a delay from 0 to 1e6", self.delay)
