"""The rivals, each as a curve over its own parameter."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bellroute.experiment.experiment import Experiment
from bellroute.model.formulas import Model
from bellroute.policies import registry
from bellroute.policies.policy import Needs
from bellroute.policies.size_interval import SizeInterval
from bellroute.solver.planning import make_plan
from bellroute.stats.intervals import Interval
from bellroute.stats.result import PolicyResult
from bellroute.studies.frontier.curves import CLASSES, OperatingPoint

Rivals = dict[str, tuple[OperatingPoint, ...]]

DEFAULT_PAIRS = 1_000_000
# Fewer pairs than this give no intervals.
MIN_PAIRS = 1000

_CUTS = 101
_TABLES = ("local-memory", "entangled-memory")
# A table is tuned for this much more than a split's throughput, so that its interval clears that.
_SPARE = 0.004


def _size_intervals(model: Model) -> tuple[OperatingPoint, ...]:
    """Cuts that overload neither server, by rising cut. Each is exactly what its name runs."""
    most = min(1 / (2 * model.load), 1.0)
    shares = np.linspace(1 - most, most, _CUTS + 2)[1:-1]
    texts = (f"{cut:.5g}" for cut in model.sizes.upper_quantile(shares, 1))
    rules = {f"size-interval:{text}": SizeInterval(float(text)) for text in texts}
    rules["size-interval"] = SizeInterval.sharing(model)
    return tuple(
        OperatingPoint.exact(name, figures)
        for name in sorted(rules, key=lambda name: (rules[name].cut, rules[name].small_share))
        if (figures := rules[name].figures(model)) is not None
    )


def _table_names(name: str, experiment: Experiment) -> list[str]:
    """A table at the experiment's split and at both ends. Each point takes a search."""
    targets = {experiment.model.throughput(split) + _SPARE for split in (1, experiment.split, 0)}
    return [f"{name}:{target:g}" for target in sorted({min(round(t, 3), 1) for t in targets})]


def _margin(interval: Interval) -> float:
    # An interval that was cut off at 0 or 1 keeps its full width on the other side.
    ends = (end for end in (interval.low, interval.high) if end is not None)
    return max((abs(end - interval.mean) for end in ends), default=math.inf)


def _point(name: str, found: PolicyResult) -> OperatingPoint | None:
    wait, split, throughput = found.wait, found.split, found.throughput
    if not (wait and split and throughput and math.isfinite(_margin(wait) + _margin(throughput))):
        return None
    figures = wait.mean, split.mean, throughput.mean
    return OperatingPoint(str(name), *figures, None, _margin(wait), _margin(throughput))


def find_rivals(
    experiment: Experiment, workers: int | None, progress: Callable[[int, int], None] | None
) -> tuple[Rivals, dict[str, Needs], tuple[str, ...]]:
    """Each rival's curve and needs, and the simulator's cautions. Those with a formula are exact.

    The rivals are the registry's, and any other policy that the experiment names. A curve is
    empty if the policy overloads a server.
    """
    # Imported here, so that a frontier without rivals does not wait for Numba.
    from bellroute.simulator.run import simulate_plan

    families: dict[str, str] = {}
    for name in (*registry.rivals(), *_TABLES, *experiment.policies):
        tuning = registry.tuning(name)
        if name in _TABLES:
            families |= dict.fromkeys(_table_names(name, experiment), name)
        elif name not in (*CLASSES, "size-interval"):
            for each in [tuning.name(value) for value in tuning.grid] or [name]:
                families.setdefault(each, str(name))
    run = replace(experiment, policies=tuple(families), strategy=None)
    plan, notes = make_plan(run), dict[str, None]()
    if "entangled-memory" not in experiment.policies:
        # Where it has no use for pairs, it is `local-memory` under another name.
        for name in _table_names("entangled-memory", experiment):
            if not plan.rules[name].may_measure():
                del families[name]
    # The solver's remarks are no reason to doubt the simulation.
    plan = replace(plan, notes=experiment.trace.notes if experiment.trace else ())
    points = {name: OperatingPoint.exact(name, figures) for name, figures in plan.theory.items()}
    rest = {name: plan.rules[name] for name in families if name not in points}
    # Policies in plain Python get a shorter run of their own.
    for compiled, pairs in ((True, DEFAULT_PAIRS), (False, None)):
        if these := {name: p for name, p in rest.items() if p.is_compiled() == compiled}:
            result = simulate_plan(
                replace(run, pairs=experiment.pairs or pairs),
                replace(plan, rules=these, ladder=()),
                workers=workers,
                progress=progress,
            )
            notes |= dict.fromkeys(result.notes)
            points |= {n: p for n, found in result.policies.items() if (p := _point(n, found))}
    rivals: Rivals = {"size-interval": _size_intervals(experiment.model)}
    for name in filter(points.__contains__, families):
        rivals[families[name]] = (*rivals.get(families[name], ()), points[name])
    rivals |= {each: () for each in families.values() if each not in rivals}
    needs = {family: plan.rules[name].needs for name, family in families.items()}
    return rivals, needs | {"size-interval": SizeInterval.needs}, tuple(notes)


def delay_at_wait(stale: tuple[OperatingPoint, ...], wait: float) -> float | None:
    """The delay at which `stale-least-work` first waits this long, between the delays tried."""
    delays = [float(point.policy.partition(":")[2]) for point in stale]
    place = next((place for place, point in enumerate(stale) if point.wait >= wait), None)
    if not place:
        return None if place is None else 0.0
    around = slice(place - 1, place + 1)
    return float(np.interp(wait, [point.wait for point in stale[around]], delays[around]))
