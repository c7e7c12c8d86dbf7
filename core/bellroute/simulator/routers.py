"""Both routers' decisions, a block at a time."""

from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Bools, Floats, Ints
from bellroute.experiment.settings import Settings
from bellroute.model.formulas import benefit
from bellroute.policies.balanced import Classical, ClassicalOnArrival, Entangled
from bellroute.policies.catalogue import Custom, Rule, start
from bellroute.policies.protocol import Coins, Job
from bellroute.policies.rivals import (
    CUT_TOLERANCE,
    BlockRoundRobin,
    LocalLeastWork,
    Oracle,
    Random,
    SizeInterval,
    TimeSlice,
)
from bellroute.quantum.link import Link, Supply
from bellroute.quantum.source import Source
from bellroute.randomness import RandomStream
from bellroute.simulator import rule_kernels as kernels
from bellroute.simulator.block import Block
from bellroute.simulator.compiled import Bytes, Words

_FORMS = {"affine": kernels.AFFINE, "polynomial": kernels.POLYNOMIAL, "unused": kernels.UNUSED}
_NO_NOISE = np.empty(0)
_MAX_WORDS = 1 << 20


@dataclass(frozen=True, eq=False)
class Choices:
    """Each request's server, how many requests asked for a pair, and how many got one."""

    server: Bytes
    asked: int = 0
    measured: int = 0


def _words_at(tape: RandomStream, positions: Ints) -> Words:
    """The words at positions that may lie far apart, without reading all that is between."""
    low, high = int(positions.min()), int(positions.max())
    if high - low < _MAX_WORDS:
        return tape.words(low, high - low + 1)[positions - low]
    words, lower = np.empty(len(positions), np.uint64), positions <= (low + high) // 2
    for half in (lower, ~lower):
        words[half] = _words_at(tape, positions[half])
    return words


def _options(rule: Classical | Entangled, words: Words) -> Ints:
    return kernels.pick_options(np.array([each.weight for each in rule.options], float), words)


def _thresholds(rule: Classical, block: Block, index: Ints, first: int, words: Words) -> Bytes:
    cuts = [[np.inf if cut is None else cut for cut in each.cuts] for each in rule.options]
    opposite = np.array([each.opposite for each in rule.options], np.int64)
    options = _options(rule, words)
    return kernels.thresholds(
        block.side, block.seen, index, first, words, options, np.array(cuts, float), opposite
    )


def _directions(rule: Entangled, block: Block, words: Words) -> tuple[Floats, Floats, Bools]:
    longest = max(len(role) for each in rule.options for role in each.roles)
    numbers = np.zeros((len(rule.options), 2, max(longest, 4)))
    for place, option in enumerate(rule.options):
        for role, values in enumerate(option.roles):
            numbers[place, role, : len(values)] = values
    forms = np.array([_FORMS[each.form] for each in rule.options])
    rows = (block.side, block.seen, block.pair_index, block.indexes.start)
    return kernels.directions(*rows, words, _options(rule, words), forms, numbers)


def _oracle(rule: Oracle, block: Block, words: Words) -> Bools:
    word = words[block.pair_index - block.indexes.start]
    excess = benefit(rule.load, block.seen, block.seen[block.mate]) - rule.price
    tied = np.abs(excess) <= CUT_TOLERANCE * abs(rule.price)
    split = np.where(tied, (word >> np.uint64(11)) < rule.tie_share * 2.0**53, excess > 0)
    return np.asarray((word & np.uint64(1) == 1) ^ (split & (block.side == 1) & (block.mate >= 0)))


class Routers:
    """The two routers of one replica under one rule. Give them its blocks in order."""

    def __init__(self, settings: Settings, rule: Rule, replica: int) -> None:
        self._rule = rule
        self._coins = Coins(settings.seed_for("coins", replica))
        self._source = Source(settings.link, settings.demand, settings.seed_for("source", replica))
        self._announced = settings.source != "blind"
        self._perfect = settings.link == Link()
        self._lead = np.zeros(2)
        self._policies = [start(rule), start(rule)] if isinstance(rule, Custom) else []

    def decide(self, block: Block) -> Choices:
        """The choices for the next block, under any rule that does not look at the queues."""
        if not len(block):
            return Choices(np.empty(0, np.int8))
        if isinstance(self._rule, Entangled):
            return self._entangled(self._rule, block)
        if isinstance(self._rule, Custom):
            return self._custom(block)
        return Choices(self._classical(block).astype(np.int8, copy=False))

    def _pair_words(self, block: Block) -> Words:
        return self._coins.pair.words(block.indexes.start, len(block.indexes))

    def _own_coins(self, block: Block) -> Floats:
        first, count = block.indexes.start, len(block.indexes)
        coins = np.concatenate([tape.uniforms(first, count) for tape in self._coins.own])
        return coins[block.pair_index - first + block.side * np.int64(count)]

    def _classical(self, block: Block) -> Bytes | Bools | Ints:
        match rule := self._rule:
            case Classical():
                words = self._pair_words(block)
                return _thresholds(rule, block, block.pair_index, block.indexes.start, words)
            case ClassicalOnArrival():
                words = _words_at(self._coins.pair, (block.release / rule.window).astype(np.int64))
                return _thresholds(rule.rule, block, np.arange(len(block)), 0, words)
            case Random():
                return self._own_coins(block) >= 0.5
            case SizeInterval():
                large = block.seen > rule.cut
                on_cut = np.abs(block.seen - rule.cut) <= CUT_TOLERANCE * rule.cut
                if not on_cut.any():
                    return large
                return np.where(on_cut, self._own_coins(block) >= rule.small_share, large)
            case BlockRoundRobin():
                return block.pair_index // rule.length & 1
            case TimeSlice():
                return (block.release / rule.period).astype(np.int64) & 1
            case LocalLeastWork():
                return kernels.ledgers(block.side, block.seen, self._lead)
            case Oracle():
                return _oracle(rule, block, self._pair_words(block))
        raise TypeError(f"{rule.kind} is not decided by the routers alone")

    def _noise_turns(self, supply: Supply, first: int, count: int) -> Floats:
        source = self._source
        intact = source.noise.uniforms(first, count) < source.link.visibility(supply.fidelity)
        return np.where(intact, -1.0, source.noise_phase.uniforms(first, count))

    def _measure(
        self, block: Block, along: Floats, across: Floats, asked: Bools, min_fidelity: float
    ) -> Bytes:
        """Each request's outcome, or 0 where it has none."""
        first, count = block.indexes.start, len(block.indexes)
        supply = None if self._perfect and min_fidelity <= 1 else self._source.supply(first, count)
        noise = _NO_NOISE if supply is None else self._noise_turns(supply, first, count)
        rows = (block.side, block.pair_index, first, block.mate, along, across, asked)
        coins = self._source.outcome.uniforms(first, count)
        outcome = kernels.outcomes(*rows, self._announced, coins, noise)
        if supply is not None:
            usable = supply.available & (supply.fidelity >= min_fidelity)
            outcome *= usable[block.pair_index - first]
        return outcome

    def _entangled(self, rule: Entangled, block: Block) -> Choices:
        words = self._pair_words(block)
        along, across, asked = _directions(rule, block, words)
        outcome = self._measure(block, along, across, asked, rule.min_fidelity)
        server, measured = (outcome < 0).view(np.int8), int(np.count_nonzero(outcome))
        if measured < len(block):
            first = block.indexes.start
            fallback = _thresholds(rule.fallback, block, block.pair_index, first, words)
            server |= fallback & (outcome == 0)
        return Choices(server, int(np.count_nonzero(asked)), measured)

    def _custom(self, block: Block) -> Choices:
        policies = self._policies
        columns = (block.side, block.seen, block.pair_index, block.release)
        jobs = [
            Job(side, size, index, time, self._coins)
            for side, size, index, time in zip(*(c.tolist() for c in columns), strict=True)
        ]
        turn = 2 * np.array([policies[job.side].angle(job) for job in jobs], float)
        asked, outcome = ~np.isnan(turn), np.zeros(len(block), np.int8)
        if asked.any():
            least = policies[0].min_fidelity
            outcome = self._measure(block, np.cos(turn), np.sin(turn), asked, least)
        server = [
            policies[job.side].server(job, got or None)
            for job, got in zip(jobs, outcome.tolist(), strict=True)
        ]
        return Choices(np.array(server, np.int8), int(asked.sum()), int(np.count_nonzero(outcome)))
