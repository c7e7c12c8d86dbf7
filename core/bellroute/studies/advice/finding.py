"""The advice in a few sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bellroute.policies import registry
from bellroute.policies.size_interval import SizeInterval
from bellroute.stats.gain import difference
from bellroute.stats.tail import UNTRUSTED
from bellroute.stats.tally import BANDS, SIZE_EDGES
from bellroute.studies.advice.candidates import Candidate, Candidates
from bellroute.studies.advice.choice import Choice, standing
from bellroute.studies.advice.context import duration, figure, goal_in_words
from bellroute.studies.advice.goal import OBJECTIVES, Goal
from bellroute.studies.advice.judging import Judge, ends
from bellroute.studies.advice.needs import Needs
from bellroute.studies.regimes.result import Outright, wait_to_beat

# A share of a wait that is not worth a mention unless the intervals show it.
_SLIGHT = 0.1
_MAX_CUTS = 7


@dataclass(frozen=True)
class Finding:
    """Puts one choice into words. `mean_size` is in the log's own unit, if there is a log."""

    goal: Goal
    book: Candidates
    judge: Judge
    unit_ms: float | None
    mean_size: float | None
    # Why no policy is a clear winner, whatever the intervals say.
    doubt: str | None
    current: Candidate | None

    def _wait(self, candidate: Candidate) -> str:
        return duration(self.judge.known(candidate, self.goal.objective), self.unit_ms)

    def _throughput(self, candidate: Candidate) -> float:
        return self.judge.known(candidate, "throughput").mean

    def _size(self, size: float) -> str:
        if self.unit_ms is not None:
            return duration(size, self.unit_ms)
        if self.mean_size is None:
            return f"{size:.3g} times the mean"
        return f"{figure(size * self.mean_size)} in the log's unit"

    def _introduce(self, candidate: Candidate) -> str:
        options = [] if candidate.split is None else [f"--split {candidate.split:g}"]
        options += [] if candidate.clock is None else [f"--pairing clock:{candidate.clock:g}"]
        rule, entry = candidate.rule, registry.entry_of(candidate.name)
        what = entry.summary[0].lower() + entry.summary[1:].rstrip(".") if entry else "your own"
        if isinstance(rule, SizeInterval):
            what += f", cut at {', '.join(self._size(cut) for cut, _ in rule.cuts[:_MAX_CUTS])}"
            what += " and so on" * (len(rule.cuts) > _MAX_CUTS)
            if not candidate.by_name and self.book.experiment.fleet.two_by_two:
                what += f", with {rule.small_share:.0%} of the jobs on the cut counted as small"
        return f"{' '.join([candidate.name, *options])} ({what})"

    def _ahead(self, winner: Candidate, other: Candidate) -> bool:
        return not self.doubt and self.judge.beats(winner, other, self.goal.objective)

    def _headline(self, choice: Choice, random: Candidate, needs: Needs | None) -> Iterator[str]:
        best, objective = choice.best, self.goal.objective
        named = self._introduce(best)
        if self.judge.unseen_tail and not choice.clear:
            yield f"{UNTRUSTED} The best guess is {named}."
            return
        if not choice.feasible:
            yield f"No policy was found to meet these constraints. The closest is {named}."
        elif best == self.current:
            yield f"Keep {named}, which you run now: no other policy clearly waits less."
        else:
            yield f"{'Run' if best.deployable else 'The best is'} {named}."
        saving = ""
        if self._ahead(best, random) and random not in choice.tied and not self.current:
            ours, theirs = (self.judge.known(each, objective).mean for each in (best, random))
            saving = f", {1 - ours / theirs:.0%} less than with random routing"
        yield (
            f"Its {OBJECTIVES[objective]} is {self._wait(best)}{saving}, at a baseline "
            f"throughput of {self._throughput(best):.3f}."
        )
        yield from self._saving(best)
        if choice.tied:
            names = ", ".join(each.name for each in choice.tied)
            yield f"It is not a clear winner: the evidence does not put it ahead of {names}."
            if any(self._leads_with_pairs(each, best) for each in choice.tied):
                yield "In doubt, the advice goes to the policy that needs no quantum hardware."
        elif self.doubt:
            yield f"It is not a clear winner: {self.doubt}."
        if not (needs or any(each.uses_pairs for each in (best, *choice.tied))):
            yield "Entanglement would add nothing here."
        yield from self._first_half(best, choice.tied)
        if standing(best, self.goal, self.judge).startswith("probably"):
            yield "Its interval crosses a constraint, so it could lie on either side of that."
        if not best.by_name:
            yield "The name alone may give a slightly different policy: use the strategy file."

    def _saving(self, best: Candidate) -> Iterator[str]:
        """How it compares with the policy that runs now, at the mean and at p99."""
        if (current := self.current) is None or current == best:
            return
        changes = []
        for objective in ("mean", "p99"):
            ours, theirs = (self.judge.known(each, objective).mean for each in (best, current))
            change = "not clearly different"
            if not self.doubt and self.judge.beats(best, current, objective):
                change = f"{duration(theirs - ours, self.unit_ms)} less ({1 - ours / theirs:.0%})"
            elif not self.doubt and self.judge.beats(current, best, objective):
                change = f"{duration(ours - theirs, self.unit_ms)} more"
            changes.append(f"the {OBJECTIVES[objective]} is {change}")
        yield f"Against the {current.name} that you run now, {' and '.join(changes)}."

    def _leads_with_pairs(self, other: Candidate, best: Candidate) -> bool:
        return other.uses_pairs and self.judge.excess(other, best, self.goal.objective).mean <= 0

    def _first_half(self, best: Candidate, tied: Sequence[Candidate]) -> Iterator[str]:
        """What the half that tuned says, where it disagrees with the half that judged."""
        judge, first, objective = self.judge, self.judge.earlier, self.goal.objective
        if first is None:
            return
        wait, (low, high) = first.known(best, objective).mean, ends(judge.known(best, objective))
        ahead = [each for each in tied if judge.reverses(best, each, objective)]
        if ahead or not low <= wait <= high:
            there = f"it waits {duration(wait, self.unit_ms)}"
            if ahead:
                other = min(ahead, key=lambda each: first.known(each, objective).mean)
                least = first.known(other, objective).mean
                ours, theirs = (
                    duration((earlier + judge.known(each, objective).mean) / 2, self.unit_ms)
                    for each, earlier in ((best, wait), (other, least))
                )
                there += (
                    f", and {other.name} only {duration(least, self.unit_ms)}. Over both halves "
                    f"that is {ours} against {theirs}"
                )
            yield f"These figures are for the log's second half. On the first, {there}."

    def _lead(self, ahead: Candidate, behind: Candidate) -> str:
        gain = self.judge.excess(behind, ahead, self.goal.objective)
        whole = self.judge.known(behind, self.goal.objective).mean
        share = f", or {gain.mean / whole:.1%}" if whole else ""
        return f"{duration(gain, self.unit_ms)}{share}"

    def _payers(self, best: Candidate, other: Candidate) -> Iterator[str]:
        ours, theirs = self.judge.tally(best), self.judge.tally(other)
        changes = [
            difference(*(c[:, band] for t in (ours, theirs) for c in (t.band_wait, t.band_jobs)))
            for band in range(BANDS)
        ]
        worse = [band for band, change in enumerate(changes) if change and ends(change)[0] > 0]
        pay = "pay for it" if worse else "may pay for it, though the intervals do not show that"
        slight = _SLIGHT * theirs.band_wait.sum(axis=0) / theirs.band_jobs.sum(axis=0).clip(1)
        worse = worse or [band for band, c in enumerate(changes) if c and c.mean > slight[band]]
        if worse:
            # Neighbouring bands count too unless they gain, or a thin band would seem to be spared.
            spared = [band for band, change in enumerate(changes) if change and change.mean <= 0]
            bands = slice(
                max((band + 1 for band in spared if band < worse[0]), default=0),
                min((band for band in spared if band > worse[-1]), default=BANDS),
            )
            jobs = ours.band_jobs[:, bands].sum()
            longer, shorter = (t.band_wait[:, bands].sum() / jobs for t in (ours, theirs))
            limits = [f"of at least {self._size(SIZE_EDGES[bands.start])}"] if bands.start else []
            limits += [f"below {self._size(SIZE_EDGES[bands.stop])}"] if bands.stop < BANDS else []
            who = f"Jobs with a size {' and '.join(limits)}" if limits else "Jobs of all sizes"
            yield (
                f"{who} ({jobs / ours.jobs.sum():.0%} of requests) {pay}: they wait "
                f"{duration(longer, self.unit_ms)} on average, against "
                f"{duration(shorter, self.unit_ms)}."
            )
        else:
            yield "No band of job sizes waits measurably longer for it."
        if ends(self.judge.excess(best, other, "throughput"))[1] < 0:
            yield (
                f"The baseline task pays: its throughput is {self._throughput(best):.3f}, "
                f"against {self._throughput(other):.3f}."
            )

    def _runner_up(self, choice: Choice) -> Iterator[str]:
        best, other = choice.best, choice.runner_up
        if other is not None and not (self.judge.unseen_tail and other in choice.tied):
            gain = self.judge.excess(other, best, self.goal.objective).mean
            half = "" if self.judge.earlier is None else " on the second half"
            if self._ahead(best, other) and not choice.tied:
                lead = self._lead(best, other)
                yield f"Its gain{half} over the runner-up, {other.name}, is {lead}."
            else:
                yield f"The runner-up, {other.name}, waits {self._wait(other)}{half}."
            if standing(other, self.goal, self.judge) == "probably misses":
                yield f"{other.name} probably misses the constraints."
            if gain > 0:
                yield from self._payers(best, other)
        elif other is None and choice.feasible:
            yield "No other policy meets the constraints."

    def _forbidden(self, best: Candidate, candidates: Sequence[Candidate]) -> Iterator[str]:
        """What the user gives up by ruling out a kind of policy."""
        goal, judge = self.goal, self.judge
        better = [
            (judge.known(each, goal.objective).mean, each)
            for each in candidates
            if goal.forbids(each.rule)
            and not goal.shortfall(0.0, self._throughput(each))
            and judge.beats(each, best, goal.objective)
        ]
        if better:
            wait, each = min(better, key=lambda found: found[0])
            yield (
                f"The constraints rule out {each.name} ({goal.forbids(each.rule)}), which needs "
                f"no quantum hardware and would wait {duration(wait, self.unit_ms)}."
            )

    def _with_memory(self, ours: Candidate, theirs: Candidate) -> str:
        if not self._ahead(ours, theirs):
            return f"The evidence does not show that {ours.name} gains on {theirs.name}."
        return (
            f"With pairs, {ours.name} gains {self._lead(ours, theirs)}, on {theirs.name}. Both "
            "tables come from a search, so a better one may exist on either side."
        )

    def _outright(self, found: Outright | None, table: Candidate | None) -> Iterator[str]:
        """The verdict on `entangled`, and on the table that uses pairs if there is one."""
        if found is None:
            return
        yield "Against every classical policy, in mean service times:" if found.verdict else ""
        yield from found.summary
        if table and found.informed and standing(table, self.goal, self.judge) == "meets":
            wait = self.judge.known(table, "mean")
            if ends(wait)[1] < wait_to_beat(found.informed):
                yield (
                    f"{table.name} waits {duration(wait, None)}, which is below the bound, so it "
                    "beats every classical policy. The classical side of that is a bound, and "
                    "its own a simulation of the best table that a search found."
                )

    def _entanglement(self, choice: Choice, entangled: Candidate) -> str:
        if choice.best.uses_pairs:
            return "The gain is over the listed policies that meet the constraints, and no others."
        if entangled.uses_pairs:
            plain = self.book.classical(entangled.split or 0.0, entangled.clock)
            clock = "" if entangled.clock is None else f", and clock, {entangled.clock:g}"
            if not self._ahead(entangled, plain):
                return "The evidence does not show a gain from pairs, even over classical alone."
            return (
                f"Over classical held to entangled's own split, {entangled.split:g}{clock}, the "
                f"gain from pairs is {self._lead(entangled, plain)}."
            )
        if entangled.split in (0, 1) and not self.goal.min_throughput:
            return (
                "Pairs add nothing here: they help only to trade wait for baseline throughput, "
                "and no --min-throughput is set."
            )
        return f"Pairs add nothing here: {entangled.reason}."

    def _link(self, needs: Needs | None, best: Candidate) -> Iterator[str]:
        if needs is None and self.judge.unseen_tail:
            return
        if needs is None:
            yield (
                "The lead is too slight to say at what fidelity and pair rate it would be lost."
                if best.uses_pairs
                else "No fidelity or pair rate would change the answer: not even a perfect pair "
                "for every request makes a policy that uses pairs the clear best."
            )
            return
        service_ms = self.judge.part.experiment.unit_s * 1e3
        yield (
            f"The answer is {needs.policy} from a fidelity of {needs.fidelity:.3f} up, assuming "
            f"{self.judge.part.experiment.link.noise_name} and given "
            f"{figure(needs.pair_rate_hz)} usable pairs a second (at a mean service time of "
            f"{figure(service_ms)} ms)."
        )
        if needs.least_pair_rate_hz is None:
            yield "With fewer pairs it stays ahead, by a gain that shrinks about in proportion."
        else:
            yield f"With perfect pairs it needs {figure(needs.least_pair_rate_hz)} a second."
        savings = [f"{name} would save {share:.2%}" for name, share in needs.presets.items()]
        yield f"Of the published links, {' and '.join(savings) or 'none would do'}."

    def paragraphs(
        self,
        choice: Choice,
        deployable: Choice,
        candidates: Sequence[Candidate],
        needs: Needs | None,
        tables: Sequence[Candidate],
        outright: Outright | None,
    ) -> tuple[str, ...]:
        """What to run, what it gains and who pays, and what a link would change.

        `tables` is `local-memory` and, if it uses pairs, `entangled-memory`.
        """
        entangled, random = ({e.name: e for e in candidates}[n] for n in ("entangled", "random"))
        table, instead = next((each for each in tables if each.uses_pairs), None), ""
        if not choice.best.deployable:
            instead = (
                f"{choice.best.name} runs in model time only, since Bellroute's routers read no "
                f"queue state. The best that they can run is {self._introduce(deployable.best)}, "
                f"which waits {self._wait(deployable.best)}."
            )
            instead += "" if deployable.feasible else " That one misses the constraints."
            instead += " The strategy file holds it."
        parts = (
            [*self._headline(choice, random, needs), goal_in_words(self.goal, self.unit_ms)],
            [instead],
            [
                *self._runner_up(choice),
                *self._forbidden(choice.best, candidates),
            ],
            [
                self._with_memory(table, tables[0]) if table else "",
                self._entanglement(choice, entangled) if not table or entangled.uses_pairs else "",
                *self._link(needs, choice.best),
            ],
            self._outright(outright, table),
        )
        return tuple(filter(None, (" ".join(filter(None, part)) for part in parts)))
