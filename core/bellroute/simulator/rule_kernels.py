"""Compiled twins of the built-in rules. Tests hold them to `bellroute.experiment.decisions`.

`words` holds a coin word for each pair index from `start`.
"""

import math

import numpy as np

from bellroute.arrays import Bools, Floats, Ints
from bellroute.simulator.compiled import Bytes, Words, kernel

AFFINE, POLYNOMIAL, UNUSED = range(3)


@kernel
def _uniform(word: np.uint64) -> float:
    return np.int64(word >> np.uint64(11)) * 2.0**-53


@kernel
def _bit(word: np.uint64, place: int) -> np.int64:
    return np.int64((word >> np.uint64(place)) & np.uint64(1))


@kernel
def pick_options(weights: Floats, words: Words) -> Ints:
    """The option of a mixture that each word selects."""
    options = np.zeros(len(words), np.int64)
    if len(weights) > 1:
        for place in range(len(words)):
            coin = _uniform(words[place])
            for option in range(len(weights) - 1):
                coin -= weights[option]
                options[place] += coin >= 0
    return options


@kernel
def thresholds(
    side: Bytes,
    seen: Floats,
    index: Ints,
    start: int,
    words: Words,
    options: Ints,
    cuts: Floats,
    opposite: Ints,
) -> Bytes:
    """Each request's server under a mixture of thresholds."""
    server = np.empty(len(side), np.int8)
    for row in range(len(side)):
        place = np.uint64(index[row] - start)
        word, option = words[place], np.uint64(options[place])
        role = side[row] ^ _bit(word, 1)
        large = seen[row] >= cuts[option, np.uint64(role)]
        server[row] = large ^ (role & opposite[option]) ^ _bit(word, 0)
    return server


@kernel
def directions(
    side: Bytes,
    seen: Floats,
    index: Ints,
    start: int,
    words: Words,
    options: Ints,
    forms: Ints,
    numbers: Floats,
) -> tuple[Floats, Floats, Bools]:
    """A vector along (cos 2θ, sin 2θ) for each request, and whether it has an angle at all."""
    count = len(side)
    along, across, asked = np.empty(count), np.empty(count), np.empty(count, np.bool_)
    for row in range(count):
        place = np.uint64(index[row] - start)
        option, size = np.uint64(options[place]), seen[row]
        role = np.uint64(side[row] ^ _bit(words[place], 1))
        asked[row] = forms[option] != UNUSED
        if forms[option] == POLYNOMIAL:
            angle = 0.0
            for power in range(numbers.shape[2] - 1, -1, -1):
                angle = angle * size + numbers[option, role, power]
            x, y = math.cos(2 * angle), math.sin(2 * angle)
        else:
            x = numbers[option, role, 0] + numbers[option, role, 1] * size
            y = numbers[option, role, 2] + numbers[option, role, 3] * size
            if (x == 0) & (y == 0):
                x = math.copysign(1.0, x)
        along[row], across[row] = x, y
    return along, across, asked


@kernel
def outcomes(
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


@kernel
def ledgers(side: Bytes, seen: Floats, lead: Floats) -> Bytes:
    """Each request's server under `local-least-work`. Updates each router's `lead`."""
    server = np.empty(len(side), np.int8)
    for row in range(len(side)):
        second = lead[side[row]] > 0
        lead[side[row]] += (1 - 2 * second) * seen[row]
        server[row] = second
    return server
