"""A run, as the broker and the routers are told of it."""

import hashlib
import os
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from bellroute.errors import InputError, require, within
from bellroute.experiment.settings import DEFAULT_CLOCK
from bellroute.games.strategy import GameStrategy
from bellroute.model.arrivals import parse_pairing
from bellroute.model.fleet import FLEET, Fleet, Order
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute.policies.entangled import Entangled
from bellroute.policies.registry import StoredPolicy, nested, require_live
from bellroute.policies.strategy import Strategy
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.planes import Planes
from bellroute.quantum.source import SourceName
from bellroute.randomness import derive
from bellroute.versioned import Stored, adapter, load

# Every index is then exact as a JSON number.
MAX_PAIRS = 2**53
CHUNK = 512
MAX_ANNOUNCED_AT_ONCE = 16_384
MAX_ANNOUNCED_AHEAD = 2_000_000
# With these, an angle is finite at the largest size that a router can see, which is 1e18.
MAX_COEFFICIENTS = 16
MAX_COEFFICIENT = 1e30

# Under `short-first` a router holds a job for this long times its size. That parts sizes 1 and 10
# by 20 ms, which is beyond the jitter of a local network or a busy machine.
DEFAULT_HOLD_MS = 12.0
# A larger job is held no longer than one of this size.
MAX_HELD_SIZE = 25.0

# Requests that name their pair and requests that leave it to the clock never share a pair.
STANDING = "standing"
STANDING_CLOCK = "standing-clock"
_DEMAND = Demand(0.00625, regular=False)


@dataclass(frozen=True, kw_only=True)
class RunSpec(Stored):
    """All that routers know of a run. The source's seed is not part of it.

    Attributes:
        demand: How fast the run uses pair indexes.
        clocked: Whether index k is the tick at `origin_unix_s` + k · `demand.period_s`.
        unit_s: The service time that counts as size 1.
        pairs: Indexes from this one on have no pair.
        coin_seed: Fixes the coins that the routers share.
        estimate_weight: An estimate e means the size 1 + weight · (e − 1).
        unpaired: No request has a partner, so none waits for a tick or needs a pair index.
        hold_ms: Under `short-first`, how long a router holds a job of size 1.
        game: To play the stack's game in place of `rule`, the digest of its strategy.
    """

    rule: StoredPolicy
    source: SourceName = "live"
    link: Link = field(default_factory=Link)
    demand: Demand = _DEMAND
    clocked: bool = False
    origin_unix_s: float = 0.0
    unit_s: float = 0.005
    pairs: int = MAX_PAIRS
    coin_seed: int = 0
    estimate_weight: float = 1.0
    fleet: Fleet = FLEET
    unpaired: bool = False
    game: str = ""
    order: Order = "random"
    hold_ms: float = DEFAULT_HOLD_MS

    def __post_init__(self) -> None:
        require_live(self.rule)
        for rule in (each for each in nested(self.rule) if isinstance(each, Entangled)):
            roles = [role for option in rule.options for role in option.roles]
            formulas = (role for each in rule.options if not each.steps for role in each.roles)
            if any(len(role) > MAX_COEFFICIENTS for role in formulas):
                raise InputError(f"an angle may have at most {MAX_COEFFICIENTS} coefficients")
            if not all(abs(each) <= MAX_COEFFICIENT for role in roles for each in role):
                raise InputError(f"an angle's coefficients may be at most {MAX_COEFFICIENT:g}")
        within(self.unit_s, "unit_s", 1e-9, 1e6)
        require(1 <= self.pairs <= MAX_PAIRS, "pairs", "from 1 to 2**53", self.pairs)
        require(0 <= self.origin_unix_s <= 1e10, "origin_unix_s", "a Unix time", self.origin_unix_s)
        require(0 <= self.coin_seed < 2**64, "coin_seed", "from 0 to 2**64 - 1", self.coin_seed)
        within(self.hold_ms, "hold_ms", 0, 1000)
        within(self.estimate_weight, "estimate_weight", 0, 1)
        if self.game and self.source == "stream":
            raise InputError("a game announces no inputs, so its source is live or blind", "source")
        if self.clocked and self.demand.period_s < 1e-6:
            raise InputError("a clock cannot tick more than a million times a second", "pairing")

    @cached_property
    def planes(self) -> Planes:
        """The planes of the Bloch sphere in which the routers' angles lie."""
        return self.rule.planes or self.link.planes

    @cached_property
    def hold_s(self) -> float:
        """The hold for each unit of size. It is 0 where no two jobs leave their routers at once."""
        together = not self.unpaired and (self.rule.uses_pair_index or not self.clocked)
        return self.hold_ms / 1e3 * (together and self.fleet.turns(self.order) == "short-first")

    def without_pair_log(self) -> "RunSpec":
        """The spec without its one large part, which only the broker needs."""
        return replace(self, link=replace(self.link, pair_log=None)) if self.link.pair_log else self

    def size(self, seconds: float, estimated: bool) -> float:
        """The size that a router sees in a service time, or in an estimate of one."""
        size = seconds / self.unit_s
        return 1 + self.estimate_weight * (size - 1) if estimated else size


def read_strategy(path: str | os.PathLike[str]) -> Strategy | GameStrategy:
    """A strategy file, of routing or of a game. It is read once, since it may be a pipe."""
    kinds: list[type[Strategy | GameStrategy]] = [Strategy, GameStrategy]
    return load(path, *kinds, max_mib=64)


def game_digest(strategy: GameStrategy) -> str:
    """A short name for a game's strategy, which is too large to travel with each run."""
    # The sign of a zero may not survive being saved and read.
    text = re.sub(rb"-0\.0\b", b"0.0", adapter(GameStrategy).dump_json(strategy))
    return hashlib.sha256(text).hexdigest()[:12]


def game_spec(strategy: GameStrategy, link: Link, **fields: Any) -> RunSpec:
    """A run that plays this strategy on this link."""
    if strategy.own_state and link != strategy.link:
        raise InputError("this strategy brings its own state: give link options to solve instead")
    fields.setdefault("demand", strategy.demand or _DEMAND)
    return RunSpec(rule=ALWAYS_BUNCH, game=game_digest(strategy), link=link, **fields)


@dataclass(frozen=True)
class Standing:
    """The run that a request joins when it names none. Routers know it without the broker."""

    strategy: Strategy | GameStrategy
    link: Link = field(default_factory=Link)
    coin_seed: int = 0
    hold_ms: float = DEFAULT_HOLD_MS

    @property
    def game(self) -> GameStrategy | None:
        return self.strategy if isinstance(self.strategy, GameStrategy) else None

    @property
    def fleet(self) -> Fleet:
        return self.strategy.fleet if isinstance(self.strategy, Strategy) else FLEET

    def specs(self) -> dict[str, RunSpec]:
        """Its two lanes of pairs: the named and the clocked."""
        strategy = self.strategy
        if isinstance(strategy, GameStrategy):
            named = game_spec(strategy, self.link)
            tick = Demand(max(named.demand.period_s / DEFAULT_CLOCK, 1e-6))
            return {STANDING: named, STANDING_CLOCK: replace(named, demand=tick, clocked=True)}
        unit_s = strategy.mean_service_ms / 1e3
        gap_s = unit_s / strategy.fleet.rate(strategy.load)
        tick_s = max(gap_s / (parse_pairing(strategy.pairing) or DEFAULT_CLOCK), 1e-6)
        demands = {STANDING: Demand(gap_s, regular=False), STANDING_CLOCK: Demand(tick_s)}
        return {
            name: RunSpec(
                rule=strategy.rules[strategy.policy],
                link=self.link,
                demand=demand,
                clocked=demand.regular,
                unit_s=unit_s,
                coin_seed=derive(self.coin_seed, name),
                estimate_weight=strategy.estimate_weight,
                fleet=strategy.fleet,
                unpaired=strategy.pairing.strip().lower() == "none",
                order=strategy.order,
                hold_ms=self.hold_ms,
            )
            for name, demand in demands.items()
        }
