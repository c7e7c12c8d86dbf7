"""Run, measure and size entanglement-assisted load balancing.

The names here are the public API. Each is loaded when it is first used, so that a service, which
imports this package too, never loads the solver or Numba.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bellroute.advice.advisor import advise
    from bellroute.advice.result import Advice
    from bellroute.errors import BellrouteError, InputError, StackError
    from bellroute.experiment import Experiment
    from bellroute.link import Link
    from bellroute.links.files import find_link
    from bellroute.measure.intervals import Interval
    from bellroute.measure.result import Result
    from bellroute.policies.protocol import Job, Policy
    from bellroute.simulator.run import simulate
    from bellroute.solver.solution import Solution, solve
    from bellroute.strategy import Strategy
    from bellroute.traces.reader import read_trace
    from bellroute.traces.trace import Trace
    from bellroute.tradeoff import Frontier, frontier

__all__ = [
    "Advice",
    "BellrouteError",
    "Experiment",
    "Frontier",
    "InputError",
    "Interval",
    "Job",
    "Link",
    "Policy",
    "Result",
    "Solution",
    "StackError",
    "Strategy",
    "Trace",
    "advise",
    "find_link",
    "frontier",
    "read_trace",
    "simulate",
    "solve",
]

_HOMES = {
    "advice.advisor": ("advise",),
    "advice.result": ("Advice",),
    "errors": ("BellrouteError", "InputError", "StackError"),
    "experiment": ("Experiment",),
    "link": ("Link",),
    "links.files": ("find_link",),
    "measure.intervals": ("Interval",),
    "measure.result": ("Result",),
    "policies.protocol": ("Job", "Policy"),
    "simulator.run": ("simulate",),
    "solver.solution": ("Solution", "solve"),
    "strategy": ("Strategy",),
    "traces.reader": ("read_trace",),
    "traces.trace": ("Trace",),
    "tradeoff": ("Frontier", "frontier"),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
