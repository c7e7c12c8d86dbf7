"""`advise`: from a request log, or a synthetic workload, to a policy."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from bellroute.compare.candidates import Candidate
from bellroute.compare.choice import Choice, choose, judged_policy
from bellroute.compare.comparison import Comparison
from bellroute.compare.question import Goal, Measure
from bellroute.compare.samples import MIN_REQUESTS
from bellroute.compare.verdict import outright
from bellroute.errors import require
from bellroute.experiment.experiment import OPTIONS, Experiment, trace_from
from bellroute.experiment.settings import DEFAULT_CLOCK, Settings
from bellroute.logs.options import Reading
from bellroute.logs.trace import Trace
from bellroute.model.arrivals import FORMS
from bellroute.options import Option, keywords, take
from bellroute.policies.strategy import Strategy
from bellroute.proxies.observed import observe
from bellroute.solver.assumptions import link_notes
from bellroute.solver.planning import make_strategy
from bellroute.studies.advice import what_if
from bellroute.studies.advice.description import describe
from bellroute.studies.advice.result import Advice, Blend, Evidence, Saving
from bellroute.studies.advice.scenario import (
    ANY_CLOCK,
    Scenario,
    make_scenario,
    read_with_estimates,
)

Progress = Callable[[str, int, int], None]
_Path = str | os.PathLike[str]

# What a log of response times is taken to have come from, if the user does not say.
_USUAL = "round-robin"

_CURRENT = Option("The policy that you run now, to measure the saving against.", "Goal")
_LOAD = Option("Each server's utilisation.", "Workload", "the log's own if it has a unit; else 0.8")
_ARRIVALS = Option(f"{FORMS}.", "Workload", "the log's times, or poisson")
_PAIRING = Option("paired, none, clock:R, or clock to tune R.", "Workload", "clock for a log")
_UNIT = Option("The service time of size 1, for a log that does not give its unit.", "Trace")
_SIZE_FROM = Option("body[:COLUMN] or table: advise on sizes that a proxy can read.", "Trace")


@keywords(Goal, OPTIONS, without=("trace", "split", "strategy", "force_entangled", "source"))
def advise(
    log: Experiment | Trace | _Path | Sequence[_Path] | None = None,
    *,
    current: Annotated[str | None, _CURRENT] = None,
    load: Annotated[float | None, _LOAD] = None,
    arrivals: Annotated[str | None, _ARRIVALS] = None,
    pairing: Annotated[str | None, _PAIRING] = None,
    seconds_per_unit: Annotated[float | None, _UNIT] = None,
    size_from: Annotated[str | None, _SIZE_FROM] = None,
    progress: Progress | None = None,
    **options: Any,
) -> Advice:
    """Tune every policy on one part of a workload, judge it on another, and recommend one.

    Each keyword is the option of `bellroute advise` with the same name; see docs/advice.md.

    Args:
        log: A request log's path or paths, a `Trace`, or an `Experiment`, whose fields the
            keywords then default to. With none, `sizes` and `arrivals` set the workload.
        progress: Called with a stage's name, the steps done and the steps in all.
    """
    require(log is None or bool(log), "log", "one or more files", log)
    options |= {"load": load, "arrivals": arrivals, "pairing": pairing}
    options = {name: value for name, value in options.items() if value is not None}
    goal, reading = Goal(**take(options, Goal)), take(options, Reading)
    base, given = Experiment(), set(options)
    if isinstance(log, Experiment):
        base, log, given = replace(log, strategy=None), log.trace, given | {"load", "arrivals"}
    if str(pairing).strip().lower() == ANY_CLOCK:
        options["pairing"], given = f"clock:{DEFAULT_CLOCK}", given | {ANY_CLOCK}
    # The options are checked before a long log is read, but for the arrivals, which may need it.
    arrivals = options.pop("arrivals", base.arrivals)
    base = base.changed(**options)
    trace, fit = read_with_estimates(partial(trace_from, log, arrivals, **reading), size_from)
    base = replace(base, trace=trace, arrivals=arrivals)

    def scenario(servers: int) -> Scenario:
        return make_scenario(replace(base, servers=servers), goal, given, seconds_per_unit)

    asked = scenario(base.servers)
    sizing = (
        bool(goal.max_wait) and "servers" not in given and base.servers == 2 and not base.speeds
    )
    # If two servers cannot carry the log, and no one asked for two, the advice is for the fewest.
    resized = sizing and asked.offered >= base.fleet.capacity
    if resized:
        enough = math.ceil(asked.offered / base.slots / Settings.load)
        asked = scenario(min(enough, what_if.most_servers(base.fleet)))
    answer = partial(_advise, current, sizing, resized, progress or (lambda *_: None))
    advice = answer(asked)
    counts = [each.fewest_servers for each in advice.policies.values() if each.fewest_servers]
    if resized and counts and min(counts) != advice.settings.servers:
        advice = answer(scenario(min(counts)))
    return replace(
        advice,
        size_fit=fit and fit.times(advice.strategy.mean_service_ms / 1e3),
        observed=observe(trace, base.slots, advice.settings.servers) if trace else None,
    )


def _strategy(comparison: Comparison, choice: Choice) -> Strategy:
    """The best policy, and the one that its lead was promised over, for `bench` to compare."""
    best, other, experiment = choice.best, choice.runner_up, comparison.experiment
    if best.uses_pairs:
        tables = comparison.tables() if best.reached is not None else []
        other = (*tables, comparison.candidates.make("classical", None, best.split, best.clock))[0]
    # A run has one clock, and a policy that is run on another is not the one that was judged.
    saved = [best, other] if other and len({best.clock, other.clock} - {None}) < 2 else [best]
    for each in reversed(saved):
        split = experiment.split if each.split is None else each.split
        pairing = each.applied_to(experiment.settings).pairing
        experiment = replace(experiment, split=split, pairing=pairing)
    return make_strategy(experiment, {each.name: each.policy for each in saved}, best.name)


def _saving(comparison: Comparison, best: Candidate, now: Candidate, unit: float) -> Saving:
    judge, measures = comparison.judge, tuple[Measure, ...](("wait", "wait_p99"))
    mean, p99 = (judge.excess(now, best, each).scaled(unit) for each in measures)
    clear = (m for m in measures if judge.beats(best, now, m) or judge.beats(now, best, m))
    return Saving(now.name, mean, p99, tuple(clear))


def _advise(
    current: str | None, sizing: bool, resized: bool, progress: Progress, scenario: Scenario
) -> Advice:
    comparison, unit_ms = Comparison(scenario.question), scenario.unit_ms
    experiment, goal, now = comparison.experiment, comparison.goal, None
    if current:
        now = comparison.candidates.make(current.strip(), clock=experiment.clock_ratio)
    (named, mix), judge = comparison.tuned(partial(progress, "Tuning")), comparison.judge
    # The tuned policy of the same name, if there is one, stands for the one that runs now.
    now = now and named.setdefault(now.name, now)
    tuned, policies = list(named.values()), {}
    allowed = [each for each in tuned if each.policy.live and not goal.forbids(each.policy)]
    sizing = sizing and not judge.trust.unseen_tail
    for done, each in enumerate(tuned):
        progress("Judging", done, len(tuned))
        policies[each.name] = judged_policy(each, goal, judge, unit_ms)
        if sizing and each in allowed:
            fewest = what_if.fewest_servers(comparison, each, scenario.offered)
            policies[each.name] = replace(policies[each.name], fewest_servers=fewest)
    choice = choose(tuned, goal, judge, now)
    deployable = choose([each for each in tuned if each.policy.live], goal, judge, now)
    best, second, first = choice.best, choice.runner_up, judge.first_half
    workload, trace, unqueued, blend = describe(experiment), experiment.trace, None, None
    if trace and trace.includes_queueing and scenario.at_own_load:
        unqueued = what_if.without_queueing(
            comparison, now or named[_USUAL], deployable.best, allowed, scenario.offered
        )
    if mix:
        wait = judge.figure(mix.candidate(experiment.model), goal.measure).mean
        blend = Blend(mix.first.name, mix.second.name, mix.rounded_share, wait)
    level = best, *choice.tied
    evidence = Evidence(
        tuned_requests=comparison.tuning.requests,
        judged=judge.trust,
        few_sizes=trace is not None and workload.requests < MIN_REQUESTS,
        own_load=scenario.own_load,
        time_unit_assumed=trace is not None and trace.time_unit_assumed,
        not_replayed=scenario.not_replayed,
        input_notes=(*experiment.log_notes, *link_notes(experiment)),
        first_half={e.name: first.figure(e, goal.measure).mean for e in level if first},
        pairs_unused=next(filter(None, (each.pairs_unused for each in tuned)), None),
        sized=sizing,
        resized=resized,
        without_queueing=unqueued,
    )

    def rank(name: str) -> tuple[bool, bool, float]:
        return name != best.name, policies[name].standing == "misses", policies[name].objective.mean

    advice = Advice(
        recommended=best.name,
        clear_winner=choice.clear and not evidence.few_sizes,
        feasible=choice.feasible,
        tied=tuple(each.name for each in choice.tied),
        deployable=deployable.best.name,
        runner_up=second.name if second else None,
        gain=judge.excess(second, best, goal.measure) if second else None,
        link_needs=what_if.link_needs(comparison, tuned),
        blend=blend,
        outright=outright(comparison),
        current=_saving(comparison, best, now, unit_ms or 1) if now else None,
        unit_ms=unit_ms,
        workload=workload,
        policies={name: policies[name] for name in sorted(policies, key=rank)},
        goal=goal,
        settings=experiment.settings,
        strategy=_strategy(comparison, deployable),
        evidence=evidence,
    )
    progress("Judging", len(tuned), len(tuned))
    return advice
