"""Run, measure and size entanglement-assisted load balancing.

The names here are the public API. Each is loaded when it is first used, so that a service, which
imports this package too, never loads the solver or Numba.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bellroute.errors import BellrouteError, InputError, StackError
    from bellroute.experiment.experiment import Experiment
    from bellroute.logs.reader import read_trace
    from bellroute.logs.trace import Trace
    from bellroute.policies.job import Job, Jobs
    from bellroute.policies.policy import Policy
    from bellroute.policies.strategy import Strategy
    from bellroute.quantum.link import Link
    from bellroute.quantum.link_files import find_link
    from bellroute.quantum.measurements import read_counts, read_pair_log, read_state
    from bellroute.quantum.pair_log import PairLog
    from bellroute.stats.intervals import Interval
    from bellroute.stats.result import Result
    from bellroute.studies.advice.advisor import advise
    from bellroute.studies.advice.result import Advice
    from bellroute.studies.data_sheet import DataSheet, data_sheet
    from bellroute.studies.frontier import Frontier, frontier
    from bellroute.studies.link_map import LinkMap, link_map
    from bellroute.studies.regimes.result import Regimes
    from bellroute.studies.regimes.run import regimes
    from bellroute.studies.simulation import simulate
    from bellroute.studies.solution import Solution, solve
    from bellroute.studies.sweep.result import Sweep
    from bellroute.studies.sweep.run import sweep

    __version__: str

__all__ = [
    "Advice",
    "BellrouteError",
    "DataSheet",
    "Experiment",
    "Frontier",
    "InputError",
    "Interval",
    "Job",
    "Jobs",
    "Link",
    "LinkMap",
    "PairLog",
    "Policy",
    "Regimes",
    "Result",
    "Solution",
    "StackError",
    "Strategy",
    "Sweep",
    "Trace",
    "advise",
    "data_sheet",
    "find_link",
    "frontier",
    "link_map",
    "read_counts",
    "read_pair_log",
    "read_state",
    "read_trace",
    "regimes",
    "simulate",
    "solve",
    "sweep",
]

_HOMES = {
    "studies.link_map": ("LinkMap", "link_map"),
    "studies.regimes.result": ("Regimes",),
    "studies.regimes.run": ("regimes",),
    "studies.sweep.result": ("Sweep",),
    "studies.sweep.run": ("sweep",),
    "studies.advice.advisor": ("advise",),
    "studies.advice.result": ("Advice",),
    "errors": ("BellrouteError", "InputError", "StackError"),
    "experiment.experiment": ("Experiment",),
    "quantum.link": ("Link",),
    "quantum.link_files": ("find_link",),
    "quantum.measurements": ("read_counts", "read_pair_log", "read_state"),
    "quantum.pair_log": ("PairLog",),
    "stats.intervals": ("Interval",),
    "stats.result": ("Result",),
    "policies.job": ("Job", "Jobs"),
    "policies.policy": ("Policy",),
    "studies.simulation": ("simulate",),
    "studies.solution": ("Solution", "solve"),
    "policies.strategy": ("Strategy",),
    "logs.reader": ("read_trace",),
    "logs.trace": ("Trace",),
    "studies.data_sheet": ("DataSheet", "data_sheet"),
    "studies.frontier": ("Frontier", "frontier"),
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("bellroute")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
