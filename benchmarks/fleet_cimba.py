"""The fleet of benchmarks/fleet.py in Cimba: a process for each router and for each slot."""

import cimba as cb

ROUTERS, SERVERS, SLOTS, LOAD = 16, 64, 4, 0.8
GAP = ROUTERS / (LOAD * SERVERS * SLOTS)


class Server(cb.Model):
    queue: cb.Store[float]
    waited: cb.Output[float]
    served: cb.Output[float]

    @cb.on_start
    def clear(self):
        self.waited = 0.0
        self.served = 0.0

    @cb.process(copies=SLOTS)
    def slot(self):
        while True:
            arrival = self.queue.get()
            self.waited += cb.now() - arrival
            self.served += 1.0
            cb.hold(cb.random.exponential(1.0))


class Fleet(cb.Model):
    servers: list[Server]

    def __init__(self):
        self.servers = [Server() for _ in range(SERVERS)]

    @cb.process(copies=ROUTERS)
    def router(self):
        turn = 0
        while True:
            cb.hold(cb.random.exponential(GAP))
            self.servers[turn].queue.put(cb.now())
            turn = (turn + 1) % SERVERS


def with_cimba(jobs):
    fleet, window = Fleet(), cb.Window(duration=jobs / ROUTERS * GAP)
    results = cb.Experiment(fleet, window=window, seed=1).run(workers=1)
    waited, served = (
        sum(getattr(results[server], name).values.sum() for server in fleet.servers)
        for name in ("waited", "served")
    )
    return waited / served
