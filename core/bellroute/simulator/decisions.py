"""The routers' decisions for a block of requests: angles, then outcomes, then servers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Bools, Bytes, Floats, Ints, Shorts
from bellroute.compiled import kernel
from bellroute.experiment.settings import Settings
from bellroute.model.fleet import link_seed
from bellroute.policies.feedback import Loop
from bellroute.policies.job import Coins, Job, Jobs
from bellroute.policies.policy import Policy
from bellroute.quantum.link import Link, Supply
from bellroute.quantum.source import Source
from bellroute.simulator.block import Block, rows_where

_NO_NOISE = np.empty(0)


@dataclass(frozen=True, eq=False)
class Decisions:
    """Each request's server, how many requests asked for a pair, and how many got one."""

    server: Shorts
    asked: int = 0
    measured: int = 0


class Routers:
    """The routers of one replica under one policy. Give them its blocks in order."""

    def __init__(self, settings: Settings, policy: Policy, replica: int) -> None:
        self._policy, self._fleet = policy, settings.fleet
        self._links = [_Link(settings, policy, replica, n) for n in range(self._fleet.links)]
        self._loop = Loop(self._fleet)

    def decide(self, block: Block) -> Decisions:
        """The decisions for the next block."""
        parts: list[tuple[Ints | slice, Block]] = [(slice(None), block)]
        if len(self._links) > 1:
            parts = [block.of_link(number) for number in range(len(self._links))]
        seen = [
            (link, rows, link.jobs(part))
            for link, (rows, part) in zip(self._links, parts, strict=True)
            if len(part)
        ]
        server, asked, measured = np.empty(len(block), np.int16), 0, 0
        if self._policy.closed_loop and seen:
            columns = block.side, block.seen, block.pair_index, block.release
            own = _gather([rows for _, rows, _ in seen], [jobs.own_coin() for _, _, jobs in seen])
            fleet = Jobs(*columns, self._links[0].coins, block.indexes, block, _own_coins=own)
            server[:] = self._links[0].policies[0].routes(fleet, np.zeros(len(block), np.int8))
            return Decisions(server)
        waiting = np.empty(len(block) * (self._policy.needs == "replies"), object)
        for link, rows, jobs in seen:
            shares = link.shares(jobs)
            wanted, outcome = link.outcomes(jobs, shares)
            asked, measured = asked + wanted, measured + int(np.count_nonzero(outcome))
            if len(waiting):
                each = zip(jobs, outcome.tolist(), strict=True)
                waiting[rows] = np.fromiter(each, object)
                continue
            chosen = server[rows]
            for policy, mine, own_jobs in shares:
                chosen[mine] = policy.routes(own_jobs, outcome[mine])
            if not isinstance(rows, slice):
                server[rows] = chosen
        if len(waiting):
            policies = [policy for link in self._links for policy in link.policies]
            listening = _Listening(policies, iter(waiting[block.order]))
            server[:] = self._loop.run(listening, block, np.zeros(len(block)))
        return Decisions(server, asked, measured)


@dataclass(frozen=True)
class _Listening:
    """Each router's own policy, which hears replies, and the requests in order, with outcomes."""

    policies: list[Policy]
    requests: Iterator[tuple[Job, int]]

    def choose(self, router: int, coin: float) -> int:
        job, outcome = next(self.requests)
        return self.policies[router].route(job, outcome or None)

    def finished(self, router: int, coin: float, server: int, idle_slot: int) -> None:
        self.policies[router].replied(server)


_Share = tuple[Policy, Ints | slice, Jobs]


class _Link:
    """The two routers of one link, or one that is left over and so has no pairs."""

    def __init__(self, settings: Settings, policy: Policy, replica: int, number: int) -> None:
        self._alone = 2 * number + 1 == settings.routers
        self.policies = [policy.start(), policy.start()]
        # One call serves both routers if the policy has no state, or sees everything anyway.
        self._as_one = not policy.live or self.policies[0] is policy
        self.coins = Coins(settings.seed_for("coins", replica), settings.fleet, number)
        seed = link_seed(settings.seed_for("source", replica), number)
        self._source = Source(settings.link, settings.demand, seed, policy.planes)
        self._unit_s = settings.unit_s
        self._announced = settings.source != "blind"
        self._perfect = settings.link == Link() and self._source.isotropic

    def jobs(self, block: Block) -> Jobs:
        """The link's block, as its routers see it."""
        columns = block.side, block.seen, block.pair_index, block.release
        return Jobs(*columns, self.coins, block.indexes, block)

    def shares(self, jobs: Jobs) -> list[_Share]:
        """Each running policy that has requests, with their rows."""
        if self._as_one:
            return [(self.policies[0], slice(None), jobs)]
        rows = (rows_where(jobs.side == side) for side in (0, 1))
        shares = ((p, r, jobs._select(r)) for p, r in zip(self.policies, rows, strict=True))
        return [share for share in shares if len(share[2])]

    def outcomes(self, jobs: Jobs, shares: list[_Share]) -> tuple[int, Bytes]:
        """How many requests ask for a pair, and each one's outcome, or 0."""
        if self._alone or not self.policies[0].may_measure():
            return 0, np.zeros(len(jobs), np.int8)
        along, across, asked = (
            _gather([rows for _, rows, _ in shares], parts)
            for parts in zip(*(p.directions(own) for p, _, own in shares), strict=True)
        )
        return int(np.count_nonzero(asked)), self._measure(jobs._block, along, across, asked)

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

    def _any_state(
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
        least = self.policies[0].min_fidelity
        supply = None if self._perfect and least <= 1 else self._supply(block)
        if supply is None or self._source.isotropic:
            noise = _NO_NOISE if supply is None else self._noise_turns(supply, first, count)
            rows = (block.side, block.pair_index, first, block.mate, along, across, asked)
            coins = self._source.outcome.uniforms(first, count)
            outcome = _outcomes(*rows, self._announced, coins, noise)
        else:
            outcome = self._any_state(block, along, across, asked, supply)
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
