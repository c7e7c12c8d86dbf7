"""`advise`: from a request log, or a synthetic workload, to a policy."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import DEFAULT_POLICIES, Settings
from bellroute.logs.trace import Trace
from bellroute.model.fleet import MAX_SERVERS, MAX_SLOTS_IN_ALL
from bellroute.policies import registry
from bellroute.policies.local_memory import LocalMemory
from bellroute.policies.strategy import Strategy
from bellroute.quantum.link import Link
from bellroute.solver.assumptions import link_notes
from bellroute.solver.planning import make_strategy
from bellroute.stats.intervals import Interval
from bellroute.studies.advice import context, proxied
from bellroute.studies.advice.candidates import Candidate, Candidates
from bellroute.studies.advice.choice import Choice, choose, standing
from bellroute.studies.advice.description import describe
from bellroute.studies.advice.finding import Finding
from bellroute.studies.advice.goal import Goal, Objective
from bellroute.studies.advice.judging import Judge
from bellroute.studies.advice.needs import link_needs
from bellroute.studies.advice.parts import make_parts
from bellroute.studies.advice.result import Advice, Contender, Saving
from bellroute.studies.advice.scenario import MIN_REQUESTS, Scenario, make_scenario
from bellroute.studies.advice.tables import NAMES, Tables
from bellroute.studies.advice.tuning import Tuner
from bellroute.studies.advice.verdict import verdict as outright_verdict
from bellroute.studies.advice.what_if import WhatIf

Progress = Callable[[str, int, int], None]
_Path = str | os.PathLike[str]


def advise(
    log: Experiment | Trace | _Path | Sequence[_Path] | None = None,
    *,
    policies: Iterable[object] = (),
    current: str | None = None,
    routers: int | None = None,
    servers: int | None = None,
    slots: int | None = None,
    speeds: Sequence[float] | str | None = None,
    objective: Objective = "mean",
    min_throughput: float | None = None,
    max_wait: float | None = None,
    equal_treatment: bool = False,
    fresh_coin: bool = False,
    state_delay: float | None = None,
    estimate_error: float = Settings.estimate_error,
    seconds_per_unit: float | None = None,
    size_from: str | None = None,
    link: Link | None = None,
    load: float | None = None,
    sizes: str = Settings.sizes,
    arrivals: str | None = None,
    pairing: str | None = None,
    baseline: str = Settings.baseline,
    warmup_rate: float = Settings.warmup_rate,
    mean_service_ms: float | None = None,
    pairs: int | None = None,
    seed: int = Settings.seed,
    progress: Progress | None = None,
) -> Advice:
    """Tune every policy on one part of a workload, judge it on another, and recommend one.

    Each keyword is the option of `bellroute advise` with the same name; see docs/advice.md. The
    options that describe a link go to `Link`, and those that choose columns to `read_trace`.

    Args:
        log: A request log's path or paths, a `Trace`, or an `Experiment`, whose fields the
            keywords then default to. With none, `sizes` and `arrivals` set the workload.
        policies: More policies to compare: names, classes or instances. A class is tuned over the
            range that it declares, and an instance runs as it is.
        current: The policy that runs now, such as "round-robin", to measure the saving against.
        servers: If it is left out and `max_wait` is given, the advice also finds the fewest.
        objective: "mean", "size-weighted" or "p99".
        max_wait: A cap on that wait: in ms if the sizes' unit is known, else in mean service times.
        state_delay: How stale queue state would be, in the unit of `max_wait`.
        seconds_per_unit: The service time of size 1, for a log that does not give its unit. With
            a unit, the load comes from the log.
        size_from: "body" or "table": fit sizes that a proxy can read, and advise on those.
        link: The link on offer; by default a perfect one.
        arrivals: By default the log's own times, or Poisson if it has none.
        pairing: "paired", "clock:R", or "clock" to tune R, which is the default for a log's times.
        pairs: The most requests for each router that a policy is judged on.
        progress: Called with a stage's name, the steps done and the steps in all.
    """
    goal = Goal(
        objective=objective,
        min_throughput=min_throughput,
        max_wait=max_wait,
        equal_treatment=equal_treatment,
        fresh_coin=fresh_coin,
        state_delay=state_delay,
    )
    if log is not None and not isinstance(log, Trace | Experiment):
        from bellroute.logs.reader import read_trace

        path = log
        log = proxied.read_for(size_from, lambda fields: read_trace(path, fields=fields))
    logged, fit = proxied.with_estimates(
        log.trace if isinstance(log, Experiment) else log, size_from
    )
    log = replace(log, trace=logged) if isinstance(log, Experiment) else logged
    options: dict[str, Any] = {
        "policies": policies,
        "sizes": sizes,
        "estimate_error": estimate_error,
        "link": link,
        "baseline": baseline,
        "warmup_rate": warmup_rate,
        "mean_service_ms": mean_service_ms,
        "pairs": pairs,
        "seed": seed,
    }
    given = {k: v for k, v in options.items() if v not in (None, (), getattr(Settings, k, None))}
    fleet = {"routers": routers, "servers": servers, "slots": slots, "speeds": speeds}
    given |= {name: value for name, value in fleet.items() if value is not None}
    if isinstance(log, Experiment):
        base = replace(log, strategy=None, **given)
        load = log.load if load is None else load
        arrivals, pairing = arrivals or log.arrivals, pairing or log.pairing
    else:
        base = Experiment(trace=log, **given)
    settle = partial(
        make_scenario,
        load=load,
        arrivals=arrivals,
        pairing=pairing,
        seconds_per_unit=seconds_per_unit,
    )
    scenario = settle(base)
    if scenario.unit_ms is not None:
        goal = replace(
            goal,
            max_wait=max_wait and max_wait / scenario.unit_ms,
            state_delay=state_delay and state_delay / scenario.unit_ms,
        )
    tell = progress or (lambda stage, done, total: None)
    sizing = bool(max_wait) and servers is None and base.servers == 2 and not base.speeds
    run = partial(_advise, goal=goal, running=current and current.strip(), sizing=sizing)
    if sizing and scenario.offered >= base.fleet.capacity:
        # Two servers cannot carry the log, and no one asked for two.
        most = min(MAX_SERVERS, MAX_SLOTS_IN_ALL // base.slots)
        first = min(math.ceil(scenario.offered / base.slots / Settings.load), most)
        advice = run(settle(replace(base, servers=first)), progress=tell)
        counts = (each.fewest_servers for each in advice.policies.values())
        if (fewest := min(filter(None, counts), default=first)) != first:
            advice = run(settle(replace(base, servers=fewest)), progress=tell)
        opening = f"This log needs more than two servers, so the advice is for {fewest}."
        advice = replace(advice, finding=(f"{opening} {advice.finding[0]}", *advice.finding[1:]))
    else:
        advice = run(scenario, progress=tell)
    return proxied.completed(advice, logged, fit)


def _remark(candidate: Candidate, goal: Goal, judge: Judge) -> str | None:
    if forbidden := goal.forbids(candidate.rule):
        return forbidden
    if judge.overloads(candidate):
        return "overloads a server"
    verdict = standing(candidate, goal, judge)
    remarks = []
    if verdict != "meets":
        remarks.append(f"{verdict} the limits")
    if candidate.reason:
        remarks.append("uses no pairs")
    if not candidate.deployable:
        remarks.append("model time only")
    return "; ".join(remarks) or None


def _scaled(wait: Interval, unit: float) -> Interval:
    low, high = (None if end is None else end * unit for end in (wait.low, wait.high))
    return Interval(wait.mean * unit, low, high)


def _contender(candidate: Candidate, goal: Goal, judge: Judge, unit_ms: float | None) -> Contender:
    wait = judge.known(candidate, goal.objective)
    return Contender(
        objective=wait,
        objective_ms=None if unit_ms is None else _scaled(wait, unit_ms),
        wait=judge.figure(candidate, "mean"),
        size_weighted_wait=judge.figure(candidate, "size-weighted"),
        wait_p99=judge.figure(candidate, "p99"),
        throughput=judge.figure(candidate, "throughput"),
        split=judge.figure(candidate, "split"),
        wait_by_size=judge.simulated(candidate).wait_by_size,
        tuned_split=candidate.split,
        clock=candidate.clock,
        uses_pairs=candidate.uses_pairs,
        deployable=candidate.deployable,
        standing=standing(candidate, goal, judge),
        remark=_remark(candidate, goal, judge),
        needs=candidate.rule.needs,
    )


def _strategy(choice: Choice, book: Candidates, tables: list[Candidate]) -> Strategy:
    """The best rule, and the one that its lead was promised over, for `bench` to compare."""
    best, other = choice.best, choice.runner_up
    if best.uses_pairs and best in tables:
        other = tables[0]
    elif best.uses_pairs:
        other = book.classical(best.split or 0.0, best.clock)
    saved = [best]
    # A run has one clock, and a rule that is run on another is not the rule that was judged.
    if other is not None and len({best.clock, other.clock} - {None}) < 2:
        saved.append(other)
    experiment = book.experiment
    for each in reversed(saved):
        split = experiment.split if each.split is None else each.split
        pairing = each.applied_to(experiment.settings).pairing
        experiment = replace(experiment, split=split, pairing=pairing)
    return make_strategy(experiment, {each.name: each.rule for each in saved}, best.name)


def _rival_names(experiment: Experiment, goal: Goal) -> list[str]:
    """The registry's rivals that routers can run, and whatever else the user asked for."""
    names = [name for name in registry.rivals() if registry.ENTRIES[name].policy.live]
    names += ["classical-on-arrival"]
    names += [] if goal.state_delay is None else [f"stale-least-work:{goal.state_delay:.6g}"]
    names += ["size-interval-round-robin"] * (experiment.servers > 2)
    anyway = (*names, *DEFAULT_POLICIES, *(NAMES if experiment.fleet.two_by_two else ()), "blend")
    return names + [name for name in experiment.policies if name not in anyway]


def _advise(
    scenario: Scenario, goal: Goal, running: str | None, sizing: bool, progress: Progress
) -> Advice:
    experiment, unit_ms = scenario.experiment, scenario.unit_ms
    names = _rival_names(experiment, goal)
    steps = len(names) + 2
    progress("Tuning", 0, steps)
    workload = describe(experiment)
    book = Candidates(experiment, goal.objective)
    now = None if not running else book.named(running)
    if now and now.rule.uses_pair_index:
        now = replace(now, clock=experiment.clock_ratio)
    tuning, judging = make_parts(experiment, scenario.real_times)
    tuner = Tuner(book, tuning, goal, scenario.clocks)
    judge = Judge(judging, book.named("random"), tuning if workload.half_loads else None)

    def lacks(candidate: Candidate) -> float:
        floor = goal.min_throughput
        if not floor or goal.forbids(candidate.rule):
            return 0.0
        return floor - judge.known(candidate, "throughput").mean

    tuned = {}
    for done, name in enumerate(names, start=1):
        rival = tuner.rival(name, lacks)
        tuned[rival.name] = rival
        progress("Tuning", done, steps)
    rivals = list(tuned.values())
    classical, entangled = tuner.balanced(experiment.link, lacks)
    against_perfect, perfect = tuner.balanced(Link(), lacks)
    progress("Tuning", steps - 1, steps)
    tables, perfect_tables = [], []
    if experiment.fleet.two_by_two and not goal.forbids(LocalMemory):
        search = Tables(tuning, goal, judge)
        tables = [search.local(), *search.entangled(experiment.link)]
        perfect_tables = tables[1:] if experiment.link == Link() else search.entangled(Link())
        rivals = [each for each in rivals if each.name not in {table.name for table in tables}]
        rivals.append(tables[0])
    blend = None
    if blended := tuner.blend([classical, *rivals], lacks):
        rivals.append(blended[0])
        blend = replace(blended[1], wait=judge.known(blended[0], goal.objective).mean)
    progress("Tuning", steps, steps)

    candidates = [classical, *rivals, entangled, *tables[1:]]
    # The tuned policy of the same name, if there is one, stands for the one that runs now.
    if now and now.name in (named := {each.name: each for each in candidates}):
        now = named[now.name]
    elif now:
        candidates.append(now)
    policies = {}
    for candidate in candidates:
        policies[candidate.name] = _contender(candidate, goal, judge, unit_ms)
        progress("Judging", len(policies), len(candidates) + 1)
    choice = choose(candidates, goal, judge, now)
    deployable = choose([each for each in candidates if each.deployable], goal, judge, now)
    limits = (
        link_needs(each, [against_perfect, *rivals], book, goal, judge)
        for each in sorted(
            [perfect, *perfect_tables], key=lambda e: judge.known(e, goal.objective).mean
        )
    )
    needs = next(filter(None, limits), None)
    verdict = outright_verdict(experiment, goal, judge, entangled, rivals)
    progress("Judging", len(candidates) + 1, len(candidates) + 1)

    best, runner_up = choice.best, choice.runner_up
    notes = [*scenario.notes, *context.cautions(judge), *link_notes(experiment)]
    too_few = experiment.trace is not None and workload.requests < MIN_REQUESTS
    doubt = "so few sizes say little of the workload" if too_few else None
    mean_size = workload.mean_size if workload.name else None
    finding = Finding(goal, book, judge, unit_ms, mean_size, doubt, now)
    answer, *reasons = finding.paragraphs(choice, deployable, candidates, needs, tables, verdict)
    what_if = WhatIf(judging, goal, scenario.offered)
    allowed = [each for each in candidates if each.deployable and not goal.forbids(each.rule)]
    if sizing and not judge.unseen_tail:
        fewest = {each.name: what_if.fewest_servers(each) for each in allowed}
        policies |= {n: replace(policies[n], fewest_servers=count) for n, count in fewest.items()}
        reasons.insert(0, context.fewest_servers(fewest))
    if unit_ms and scenario.logged_load and experiment.trace and experiment.trace.includes_queueing:
        usual = now or tuned["round-robin"]
        reasons.append(what_if.without_queueing(usual, deployable.best, allowed, unit_ms))
    saving = None
    if now is not None:
        mean, p99 = (
            _scaled(judge.excess(now, best, each), unit_ms or 1) for each in ("mean", "p99")
        )
        saving = Saving(policy=now.name, mean=mean, p99=p99)
    order = sorted(
        policies,
        key=lambda name: (
            name != best.name,
            policies[name].standing == "misses",
            policies[name].objective.mean,
        ),
    )
    return Advice(
        recommended=best.name,
        clear_winner=choice.clear and not too_few,
        feasible=choice.feasible,
        tied=tuple(each.name for each in choice.tied),
        deployable=deployable.best.name,
        runner_up=None if runner_up is None else runner_up.name,
        gain=None if runner_up is None else judge.excess(runner_up, best, goal.objective),
        link_needs=needs,
        blend=blend,
        outright=verdict,
        current=saving,
        assumptions=tuple(context.assumptions(experiment, workload)),
        finding=(" ".join(filter(None, (scenario.warning, answer))), *reasons),
        method=tuple(
            context.method(workload, tuning, judge, bool(entangled.exact), scenario.real_times)
        ),
        notes=tuple(notes),
        unit_ms=unit_ms,
        workload=workload,
        policies={name: policies[name] for name in order},
        goal=goal,
        settings=experiment.settings,
        strategy=_strategy(deployable, book, tables),
    )
