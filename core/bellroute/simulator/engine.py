"""Running policies on one replica: held whole in memory, or streamed."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bellroute.arrays import Floats, Shorts
from bellroute.experiment.experiment import Experiment
from bellroute.model.formulas import behind, product_weight
from bellroute.model.shared_servers import END
from bellroute.model.workload import Workload
from bellroute.policies.policy import Policy
from bellroute.simulator.block import whole_block
from bellroute.simulator.layout import Replica
from bellroute.simulator.stream import Step, steps
from bellroute.simulator.system import System
from bellroute.stats.tally import Tally, batches_of, scores, tally

_KEPT_BYTES = 16 << 20


class Totals(NamedTuple):
    """All that is kept of one policy's run.

    Attributes:
        server_work: The work sent to each server in each batch.
        score: split · (w − ν) for each pair or, in a streamed run, its mean over each batch.
            Empty if there is no price ν.
        decided_by: As `System` counts them, warm-up included.
    """

    tally: Tally
    server_work: Floats
    score: Floats
    decided_by: Counter[str]

    @staticmethod
    def join(parts: Iterable["Totals"]) -> "Totals":
        """The totals of several replicas, with their batches one after another."""
        tallies, work, score, counts = zip(*parts, strict=True)
        decided_by = sum(counts, Counter[str]())
        return Totals(Tally.join(tallies), np.concatenate(work), np.concatenate(score), decided_by)


def run_held(
    experiment: Experiment,
    policies: Sequence[Policy],
    workload: Workload,
    estimate_weight: float,
    price: float | None,
) -> list[Totals]:
    """Run a workload that is in memory, and measure it just as a live run is measured."""
    batch = batches_of(workload, whole=experiment.process.kind == "trace")
    blocks = {
        tick: whole_block(workload, tick, estimate_weight)
        for tick in {experiment.tick_for(policy) for policy in policies}
    }
    totals, kept, servers = [], batch >= 0, experiment.fleet.servers
    for policy in policies:
        system = System(experiment, policy, 0)
        served = system.run_whole(blocks[experiment.tick_for(policy)])
        sums = tally(workload, served, batch, experiment.task)
        cell = servers * batch[kept] + served.server[kept]
        work = np.bincount(cell, workload.size[kept], servers * len(sums.work))
        work_by_server = work.astype(float).reshape(-1, servers)
        score = np.empty(0)
        if price is not None:
            score = scores(workload, served, experiment.load, price, experiment.turns)
        totals.append(Totals(sums, work_by_server, score, system.decided_by))
    return totals


class _Streamed:
    """One policy's system and sums in a streamed replica."""

    def __init__(self, experiment: Experiment, policy: Policy, replica: Replica) -> None:
        self._system = System(experiment, policy, replica.number)
        self._task, self._tally = experiment.task, Tally.empty(replica.batches)
        self._server_work = np.zeros((replica.batches, experiment.servers))
        self._saving = np.zeros((replica.batches, 3))
        # The idle time and output of the spells that are still open, as far as they are counted.
        self._open = np.zeros(2)
        self._ahead_of_clock = experiment.tick is not None and not policy.uses_pair_index
        self._early = [np.empty(0, np.int16)] * experiment.routers

    def _on_tick(self, step: Step, server: Shorts) -> Shorts:
        """The servers of the ticked rows, some of which were chosen in earlier steps.

        Requests that do not wait for the clock still count as a pair if they share a tick.
        """
        due, start = [], 0
        for side, (arrived, released) in enumerate(step.counts):
            known = np.concatenate([self._early[side], server[start : start + arrived]])
            due.append(known[:released])
            self._early[side], start = known[released:], start + arrived
        return np.concatenate(due)

    def advance(self, step: Step) -> None:
        system, ticked, before = self._system, step.ticked, self._system.work.copy()
        block = step.arrived if self._ahead_of_clock else ticked
        server, finished, idle = system.run(block, END if step.last else 0.0)
        ticked_server = self._on_tick(step, server) if self._ahead_of_clock else server
        sums, batch, counted = self._tally, step.batch, self._open
        self._open = self._sums(system.open_spells)
        if batch >= 0:
            sums.add_jobs(batch, *finished)
            time, output = self._sums(idle.compress(idle > 0)) + self._open - counted
            sums.idle[batch] += time
            sums.output[batch] += output
            self._server_work[batch] += system.work - before
            pairs = ticked.pairs, ticked.size, ticked.band, ticked_server
            self._saving[batch] += sums.add_pairs(batch, *pairs)

    def _sums(self, spells: Floats) -> Floats:
        return np.array([spells.sum(), self._task.output(spells).sum()])

    def totals(self, experiment: Experiment, price: float | None) -> Totals:
        sums, score, (products, longer, shorter) = self._tally, np.empty(0), self._saving.T
        if price is not None:
            saving = product_weight(experiment.load) * products
            saving += behind(longer, shorter, experiment.turns)
            score = (saving - price * sums.splits) / sums.pairs
        return Totals(sums, self._server_work, score, self._system.decided_by)


def run_streamed(
    experiment: Experiment,
    policies: Sequence[Policy],
    replica: Replica,
    estimate_weight: float,
    price: float | None,
    report: Callable[[int], None],
) -> list[Totals]:
    """Run a replica of any length in fixed memory, and `report` the requests of each step."""
    # Freeing one large array teaches glibc to keep freed memory. Otherwise it hands each block's
    # arrays back to the system, and the next block pays for the page faults.
    np.empty(_KEPT_BYTES, np.int8)
    runs = [_Streamed(experiment, policy, replica) for policy in policies]
    for step in steps(experiment, replica, estimate_weight):
        for run in runs:
            run.advance(step)
        report(len(step.ticked))
    return [run.totals(experiment, price) for run in runs]
