"""`advise`: from a request log, or a synthetic workload, to a policy."""

import math
import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from bellroute.compare.choice import judged_policy
from bellroute.compare.question import Goal
from bellroute.compare.samples import MIN_REQUESTS
from bellroute.errors import require
from bellroute.experiment.experiment import OPTIONS, Experiment, trace_from
from bellroute.experiment.settings import DEFAULT_CLOCK, Settings
from bellroute.logs.options import Reading
from bellroute.logs.trace import Trace
from bellroute.model.arrivals import FORMS
from bellroute.model.fleet import Fleet
from bellroute.options import Option, declared, keywords, take
from bellroute.policies.strategy import Strategy
from bellroute.proxies.observed import observe
from bellroute.solver.assumptions import link_notes
from bellroute.solver.planning import make_strategy
from bellroute.stats.intervals import Interval
from bellroute.studies.advice import what_if
from bellroute.studies.advice.contest import Contest, Progress
from bellroute.studies.advice.description import describe
from bellroute.studies.advice.models import Fitted, fit_models, with_true_sizes
from bellroute.studies.advice.replay import Reproduction
from bellroute.studies.advice.result import Advice, AdvisedPolicy, Blend, Evidence, Saving
from bellroute.studies.advice.scenario import (
    ANY_CLOCK,
    Scenario,
    make_scenario,
    read_with_estimates,
    unit_seconds,
)

_Path = str | os.PathLike[str]

_CURRENT = Option("The policy that you run now.", "Goal", "what the log shows")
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
        given |= log.given & {*declared(Fleet), "order"} | {"load", "arrivals"}
        base, log = replace(log, strategy=None), log.trace
    if str(pairing).strip().lower() == ANY_CLOCK:
        options["pairing"], given = f"clock:{DEFAULT_CLOCK}", given | {ANY_CLOCK}
    # The options are checked before a long log is read, but for the arrivals, which may need it.
    arrivals = options.pop("arrivals", base.arrivals)
    base = base.changed(**options)
    stated = {name: getattr(base, name) for name in given & {"discipline", "slots"}}

    def read(**more: Any) -> Trace | None:
        return with_true_sizes(trace_from(log, arrivals, **reading, **more), stated)

    def scenario(experiment: Experiment, fixed: Collection[str] = given) -> Scenario:
        return make_scenario(experiment, goal, fixed, seconds_per_unit)

    trace, fit = read_with_estimates(read, size_from)
    base = replace(base, trace=trace, arrivals=arrivals)
    own_pace = partial(scenario, fixed=given - {"load", "arrivals"})
    unit_s = unit_seconds(base, seconds_per_unit)
    fitted = fit_models(base, given, current and current.strip(), unit_s, own_pace)
    asked = scenario(base := fitted.models[0].experiment)
    sizing = bool(goal.max_wait) and "servers" not in given and not base.speeds
    # If two servers cannot carry the log, and no one asked for two, the advice is for the fewest.
    resized = sizing and base.servers == 2 and asked.offered >= base.fleet.capacity
    # A hold needs no message, so pairs must earn their place among routers that hold jobs, unless
    # the user fixed the order or asked for the paper's class.
    may_hold = base.turns == "random" and "order" not in given and not goal.fresh_coin

    def answer(servers: int) -> Advice:
        run = partial(Contest, fitted, scenario, progress or (lambda *_: None), servers=servers)
        contest = run()
        if may_hold and (contest.choice.best.uses_pairs or contest.perfect):
            contest = run(order="short-first")
        return _advice(contest, fitted, sizing, resized)

    enough = math.ceil(asked.offered / base.slots / Settings.load)
    advice = answer(min(enough, what_if.most_servers(base.fleet)) if resized else base.servers)
    counts = [each.fewest_servers for each in advice.policies.values() if each.fewest_servers]
    if resized and counts and min(counts) != advice.settings.servers:
        advice = answer(min(counts))
    return replace(advice, size_fit=fit and fit.times(advice.strategy.mean_service_ms / 1e3))


def _strategy(contest: Contest) -> Strategy:
    """The best policy, and the one that its lead was promised over, for `bench` to compare."""
    best, other, experiment = contest.choice.best, contest.choice.runner_up, contest.experiment
    if best.uses_pairs:
        tables = contest.tables() if best.reached is not None else []
        other = (*tables, contest.candidates.make("classical", None, best.split, best.clock))[0]
    # A run has one clock, and a policy that is run on another is not the one that was judged.
    saved = [best, other] if other and len({best.clock, other.clock} - {None}) < 2 else [best]
    for each in reversed(saved):
        split = experiment.split if each.split is None else each.split
        pairing = each.applied_to(experiment.settings).pairing
        experiment = replace(experiment, split=split, pairing=pairing)
    return make_strategy(experiment, {each.name: each.policy for each in saved}, best.name)


def _saving(contest: Contest, check: Reproduction | None) -> Saving | None:
    """Against logged response times it is what the promise takes off, and never exceeds them."""
    now, best, trace = contest.now, contest.choice.best, contest.experiment.trace
    if now and not (trace and trace.inferred):
        excess, unit = partial(contest.judge.excess, now, best), contest.scenario.unit_ms or 1
        return Saving(now.name, excess("wait").scaled(unit), excess("wait_p99").scaled(unit))
    if check is None or (after := check.promise) is None:
        return None
    before, ends = check.logged.mean.mean, (after.mean, after.high or 0.0, after.low or 0.0)
    p99 = Interval(check.logged.p99 - (check.promised_p99 or 0.0))
    return Saving(check.policy, Interval(*(before - each for each in ends)), p99)


def _policies(contest: Contest, sizing: bool) -> dict[str, AdvisedPolicy]:
    """Each policy's figures: the advice first, and those that miss a constraint last."""
    goal, unit_ms, found = contest.goal, contest.scenario.unit_ms, {}
    for done, each in enumerate(contest.entrants):
        contest.progress("Judging", done, len(contest.entrants))
        policy = vars(judged_policy(each, goal, contest.judge, unit_ms))
        policy["remark"] = policy["remark"] or contest.obstacle(each)
        if sizing and each.policy.live and not goal.forbids(each.policy):
            offered = contest.scenario.offered
            policy["fewest_servers"] = what_if.fewest_servers(contest, each, offered)
        if unit_ms:
            responses = contest.replays[0].responses(each)
            policy |= {"response_ms": responses.mean, "response_p99_ms": responses.p99}
        if any(trial.fails for trial in contest.trials if trial.policy == each.name):
            policy["remark"] = "fails on other traffic"
        found[each.name] = AdvisedPolicy(**policy)

    def rank(name: str) -> tuple[bool, bool, float]:
        policy = found[name]
        return name != contest.choice.best.name, policy.standing == "misses", policy.objective.mean

    return {name: found[name] for name in sorted(found, key=rank)}


def _advice(contest: Contest, fitted: Fitted, sizing: bool, resized: bool) -> Advice:
    experiment, goal, judge = contest.experiment, contest.goal, contest.judge
    scenario, choice, trace = contest.scenario, contest.choice, experiment.trace
    best, second, check, blend = choice.best, choice.runner_up, fitted.reproduction, None
    if check and scenario.question.real_times and not resized:
        check = check.promising([each.responses(best) for each in contest.replays])
    if mix := contest.mix:
        wait = judge.figure(mix.candidate(experiment.model), goal.measure).mean
        blend = Blend(mix.first.name, mix.second.name, mix.rounded_share, wait)
    evidence = Evidence(
        tuned_requests=contest.tuning.requests,
        judged=judge.trust,
        few_sizes=trace is not None and len(trace.sizes) < MIN_REQUESTS,
        own_load=scenario.own_load,
        time_unit_assumed=trace is not None and trace.time_unit_assumed,
        not_replayed=scenario.not_replayed,
        input_notes=(*experiment.log_notes, *link_notes(experiment)),
        pairs_unused=next(filter(None, (each.pairs_unused for each in contest.entrants)), None),
        sized=sizing and not judge.trust.unseen_tail,
        resized=resized,
    )
    return Advice(
        recommended=best.name,
        clear_winner=choice.clear and not evidence.few_sizes,
        feasible=choice.feasible,
        tied=tuple(each.name for each in choice.tied),
        deployable=best.name,
        runner_up=second.name if second else None,
        gain=judge.excess(second, best, goal.measure) if second else None,
        policies=_policies(contest, evidence.sized),
        link_needs=what_if.link_needs(contest),
        blend=blend,
        outright=contest.verdict,
        current=_saving(contest, check),
        backends=fitted.backends and replace(fitted.backends, servers=experiment.servers),
        reproduction=check,
        tomorrow=tuple(contest.trials),
        observed=observe(trace.inferred) if trace and trace.inferred else None,
        unit_ms=scenario.unit_ms,
        workload=describe(experiment),
        goal=goal,
        settings=experiment.settings,
        strategy=_strategy(contest),
        evidence=evidence,
    )
