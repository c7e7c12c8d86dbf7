"""Classical policies that hold jobs for a finite time, and a seeded search among them."""

import numpy as np

from bellroute.experiment.workload import make_workload
from bellroute.model.workload import serve

HOLDS = np.array([0, 1e-6, 2e-6, 0.03, 0.2, 0.5, 1, 2, 5, 20, 100])
# Router, shared coin, size, gap since the last pair, and the size of the router's last job.
SHAPE = 2, 2, 2, 3, 2


class Requests:
    def __init__(self, experiment, pairs, replica):
        self.experiment = experiment
        self.jobs = jobs = make_workload(experiment, pairs, replica)
        gap, last, self.next_own = np.zeros((3, len(jobs)))
        for rows in (jobs.side == 0, jobs.side == 1):
            gap[rows] = np.diff(jobs.time[rows], prepend=-np.inf)
            last[rows] = np.roll(jobs.size[rows], 1)
            self.next_own[rows] = np.append(gap[rows][1:], np.inf)
        coin = np.random.default_rng(replica).integers(2, size=pairs)[jobs.pair_index]
        seen = jobs.side, coin, jobs.size > 1, np.searchsorted([1.5, 5], gap), last > 1
        self.cell = np.ravel_multi_index([each.astype(int) for each in seen], SHAPE)

    def cost(self, table, price):
        """Each job's wait + price · (1 − throughput), for a server, hold and `batch` in each cell.

        With `batch`, a hold ends early when the router's next job arrives.
        """
        server, hold, batch = (each.ravel()[self.cell] for each in table)
        hold = np.where(batch, np.minimum(HOLDS[hold], self.next_own), HOLDS[hold])
        wait, idle = serve(self.jobs, self.jobs.time + hold, server)
        load = self.experiment.load
        lost = idle - self.experiment.task.output(idle)
        return hold + wait + price * lost * load / (1 - load)


def search(requests, price, steps, rng):
    """The best table found by changing random slices, from "large jobs wait, and B's go apart"."""
    table = np.zeros((3, *SHAPE), int)
    table[1, :, :, 1] = table[0, 1, :, 1] = 1
    best = requests.cost(table, price).mean()
    for _ in range(steps):
        tried, where = table.copy(), [rng.choice([slice(None), *range(n)]) for n in SHAPE]
        for part, values in enumerate((2, len(HOLDS), 2)):
            if rng.random() < 0.5:
                tried[(part, *where)] = rng.integers(values)
        if (tried != table).any() and (cost := requests.cost(tried, price).mean()) <= best:
            table, best = tried, cost
    return table
