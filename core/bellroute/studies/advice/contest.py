"""Choosing among the policies that can be deployed, with pairs and without."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from bellroute.compare.candidates import Candidate
from bellroute.compare.choice import choose, standing
from bellroute.compare.comparison import Comparison
from bellroute.compare.result import Outright
from bellroute.compare.verdict import outright
from bellroute.quantum.link import Link
from bellroute.studies.advice.models import EVERYDAY, Fitted, ScenarioOf
from bellroute.studies.advice.replay import Replay
from bellroute.studies.advice.tomorrow import SHIFTS, surviving

Progress = Callable[[str, int, int], None]


class Contest(Comparison):
    """Every policy tuned in the likeliest model, with these `changes` to its experiment.

    Attributes:
        replays: The log in each model that fits it, the likeliest first.
        now: The policy that runs now, if it is known.
    """

    def __init__(self, fitted: Fitted, of: ScenarioOf, progress: Progress, **changes: Any) -> None:
        self.replays = [
            Replay(of(replace(each.experiment, **changes)), each.outside_ms)
            for each in fitted.models
        ]
        self.scenario, self.progress, self.now = self.replays[0].scenario, progress, None
        super().__init__(self.scenario.question)
        named, self.mix = self.tuned(partial(progress, "Tuning"))
        if fitted.current:
            now = self.candidates.make(fitted.current, clock=self.experiment.clock_ratio)
            # The tuned policy of the same name, if there is one, stands for the one that runs now.
            self.now = named.setdefault(now.name, now)
        self.entrants = list(named.values())
        usable = [each for each in self.entrants if not self.obstacle(each)]
        balancers = [
            each
            for each in usable
            if self.experiment.trace and each.name in EVERYDAY
            if standing(each, self.goal, self.judge) == "meets"
        ]
        # A log that may have no queue at all gives no reason to change.
        found = self.experiment.trace and self.experiment.trace.inferred
        if found and found.queues is False and len(fitted.models) > 1 and self.now in balancers:
            usable, balancers = [self.now], []
        cases = {name: Replay(self.scenario, change=shift) for name, shift in SHIFTS.items()}
        for model, replay in zip(fitted.models[1:], self.replays[1:], strict=True):
            cases[f"backends that {model.hypothesis}"] = replay
        whole = self.replays[0].judge if self.scenario.replayed else None
        pick = partial(choose, goal=self.goal, judge=self.judge, current=self.now, whole=whole)
        self.choice, self.trials = surviving(pick, usable, balancers, cases)

    def wait(self, candidate: Candidate) -> float:
        return self.judge.figure(candidate, self.goal.measure).mean

    @cached_property
    def verdict(self) -> Outright | None:
        return outright(self)

    @cached_property
    def _wait_to_beat(self) -> float:
        """The wait of the verdict's rival, if it is served in our order and the goal allows it."""
        rival = self.verdict.rival if self.experiment.turns != "random" and self.verdict else None
        barred = {e.name.partition(":")[0] for e in self.entrants if self.goal.forbids(e.policy)}
        if rival is None or any(each.policy.partition(":")[0] in barred for each in rival.parts):
            return math.inf
        return rival.wait.mean

    def obstacle(self, each: Candidate) -> str | None:
        """What keeps a policy from being recommended, other than the goal."""
        if not each.policy.live:
            return "model time only"
        if each.uses_pairs and self.wait(each) >= self._wait_to_beat:
            return "beaten by the verdict's rival"
        # A response time is known only afterwards, so such a log's proxy has no size to go by.
        trace = self.experiment.trace
        blind = trace and trace.inferred and not self.experiment.estimated and each is not self.now
        return "needs --size-from" if blind and each.policy.needs == "sizes" else None

    @cached_property
    def classical(self) -> list[Candidate]:
        """The policies that routers can run without pairs."""
        ours = self.tuner.balanced(Link())[0]
        live = (each for each in self.entrants if each.policy.live and not each.link)
        return [ours, *(each for each in live if each.name != ours.name)]

    def wins(self, ours: Candidate) -> bool:
        """Whether a policy uses pairs, and would be chosen over all that use none."""
        chosen = ours.uses_pairs and choose([*self.classical, ours], self.goal, self.judge).best
        return chosen is ours and self.wait(ours) < self._wait_to_beat

    @cached_property
    def perfect(self) -> Candidate | None:
        """The policy that wins with perfect pairs, if one does."""
        found = [self.tuner.balanced(Link())[1], *self.tables(Link())]
        return next(filter(self.wins, sorted(found, key=self.wait)), None)
