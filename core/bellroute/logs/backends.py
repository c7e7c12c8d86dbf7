"""How a log's backends serve, and so each request's true service time.

A request's arrival, end and backend fix its size under any one discipline. A true size does not
depend on how many requests it met at its backend, so a discipline fits if its sizes do not.
docs/advice.md gives the method and its limits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Literal

import numpy as np

from bellroute.arrays import Bools, Floats, Ints
from bellroute.logs.trace import Trace
from bellroute.model.discipline import idle_servers
from bellroute.model.fleet import MAX_SERVERS, MAX_SLOTS, MAX_SLOTS_IN_ALL, DisciplineName, Fleet
from bellroute.tables.text import shown

Doubt = Literal["no backend", "coarse stamps", "few requests", "several fit", "none fits"]

MIN_REQUESTS = 500
# The test reads the busiest stretch of this many requests.
_TESTED = 40_000
# Stamps must be finer than this share of the mean response time.
_COARSE = 0.2
# A hypothesis fits if no group of requests has sizes this many standard errors out of line.
_MAX_SCORE = 4.0
# No real backend is quite a model, so however long the log, mean ranks may differ by about this.
_RANK_ERROR = 0.008
# Sizes are ranked with this much noise, or rounding would set the ranks of equal ones.
_BLUR = 0.1
# Each rank is taken against this many later ones, since the mix of requests drifts.
_NEIGHBOURS = 200
# A constant delay is found in this many steps, from none up to the shortest responses.
_DELAYS = 32
# Rounding can swap two arrivals, so this share of the queued requests may end out of turn.
_OUT_OF_TURN = 0.1
# Backends do not queue if waiting is at most this share of the time under all that fits.
_NO_QUEUE = 0.03
_FEW = 5


@dataclass(frozen=True)
class Hypothesis:
    """A way to serve. `delay_s` is the part of every response that passed in the network."""

    discipline: Literal[DisciplineName, "none"]
    slots: int = MAX_SLOTS
    delay_s: float = 0.0

    def __str__(self) -> str:
        """What such backends do, as in "backends that ..."."""
        if self.discipline == "shared":
            return f"share {self.slots} processor{'s' * (self.slots > 1)} each"
        return "do not queue" if self.discipline == "none" else f"serve {self.slots} at a time"


@dataclass(frozen=True, eq=False)
class Visits:
    """When each request reached its backend and left it, in seconds."""

    arrive: Floats
    finish: Floats
    server: Ints

    @classmethod
    def of(cls, log: Trace, early: bool = False) -> "Visits":
        """A log's visits. If it names no backends, they are taken as one.

        One that is shorter than its response comes at its end, or else `early`, at its start.
        """
        unit_s, there = log.seconds_per_unit or 1.0, log.sizes
        if log.upstream is not None:
            there = np.fmin(log.upstream, there)
        finish = np.asarray(log.times_s) + (there if early else log.sizes) * unit_s
        server = np.zeros(len(there)) if log.backends is None else log.backends
        return cls(finish - there * unit_s, finish, server.astype(np.int64))

    def select(self, rows: Ints | Bools | slice) -> "Visits":
        return Visits(self.arrive[rows], self.finish[rows], self.server[rows])

    def open_at(self, times: Floats, server: int) -> Ints:
        """How many requests a backend held at each of these times."""
        ours = self.server == server
        came, left = (np.searchsorted(np.sort(t[ours]), times) for t in (self.arrive, self.finish))
        return came - left

    def sizes(self, under: Hypothesis) -> Floats:
        """Each request's service time. One below 0 ended before its turn could have come."""
        arrive = np.minimum(self.arrive + under.delay_s, self.finish)
        if under.discipline == "none":
            return self.finish - arrive
        fleet = Fleet(1, int(self.server.max()) + 1, under.slots, (), under.discipline)
        return idle_servers(fleet).logged_sizes(arrive, self.finish, self.server)


@dataclass(frozen=True, eq=False)
class Inference:
    """What a log of response times shows of its backends.

    Attributes:
        log: The requests that reached a backend, with their times as logged.
        fits: The hypotheses that fit, best first. If many do, those at the ends of their range.
        doubt: Why the log does not settle the discipline and slots, if it does not.
        contradicted: What was stated does not fit the log, and is in `fits` nonetheless.
        queues: Whether requests clearly slow each other. None if that could not be tested.
    """

    log: Trace
    visits: Visits | None = None
    fits: tuple[Hypothesis, ...] = ()
    doubt: Doubt | None = None
    contradicted: bool = False
    queues: bool | None = None

    def under(self, hypothesis: Hypothesis) -> Trace:
        """The log with the service times that a hypothesis gives."""
        log, sizes = self.log, self.log.sizes
        if self.visits is not None:
            sizes = np.maximum(self.visits.sizes(hypothesis), 0) / (log.seconds_per_unit or 1.0)
        notes = tuple(note for note in log.notes if "is a response time" not in note)
        return replace(log, sizes=sizes, notes=notes, includes_queueing=False, inferred=self)


class _Test:
    """Scores hypotheses on one stretch of a log. Under the true one a score is about 1 or 2."""

    def __init__(self, visits: Visits, resolution_s: float) -> None:
        count = min(len(visits.arrive), _TESTED)
        spans = visits.finish[count - 1 :] - visits.finish[: len(visits.arrive) - count + 1]
        self._visits = visits = visits.select(slice(first := int(spans.argmin()), first + count))
        self._took, self._resolution_s = visits.finish - visits.arrive, resolution_s
        # Near its ends, a stretch lacks some of the requests that its own ones met.
        edge = min(int(np.quantile(self._took, 0.99) / spans[first] * count), count // 5)
        self._rows = rows = np.arange(edge, count - max(edge, _NEIGHBOURS // 10))
        met = np.zeros(count, np.int64)
        for server in np.unique(visits.server).tolist():
            ours = visits.server == server
            met[ours] = visits.open_at(visits.arrive[ours] - resolution_s / 2, server)
        self._met, self._most = np.maximum(met[rows], 0), int(met.max())
        self._noise = np.random.default_rng(0).normal(size=(2, count))
        self._shortest_s = float(np.quantile(self._took, 0.002))
        self.result = cache(self._result)

    def _ranks(self, sizes: Floats) -> Floats:
        """From 0 to 1 within each backend, since backends may differ in speed or in their work."""
        blurred = sizes * (1 + _BLUR * self._noise[0]) + 2 * self._resolution_s * self._noise[1]
        server = self._visits.server
        order, counts = np.argsort(blurred + 2 * np.ptp(blurred) * server), np.bincount(server)
        places = np.empty(len(order))
        places[order] = np.arange(len(order)) + 0.5
        return np.asarray((places - (counts.cumsum() - counts)[server]) / counts[server])

    def _result(self, hypothesis: Hypothesis) -> tuple[float, float, int]:
        """The score, the share of the time that was waiting, and how many requests waited."""
        sizes, rows = self._visits.sizes(hypothesis), self._rows
        waits = (self._took - hypothesis.delay_s - sizes)[rows]
        queued = int(np.count_nonzero(waits > 2 * self._resolution_s))
        share = float(waits.sum() / self._took[rows].sum())
        if np.count_nonzero(sizes[rows] < -2 * self._resolution_s) > _OUT_OF_TURN * queued:
            return np.inf, share, queued
        total, last = (ranks := self._ranks(sizes)).cumsum(), len(sizes) - 1
        later = np.minimum(rows + _NEIGHBOURS, last)
        ranks = ranks[rows] - (total[later] - total[rows]) / (later - rows)
        # For each n, the requests that met at most n others against those that met more.
        few = np.bincount(self._met).cumsum()[:-1]
        weight = np.maximum(few * (1 - few / len(rows)), 1e-9)
        gap = np.bincount(self._met, ranks - ranks.mean()).cumsum()[:-1] / weight
        scores = np.abs(gap) / np.sqrt(ranks.var() / weight + _RANK_ERROR**2)
        return float(scores.max(initial=0.0)), share, queued

    def score(self, hypothesis: Hypothesis) -> float:
        return self.result(hypothesis)[0]

    def _along(self, make: Callable[[int], Hypothesis], grid: Floats) -> list[Hypothesis]:
        """Hypotheses on a grid, then ever closer around the best and where they cease to fit."""
        tried: dict[int, Hypothesis] = {}
        new = set(grid.round().astype(int).tolist())
        while new:
            tried |= {value: make(value) for value in new}
            scores = {value: self.score(tried[value]) for value in sorted(tried)}
            best = min(scores, key=scores.__getitem__)
            new = {
                (a + b) // 2
                for a, b in pairwise(scores)
                if best in (a, b) or (scores[a] <= _MAX_SCORE) != (scores[b] <= _MAX_SCORE)
            } - tried.keys()
        return [tried[value] for value in sorted(tried)]

    def with_delay(self, discipline: DisciplineName, slots: int) -> Hypothesis:
        """The hypothesis with the least delay that does nearly as well as any."""
        if self.score(plain := Hypothesis(discipline, slots)) <= _MAX_SCORE - 1:
            return plain
        tried = self._along(
            lambda step: replace(plain, delay_s=self._shortest_s * step / _DELAYS),
            np.linspace(0, _DELAYS, 3),
        )
        enough = max(min(map(self.score, tried)), _MAX_SCORE - 1)
        return next(each for each in tried if self.score(each) <= enough)

    def search(self, discipline: DisciplineName, most: int) -> list[Hypothesis]:
        grid = np.geomspace(1, max(min(self._most, most), 1), 10)
        return self._along(partial(self.with_delay, discipline), grid)


def _busiest_pool(log: Trace) -> Trace:
    """HAProxy names a server after its pool, and no balancer moves a request between pools."""
    names = log.backend_names
    if log.format != "haproxy" or log.backends is None or not all("/" in name for name in names):
        return log
    pools, pool = np.unique([name.partition("/")[0] for name in names], return_inverse=True)
    if len(pools) < 2:
        return log
    of_row = np.where(log.backends < 0, len(pools), pool[log.backends])
    busiest = np.bincount(of_row, log.sizes + 1e-300, len(pools))[: len(pools)].argmax()
    note = f"Only the busiest of {len(pools)} pools is used, {shown(str(pools[busiest]))}. For "
    note += "another, give its lines alone."
    return replace(log.select(of_row == busiest), notes=(*log.notes, note))


def _served(log: Trace) -> Trace:
    """The requests that reached a backend. Backends are of no use if none did, or if too many."""
    log = _busiest_pool(log)
    unnamed = replace(log, backends=None, backend_names=())
    if log.backends is None or not log.sizes[reached := log.backends >= 0].any():
        return unnamed
    used, server = np.unique(log.backends[reached], return_inverse=True)
    if len(used) > MAX_SERVERS:
        return unnamed
    if lost := len(reached) - len(server):
        note = f"Left out {lost:,} of the rows: they reached no backend."
        log = replace(log.select(reached), notes=(*log.notes, note))
    names = [log.backend_names[each] for each in used]
    if "bellroute_by" in log.fields and log.proxies is not None:
        # Exports of one strategy share their backends, though each network has its own addresses.
        seen = np.unique(server * (log.proxies.max() + 1) + log.proxies)
        ports, port = np.unique([name.rpartition(":")[2] for name in names], return_inverse=True)
        if len(seen) == len(names) == len(ports) * (log.proxies.max() + 1):
            names, server = [f"port {each}" for each in ports], port[server]
    return replace(log, backends=server.astype(np.int32), backend_names=tuple(names))


def infer(
    log: Trace, discipline: DisciplineName | None = None, slots: int | None = None
) -> Inference:
    """What fits a log of response times, among the hypotheses that agree with what is stated."""
    found = _infer(log := _served(log), discipline, slots)
    if log.upstream is not None and (found.contradicted or found.doubt == "none fits"):
        # Clients may be slow to read their answers, and not to send their requests.
        early = _infer(log, discipline, slots, early=True)
        found = early if early.fits and not early.contradicted else found
    return found


def _infer(
    log: Trace, discipline: DisciplineName | None, slots: int | None, early: bool = False
) -> Inference:
    servers, resolution_s = len(log.backend_names), log.resolution_s or 1e-6
    if log.times_s is None or not log.seconds_per_unit:
        return Inference(log, doubt="coarse stamps" if servers else "no backend")
    visits = Visits.of(log, early)
    if resolution_s > _COARSE * np.mean(visits.finish - visits.arrive):
        return Inference(log, doubt="coarse stamps" if servers else "no backend")
    stated = (Hypothesis(discipline or "fcfs", slots or 1),) if discipline or slots else ()
    few = len(log.sizes) < MIN_REQUESTS or not np.ptp(visits.arrive)
    if not servers:
        queues = None if few else _Test(visits, resolution_s).score(Hypothesis("none")) > _MAX_SCORE
        return Inference(log, doubt="no backend", queues=queues)
    if few:
        return Inference(log, visits, stated, None if discipline else "few requests")
    test, most = _Test(visits, resolution_s), min(MAX_SLOTS, MAX_SLOTS_IN_ALL // servers)
    tried = [] if stated else [Hypothesis("none")]
    for each in [discipline] if discipline else list[DisciplineName](("fcfs", "shared")):
        tried += [test.with_delay(each, slots)] if slots else test.search(each, most)
    tried.sort(key=test.score)
    if not (fits := [each for each in tried if test.score(each) <= _MAX_SCORE]):
        if stated:
            return Inference(log, visits, (tried[0],), contradicted=True)
        return Inference(log, visits, doubt="none fits", queues=True)
    # Requests that all end in turn show a queue, however little they wait in it.
    in_turn = any(h.discipline == "fcfs" and test.result(h)[2] >= _FEW for h in fits)
    idle = max(test.result(each)[1] for each in fits) <= _NO_QUEUE and not in_turn
    if idle and Hypothesis("none") in fits and all(h.slots > 1 for h in fits):
        return Inference(log, visits, (Hypothesis("none"),))
    kinds = [[h for h in fits if h.discipline == kind] for kind in {h.discipline for h in fits}]
    ends = [end(kind, key=lambda h: h.slots) for kind in kinds for end in (min, max)]
    fits = [each for each in fits if each in (fits[0], *ends)]
    doubt: Doubt | None = "several fit" if len(fits) > 1 else None
    return Inference(log, visits, tuple(fits), doubt, queues=Hypothesis("none") not in fits)


def recover(trace: Trace) -> Trace:
    """A log with true service times in place of its response times, where it shows them."""
    if trace.inferred or not trace.includes_queueing or trace.backends is None:
        return trace
    found = infer(trace)
    if not found.fits:
        return replace(trace, inferred=found)
    true, hedge = found.under(found.fits[0]), "may " if found.doubt else ""
    note = (
        "Sizes are service times, worked out from the response times of "
        f"{len(true.backend_names)} backends that {hedge}{found.fits[0]}."
    ).replace("may do not", "may not")
    return replace(true, notes=(*true.notes, note))
