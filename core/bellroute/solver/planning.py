"""Turning names into policies, with what theory expects of each."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.plan import Plan, TraceSummary
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS
from bellroute.logs.trace import own_load
from bellroute.model.formulas import Figures
from bellroute.model.workload import Workload
from bellroute.policies import registry
from bellroute.policies.classical import Classical
from bellroute.policies.custom import CLASS_NAME, Custom
from bellroute.policies.entangled import Entangled
from bellroute.policies.policy import Name, Policy, Resolved
from bellroute.policies.strategy import Strategy
from bellroute.solver.assumptions import link_notes
from bellroute.solver.equal_thresholds import equal_thresholds
from bellroute.solver.informed.policy import informed_policy
from bellroute.solver.optimal import Solver
from bellroute.solver.polynomial import MAX_DEGREE, polynomial_angles
from bellroute.solver.sizing import figures_on_link, score_spread

if TYPE_CHECKING:
    from bellroute.solver.memory.search import MemorySearch

_NEIGHBOUR_STEP = 0.05
_SPLITS = np.linspace(0, 1, 21).tolist()


class Planner:
    """Builds policies for one experiment. Each class's `build` gets it, and so reaches the solver.

    Args:
        experiment: The workload, split and link.
        solver: By default, one for the experiment's model.
        workload: The requests that tables are tuned on; by default some drawn for the purpose.
        size_weighted: Whether tables are tuned for the size-weighted wait.
    """

    def __init__(
        self,
        experiment: Experiment,
        solver: Solver | None = None,
        workload: Workload | None = None,
        size_weighted: bool = False,
    ) -> None:
        self.experiment, self.model, self.split = experiment, experiment.model, experiment.split
        self.solver = solver or Solver(self.model)
        self._tuned_on = workload, size_weighted
        self._searches: dict[str | None, MemorySearch] = {}
        self._solvers: dict[float, Solver] = {}

    def changed(self, **options: Any) -> "Planner":
        """The planner for another split, link or pairing, which reuses what this one found."""
        other = Planner(replace(self.experiment, **options), self.solver, *self._tuned_on)
        other._searches, other._solvers = self._searches, self._solvers
        return other

    def for_load(self, load: float) -> "Planner":
        """The planner that solves as if at this load, which sets the weight of xy in the game."""
        require(0 < load < 1, "policies", "solved for a load between 0 and 1", load)
        if load not in self._solvers:
            self._solvers[load] = Solver(replace(self.model, load=load))
        return Planner(self.experiment, self._solvers[load])

    def resolve(self, name: str) -> Resolved:
        """The policy that a name stands for, solved if need be."""
        if (entry := registry.entry_of(name)) is None:
            return Resolved(Custom.load(name), name=name)
        return replace(entry.policy.build(Name(name, entry.form), self), name=name)

    def at(self, name: str, value: float) -> Resolved:
        """A policy at one value of its `registry.tuning`."""
        if (entry := registry.entry_of(name)) is None:
            return self.resolve(registry.tuning(name, self.model).name(value))
        return entry.policy.at(name, value, self)

    def with_figures(self, policy: Policy) -> Resolved:
        """A policy beside the figures of its own formula."""
        return Resolved(policy, policy.figures(self.model))

    def classical(self, *, equal: bool) -> Resolved:
        """The best thresholds with a shared coin, or the best that are equal at both routers."""
        if equal:
            self.model.require_independent("classical-equal")
            return Resolved(*equal_thresholds(self.solver.model, self.split))
        best = self.solver.classical(self.split)
        return Resolved(best.rule, best.figures)

    def entangled(self) -> Resolved:
        """The best use of the link's pairs, which may be none."""
        given = self.experiment
        if given.unpaired:
            why = "entangled uses the classical strategy, because no request has a partner"
            return Resolved(self.solver.classical_rule(self.split), note=why)
        best = self.solver.entangled(self.split, given.link, given.demand, given.force_entangled)
        return Resolved(best.rule, best.figures, best.reason)

    def polynomial(self, degree: int) -> Resolved:
        """The paper's angles, which take no account of noise, and what this link makes of them."""
        form, given = f"entangled-poly with a degree from 0 to {MAX_DEGREE}", self.experiment
        require(0 <= degree <= MAX_DEGREE, "policies", form, degree)
        self.model.require_independent("entangled-poly")
        angles, link = polynomial_angles(self.model, self.split, degree)[0], given.link
        planes = None if link.werner else link.planes
        rule = Entangled((angles,), self.solver.classical_rule(self.split), planes=planes)
        if link.lossy:
            why = "is solved for no loss, so it has no exact figures here."
            return Resolved(rule, note=f"entangled-poly:{degree} {why}")
        figures = figures_on_link(self.model, rule, link, given.demand)
        if abs(figures.split - self.split) < 5e-4:
            return Resolved(rule, figures)
        note = (
            f"entangled-poly:{degree} is solved for perfect pairs. On this link it splits "
            f"{figures.split:.3f} of pairs, not {self.split:g}, so compare it at that throughput."
        )
        return Resolved(rule, figures, note)

    def informed(self, *, pairs: bool) -> Resolved:
        """The best policy for routers that know both queues."""
        return Resolved(informed_policy(self.experiment, self.solver, pairs))

    # These two import when called, so that solving the other policies does not wait for Numba.

    def tables(self, name: str, target: float | None = None, *, pairs: bool) -> Resolved:
        """The tables for a throughput: by default that of the balanced policies at the split."""
        from bellroute.solver.memory.search import MemorySearch

        given, solver = self.experiment, self.solver
        if given.pairing not in self._searches:
            self._searches[given.pairing] = MemorySearch(given, *self._tuned_on)
        target = self.model.throughput(self.split) if target is None else target
        solver = solver if solver.model == self.model else Solver(self.model, 1e-9)
        search = self._searches[given.pairing]
        return search.best(name, target, (solver, given.link) if pairs else None)

    def throughput(self, found: Resolved) -> float:
        """A policy's throughput: exact if it can be, or else on the requests that tune tables."""
        from bellroute.simulator.run import run_on
        from bellroute.solver.memory.search import REPLICA, tuning_workload

        given = self.experiment
        if found.figures and given.paired_poisson and not given.estimated:
            return found.figures.throughput
        workload = tuning_workload(given)
        served = run_on(given, found.rule, workload, given.estimate_weight, REPLICA)
        return served.throughput(workload, given.task)


def resolve(name: str, experiment: Experiment, solver: Solver | None = None) -> Resolved:
    """The policy that a name stands for in this experiment, solved if need be."""
    return Planner(experiment, solver).resolve(name)


def _is_solved(name: str) -> bool:
    """Whether a saved policy's name is one that the formulas give numbers for."""
    entry = registry.ENTRIES.get(name.partition(":")[0])
    return bool(entry and entry.policy.solved and not CLASS_NAME.fullmatch(name))


def _spread(experiment: Experiment, resolved: dict[str, Resolved], price: float) -> float:
    ours, theirs = resolved["entangled"].rule, resolved["classical"].rule
    if not (isinstance(ours, Entangled) and isinstance(theirs, Classical)):
        return 0.0
    return score_spread(experiment.model, ours, theirs, price, experiment.link, experiment.demand)


def make_plan(experiment: Experiment, *, curves: bool = False) -> Plan:
    """Resolve every policy of the experiment, and say what theory expects of each."""
    planner = Planner(experiment)
    solver = planner.solver
    saved = {} if experiment.strategy is None else experiment.strategy.rules
    solved = {
        name: planner.resolve(name)
        for name in experiment.policies
        if name not in saved or _is_solved(name)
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
        and not (found.rule.may_measure() and experiment.source == "blind")
    }
    split = experiment.split if experiment.strategy is None else experiment.strategy.split
    # The inference is a Bell inequality only against the best classical rule for this workload.
    inferable = "classical" in theory and split == experiment.split
    compared = {"entangled", "classical"} <= resolved.keys()
    ends = (max(split - _NEIGHBOUR_STEP, 0.0), min(split + _NEIGHBOUR_STEP, 1.0))
    price = solver.classical_price(split) if compared and inferable else None
    measures = any("entangled" in name or r.rule.may_measure() for name, r in resolved.items())
    trace = experiment.trace
    summary = (
        TraceSummary(trace.name, len(trace.sizes), float(trace.sizes.mean())) if trace else None
    )
    has_own = any(isinstance(found.rule, Custom) for found in resolved.values())
    return Plan(
        settings=experiment.settings,
        rules={name: found.rule for name, found in resolved.items()},
        estimate_weight=experiment.estimate_weight if experiment.estimated else 1.0,
        trace=summary,
        theory=theory,
        price=price,
        score_spread=0.0 if price is None else _spread(experiment, resolved, price),
        neighbours=tuple(map(solver.classical_rule, ends)) if compared and not inferable else (),
        classical_curve=tuple(map(solver.classical_rule, _SPLITS)) if has_own else (),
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
    yield from experiment.log_notes
    if experiment.process.kind != "trace":
        return
    if experiment.paired and not experiment.joint and len(trace.sizes) % 2:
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
    if experiment.fleet.shared:
        raise InputError(
            "shared servers have no formulas: bellroute solve --discipline shared --bound "
            "simulates them, on the same link and sizes",
            "discipline",
        )
    if not experiment.fleet.two_by_two:
        raise InputError(
            f"the formulas are for two routers and two servers, not {experiment.fleet}: use "
            "simulate or advise",
            "servers",
        )
    notes = list(experiment.log_notes)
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
        order=experiment.order,
        efficiencies=experiment.link.efficiencies,
        sizes=None if experiment.trace else experiment.sizes,
    )
