"""What a link must deliver before a policy that uses it is the answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from bellroute.quantum.link import Link
from bellroute.quantum.presets import PRESETS
from bellroute.studies.advice.candidates import Candidate, Candidates
from bellroute.studies.advice.choice import choose
from bellroute.studies.advice.goal import Goal
from bellroute.studies.advice.judging import Judge

# No Werner state violates a Bell inequality below this fidelity, measured in one plane.
_USELESS_FIDELITY = 0.78
_MIN_SHARE = 1 / 64


@dataclass(frozen=True)
class Needs:
    """Where the answer changes. Each limit holds with the link perfect in every other way.

    Attributes:
        fidelity: The least fidelity, at the moment of use, that makes `policy` the answer. It is
            for the given link's kind of noise, which is white unless the link says otherwise.
        pair_rate_hz: The rate of usable pairs that gives every pair index one.
        least_pair_rate_hz: The least rate that makes it the answer; None if any rate does.
        presets: The published links that would make it the answer at this service time, each
            with the share of the best rival's wait that it would save.
        policy: The policy that these are for. A tuned table is held as it is for perfect pairs.
    """

    fidelity: float
    pair_rate_hz: float
    least_pair_rate_hz: float | None
    presets: dict[str, float]
    policy: str = "entangled"


def _least(holds: Callable[[float], bool], low: float, steps: int) -> float:
    """By bisection, the least value from `low` to 1 at which it holds. It holds at 1."""
    high = 1.0
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def link_needs(
    perfect: Candidate, rivals: Sequence[Candidate], book: Candidates, goal: Goal, judge: Judge
) -> Needs | None:
    """The limits for the policy tuned on perfect pairs, or None if even that is not the answer."""
    given = book.experiment.link
    pairs = Link(noise=given.noise, state=given.state)

    def on(link: Link) -> Candidate:
        if perfect.name != "entangled":
            return replace(perfect, link=link)
        return book.entangled(perfect.split or 0.0, perfect.clock, link)

    def saving(link: Link) -> float:
        rival = choose(rivals, goal, judge).best
        ours, theirs = (judge.known(each, goal.objective).mean for each in (on(link), rival))
        return 1 - ours / theirs if theirs else 0.0

    def wins(link: Link) -> bool:
        candidate = on(link)
        return candidate.uses_pairs and choose([*rivals, candidate], goal, judge).best is candidate

    if not wins(Link()):
        return None
    steps = 11 if goal.objective in perfect.exact else 6
    rate_hz = 1 / perfect.applied_to(book.experiment.settings).demand.period_s
    least_rate_hz = None
    if not wins(Link(availability=_MIN_SHARE)):
        least_rate_hz = rate_hz * _least(lambda share: wins(Link(availability=share)), 0.0, 6)
    return Needs(
        fidelity=_least(
            lambda fidelity: wins(pairs.with_fidelity(fidelity)),
            _USELESS_FIDELITY if pairs.werner else 0.5,
            steps,
        ),
        pair_rate_hz=rate_hz,
        least_pair_rate_hz=least_rate_hz,
        presets={name: saving(each.link) for name, each in PRESETS.items() if wins(each.link)},
        policy=perfect.name,
    )
