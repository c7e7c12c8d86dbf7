"""The fleet: how many routers, servers and slots there are."""

from dataclasses import dataclass
from string import ascii_lowercase

from bellroute.versioned import Stored


@dataclass(frozen=True)
class Fleet(Stored):
    """The routers and servers of a system. Each server runs `slots` jobs at once."""

    routers: int = 2
    servers: int = 2
    slots: int = 1

    @property
    def capacity(self) -> float:
        """The work that the servers can finish in one unit of time. Load is a share of this."""
        return float(self.servers * self.slots)

    @property
    def sides(self) -> tuple[str, ...]:
        """Each router's letter."""
        return tuple(ascii_lowercase[: self.routers])

    @property
    def router_names(self) -> tuple[str, ...]:
        """Each router's name as a service."""
        return tuple(f"router-{side}" for side in self.sides)

    @property
    def server_names(self) -> tuple[str, ...]:
        """Each server's name as a service."""
        return tuple(f"server-{index}" for index in range(self.servers))


FLEET = Fleet()
