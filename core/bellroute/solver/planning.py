"""Turning policy names into rules."""

from dataclasses import dataclass

import numpy as np

from bellroute.errors import InputError, number, require
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.plan import Plan, TraceSummary
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS
from bellroute.model.figures import Figures
from bellroute.model.formulas import size_cut
from bellroute.policies.balanced import (
    ALWAYS_BUNCH,
    ALWAYS_SPLIT,
    Classical,
    ClassicalOnArrival,
    Entangled,
)
from bellroute.policies.catalogue import CLASS_NAME, Rule, custom
from bellroute.policies.rivals import (
    BlockRoundRobin,
    LocalLeastWork,
    Random,
    SizeInterval,
    StaleLeastWork,
    TimeSlice,
)
from bellroute.policies.strategy import Strategy
from bellroute.solver.equal_thresholds import equal_thresholds
from bellroute.solver.optimal import Solver
from bellroute.solver.polynomial import MAX_DEGREE, polynomial_policy
from bellroute.solver.sizing import score_spread

NAMES = (
    "entangled, classical, size-interval[:CUT], block-round-robin:N, time-slice:T, "
    "local-least-work, random, always-split, always-bunch, classical-on-arrival:T, "
    "classical-equal, entangled-poly:DEGREE, oracle, stale-least-work:DELAY or module:Class"
)

_SOLVED = ("entangled", "classical", "size-interval", "entangled-poly", "classical-equal")
_NEIGHBOUR_STEP = 0.05
_CURVE_POINTS = 21


@dataclass(frozen=True)
class Resolved:
    """A name's rule, its figures under paired Poisson arrivals if known, and any remark."""

    rule: Rule
    figures: Figures | None = None
    note: str | None = None


def _whole(text: str, form: str) -> int:
    value = number(text, "policies", form)
    require(value == int(value), "policies", f"{form} with a whole number", text)
    return int(value)


def _polynomial(argument: str, experiment: Experiment, solver: Solver) -> Resolved:
    """The paper's angles, which take no account of noise, and what this link makes of them."""
    degree, split = _whole(argument, "entangled-poly:DEGREE"), experiment.split
    form = f"entangled-poly with a degree from 0 to {MAX_DEGREE}"
    require(0 <= degree <= MAX_DEGREE, "policies", form, argument)
    rule, figures = polynomial_policy(solver, split, degree, experiment.link, experiment.demand)
    if abs(figures.split - split) < 5e-4:
        return Resolved(rule, figures)
    note = (
        f"entangled-poly:{degree} is solved for perfect pairs. On this link it splits "
        f"{figures.split:.3f} of pairs, not {split:g}, so compare it at that throughput."
    )
    return Resolved(rule, figures, note)


def resolve(name: str, experiment: Experiment, solver: Solver) -> Resolved:
    """The rule that a policy name stands for in this experiment, solved if need be."""
    model, split = solver.model, experiment.split
    kind, colon, argument = name.partition(":")
    match kind, bool(colon):
        case "entangled", False:
            best = solver.entangled(
                split, experiment.link, experiment.demand, experiment.force_entangled
            )
            return Resolved(best.rule, best.figures, best.reason)
        case "classical" | "oracle", False:
            best = solver.classical(split) if kind == "classical" else solver.oracle(split)
            return Resolved(best.rule, best.figures)
        case "entangled-poly", _:
            return _polynomial(argument, experiment, solver)
        case "classical-equal", False:
            return Resolved(*equal_thresholds(model, split))
        case "size-interval", _:
            rule = size_cut(model.sizes)
            if colon:
                rule = SizeInterval(number(argument, "policies", "size-interval:CUT"))
            return Resolved(rule, model.size_interval(rule))
        case "random", False:
            return Resolved(Random(), model.size_blind(0.5))
        case "always-split", False:
            return Resolved(ALWAYS_SPLIT, model.size_blind(1.0))
        case "always-bunch", False:
            return Resolved(ALWAYS_BUNCH, model.size_blind(0.0))
        case "local-least-work", False:
            return Resolved(LocalLeastWork())
        case "block-round-robin", _:
            return Resolved(BlockRoundRobin(_whole(argument, "block-round-robin:N")))
        case "time-slice", _:
            return Resolved(TimeSlice(number(argument, "policies", "time-slice:T")))
        case "stale-least-work", _:
            return Resolved(StaleLeastWork(number(argument, "policies", "stale-least-work:DELAY")))
        case "classical-on-arrival", _:
            window = number(argument, "policies", "classical-on-arrival:T")
            return Resolved(ClassicalOnArrival(solver.classical_rule(split), window))
    if CLASS_NAME.fullmatch(name):
        return Resolved(custom(name))
    raise InputError(f"unknown policy {name!r}: choose from {NAMES}", "policies")


def _same(saved: Rule, solved: Resolved | None) -> Resolved:
    """A saved rule keeps the theory only if solving here would have given that very rule."""
    return solved if solved is not None and solved.rule == saved else Resolved(saved)


def _spread(experiment: Experiment, resolved: dict[str, Resolved], price: float) -> float:
    ours, theirs = resolved["entangled"].rule, resolved["classical"].rule
    if not (isinstance(ours, Entangled) and isinstance(theirs, Classical)):
        return 0.0
    return score_spread(experiment.model, ours, theirs, price, experiment.link, experiment.demand)


def make_plan(experiment: Experiment, *, curves: bool = False) -> Plan:
    """Resolve every policy of the experiment, and say what theory expects of each."""
    solver = Solver(experiment.model)
    saved = {} if experiment.strategy is None else experiment.strategy.rules
    resolved = {}
    for name in experiment.policies:
        if name in saved:
            solvable = name.partition(":")[0] in _SOLVED
            resolved[name] = _same(
                saved[name], resolve(name, experiment, solver) if solvable else None
            )
        else:
            resolved[name] = resolve(name, experiment, solver)

    exact = experiment.paired_poisson and not experiment.estimated
    theory = {
        name: found.figures
        for name, found in resolved.items()
        if exact
        and found.figures is not None
        # Blind pairs are not what the angles were solved for.
        and not (found.rule.kind == "entangled" and experiment.source == "blind")
    }
    split = experiment.split if experiment.strategy is None else experiment.strategy.split
    # The inference is a Bell inequality only against the best classical rule for this workload.
    inferable = "classical" in theory and split == experiment.split
    compared = {"entangled", "classical"} <= resolved.keys()
    ends = (max(split - _NEIGHBOUR_STEP, 0.0), min(split + _NEIGHBOUR_STEP, 1.0))
    price = solver.classical_price(split) if compared and inferable else None
    trace = experiment.trace
    return Plan(
        settings=experiment.settings,
        rules={name: found.rule for name, found in resolved.items()},
        estimate_weight=experiment.estimate_weight if experiment.estimated else 1.0,
        trace=TraceSummary(trace.name, len(trace.sizes), float(trace.sizes.mean()))
        if trace
        else None,
        theory=theory,
        price=price,
        score_spread=0.0 if price is None else _spread(experiment, resolved, price),
        neighbours=tuple(map(solver.classical_rule, ends)) if compared and not inferable else (),
        curves=_curves(experiment, solver) if curves and exact else {},
        notes=(*_workload_notes(experiment), *(r.note for r in resolved.values() if r.note)),
    )


def _workload_notes(experiment: Experiment) -> tuple[str, ...]:
    trace = experiment.trace
    if trace is None:
        return ()
    if experiment.process.kind == "trace" and experiment.tick is None and len(trace.sizes) % 2:
        return (*trace.notes, "The trace's last request has no partner, and is left out.")
    return trace.notes


def formula_notes(experiment: Experiment) -> tuple[str, ...]:
    """The notes for figures from formulas alone: what they leave out of the experiment."""
    if experiment.estimated:
        raise InputError(
            "the formulas hold only if routers know the true sizes: with estimates, use simulate "
            "or advise",
            "estimate_error",
        )
    notes = list(experiment.trace.notes if experiment.trace else ())
    if experiment.process.kind != "poisson":
        notes.append(f"These figures are for Poisson arrivals, not {experiment.arrivals}.")
    if experiment.tick is not None:
        notes.append("These figures are for paired arrivals: the clock sets only the pair demand.")
    if experiment.source == "blind":
        notes.append("These figures are for entangled pairs: the blind source gains nothing.")
    return tuple(notes)


def _curves(experiment: Experiment, solver: Solver) -> dict[str, tuple[Figures, ...]]:
    splits = np.linspace(0, 1, _CURVE_POINTS).tolist()
    link, demand = experiment.link, experiment.demand
    return {
        "oracle": tuple(solver.oracle(split).figures for split in splits),
        "entangled": tuple(solver.entangled(split, link, demand).figures for split in splits),
        "classical": tuple(solver.classical(split).figures for split in splits),
    }


def make_strategy(experiment: Experiment, rules: dict[str, Rule], policy: str) -> Strategy:
    """These rules as a strategy file for this experiment, with `policy` the one to run."""
    ratio = experiment.clock_ratio
    return Strategy(
        policy=policy,
        mean_service_ms=experiment.mean_service_ms or DEFAULT_MEAN_SERVICE_MS,
        load=experiment.load,
        split=experiment.split,
        pairing="paired" if ratio is None else f"clock:{ratio!r}",
        estimate_weight=experiment.estimate_weight,
        rules=rules,
    )
