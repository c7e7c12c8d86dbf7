"""What a router may know when it decides, and what a policy must provide."""

from dataclasses import dataclass
from typing import Protocol

from bellroute.randomness import RandomStream

SIDES = ("a", "b")


class Coins:
    """The randomness that two routers agree on before a run, keyed by pair index."""

    def __init__(self, seed: int) -> None:
        self.pair = RandomStream(seed, "pair")
        self.own = tuple(RandomStream(seed, f"own/{side}") for side in SIDES)
        self._seed = seed
        self._shared: dict[int, RandomStream] = {}

    def shared(self, number: int) -> RandomStream:
        """One of any number of further shared sequences."""
        if number not in self._shared:
            self._shared[number] = RandomStream(self._seed, f"shared/{number}")
        return self._shared[number]


@dataclass(slots=True)
class Job:
    """One request, as its own router sees it.

    Attributes:
        side: 0 at router A and 1 at router B.
        size: The request's service time (or its estimate) in model units, in which the mean is 1.
        pair_index: Two requests with the same index are a pair.
        time: Model time since the run began.
    """

    side: int
    size: float
    pair_index: int
    time: float
    _coins: Coins

    def shared_coin(self, number: int = 0) -> float:
        """A number in [0, 1) that is the same at both routers and fresh for every pair index."""
        return self._coins.shared(number).uniform(self.pair_index)

    def own_coin(self) -> float:
        """A number in [0, 1) that is independent of the other router's."""
        return self._coins.own[self.side].uniform(self.pair_index)


class Policy(Protocol):
    """How one router picks a server. Subclass it and write `server`.

    Each router makes its own instance for each run, with no arguments, so attributes are that
    router's own state. For each request it calls `angle`, measures if asked to, and calls `server`.

    Attributes:
        uses_pair_index: False lets a request be decided on arrival, with no wait for a clock tick.
            Such a policy has no pair to measure.
        min_fidelity: A pair whose estimated fidelity is lower counts as missing.
    """

    uses_pair_index: bool = True
    min_fidelity: float = 0.0

    def angle(self, job: Job) -> float | None:
        """The angle θ in radians at which to measure this router's half, or None not to.

        Perfect pairs give outcomes with E[ab] = cos 2(θ_A − θ_B). The angle may depend on the job
        and its coins but not on state, since the `stream` source must know router A's ahead.
        """
        return None

    def server(self, job: Job, outcome: int | None) -> int:
        """The server, 0 or 1. `outcome` is +1 or −1, or None if nothing was measured."""
        ...
