"""The fleet: how many routers, servers and slots there are, and how fast."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from string import ascii_lowercase
from typing import Annotated, Literal

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.errors import InputError, require, within
from bellroute.options import Option, check_options
from bellroute.randomness import derive
from bellroute.versioned import Stored

MAX_ROUTERS = 64
MAX_SERVERS = 1024
MAX_SLOTS = 1024
MAX_SLOTS_IN_ALL = 65_536
_MAX_SPEED_RATIO = 100
_SPEEDS = "a number for each server, such as 1,1,0.5"
_WEIGHT_TOLERANCE = 0.005

_option = partial(Option, panel="Fleet")

DisciplineName = Literal["fcfs", "shared"]
Order = Literal["random", "short-first"]
# How a server takes two jobs that reach it together: in an order, or both at once.
Turns = Literal[Order, "shared"]


def _speeds(given: str | Iterable[float] | None) -> tuple[float, ...]:
    try:
        parts = given.split(",") if isinstance(given, str) else () if given is None else given
        return tuple(float(part) for part in parts)
    except (TypeError, ValueError):
        raise InputError(f"speeds must be {_SPEEDS}, not {given!r}", "speeds") from None


@dataclass(frozen=True)
class Fleet(Stored):
    """The routers and servers of a system.

    A server has `slots` processors. Under `fcfs` further jobs queue, and under `shared` each of its
    n jobs runs at min(1, slots/n) of its speed. At speed 2, a job takes half its size.
    Routers are matched in twos, A with B and C with D, and each two share a link.
    """

    routers: Annotated[int, _option("Routers, matched in twos.", within=(1, MAX_ROUTERS))] = 2
    servers: Annotated[int, _option("Servers.", within=(1, MAX_SERVERS))] = 2
    slots: Annotated[int, _option("Jobs that each server runs at once.", within=(1, MAX_SLOTS))] = 1
    speeds: Annotated[
        tuple[float, ...], _option("Each server's speed: 1,1,0.5.", default="all 1", rule=_SPEEDS)
    ] = ()
    discipline: Annotated[
        DisciplineName, _option("Jobs queue for a server's slots, or all share them.")
    ] = "fcfs"

    def __post_init__(self) -> None:
        check_options(self)
        total = self.servers * self.slots
        require(total <= MAX_SLOTS_IN_ALL, "slots", f"at most {MAX_SLOTS_IN_ALL} in all", total)
        speeds = _speeds(self.speeds)
        if len(speeds) not in (0, self.servers):
            raise InputError(
                f"--speeds lists {len(speeds)} and --servers is {self.servers}: give one speed for "
                "each server",
                "speeds",
            )
        for speed in speeds:
            within(speed, "speeds", 0.001, 1000)
        alike = max(speeds, default=1) <= _MAX_SPEED_RATIO * min(speeds, default=1)
        require(alike, "speeds", f"within a factor of {_MAX_SPEED_RATIO} of each other", speeds)
        vars(self)["speeds"] = speeds if set(speeds) - {1.0} else ()

    def __str__(self) -> str:
        def counted(count: int, thing: str) -> str:
            return f"{count} {thing}{'s' * (count != 1)}"

        slots = f" of {self.slots} slots" if self.slots > 1 else ""
        speeds = f" at speeds {','.join(f'{s:g}' for s in self.speeds)}" if self.speeds else ""
        servers = counted(self.servers, "shared server" if self.shared else "server")
        return f"{counted(self.routers, 'router')} and {servers}{slots}{speeds}"

    @property
    def flags(self) -> list[str]:
        """The words that give it on a command line."""
        names = ("routers", "servers", "slots", "discipline")
        own = (name for name in names if getattr(self, name) != getattr(FLEET, name))
        words = [word for name in own for word in (f"--{name}", str(getattr(self, name)))]
        return words + ["--speeds", ",".join(map(repr, self.speeds))] * bool(self.speeds)

    @property
    def shared(self) -> bool:
        return self.discipline == "shared"

    def turns(self, order: Order) -> Turns:
        """How a bunched pair is served. Servers that share their time have no order."""
        return "shared" if self.shared else order

    def has_partner(self, router: int) -> bool:
        """Whether the router with this number shares a link, and is not the one left over."""
        return router | 1 < self.routers

    @cached_property
    def two_by_two(self) -> bool:
        """Whether it is two routers and two fcfs servers of one slot, for which formulas hold."""
        return self == FLEET

    @cached_property
    def alternates(self) -> bool:
        """Whether the schedule is 0, 1, 0, 1 for every router, and so need not be looked up."""
        return self.servers == 2 and self.links == 1 and not self.speeds

    @cached_property
    def speed(self) -> Floats:
        return np.array(self.speeds or [1.0] * self.servers)

    @property
    def capacity(self) -> float:
        """The work that the servers can finish in one unit of time. Load is a share of this."""
        return float(self.speed.sum()) * self.slots

    def rate(self, load: float) -> float:
        """Each router's arrivals for each unit of time at this load."""
        return load * (self.capacity / self.routers)

    @property
    def links(self) -> int:
        """The twos of routers, counting one that is left over."""
        return (self.routers + 1) // 2

    @cached_property
    def weights(self) -> Ints:
        """The smallest whole numbers in proportion to the speeds, to within half a percent."""
        scale, relative = 1, self.speed / self.speed.min()
        while np.abs(np.rint(relative * scale) / (relative * scale) - 1).max() > _WEIGHT_TOLERANCE:
            scale += 1
        return np.asarray(np.rint(relative * scale), np.int64)

    @cached_property
    def rotation(self) -> Ints:
        """One cycle of nginx's smooth weighted round-robin over the servers."""
        return rotation(self.weights)

    def scheduled(self, link: int, turn: Ints | int) -> Ints | int:
        """The server at this place in a link's schedule. Links start evenly spread over it."""
        cycle = self.rotation
        return cycle[(turn + link * len(cycle) // self.links) % len(cycle)]

    @cached_property
    def sides(self) -> tuple[str, ...]:
        """Each router's letters: a to z, then aa, ab and so on."""
        letters = (first + last for first in ("", *ascii_lowercase) for last in ascii_lowercase)
        return tuple(letters)[: self.routers]

    @property
    def router_names(self) -> tuple[str, ...]:
        return tuple(f"router-{side}" for side in self.sides)

    @property
    def server_names(self) -> tuple[str, ...]:
        return tuple(f"server-{index}" for index in range(self.servers))


def rotation(weights: Ints) -> Ints:
    """One cycle of smooth weighted round-robin: each place comes up as often as its weight."""
    credit, cycle = np.zeros_like(weights), np.empty(int(weights.sum()), np.int64)
    for turn in range(len(cycle)):
        credit += weights
        cycle[turn] = best = credit.argmax()
        credit[best] -= len(cycle)
    return cycle


def link_seed(seed: int, link: int) -> int:
    """The seed of one link's coins or pairs, given that of the first."""
    return derive(seed, f"link/{link}") if link else seed


FLEET = Fleet()
