"""Seeded randomness that can be read from any position.

Two routers, a broker and a simulator each read a different stretch of the same sequence, in
different chunks, and must see the same values.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Floats

_BLOCK = 256
_BLOCKS_KEPT = 16


def derive(seed: int, label: str) -> int:
    """A 63-bit seed for one purpose. The hash is one-way, so it reveals no other label's seed."""
    digest = hashlib.blake2b(f"{seed}/{label}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "big") >> 1


def generator(seed: int, label: str) -> np.random.Generator:
    """A generator for one purpose, to be read in order."""
    return np.random.Generator(np.random.PCG64(derive(seed, label)))


class RandomStream:
    """An endless sequence of random 64-bit words, fixed by a seed and a label."""

    def __init__(self, seed: int, label: str) -> None:
        self._bits = np.random.PCG64(derive(seed, label))
        self._origin = self._bits.state
        self._blocks: dict[int, list[int]] = {}

    def _seek(self, start: int) -> np.random.PCG64:
        self._bits.state = self._origin
        self._bits.advance(int(start))
        return self._bits

    def words(self, start: int, count: int) -> NDArray[np.uint64]:
        """The words at positions `start` to `start + count`."""
        return self._seek(start).random_raw(count)

    def uniforms(self, start: int, count: int) -> Floats:
        """The same positions as numbers in [0, 1)."""
        return np.random.Generator(self._seek(start)).random(count)

    def word(self, index: int) -> int:
        """One word. Reads near each other are cheap."""
        block = self._blocks.get(index // _BLOCK)
        if block is None:
            if len(self._blocks) >= _BLOCKS_KEPT:
                del self._blocks[next(iter(self._blocks))]
            block = self.words(index - index % _BLOCK, _BLOCK).tolist()
            self._blocks[index // _BLOCK] = block
        return block[index % _BLOCK]

    def uniform(self, index: int) -> float:
        """One position as a number in [0, 1), equal to what `uniforms` gives there."""
        return (self.word(index) >> 11) * 2.0**-53
