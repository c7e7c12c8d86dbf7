"""A block of requests through the routers (angles, outcomes, choices) and then the servers."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Bools, Bytes, Floats, Ints, Shorts
from bellroute.compiled import kernel
from bellroute.experiment.settings import Settings
from bellroute.model.discipline import idle_servers
from bellroute.model.fleet import link_seed
from bellroute.model.shared_servers import SharedServers
from bellroute.policies.feedback import Loop
from bellroute.policies.job import Coins, Job, Jobs
from bellroute.policies.mixture import NOT_DETECTED
from bellroute.policies.policy import Policy
from bellroute.quantum.link import Link
from bellroute.quantum.source import Source
from bellroute.simulator.block import Block, rows_where
from bellroute.stats.tally import Finished, Served, size_band

_Column = NDArray[Any]
_Directions = tuple[Floats, Floats, Bools]
_Share = tuple[Policy, Ints | slice, Jobs]


class System:
    """The routers and servers of one replica under one policy. Give it the blocks in order.

    Attributes:
        work: The work sent to each server so far.
        now: The latest release so far.
    """

    def __init__(self, settings: Settings, policy: Policy, replica: int) -> None:
        fleet = self._fleet = settings.fleet
        self._source, self._holds = settings.source, settings.turns == "short-first"
        self._links = [_Link(settings, policy, replica, number) for number in range(fleet.links)]
        self._servers, self._closed_loop = idle_servers(fleet), policy.closed_loop(fleet)
        # A user's class shows what it needs only once it is started.
        self._replies = Loop(fleet) if self._links[0].policies[0].needs == "replies" else None
        self.work, self.now, self._sent = np.zeros(fleet.servers), 0.0, 0

    @property
    def decided_by(self) -> Counter[str]:
        """The requests so far, under the source's name, "fallback" or "classical"."""
        asked, got = np.sum([(link.asked, link.measured) for link in self._links], axis=0).tolist()
        return +Counter(
            {self._source: got, "fallback": asked - got, "classical": self._sent - asked}
        )

    def decide(self, block: Block) -> Shorts:
        self._sent += len(block)
        if not len(block):
            return np.empty(0, np.int16)
        block = self._in_turn(block)
        if self._closed_loop:
            return self._closed_loop(block, self._by_link(_Link.coins, block)).astype(np.int16)
        if not self._replies:
            return self._by_link(_Link.servers, block)
        policies = [policy for link in self._links for policy in link.policies]
        listening = _Listening(policies, iter(self._by_link(_Link.requests, block)[block.order]))
        return self._replies.run(listening, block, np.zeros(len(block))).astype(np.int16)

    def _by_link(self, column: Callable[["_Link", Block], _Column], block: Block) -> _Column:
        if len(self._links) == 1:
            return column(self._links[0], block)
        parts = block.links.items()
        return _gather([(rows, column(self._links[n], part)) for n, (rows, part) in parts])

    def _in_turn(self, block: Block) -> Block:
        return block.short_first if self._holds else block

    def run(self, block: Block, until: float = 0.0) -> tuple[Shorts, Finished, Floats]:
        """Each job's server, the jobs whose waits are now known, and the spell that each ended.

        A shared server knows a wait only when the job finishes: by the last release, or `until`.
        """
        server, jobs = self.decide(block), self._in_turn(block).arrivals
        self.now = float(block.release[block.order[-1]]) if len(block) else self.now
        servers = self._servers = self._servers.with_room(len(block))
        if isinstance(servers, SharedServers):
            rest = self.work, block.buffer_wait, max(self.now, until)
            size, held, wait, idle = servers.advance(jobs, server, *rest)
            return server, (size, size_band(size), held, wait), idle
        wait, idle = servers.serve(jobs, server, self.work)
        return server, (block.size, block.band, block.buffer_wait, wait), idle

    @property
    def open_spells(self) -> Floats:
        """How long each slot has now been idle."""
        return np.maximum(self.now - self._servers.free, 0.0).ravel()

    def run_whole(self, block: Block) -> Served:
        """What becomes of a workload that is one block."""
        server, done = self.decide(block), np.ones(len(block), dtype=bool)
        wait, idle = self._servers.serve(self._in_turn(block).arrivals, server, self.work)
        held = block.release - block.time
        return Served(done, server.astype(np.int64), held, wait, idle, self._fleet)


@dataclass(frozen=True)
class _Listening:
    """Each router's own policy, which hears replies, and the requests in order, with outcomes."""

    policies: list[Policy]
    requests: Iterator[tuple[Job, int]]

    def choose(self, router: int, coin: float, now: float) -> int:
        job, outcome = next(self.requests)
        return self.policies[router].route(job, outcome or None)

    def finished(self, router: int, coin: float, server: int, idle_slot: int, now: float) -> None:
        self.policies[router].replied(server)


class _Link:
    """The two routers of one link, or one that is left over and so has no pairs."""

    def __init__(self, settings: Settings, policy: Policy, replica: int, number: int) -> None:
        self.policies, self.asked, self.measured = [policy.start(), policy.start()], 0, 0
        self._measures = settings.fleet.has_partner(2 * number) and self.policies[0].may_measure()
        # One call serves both routers if the policy has no state, or sees everything anyway.
        self._as_one = not policy.live or self.policies[0] is policy
        self._coins = Coins(settings.seed_for("coins", replica), settings.fleet, number)
        seed = link_seed(settings.seed_for("source", replica), number)
        self._source = Source(settings.link, settings.demand, seed, policy.planes)
        self._unit_s = settings.unit_s
        self._announced = settings.source != "blind"
        self._perfect = settings.link == Link() and self._source.isotropic

    def coins(self, block: Block) -> Floats:
        return self._jobs(block).own_coin()

    def requests(self, block: Block) -> _Column:
        """Each request's job and outcome."""
        outcomes = self._measured(block)[1].tolist()
        return np.fromiter(zip(self._jobs(block), outcomes, strict=True), object)

    def servers(self, block: Block) -> Shorts:
        shares, outcome = self._measured(block)
        return _gather(
            [(r, np.asarray(p.routes(own, outcome[r]), np.int16)) for p, r, own in shares]
        )

    def _jobs(self, block: Block) -> Jobs:
        return Jobs(block.side, block.seen, block.pair_index, block.release, self._coins, block)

    def _measured(self, block: Block) -> tuple[list[_Share], Bytes]:
        """Each running policy that has requests, with their rows; and every outcome, or 0."""
        jobs = self._jobs(block)
        shares: list[_Share] = [(self.policies[0], slice(None), jobs)]
        if not self._as_one:
            sides = [(self.policies[side], rows_where(jobs.side == side)) for side in (0, 1)]
            shares = [(p, rows, own) for p, rows in sides if len(own := jobs._select(rows))]
        if not self._measures:
            return shares, np.zeros(len(jobs), np.int8)
        found = [(rows, policy.directions(own)) for policy, rows, own in shares]
        along, across, asked = (_gather([(r, each[n]) for r, each in found]) for n in range(3))
        outcome = self._measure(block, (along, across, asked))
        self.asked += int(np.count_nonzero(asked))
        self.measured += int(np.count_nonzero(outcome))
        return shares, outcome

    def _measure(self, block: Block, directions: _Directions) -> Bytes:
        """Each request's outcome, `NOT_DETECTED` if its half was lost, or 0 where it has none."""
        source, first, count = self._source, block.indexes.start, len(block.indexes)
        least = self.policies[0].min_fidelity
        rows = block.side, block.pair_index, first, block.mate, directions, self._announced
        if self._perfect and least <= 1:
            return _outcomes(*rows, source.outcome.uniforms(first, count), np.empty(0))
        place, times_s = block.pair_index - first, np.zeros(count)
        if source.replay:
            times_s[place] = block.release * self._unit_s
        supply = source.supply(first, count, source.take(times_s))
        if source.isotropic:
            intact = source.noise.uniforms(first, count) < source.link.visibility(supply.fidelity)
            noise = np.where(intact, -1.0, source.noise_phase.uniforms(first, count))
            outcome = _outcomes(*rows, source.outcome.uniforms(first, count), noise)
        else:
            along, across, asked = directions
            turn, angles_a = np.arctan2(across, along), np.full(count, np.nan)
            known = asked & (block.side == 0) & self._announced
            angles_a[place[known]] = turn[known] / 2
            phase = np.stack(source.steered(first, angles_a, supply))[block.side, place]
            reading = np.cos(phase - turn, out=phase, where=np.isfinite(phase))
            outcome = np.asarray((2 * (reading >= 0) - 1) * asked, np.int8)
        if source.link.lossy:
            outcome[directions[2] & ~source.detected(first, count)[block.side, place]] = (
                NOT_DETECTED
            )
        outcome *= (supply.available & (supply.fidelity >= least))[place]
        return outcome


def _gather(parts: list[tuple[Ints | slice, _Column]]) -> _Column:
    """One column of a block, from parts of it and their rows."""
    if len(parts) == 1:
        return parts[0][1]
    whole = np.empty(sum(len(part) for _, part in parts), parts[0][1].dtype)
    for rows, part in parts:
        whole[rows] = part
    return whole


@kernel
def _outcomes(
    side: Bytes,
    index: Ints,
    first: int,
    mate: Ints,
    directions: _Directions,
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
    along, across, asked = directions
    outcome, noisy = np.zeros(len(side), np.int8), len(noise_turns) > 0
    for row in range(len(side)):
        if not asked[row]:
            continue
        place = np.uint64(index[row] - first)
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
