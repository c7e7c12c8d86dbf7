"""How a long run is cut into independent replicas. The number of workers plays no part."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from bellroute.experiment.experiment import Experiment
from bellroute.policies.policy import Policy
from bellroute.stats.tally import BATCHES, WARMUP_SHARE

_MAX_REPLICAS = 64
_MIN_REPLICA_PAIRS = 250_000
# What is left of the empty start falls at least as fast as exp(−relaxation times).
_WARMUP_RELAXATIONS = 8


@dataclass(frozen=True)
class Replica:
    """One stretch of a run, with its own seeds, that starts from empty queues."""

    number: int
    pairs: int
    batches: int

    @property
    def edges(self) -> list[int]:
        """How many requests a router has sent when the warm-up ends, and then each batch."""
        warmup = int(self.pairs * WARMUP_SHARE)
        measured = self.pairs - warmup
        return [warmup + measured * batch // self.batches for batch in range(self.batches + 1)]


def relaxation_pairs(experiment: Experiment, policies: Iterable[Policy]) -> float:
    """Roughly how many pairs the slowest queue takes to forget its state.

    A queue near saturation is a reflected Brownian motion, which relaxes in 2 · variance / drift².
    """
    load, process = experiment.load, experiment.process
    bursts = experiment.rate / process.switching if process.switching else 0.0
    variance = experiment.distribution.second_moment + 1 + bursts
    # Pairs at a router for each job at the slowest server. Many slots still need a service time.
    fleet = experiment.fleet
    scale = fleet.capacity / fleet.routers / float(fleet.speed.min())
    times = [2 * variance * scale * max(1 / fleet.slots / (1 - load) ** 2, 1)]
    if experiment.clock_ratio is not None:
        times.append(2 * (1 + bursts) / (experiment.clock_ratio - 1) ** 2)
    for policy in policies:
        times.append(policy.cycle_pairs(experiment.model))
        if (busiest := policy.busiest_load(experiment.model)) is not None and busiest < 1:
            times.append(2 * variance / (1 - busiest) ** 2)
    return max(times)


def replicas(pairs: int, relaxation: float, routers: int = 2) -> list[Replica]:
    """As many replicas as leave each a warm-up of several relaxation times.

    The count is a power of two, which divides evenly among the usual numbers of cores.
    """
    least = max(2 * _MIN_REPLICA_PAIRS / routers, _WARMUP_RELAXATIONS * relaxation / WARMUP_SHARE)
    count = min(1 << int(math.log2(max(pairs / least, 1))), _MAX_REPLICAS)
    batches = math.ceil(BATCHES / count)
    return [
        Replica(number, pairs // count + (number < pairs % count), batches)
        for number in range(count)
    ]
