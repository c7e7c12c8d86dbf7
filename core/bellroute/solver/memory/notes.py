"""What a user should know of a table that the search found."""

from collections.abc import Iterator

from bellroute.experiment.experiment import Experiment
from bellroute.policies.local_memory import LocalMemory
from bellroute.solver.memory.search import Tuned


def table_notes(
    name: str, experiment: Experiment, found: Tuned, target: float, pairs: bool
) -> Iterator[str]:
    """Where the table misses what was asked of it, or was tuned for something else."""
    if found.throughput < target - 1e-3:
        yield (
            f"{name} falls short of throughput {target:.4f}: the most that the search found "
            f"is {found.throughput:.4f}."
        )
    if pairs and not found.policy.may_measure():
        yield f"{name} uses no pairs: the search found none that beat {LocalMemory.kind}."
    if not experiment.fleet.two_by_two:
        yield (
            f"{name} was tuned for two routers and two servers, and picks between the two that its "
            "link is scheduled: in this fleet it may miss its throughput, and others may wait less."
        )
    if experiment.process.kind == "trace":
        yield (
            f"{name} was tuned on the first half of the log that it runs on, which flatters it: "
            "advise judges on the second half alone."
        )
