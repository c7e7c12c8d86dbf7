"""Running policies on one replica: held whole in memory, or streamed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Floats, Shorts
from bellroute.compiled import kernel
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.model.discipline import idle_servers
from bellroute.model.formulas import product_weight
from bellroute.model.workload import Workload
from bellroute.policies.policy import Policy
from bellroute.simulator.block import Block, whole_block
from bellroute.simulator.decisions import Routers
from bellroute.simulator.layout import Replica
from bellroute.simulator.stream import Step, steps
from bellroute.stats.tally import Served, Tally, batches_of, scores, tally

_KEPT_BYTES = 16 << 20


@dataclass(frozen=True, eq=False)
class Totals:
    """All that is kept of one policy's run.

    Attributes:
        server_work: The work sent to each server in each batch.
        score: split · (w − ν) for each pair or, in a streamed run, its mean over each batch.
            Empty if there is no price ν.
        sent: Requests, warm-up included.
        asked: Those whose policy asked for a pair.
        measured: Those that got one.
    """

    tally: Tally
    server_work: Floats
    score: Floats
    sent: int
    asked: int
    measured: int

    @staticmethod
    def join(parts: list["Totals"]) -> "Totals":
        """The totals of several replicas, with their batches one after another."""
        return Totals(
            Tally.join([part.tally for part in parts]),
            np.concatenate([part.server_work for part in parts]),
            np.concatenate([part.score for part in parts]),
            sum(part.sent for part in parts),
            sum(part.asked for part in parts),
            sum(part.measured for part in parts),
        )


class System:
    """The routers and servers under one policy."""

    def __init__(self, settings: Settings, policy: Policy, replica: int) -> None:
        self._routers = Routers(settings, policy, replica)
        self._servers = idle_servers(settings.fleet)
        self.sent = self.asked = self.measured = 0

    def run(self, block: Block) -> tuple[Shorts, Floats, Floats]:
        """Each job's server, its wait in that queue, and the idle spell that it ended."""
        decisions = self._routers.decide(block)
        wait, idle = self._servers.serve(block.order, block.release, block.size, decisions.server)
        self.sent += len(block)
        self.asked += decisions.asked
        self.measured += decisions.measured
        return decisions.server, wait, idle

    def run_whole(self, block: Block) -> Served:
        """What becomes of a workload that is one block."""
        server, wait, idle = self.run(block)
        done = np.ones(len(block), dtype=bool)
        return Served(done, server.astype(np.int64), block.release - block.time, wait, idle)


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
        score = np.empty(0) if price is None else scores(workload, served, experiment.load, price)
        counts = system.sent, system.asked, system.measured
        totals.append(Totals(sums, work_by_server, score, *counts))
    return totals


class _Streamed:
    """One policy's system and sums in a streamed replica."""

    def __init__(self, experiment: Experiment, policy: Policy, replica: Replica) -> None:
        self._system = System(experiment, policy, replica.number)
        self._experiment, self._tally = experiment, Tally.empty(replica.batches)
        self._server_work = np.zeros((replica.batches, experiment.servers))
        # The sums of xy and of x + y over the split pairs of each batch.
        self._split_sizes = np.zeros((replica.batches, 2))
        self._ahead_of_clock = experiment.tick is not None and not policy.uses_pair_index
        self._early = [np.empty(0, np.int16)] * experiment.routers

    def _on_tick(self, step: Step, server: Shorts) -> Shorts:
        """The servers of the ticked rows, some of which were chosen in earlier steps.

        Requests that do not wait for the clock still count as a pair if they share a tick.
        """
        routers = np.arange(len(self._early) + 1, dtype=np.int8)
        chosen, due = np.split(server, np.searchsorted(step.arrived.side, routers[1:-1])), []
        for side, count in enumerate(np.diff(np.searchsorted(step.ticked.side, routers))):
            known = np.concatenate([self._early[side], chosen[side]])
            due.append(known[:count])
            self._early[side] = known[count:]
        return np.concatenate(due)

    def advance(self, step: Step) -> None:
        block = step.arrived if self._ahead_of_clock else step.ticked
        server, wait, idle = self._system.run(block)
        ticked_server = self._on_tick(step, server) if self._ahead_of_clock else server
        if (batch := step.batch) >= 0:
            waits, ticked = (block.buffer_wait, wait), step.ticked
            self._tally.add_jobs(batch, block.size, block.band, waits, idle, self._experiment.task)
            self._server_work[batch] += _work_sent(block.size, server, self._experiment.servers)
            pairs = ticked.pairs, ticked.size, ticked.band, ticked_server
            self._split_sizes[batch] += self._tally.add_pairs(batch, *pairs)

    def totals(self, price: float | None) -> Totals:
        system, sums, score = self._system, self._tally, np.empty(0)
        if price is not None:
            saving = self._split_sizes @ (product_weight(self._experiment.load), 1 / 4)
            score = (saving - price * sums.splits) / sums.pairs
        return Totals(sums, self._server_work, score, system.sent, system.asked, system.measured)


@kernel
def _work_sent(size: Floats, server: Shorts, servers: int) -> Floats:
    """`np.bincount`, in four sums, so that no addition waits for the one before."""
    work = np.zeros((servers, 4))
    for row in range(len(size)):
        work[np.uint64(server[row]), np.uint64(row & 3)] += size[row]
    return work[:, 0] + work[:, 1] + work[:, 2] + work[:, 3]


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
    return [run.totals(price) for run in runs]
