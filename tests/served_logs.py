"""Logs of backends whose true service times are known."""

from pathlib import Path

import numpy as np

from bellroute import Trace

SIZES = {
    "exp": lambda rng, count: rng.exponential(1, count),
    "lognormal": lambda rng, count: rng.lognormal(-0.72, 1.2, count),
    "two kinds": lambda rng, n: rng.choice([0.3, 7.3], n, p=[0.9, 0.1]) * rng.uniform(0.8, 1.2, n),
    "constant": lambda rng, count: np.ones(count),
}
POLICIES = ("round-robin", "random", "least-connections", "by size")
MEAN_S = 0.1


def real_logs(kind):
    """Three nginx proxies, round-robin, to six backends. The true mean service time is 182 ms."""
    return sorted((Path(__file__).parent / "core" / "logs" / "backends").glob(f"{kind}-*"))


class _Backend:
    """Written apart from the simulator, so that the two do not share a mistake."""

    def __init__(self, discipline, slots, speed, finish):
        self.discipline, self.slots, self.speed, self.finish = discipline, slots, speed, finish
        self.left, self.now = {}, 0.0

    def advance(self, until):
        while self.left and self.now < until:
            running = list(self.left)[: self.slots if self.discipline == "fcfs" else None]
            rate = self.speed * min(1, self.slots / len(running))
            step = min(min(self.left[job] for job in running) / rate, until - self.now)
            self.now += step
            for job in running:
                self.left[job] -= step * rate
                if self.left[job] < 1e-9:
                    del self.left[job]
                    self.finish[job] = self.now
        self.now = until


def served_log(
    discipline="shared",
    slots=1,
    load=0.6,
    *,
    policy="round-robin",
    sizes="exp",
    speeds=(1, 1, 1),
    count=3000,
    delay_s=0.0,
    proxies=1,
    seed=0,
):
    """A log with millisecond stamps, and its true service times in seconds."""
    rng, servers = np.random.default_rng(seed), len(speeds)
    size = SIZES[sizes](rng, count) * MEAN_S
    arrive = rng.exponential(MEAN_S / (load * slots * sum(speeds)), count).cumsum()
    finish, server = np.zeros(count), np.zeros(count, np.int32)
    proxy, turns = rng.integers(proxies, size=count, dtype=np.int32), [0] * proxies
    slots = 10**6 if discipline == "none" else slots
    backends = [_Backend(discipline, slots, speed, finish) for speed in speeds]
    cuts = np.sort(size)[
        np.searchsorted(np.sort(size).cumsum(), size.sum() * np.arange(1, servers) / servers)
    ]
    for job, own in enumerate(proxy):
        for each in backends:
            each.advance(arrive[job])
        turns[own] += 1
        order = np.roll(np.arange(servers), 1 - turns[own]).tolist()
        if policy == "least-connections":
            order.sort(key=lambda at: sum(proxy[other] == own for other in backends[at].left))
        elif policy != "round-robin":
            order = [rng.integers(servers) if policy == "random" else cuts.searchsorted(size[job])]
        server[job] = order[0]
        backends[order[0]].left[job] = size[job]
    for each in backends:
        each.advance(np.inf)
    # As nginx logs them: the end and the duration are each rounded.
    end, took = (finish + delay_s).round(3), (finish + delay_s - arrive).round(3)
    rows = np.argsort(end - took, kind="stable")
    log = Trace(
        took[rows],
        (end - took)[rows] - (end - took).min(),
        size_unit="s",
        format="nginx",
        includes_queueing=True,
        resolution_s=0.001,
        backends=server[rows],
        backend_names=tuple(f"10.0.0.{each}:80" for each in range(servers)),
        proxies=proxy[rows] if proxies > 1 else None,
    )
    return log, (size / np.array(speeds)[server])[rows]
