"""A question's policies, tuned on one sample and judged on another."""

from functools import cached_property

from bellroute.compare.candidates import Candidate, Candidates, class_of, takes_pairs
from bellroute.compare.judging import Judge
from bellroute.compare.question import Question
from bellroute.compare.samples import is_replayed, lagged, make_samples
from bellroute.compare.tuning import Mix, Tuner
from bellroute.experiment.settings import DEFAULT_POLICIES
from bellroute.model.formulas import Figures
from bellroute.policies import registry
from bellroute.quantum.link import Link
from bellroute.simulator.workers import Progress
from bellroute.solver.memory.search import tuning_workload


class Comparison:
    """What studies ask their questions of. Nothing is solved or simulated twice.

    Attributes:
        tuning: The sample that policies are tuned on.
        choosing: The sample on which the verdict's rival is chosen among them.
        judged: The sample that every reported figure comes from.
    """

    def __init__(self, question: Question) -> None:
        self.question, self.experiment, self.goal = question, question.experiment, question.goal
        self.tuning, self.judged, self.choosing = make_samples(question)

    @cached_property
    def candidates(self) -> Candidates:
        experiment, lag = self.experiment, self.question.lag
        if is_replayed(experiment) and experiment.fleet.two_by_two:
            return Candidates(self.question, self.tuning.workload)
        return Candidates(self.question, lagged(tuning_workload(experiment), lag) if lag else None)

    @cached_property
    def judge(self) -> Judge:
        """The figures on the judged sample, whose backlogs are counted under random routing."""
        first_half = self.tuning if is_replayed(self.experiment) else None
        return Judge(self.judged, self.candidates.make("random"), first_half)

    @cached_property
    def tuner(self) -> Tuner:
        return Tuner(self.question, self.candidates, self.tuning, self.judge)

    def balanced(self, name: str, split: float) -> list[Candidate]:
        """`classical` or `entangled` and, where no formula gives its game, at other loads too."""
        others = (
            self.candidates.curve(f"{name}-for", [split]) if self.experiment.fleet.shared else []
        )
        return [self.candidates.make(name, split=split), *others]

    def least(self, candidates: list[Candidate]) -> Candidate:
        """The one that waits least on the tuning sample."""
        if len(candidates) == 1:
            return candidates[0]
        return min(candidates, key=lambda each: self.tuning.measured(each)[0])

    def simulated(self, candidate: Candidate, solved: Figures) -> Figures:
        """Its figures on shared servers. Only the wait differs: they are idle at the same times."""
        wait = self.judge.figure(candidate, "wait")
        margin = (wait.high or 2 * wait.mean) - wait.mean
        return Figures(wait.mean, solved.split, solved.throughput, wait_margin=margin)

    def rivals(self, *, live: bool = True) -> list[str]:
        """The policies other than `classical` and `entangled`: built in, and the experiment's.

        With `live`, those built in are the ones that routers can run or the goal gives state to.
        """
        names = registry.rivals(self.experiment.fleet)
        if live:
            names = [name for name in names if class_of(name).live]
        if (delay := self.goal.state_delay) is not None:
            names += [f"{n}:{delay:.6g}" for n in ("stale-least-work", "shared-least-connections")]
        anyway = (*names, *DEFAULT_POLICIES, "blend")
        return names + [name for name in self.experiment.policies if name not in anyway]

    def is_table(self, name: str) -> bool:
        """Whether a policy finds its own numbers for a throughput, by a search that is slow."""
        return self.candidates.tuning(name).targets_throughput

    def tables(self, link: Link | None = None) -> list[Candidate]:
        """The tables that the goal allows: those that use this link's pairs, or else use none."""
        # Under a clock their requests would wait for a tick, which those of other tables do not.
        if link and not self.experiment.paired:
            return []
        tuned = (
            self.tuner.best(name, link)
            for name in filter(self.is_table, self.rivals())
            if takes_pairs(name) == bool(link) and not self.goal.forbids(class_of(name))
        )
        return [each for each in tuned if not each.pairs_unused]

    def tuned(self, progress: Progress) -> tuple[dict[str, Candidate], Mix | None]:
        """Every policy at its best for the goal, by name, and the mix if a blend is among them."""
        names, rivals = [name for name in self.rivals() if not self.is_table(name)], []
        for done, name in enumerate(names):
            progress(done, len(names) + 2)
            rivals.append(self.tuner.best(name))
        classical, entangled = self.tuner.balanced(self.experiment.link)
        progress(len(names) + 1, len(names) + 2)
        found = [classical, *rivals, *self.tables()]
        if mix := self.tuner.blend(found):
            found.append(mix.candidate(self.experiment.model))
        found += [entangled, *self.tables(self.experiment.link)]
        progress(len(names) + 2, len(names) + 2)
        return {each.name: each for each in found}, mix
