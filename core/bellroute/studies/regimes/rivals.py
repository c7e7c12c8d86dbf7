"""The best classical rival to the entangled policy, chosen and judged on separate workloads."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bellroute.arrays import Floats
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.model.workload import Workload
from bellroute.policies import registry
from bellroute.policies.blend import Blend
from bellroute.policies.policy import Resolved
from bellroute.simulator.block import whole_block
from bellroute.simulator.engine import System
from bellroute.solver.memory.search import MemorySearch, tuning_workload
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import resolve
from bellroute.stats.intervals import Interval, around, mean_error
from bellroute.stats.tally import BATCHES, WARMUP_SHARE
from bellroute.studies.regimes.result import Part, Rival

DEFAULT_PAIRS = 1_000_000
MIN_PAIRS, MAX_PAIRS = 20_000, 20_000_000
# Each batch is a replica of its own. Those after the first `BATCHES` choose the rival.
_CHOOSING = range(BATCHES, BATCHES + 8)
_SPLIT_STEP = 0.1


# A policy's name, the split that it was solved for if that matters, and the policy.
_Candidate = tuple[str, float | None, Resolved]


def _named(experiment: Experiment, solver: Solver, splits: Sequence[float]) -> Iterator[_Candidate]:
    """Every policy that routers can run, over its tuning range and near each split."""
    near = {round(split + step, 9) for split in splits for step in (-_SPLIT_STEP, 0, _SPLIT_STEP)}
    settings = [replace(experiment, split=split) for split in sorted(near) if 0 <= split <= 1]
    names = ["classical", "always-split", "always-bunch"]
    for name in (*registry.rivals(), "classical-on-arrival"):
        if registry.ENTRIES[name].policy.live:
            tuning = registry.tuning(name)
            names += map(tuning.name, tuning.grid) if tuning.values else [name]
    cuts = solver.model.sizes.upper_quantile(np.arange(1, 20) / 20, 1)
    for name in dict.fromkeys([*names, *(f"size-interval:{cut:.4g}" for cut in cuts)]):
        solved = [resolve(name, each, solver) for each in settings]
        if all(each.rule == solved[0].rule for each in solved):
            yield name, None, solved[0]
        else:
            yield from ((name, at.split, each) for at, each in zip(settings, solved, strict=True))


def _tables(experiment: Experiment, splits: Sequence[float], lag: float) -> Iterator[_Candidate]:
    """The `local-memory` tables on either side of each split's throughput, tuned for this lag."""
    search = MemorySearch(experiment, _lagged(tuning_workload(experiment), lag))
    for split in splits:
        policy = search.local(experiment.model.throughput(split)).policy
        for table in (policy.first, policy.second) if isinstance(policy, Blend) else (policy,):
            yield "local-memory", split, Resolved(table)


def _lagged(workload: Workload, lag: float) -> Workload:
    """The workload with the request that lands second in each pair this much later."""
    time = workload.time + lag * workload.rank
    return replace(workload, time=time).select(np.argsort(time, kind="stable"))


def _simulate(
    experiment: Experiment, policies: Sequence[Resolved], replicas: range, lag: float
) -> Floats:
    """Wait and throughput, by policy and batch, when a pair's second request is `lag` late."""
    pairs = (experiment.pairs or DEFAULT_PAIRS) // BATCHES
    figures = np.empty((len(policies), len(replicas), 2))
    for batch, replica in enumerate(replicas):
        workload = _lagged(make_workload(replace(experiment, pairs=pairs), pairs, replica), lag)
        block, kept = whole_block(workload, None, 1.0), slice(int(2 * pairs * WARMUP_SHARE), None)
        for place, policy in enumerate(policies):
            _, wait, idle = System(experiment, policy.rule, replica).run(block)
            idle = idle[kept]
            output = experiment.task.output(idle).sum()
            figures[place, batch] = wait[kept].mean(), output / max(idle.sum(), 1e-300)
    return figures


def _excess(theirs: Resolved, ours: Resolved, difference: Floats, lag: float) -> Floats:
    """A rival's wait and throughput less ours, by batch: exact if it can be, or as simulated."""
    if lag or theirs.figures is None or ours.figures is None:
        return difference
    a, b = theirs.figures, ours.figures
    return np.broadcast_to([a.wait - b.wait, a.throughput - b.throughput], difference.shape)


def _best_blend(wait: Floats, throughput: Floats) -> tuple[dict[int, float], float]:
    """The shares of the one or two points that wait least with a throughput of at least 0.

    With them comes the slope of the line between the two: the price of throughput.
    """
    enough = throughput >= -1e-9
    above, below = np.flatnonzero(enough), np.flatnonzero(~enough)[:, None]
    single = int(above[wait[above].argmin()])
    share = throughput[above] / (throughput[above] - throughput[below])
    blended = share * wait[below] + (1 - share) * wait[above]
    if not blended.size or blended.min() >= wait[single] - 1e-12:
        return {single: 1.0}, 0.0
    row, column = np.unravel_index(blended.argmin(), blended.shape)
    first, second, part = int(below[row, 0]), int(above[column]), float(share[row, column])
    price = (wait[second] - wait[first]) / (throughput[second] - throughput[first])
    return {first: part, second: 1 - part}, float(price)


def _name(parts: Sequence[Part]) -> str:
    names = list(dict.fromkeys(part.policy for part in sorted(parts, key=lambda p: -p.share)))
    replies = [n for n in names if registry.ENTRIES[n.partition(":")[0]].policy.needs == "replies"]
    text = " and ".join(f"{n} (which needs servers' replies)" if n in replies else n for n in names)
    # `blend` cannot run a policy that needs replies.
    return text if len(names) == 1 else f"{'an average' if replies else 'a blend'} of {text}"


def _best_at(
    experiment: Experiment, found: list[_Candidate], entangled: Sequence[Resolved], lag: float
) -> list[Rival]:
    exact = [each.figures for each in entangled if each.figures]
    rivals = [policy for _, _, policy in found]
    tried = _simulate(experiment, [*entangled, *rivals], _CHOOSING, lag)
    blends = []
    for ours, own in zip(entangled, tried, strict=False):
        others = zip(rivals, tried[len(entangled) :], strict=True)
        points = np.array([_excess(r, ours, run - own, lag).mean(axis=0) for r, run in others])
        # Noise must not leave us with no rival that meets the floor.
        points[:, 1] -= min(points[:, 1].max(), 0.0)
        blends.append(_best_blend(*points.T))

    chosen = sorted({place for shares, _ in blends for place in shares})
    fresh = _simulate(experiment, [*entangled, *(rivals[p] for p in chosen)], range(BATCHES), lag)
    runs = dict(zip(chosen, fresh[len(entangled) :], strict=True))
    best = []
    for ours, figures, own, (shares, price) in zip(entangled, exact, fresh, blends, strict=False):
        excess = sum(s * _excess(rivals[p], ours, runs[p] - own, lag) for p, s in shares.items())
        # On fresh data the blend misses the floor a little, and is charged for it at the price.
        saved = np.asarray(excess) @ [1.0, -price]
        our_wait = float(own[:, 0].mean()) if lag else figures.wait
        wait = around(our_wait + float(saved.mean()), mean_error(saved), BATCHES)
        ends = (end or 0.0 for end in (wait.mean, wait.low, wait.high))
        lead = Interval(*((end - our_wait) / max(end, our_wait, 1e-12) for end in ends))
        parts = tuple(Part(*found[place][:2], share) for place, share in shares.items())
        best.append(Rival(_name(parts), parts, wait, lead))
    return best


def best_rivals(
    experiment: Experiment,
    solver: Solver,
    entangled: Sequence[Resolved],
    lags: Iterable[float] = (0.0,),
) -> list[Rival]:
    """The best rival to each of these policies, which must have exact figures, at each lag in turn.

    Only `local-memory` is tuned afresh for a lag. The entangled policy stays as it is.
    """
    splits = [round(each.figures.split, 9) for each in entangled if each.figures]
    named = [each for each in _named(experiment, solver, splits) if not each[2].rule.may_measure()]
    best = []
    for lag in lags:
        best += _best_at(experiment, [*named, *_tables(experiment, splits, lag)], entangled, lag)
    return best
