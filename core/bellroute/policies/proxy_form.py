"""A policy in the terms that nginx and HAProxy have."""

from dataclasses import dataclass
from typing import Literal

Balancer = Literal["round-robin", "least-connections", "power-of-two", "random"]


@dataclass(frozen=True)
class ProxyForm:
    """What a proxy does by itself. With no `ends`, the balancer picks among all the servers.

    Attributes:
        ends: Divides the servers into pools: pool i ends before server `ends[i]`.
        cuts: The sizes that divide the pools, each with the share of the jobs on it that count as
            below it.
        period: If above 0, the servers take turns of this length, in the link's schedule.
    """

    balancer: Balancer = "round-robin"
    ends: tuple[int, ...] = ()
    cuts: tuple[tuple[float, float], ...] = ()
    period: float = 0.0
