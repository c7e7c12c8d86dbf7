"""Rules and workloads that between them reach every branch of the simulator."""

import math

import numpy as np

from bellroute.model.workload import Workload
from bellroute.policies.blend import Blend
from bellroute.policies.block_round_robin import BlockRoundRobin
from bellroute.policies.classical import (
    ALWAYS_BUNCH,
    ALWAYS_SPLIT,
    Classical,
    Thresholds,
)
from bellroute.policies.classical_on_arrival import ClassicalOnArrival
from bellroute.policies.custom import Custom
from bellroute.policies.entangled import Angles, Entangled
from bellroute.policies.local_least_work import LocalLeastWork
from bellroute.policies.memory import EntangledMemory, LocalMemory, Table, rows_of
from bellroute.policies.oracle import Oracle
from bellroute.policies.policy import Policy
from bellroute.policies.random import Random
from bellroute.policies.round_robin import RoundRobin
from bellroute.policies.size_interval import SizeInterval
from bellroute.policies.stale_least_work import StaleLeastWork
from bellroute.policies.time_slice import TimeSlice
from bellroute.quantum.link import Link


class Moody(Policy):
    """Has state, uses both coins and the time, and measures only some of its halves."""

    min_fidelity = 0.7

    def __init__(self):
        self.count = 0

    def angle(self, job):
        return None if job.own_coin() < 0.3 else job.size + math.pi * job.shared_coin(3)

    def server(self, job, outcome):
        self.count += 1
        return (self.count + int(job.time)) % 2 if outcome is None else outcome < 0


class Hasty(Moody):
    uses_pair_index = False

    def angle(self, job):
        return None


class OneServer(Policy):
    whole_fleet = True

    def server(self, job, outcome):
        return 1


MIXTURE = Classical(
    (
        Thresholds((0.7, None), False, 0.3),
        Thresholds((1, 2.0), True, 0.5),
        Thresholds((0.0, 1.0), False, 0.2),
    )
)
AFFINE = ((1.0, -0.8, 0.3, 0.9), (0.6, -0.5, -0.2, -1.1))
POLYNOMIAL = ((0.1, 0.5, -0.04), (-0.3,))
ROUTER_RULES = {
    "affine": Entangled((Angles("affine", AFFINE),), MIXTURE),
    "no direction": Entangled((Angles("affine", ((0.0,) * 4, AFFINE[1])),), MIXTURE),
    "mixed angles": Entangled(
        (
            Angles("affine", AFFINE, 0.4),
            Angles("unused", weight=0.2),
            Angles("polynomial", POLYNOMIAL, 0.4),
        ),
        MIXTURE,
        min_fidelity=0.75,
    ),
    "unused": Entangled((Angles("unused"),), ALWAYS_SPLIT),
    "classical": MIXTURE,
    "always-bunch": ALWAYS_BUNCH,
    "always-split": ALWAYS_SPLIT,
    "on arrival": ClassicalOnArrival(MIXTURE, 0.7),
    "random": Random(),
    "size-interval": SizeInterval(1.0, 0.3),
    "block-round-robin": BlockRoundRobin(3),
    "time-slice": TimeSlice(2.5),
    "local-least-work": LocalLeastWork(),
    "round-robin": RoundRobin(),
    "custom": Custom(f"{__name__}:Moody"),
    "custom on arrival": Custom(f"{__name__}:Hasty", uses_pair_index=False),
}


def random_table(entries, seed=0):
    cuts = (0.6, 1.0), (-1.0, -1e-9, 1e-9, 0.5), (0.4, 1.25)
    return Table(*cuts, rows_of(np.random.default_rng(seed).integers(0, entries, (2, 3, 30))), 0.7)


ROUTER_RULES["local-memory"] = LocalMemory(random_table(2))
ROUTER_RULES["entangled-memory"] = EntangledMemory(random_table(4), ROUTER_RULES["mixed angles"])
ROUTER_RULES["blend by time"] = Blend(ROUTER_RULES["local-memory"], TimeSlice(2.5), 0.6, 41.5)
ROUTER_RULES["blend by index"] = Blend(
    ROUTER_RULES["custom"], Blend(ROUTER_RULES["entangled-memory"], MIXTURE, 0.5, 14), 0.3, 50
)
MODEL_RULES = {
    "oracle": Oracle(0.8, 2.5, 0.4),
    "fresh": StaleLeastWork(0.0),
    "stale": StaleLeastWork(3.0),
    "very stale": StaleLeastWork(400.0),
}
LINKS = {
    "perfect": Link(),
    "noisy": Link(fidelity=0.8, availability=0.7, readout_error=0.05),
    "lossy": Link(availability=0.9, efficiency_a=0.9, efficiency_b=0.7),
    "physical": Link(
        fidelity=0.95, pair_rate_hz=200, memory_slots=3, coherence_ms=20, cutoff_ms=30
    ),
}


def pairs_at(times, sizes_a, sizes_b, first):
    """A paired workload by hand. `first` is the side whose job goes first in each pair."""
    size = np.column_stack([sizes_a, sizes_b]).ravel().astype(float)
    side = np.tile([0, 1], len(times))
    index = np.repeat(np.arange(len(times)), 2)
    return Workload(
        np.repeat(times, 2).astype(float), side, size, size, index, side ^ np.repeat(first, 2)
    )
