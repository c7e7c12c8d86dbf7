"""The routers' decisions for a block of requests: angles, then outcomes, then servers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Bools, Bytes, Floats, Ints
from bellroute.compiled import kernel
from bellroute.experiment.settings import Settings
from bellroute.policies.job import Coins, Jobs
from bellroute.policies.policy import Policy
from bellroute.quantum.link import Link, Supply
from bellroute.quantum.source import Source
from bellroute.simulator.block import Block

_NO_NOISE = np.empty(0)


@dataclass(frozen=True, eq=False)
class Decisions:
    """Each request's server, how many requests asked for a pair, and how many got one."""

    server: Bytes
    asked: int = 0
    measured: int = 0


class Routers:
    """The routers of one replica under one policy. Give them its blocks in order."""

    def __init__(self, settings: Settings, policy: Policy, replica: int) -> None:
        self._policies = [policy.start() for _ in range(settings.fleet.routers)]
        # One call serves every router if the policy has no state, or sees everything anyway.
        if not policy.live or self._policies[0] is policy:
            del self._policies[1:]
        self._coins = Coins(settings.seed_for("coins", replica))
        seed = settings.seed_for("source", replica)
        self._source = Source(settings.link, settings.demand, seed, policy.planes)
        self._unit_s = settings.unit_s
        self._announced = settings.source != "blind"
        self._perfect = settings.link == Link() and self._source.isotropic

    def decide(self, block: Block) -> Decisions:
        """The decisions for the next block."""
        server, outcome = np.empty(len(block), np.int8), np.zeros(len(block), np.int8)
        columns = block.side, block.seen, block.pair_index, block.release
        jobs, asked = Jobs(*columns, self._coins, block.indexes, block), np.zeros(0, bool)
        shares = [(policy, rows, jobs._select(rows)) for policy, rows in self._shares(block)]
        if shares and self._policies[0].may_measure():
            along, across, asked = (
                _gather([rows for _, rows, _ in shares], parts)
                for parts in zip(*(p.directions(own) for p, _, own in shares), strict=True)
            )
            outcome = self._measure(block, along, across, asked)
        for policy, rows, own in shares:
            server[rows] = policy.servers_for(own, outcome[rows])
        return Decisions(server, int(np.count_nonzero(asked)), int(np.count_nonzero(outcome)))

    def _shares(self, block: Block) -> Iterator[tuple[Policy, Ints | slice]]:
        """Each running policy that has requests in this block, with their rows."""
        for side, policy in enumerate(self._policies):
            if len(self._policies) == 1 and len(block):
                yield policy, slice(None)
            elif len(rows := np.flatnonzero(block.side == side)):
                together = rows[-1] - rows[0] < len(rows)
                yield policy, slice(rows[0], rows[-1] + 1) if together else rows

    def _noise_turns(self, supply: Supply, first: int, count: int) -> Floats:
        source = self._source
        intact = source.noise.uniforms(first, count) < source.link.visibility(supply.fidelity)
        return np.where(intact, -1.0, source.noise_phase.uniforms(first, count))

    def _supply(self, block: Block) -> Supply:
        first, count = block.indexes.start, len(block.indexes)
        times_s = np.zeros(count)
        if self._source.replay:
            times_s[block.pair_index - first] = block.release * self._unit_s
        return self._source.supply(first, count, self._source.take(times_s))

    def _steered(
        self, block: Block, along: Floats, across: Floats, asked: Bools, supply: Supply
    ) -> Bytes:
        """What `_outcomes` gives, for any state."""
        place, turn = block.pair_index - block.indexes.start, np.arctan2(across, along)
        angles_a, known = np.full(len(block.indexes), np.nan), asked & (block.side == 0)
        if self._announced:
            angles_a[place[known]] = turn[known] / 2
        phase = np.stack(self._source.steered(block.indexes.start, angles_a, supply))[
            block.side, place
        ]
        reading = np.cos(phase - turn, out=phase, where=np.isfinite(phase))
        return np.asarray((2 * (reading >= 0) - 1) * asked, np.int8)

    def _measure(self, block: Block, along: Floats, across: Floats, asked: Bools) -> Bytes:
        """Each request's outcome, or 0 where it has none."""
        first, count = block.indexes.start, len(block.indexes)
        least = self._policies[0].min_fidelity
        supply = None if self._perfect and least <= 1 else self._supply(block)
        if supply is None or self._source.isotropic:
            noise = _NO_NOISE if supply is None else self._noise_turns(supply, first, count)
            rows = (block.side, block.pair_index, first, block.mate, along, across, asked)
            coins = self._source.outcome.uniforms(first, count)
            outcome = _outcomes(*rows, self._announced, coins, noise)
        else:
            outcome = self._steered(block, along, across, asked, supply)
        if supply is not None:
            usable = supply.available & (supply.fidelity >= least)
            outcome *= usable[block.pair_index - first]
        return outcome


def _gather(rows: list[Ints | slice], parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """One column of a block, from each router's part of it."""
    if len(parts) == 1:
        return parts[0]
    whole = np.empty(sum(map(len, parts)), parts[0].dtype)
    for these, part in zip(rows, parts, strict=True):
        whole[these] = part
    return whole


@kernel
def _outcomes(
    side: Bytes,
    index: Ints,
    start: int,
    mate: Ints,
    along: Floats,
    across: Floats,
    asked: Bools,
    announced: bool,
    coins: Floats,
    noise_turns: Floats,
) -> Bytes:
    """What each request would read from its half, +1 or −1, or 0 if it did not ask.

    This is `Source.phases` and `read_phase` without the angles. B's correction undoes the Bell
    state exactly, so that drops out. Where A announced its angle, φ = 2θ_A + δ with sin δ uniform:
    A reads the sign of cos δ, and B that of cos(δ + 2θ_A − 2θ_B), which takes only the dot and
    cross products of their directions. `noise_turns` is B's own phase in turns where noise struck
    and −1 elsewhere, or is empty for a link without noise.
    """
    outcome = np.zeros(len(side), np.int8)
    noisy = len(noise_turns) > 0
    for row in range(len(side)):
        if not asked[row]:
            continue
        place = np.uint64(index[row] - start)
        coin = coins[place]
        half_turn = coin >= 0.5
        struck = noisy and side[row] == 1 and noise_turns[place] >= 0
        if announced and side[row] == 0:
            plus = not half_turn
        elif announced and not struck and mate[row] >= 0 and asked[np.uint64(mate[row])]:
            a = np.uint64(mate[row])
            dot = along[a] * along[row] + across[a] * across[row]
            cross = across[a] * along[row] - along[a] * across[row]
            sine = 4 * coin - 1 - 2 * half_turn
            plus = (math.sqrt(1 - sine * sine) * dot >= sine * cross) ^ half_turn
        else:
            phase = 2 * math.pi * (noise_turns[place] if struck else coin)
            plus = math.cos(phase) * along[row] + math.sin(phase) * across[row] >= 0
        outcome[row] = 2 * plus - 1
    return outcome
