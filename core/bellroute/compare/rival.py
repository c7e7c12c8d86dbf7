"""The best classical rival to the entangled policy, at that policy's own throughput."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import filterfalse

import numpy as np

from bellroute.arrays import Floats
from bellroute.compare.blend import Mix, best_mix
from bellroute.compare.candidates import Candidate, takes_pairs
from bellroute.compare.comparison import Comparison
from bellroute.compare.judging import sums
from bellroute.compare.question import Goal
from bellroute.compare.result import Part, Rival
from bellroute.compare.samples import Sample
from bellroute.compare.tuning import Tuner
from bellroute.policies.blend import Blend
from bellroute.stats.intervals import Interval, around, mean_error

_SPLIT_STEP = 0.1
# After tuning, those within this share of the entangled wait of the best are tried again.
_SHORT_LIST = 0.1


def _pool(comparison: Comparison, split: float) -> Iterator[Candidate]:
    """Each policy over its range, at nearby splits, and wherever its search for the floor led.

    That does not depend on the comparison's goal, or on what else it was asked.
    """
    candidates, model = comparison.candidates, comparison.experiment.model
    near = {round(min(max(split + s, 0.0), 1.0), 9) for s in (-_SPLIT_STEP, 0, _SPLIT_STEP)}
    question = replace(comparison.question, goal=Goal(min_throughput=model.throughput(split)))
    tuner = Tuner(question, candidates, comparison.tuning)
    for name in filterfalse(takes_pairs, ("classical", *comparison.rivals())):
        best = tuner.best(name)
        if not comparison.is_table(name):
            yield from candidates.curve(name, sorted(near))
        else:
            parts = (best.rule.first, best.rule.second) if isinstance(best.rule, Blend) else ()
            yield from (Candidate(name, part, split) for part in parts or [best.rule])
    yield from tuner.tried


def _exact_excess(theirs: Candidate, ours: Candidate) -> Floats | None:
    a, b = theirs.exact, ours.exact
    if not (a.wait and a.throughput and b.wait and b.throughput):
        return None
    return np.array([a.wait.mean - b.wait.mean, a.throughput.mean - b.throughput.mean])


def _choose(
    pool: Sequence[Candidate], ours: Candidate, sample: Sample
) -> tuple[Mix, dict[Candidate, float]]:
    """The one or two that wait least with our throughput, and how far each is behind at its price.

    Figures are taken less ours on the same requests, which removes most of their noise.
    """
    points = {}
    for each in pool:
        if (excess := _exact_excess(each, ours)) is None:
            (wait, theirs), (our_wait, own) = sample.measured(each), sample.measured(ours)
            excess = np.array([wait - our_wait, theirs.mean - own.mean])
        if excess[0] < math.inf:
            points[each] = float(excess[0]), float(excess[1])
    # Noise must not leave us with no rival that meets the floor.
    floor = min(max(throughput for _, throughput in points.values()), 0.0)
    single = min((e for e in points if points[e][1] >= floor - 1e-9), key=lambda e: points[e][0])
    mix = best_mix(points, floor)
    if mix is None or mix.wait >= points[single][0] - 1e-9:
        mix = Mix(single, single, 1.0, points[single][0], 0.0)
    return mix, {e: w - mix.price * (t - floor) - mix.wait for e, (w, t) in points.items()}


def name_of(shares: dict[Candidate, float]) -> str:
    """What to call one policy, or two in turn. `blend` cannot run one that needs replies."""
    replies = {e.name: e.rule.needs == "replies" for e in sorted(shares, key=lambda e: -shares[e])}
    text = " and ".join(
        name + " (which needs servers' replies)" * replies[name] for name in replies
    )
    kind = "an average" if any(replies.values()) else "a blend"
    return text if len(replies) == 1 else f"{kind} of {text}"


def best_rival(comparison: Comparison, split: float) -> Rival:
    """Tuned on one sample, chosen on a second and judged on a third, for the mean wait."""
    ours, judge = comparison.candidates.make("entangled", split=split), comparison.judge
    pool = [e for e in dict.fromkeys(_pool(comparison, split)) if e.rule.live and not e.uses_pairs]
    our_wait = judge.figure(ours, "wait").mean
    _, behind = _choose(pool, ours, comparison.tuning)
    pool = [e for e in behind if behind[e] <= _SHORT_LIST * our_wait or e.exact.wait]
    mix, _ = _choose(pool, ours, comparison.choosing)

    def by_batch(each: Candidate) -> Floats:
        totals = sums(judge.tally(each), "wait"), sums(judge.tally(each), "throughput")
        return np.column_stack([top / bottom.clip(1e-300) for top, bottom in totals])

    shares = {mix.second: 1 - mix.share, mix.first: mix.share}
    excess = np.zeros((judge.trust.batches, 2))
    for each, share in shares.items():
        exact = _exact_excess(each, ours)
        excess += share * (by_batch(each) - by_batch(ours) if exact is None else exact)
    # On fresh requests a blend misses the floor a little, and is charged for it at the price.
    longer = excess @ [1.0, -mix.price]
    wait = around(our_wait + float(longer.mean()), mean_error(longer), judge.trust.batches)
    ends = (end or 0.0 for end in (wait.mean, wait.low, wait.high))
    lead = Interval(*((end - our_wait) / max(end, our_wait, 1e-12) for end in ends))
    parts = tuple(Part(each.name, each.split, share) for each, share in reversed(shares.items()))
    return Rival(name_of(shares), parts, wait, lead)
