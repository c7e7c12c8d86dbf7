"""Turning names into policies, with what theory expects of each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.plan import Plan, TraceSummary
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS
from bellroute.logs.trace import own_load
from bellroute.model.figures import Figures
from bellroute.policies import registry
from bellroute.policies.classical import ALWAYS_BUNCH, ALWAYS_SPLIT, Classical
from bellroute.policies.classical_on_arrival import ClassicalOnArrival
from bellroute.policies.custom import CLASS_NAME, Custom
from bellroute.policies.entangled import Entangled
from bellroute.policies.policy import Policy
from bellroute.policies.size_interval import SizeInterval
from bellroute.policies.size_interval_round_robin import SizeIntervalRoundRobin
from bellroute.policies.strategy import Strategy
from bellroute.solver.assumptions import link_notes
from bellroute.solver.equal_thresholds import equal_thresholds
from bellroute.solver.optimal import Best, Solver
from bellroute.solver.polynomial import MAX_DEGREE, polynomial_policy
from bellroute.solver.sizing import score_spread

_NEIGHBOUR_STEP = 0.05
_SPLITS = np.linspace(0, 1, 21).tolist()


@dataclass(frozen=True)
class Resolved:
    """A name's policy, its figures under paired Poisson arrivals if known, and any remark."""

    rule: Policy
    figures: Figures | None = None
    note: str | None = None


def _polynomial(experiment: Experiment, solver: Solver, degree: int) -> Resolved:
    """The paper's angles, which take no account of noise, and what this link makes of them."""
    form, split = f"entangled-poly with a degree from 0 to {MAX_DEGREE}", experiment.split
    require(0 <= degree <= MAX_DEGREE, "policies", form, degree)
    rule, figures = polynomial_policy(solver, split, degree, experiment.link, experiment.demand)
    if abs(figures.split - split) < 5e-4:
        return Resolved(rule, figures)
    note = (
        f"entangled-poly:{degree} is solved for perfect pairs. On this link it splits "
        f"{figures.split:.3f} of pairs, not {split:g}, so compare it at that throughput."
    )
    return Resolved(rule, figures, note)


def _entangled(experiment: Experiment, solver: Solver) -> Resolved:
    link, force = experiment.link, experiment.force_entangled
    if experiment.unpaired:
        why = "entangled uses the classical strategy, because no request has a partner"
        return Resolved(solver.classical_rule(experiment.split), note=why)
    return _best(solver.entangled(experiment.split, link, experiment.demand, force))


def _informed(experiment: Experiment, solver: Solver, pairs: bool) -> Resolved:
    # Imported here, so that solving the other policies does not wait for Numba.
    from bellroute.solver.informed.policy import informed_policy

    return Resolved(informed_policy(experiment, solver, pairs).policy)


def _best(best: Best) -> Resolved:
    return Resolved(best.rule, best.figures, best.reason)


def _plain(policy: Policy, solver: Solver) -> Resolved:
    return Resolved(policy, policy.figures(solver.model))


# The names that take a solver. Each function gets the experiment, the solver and the parameters.
_SOLVED: dict[str, Callable[..., Resolved]] = {
    "entangled": _entangled,
    "entangled-poly": _polynomial,
    "classical": lambda e, solver: _best(solver.classical(e.split)),
    "classical-equal": lambda e, solver: Resolved(*equal_thresholds(solver.model, e.split)),
    "classical-on-arrival": lambda e, solver, window: Resolved(
        ClassicalOnArrival(solver.classical_rule(e.split), window)
    ),
    "oracle": lambda e, solver: _best(solver.oracle(e.split)),
    "informed": lambda e, solver: _informed(e, solver, pairs=False),
    "informed-entangled": lambda e, solver: _informed(e, solver, pairs=True),
    "always-split": lambda e, solver: Resolved(ALWAYS_SPLIT, solver.model.size_blind(1.0)),
    "always-bunch": lambda e, solver: Resolved(ALWAYS_BUNCH, solver.model.size_blind(0.0)),
    "size-interval": lambda e, solver, *cuts: _plain(
        SizeInterval.given(e.model, cuts) if cuts else SizeInterval.sharing(e.model), solver
    ),
    "size-interval-round-robin": lambda e, solver, *groups: Resolved(
        SizeIntervalRoundRobin.sharing(e.model, *groups)
    ),
}


def _searched(name: str, entry: registry.Entry, experiment: Experiment, solver: Solver) -> Resolved:
    """A policy that is tuned by simulation, and so has no exact figures."""
    from bellroute.solver.memory.names import blended, tuned

    def part(name: str) -> tuple[Policy, float | None]:
        found = resolve(name, experiment, solver)
        exact = experiment.paired_poisson and not experiment.estimated
        return found.rule, found.figures.throughput if exact and found.figures else None

    if entry.name == "blend":
        policy, note = blended(name, experiment, solver, part)
    else:
        policy, note = tuned(entry.name, experiment, solver, *entry.numbers(name, [float]))
    return Resolved(policy, note=note)


def resolve(name: str, experiment: Experiment, solver: Solver) -> Resolved:
    """The policy that a name stands for in this experiment, solved if need be."""
    entry = registry.entry_of(name)
    if entry is not None and entry.name in ("local-memory", "entangled-memory", "blend"):
        return _searched(name, entry, experiment, solver)
    if entry is None or entry.name not in _SOLVED:
        return _plain(registry.make(name), solver)
    kind = int if entry.name in ("entangled-poly", "size-interval-round-robin") else float
    kinds = [kind] * (name if entry.form.endswith("...") else entry.form).count(":")
    return _SOLVED[entry.name](experiment, solver, *entry.numbers(name, kinds))


def _spread(experiment: Experiment, resolved: dict[str, Resolved], price: float) -> float:
    ours, theirs = resolved["entangled"].rule, resolved["classical"].rule
    if not (isinstance(ours, Entangled) and isinstance(theirs, Classical)):
        return 0.0
    return score_spread(experiment.model, ours, theirs, price, experiment.link, experiment.demand)


def make_plan(experiment: Experiment, *, curves: bool = False) -> Plan:
    """Resolve every policy of the experiment, and say what theory expects of each."""
    solver = Solver(experiment.model)
    saved = {} if experiment.strategy is None else experiment.strategy.rules
    solved = {
        name: resolve(name, experiment, solver)
        for name in experiment.policies
        if name not in saved
        or (name.partition(":")[0] in _SOLVED and not CLASS_NAME.fullmatch(name))
    }
    # A saved rule keeps the theory only if solving here would have given that very rule.
    unsolved = tuple(name for name in solved if name in saved and saved[name] != solved[name].rule)
    resolved = {
        name: solved[name] if name in solved and name not in unsolved else Resolved(saved[name])
        for name in experiment.policies
    }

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
    measures = any("entangled" in name or r.rule.may_measure() for name, r in resolved.items())
    trace = experiment.trace
    has_own = any(isinstance(found.rule, Custom) for found in resolved.values())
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
        ladder=tuple(map(solver.classical_rule, _SPLITS)) if has_own else (),
        unsolved=unsolved,
        jobs_for_tail=experiment.jobs_for_tail,
        curves=_curves(experiment, solver) if curves and exact else {},
        notes=(
            *_workload_notes(experiment),
            *(link_notes(experiment) if measures else ()),
            *(r.note for r in resolved.values() if r.note),
        ),
    )


def _workload_notes(experiment: Experiment) -> Iterator[str]:
    if (trace := experiment.trace) is None:
        return
    yield from trace.notes
    if experiment.process.kind != "trace":
        return
    if experiment.paired and len(trace.sizes) % 2:
        yield "The trace's last request has no partner, and is left out."
    own = own_load(trace, experiment.fleet.capacity, trace.seconds_per_unit)
    if own and not math.isclose(own, experiment.load, rel_tol=0.01):
        yield (
            f"The log's times are scaled to --load {experiment.load:g}. Its own load on "
            f"{experiment.servers} servers is {own:.3g}."
        )


def formula_notes(experiment: Experiment) -> tuple[str, ...]:
    """The notes for figures from formulas alone: what they leave out of the experiment."""
    if experiment.estimated:
        raise InputError(
            "the formulas hold only if routers know the true sizes: with estimates, use simulate "
            "or advise",
            "estimate_error",
        )
    if not experiment.fleet.two_by_two:
        raise InputError(
            f"the formulas are for two routers and two servers, not {experiment.fleet}: use "
            "simulate or advise",
            "servers",
        )
    notes = list(experiment.trace.notes if experiment.trace else ())
    if experiment.process.kind != "poisson":
        notes.append(f"These figures are for Poisson arrivals, not {experiment.arrivals}.")
    if experiment.tick is not None:
        notes.append("These figures are for paired arrivals: the clock sets only the pair demand.")
    if experiment.unpaired:
        raise InputError("the formulas need pairs of requests: use simulate or advise", "pairing")
    if experiment.source == "blind":
        notes.append("These figures are for entangled pairs: the blind source gains nothing.")
    return tuple(notes)


def _curves(experiment: Experiment, solver: Solver) -> dict[str, tuple[Figures, ...]]:
    link, demand = experiment.link, experiment.demand
    return {
        "oracle": tuple(solver.oracle(split).figures for split in _SPLITS),
        "entangled": tuple(solver.entangled(split, link, demand).figures for split in _SPLITS),
        "classical": tuple(solver.classical(split).figures for split in _SPLITS),
    }


def make_strategy(experiment: Experiment, rules: dict[str, Policy], policy: str) -> Strategy:
    """These rules as a strategy file for this experiment, with `policy` the one to run."""
    ratio = experiment.clock_ratio
    return Strategy(
        policy=policy,
        mean_service_ms=experiment.mean_service_ms or DEFAULT_MEAN_SERVICE_MS,
        load=experiment.load,
        split=experiment.split,
        pairing=f"clock:{ratio!r}" if ratio else "paired" if experiment.paired else "none",
        fleet=experiment.fleet,
        estimate_weight=experiment.estimate_weight,
        rules=rules,
    )
