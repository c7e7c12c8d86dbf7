"""Playing CHSH rounds, and probing the ends for repeats and expiry."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bellroute.arrays import Ints
from bellroute.errors import require
from bellroute.experiment.runs import MAX_ANNOUNCED_AHEAD
from bellroute.randomness import generator
from bellroute_loadgen.bell.ends import READING, Ends, Evidence, Readings

# Indexes before the rounds, which are spent on the checks of repeats and of expiry.
PROBES = 64
_EXPIRY_MARGIN_S = 0.25
_NAMED_WAIT_S = 0.5


@dataclass(frozen=True)
class Plan:
    """A test's rounds. `patience_s` is how long it may wait afterwards to see halves expire."""

    rounds: int
    seed: int = 0
    patience_s: float = 3.0
    progress: Callable[[int], None] = lambda done: None

    def __post_init__(self) -> None:
        most = MAX_ANNOUNCED_AHEAD
        require(1 <= self.rounds <= most, "pairs", f"a whole number from 1 to {most}", self.rounds)

    @cached_property
    def settings(self) -> Ints:
        """A row for each side and a column for each round."""
        return generator(self.seed, "settings").integers(0, 2, (2, self.rounds))


async def _again(ends: Ends, side: int, indexes: Ints, readings: Readings) -> Readings:
    """Ask once more for those of these halves that were measured."""
    spent = indexes[readings["measured"]][-PROBES:]
    return await ends.measure(side, spent, spent % 2) if len(spent) else np.empty(0, READING)


async def _leave_halves(ends: Ends) -> tuple[list[list[int]], list[Readings]]:
    """Measure one half of each probe, twice. Gives the halves left at each end, and the repeats."""
    left: list[list[int]] = [[], []]
    repeats, start = [], 0
    while start < PROBES:
        batch = await ends.due(start, PROBES)
        for side in (0, 1):
            if len(indexes := batch[batch % 2 == side]):
                readings = await ends.measure(side, indexes, np.zeros_like(indexes))
                repeats.append(await _again(ends, side, indexes, readings))
                left[1 - side] += indexes[readings["measured"]].tolist()
        start += len(batch)
    return left, repeats


async def play_rounds(ends: Ends, plan: Plan, first: int = 0) -> Evidence:
    """Play the rounds from index `first`, then repeat the last few."""
    settings, count = plan.settings, plan.rounds
    readings, done, order = np.empty(settings.shape, READING), 0, (0, 1)
    while done < count:
        indexes = await ends.due(first + done, first + count)
        part = slice(done, done + len(indexes))
        for side in order:
            readings[side, part] = await ends.measure(side, indexes, settings[side, part])
        # The ends take turns to go first, since only the second could learn of the other's setting.
        done, order = part.stop, order[::-1]
        plan.progress(done)
    indexes = first + np.arange(count)
    again = np.concatenate([await _again(ends, side, indexes, readings[side]) for side in (0, 1)])
    # With both halves spent, an index may name a new pair, which is no repeat.
    again["measured"] &= np.isin(again["herald"], readings["herald"][readings["measured"]])
    late = "a streamed half is with its router, and does not expire"
    return Evidence(readings, readings[:, :0], again, late)


async def _named(ends: Ends) -> Readings:
    """A short run with no clock, for which a device binds its heralds by the other rule."""
    named = replace(ends, run_id=f"{ends.run_id}-named", origin_unix_s=time.time(), tick_s=0.0)
    await asyncio.sleep(_NAMED_WAIT_S)
    indexes = np.arange(PROBES)
    return np.stack([await named.measure(side, indexes, indexes % 2) for side in (0, 1)])


async def play_live(ends: Ends, plan: Plan, expiry_s: float) -> Evidence:
    """Play the rounds and probe the ends. The probes' halves expire while the rounds are played."""
    left, repeats = await _leave_halves(ends)
    expires_at = time.monotonic() + expiry_s
    found = await play_rounds(ends, plan, PROBES)
    extra = await _named(ends) if ends.tick_s else found.extra
    late: Readings | str
    if expires_at - time.monotonic() > plan.patience_s:
        late = f"halves last {expiry_s:g} s: give --wait-for-expiry to sit that out"
    elif not any(left):
        late = f"none of the {PROBES} indexes set aside for it had a pair"
    else:
        await asyncio.sleep(expires_at + _EXPIRY_MARGIN_S - time.monotonic())
        halves = [(side, np.array(indexes)) for side, indexes in enumerate(left) if indexes]
        late = np.concatenate([await ends.measure(side, each, each % 2) for side, each in halves])
    return Evidence(found.rounds, extra, np.concatenate([*repeats, found.repeats]), late)
