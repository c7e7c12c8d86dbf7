"""The options that describe an experiment."""

from bellroute.experiment.experiment import OPTIONS, Experiment
from bellroute.model.fleet import Fleet
from bellroute.options import declared
from bellroute_cli.groups import flags

# What a command leaves out when it works from formulas and runs no requests.
RUN_ONLY = (
    *("arrivals", "policies", "strategy", "source", "pairs", "seed"),
    *("estimate_error", "estimate_column", *declared(Fleet)),
)

experiment_flags = flags(OPTIONS)
experiment_options = flags(OPTIONS, into=Experiment().changed)
