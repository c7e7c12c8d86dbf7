"""`local-memory` and `entangled-memory` as candidates."""

from collections.abc import Callable

from bellroute.quantum.link import Link
from bellroute.solver.memory.search import MemorySearch, Tuned
from bellroute.solver.optimal import Solver
from bellroute.studies.advice.candidates import Candidate
from bellroute.studies.advice.goal import Goal
from bellroute.studies.advice.judging import Judge
from bellroute.studies.advice.parts import Part
from bellroute.studies.advice.tuning import MAX_MARGIN

NAMES = ("local-memory", "entangled-memory")

_MAX_RAISES = 3


class Tables:
    """Searches tables for a goal: on a log's first half, or on requests drawn for the purpose."""

    def __init__(self, tuning: Part, goal: Goal, judge: Judge) -> None:
        self._experiment, self._judge = tuning.experiment, judge
        workload = tuning.workload if self._experiment.process.kind == "trace" else None
        self._search = MemorySearch(self._experiment, workload, goal.objective == "size-weighted")
        self._floor = goal.min_throughput or 0.0

    def _lacks(self, candidate: Candidate) -> float:
        """How far its throughput is from clearing the floor by its own error, up to a limit."""
        found = self._judge.known(candidate, "throughput")
        return self._floor - max(found.low or 0.0, found.mean - MAX_MARGIN)

    def _holding(self, name: str, search: Callable[[float], Tuned], link: Link | None) -> Candidate:
        """What the search finds, asked for just enough throughput to keep the floor when judged."""
        target = self._floor
        for _ in range(_MAX_RAISES + 1):
            found = search(target)
            candidate = Candidate(f"{name}:{target:g}", found.policy, link=link, by_name=False)
            if not target or found.throughput < target or (lack := self._lacks(candidate)) <= 0:
                break
            target = min(round(found.throughput + 1.2 * lack + 1e-4, 4), 1.0)
        return candidate

    def local(self) -> Candidate:
        """The table that needs no pairs."""
        return self._holding(NAMES[0], self._search.local, None)

    def entangled(self, link: Link) -> list[Candidate]:
        """The table that uses this link's pairs, if the search finds that they help."""
        if not self._experiment.paired:
            return []  # Its requests would wait for a tick, which those of `local` do not.
        search, solver = self._search.on(link), Solver(self._experiment.model, tolerance=1e-9)
        found = self._holding(NAMES[1], lambda target: search.entangled(target, solver), link)
        return [found] if found.uses_pairs else []
