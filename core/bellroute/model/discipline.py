"""How servers treat the jobs that they hold.

A discipline is a named tuple of arrays, the state of all the servers. Kernels can call its methods
too (see `compiled.lazy_kernel`), so each is written once. Both have `serve` for jobs whose servers
are known, `admit` and `leave` for policies that follow the queues, and `logged_sizes`.
"""

from bellroute.model.first_come import Arriving as Arriving
from bellroute.model.first_come import FirstComeFirstServed as FirstComeFirstServed
from bellroute.model.fleet import Fleet
from bellroute.model.shared_servers import SharedServers

Discipline = FirstComeFirstServed | SharedServers


def idle_servers(fleet: Fleet) -> Discipline:
    return (SharedServers if fleet.shared else FirstComeFirstServed).idle(fleet)
