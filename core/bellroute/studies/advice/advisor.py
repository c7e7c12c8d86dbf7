"""`advise`: from a request log, or a synthetic workload, to a policy."""

import math
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from bellroute.compare.candidates import Candidate
from bellroute.compare.choice import Choice, choose, judged_policy
from bellroute.compare.comparison import Comparison
from bellroute.compare.judging import Judge
from bellroute.compare.question import Goal, Measure
from bellroute.compare.samples import MIN_REQUESTS
from bellroute.compare.verdict import outright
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
from bellroute.studies.advice.description import describe
from bellroute.studies.advice.models import EVERYDAY, Fitted, fit_models, with_true_sizes
from bellroute.studies.advice.replay import Replay, Reproduction
from bellroute.studies.advice.result import Advice, AdvisedPolicy, Blend, Evidence, Saving
from bellroute.studies.advice.scenario import (
    ANY_CLOCK,
    Scenario,
    make_scenario,
    read_with_estimates,
    unit_seconds,
)
from bellroute.studies.advice.tomorrow import SHIFTS, surviving

Progress = Callable[[str, int, int], None]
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
        given |= log.given & declared(Fleet).keys() | {"load", "arrivals"}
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

    def answer(servers: int) -> Advice:
        models = [
            replace(m, experiment=replace(m.experiment, servers=servers)) for m in fitted.models
        ]
        replays = [each.replay(scenario) for each in models] if trace else []
        tell, made = progress or (lambda *_: None), scenario(models[0].experiment)
        return _advise(made, fitted, replays, sizing, resized, tell)

    enough = math.ceil(asked.offered / base.slots / Settings.load)
    advice = answer(min(enough, what_if.most_servers(base.fleet)) if resized else base.servers)
    counts = [each.fewest_servers for each in advice.policies.values() if each.fewest_servers]
    if resized and counts and min(counts) != advice.settings.servers:
        advice = answer(min(counts))
    return replace(
        advice,
        size_fit=fit and fit.times(advice.strategy.mean_service_ms / 1e3),
        observed=observe(trace.inferred) if trace and trace.inferred else None,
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


def _saving(judge: Judge, best: Candidate, now: Candidate, unit: float) -> Saving:
    measures = tuple[Measure, ...](("wait", "wait_p99"))
    mean, p99 = (judge.excess(now, best, each).scaled(unit) for each in measures)
    clear = (m for m in measures if judge.beats(best, now, m) or judge.beats(now, best, m))
    return Saving(now.name, mean, p99, tuple(clear))


def _promised(check: Reproduction | None, saving: Saving) -> Saving | None:
    """What the promise takes off the logged times, which it therefore never exceeds."""
    if check is None or (after := check.promise) is None:
        return None
    before, ends = check.logged.mean.mean, (after.mean, after.high or 0.0, after.low or 0.0)
    p99 = Interval(check.logged.p99 - (check.promised_p99 or 0.0))
    return replace(saving, mean=Interval(*(before - each for each in ends)), p99=p99)


def _obstacle(each: Candidate, experiment: Experiment) -> str | None:
    """What keeps a policy from being deployed in front of this log's backends."""
    if not each.policy.live:
        return "model time only"
    # A response time is known only afterwards, so such a log's proxy has no size to go by.
    blind = experiment.trace and experiment.trace.inferred and not experiment.estimated
    return "needs --size-from" if blind and each.policy.needs == "sizes" else None


def _advise(
    scenario: Scenario,
    fitted: Fitted,
    replays: Sequence[Replay],
    sizing: bool,
    resized: bool,
    progress: Progress,
) -> Advice:
    """`replays` has the log in each model that fits it, the scenario's own first."""
    comparison, unit_ms = Comparison(scenario.question), scenario.unit_ms
    experiment, goal, now = comparison.experiment, comparison.goal, None
    if fitted.current:
        now = comparison.candidates.make(fitted.current, clock=experiment.clock_ratio)
    (named, mix), judge = comparison.tuned(partial(progress, "Tuning")), comparison.judge
    # The tuned policy of the same name, if there is one, stands for the one that runs now.
    now = now and named.setdefault(now.name, now)
    tuned, policies = list(named.values()), {}
    sizing = sizing and not judge.trust.unseen_tail
    for done, each in enumerate(tuned):
        progress("Judging", done, len(tuned) + 1)
        found = AdvisedPolicy(**vars(judged_policy(each, goal, judge, unit_ms)))
        found = replace(found, remark=found.remark or _obstacle(each, experiment))
        if sizing and each.policy.live and not goal.forbids(each.policy):
            fewest = what_if.fewest_servers(comparison, each, scenario.offered)
            found = replace(found, fewest_servers=fewest)
        if unit_ms:
            responses = replays[0].responses(each)
            found = replace(found, response_ms=responses.mean, response_p99_ms=responses.p99)
        policies[each.name] = found

    whole = replays[0].judge if scenario.replayed else None
    usable = [e for e in tuned if (e is now and e.policy.live) or not _obstacle(e, experiment)]
    balancers, cases = [], {}
    if replays:
        balancers = [
            e for e in usable if e.name in EVERYDAY and policies[e.name].standing == "meets"
        ]
        cases = {name: Replay(scenario.question, unit_ms, change=f) for name, f in SHIFTS.items()}
        cases |= {
            f"backends that {m.hypothesis}": r
            for m, r in zip(fitted.models[1:], replays[1:], strict=True)
        }
    pick = partial(choose, goal=goal, judge=judge, current=now, whole=whole)
    choice, trials = surviving(pick, usable, balancers, cases)
    for name in {each.policy for each in trials if each.fails}:
        policies[name] = replace(policies[name], remark="fails on other traffic")

    best, second = choice.best, choice.runner_up
    workload, trace, blend, check = (
        describe(experiment),
        experiment.trace,
        None,
        fitted.reproduction,
    )
    if check and scenario.question.real_times and not resized:
        check = check.promising([each.responses(best) for each in replays])
    saving = _saving(judge, best, now, unit_ms or 1) if now else None
    if saving and trace and trace.inferred:
        saving = _promised(check, saving)
    if mix:
        wait = judge.figure(mix.candidate(experiment.model), goal.measure).mean
        blend = Blend(mix.first.name, mix.second.name, mix.rounded_share, wait)
    evidence = Evidence(
        tuned_requests=comparison.tuning.requests,
        judged=judge.trust,
        few_sizes=trace is not None and workload.requests < MIN_REQUESTS,
        own_load=scenario.own_load,
        time_unit_assumed=trace is not None and trace.time_unit_assumed,
        not_replayed=scenario.not_replayed,
        input_notes=(*experiment.log_notes, *link_notes(experiment)),
        pairs_unused=next(filter(None, (each.pairs_unused for each in tuned)), None),
        sized=sizing,
        resized=resized,
    )

    def rank(name: str) -> tuple[bool, bool, float]:
        return name != best.name, policies[name].standing == "misses", policies[name].objective.mean

    advice = Advice(
        recommended=best.name,
        clear_winner=choice.clear and not evidence.few_sizes,
        feasible=choice.feasible,
        tied=tuple(each.name for each in choice.tied),
        deployable=best.name,
        runner_up=second.name if second else None,
        gain=judge.excess(second, best, goal.measure) if second else None,
        link_needs=what_if.link_needs(comparison, [each for each in tuned if each.policy.live]),
        blend=blend,
        outright=outright(comparison),
        current=saving,
        backends=fitted.backends and replace(fitted.backends, servers=experiment.servers),
        reproduction=check,
        tomorrow=tuple(trials),
        unit_ms=unit_ms,
        workload=workload,
        policies={name: policies[name] for name in sorted(policies, key=rank)},
        goal=goal,
        settings=experiment.settings,
        strategy=_strategy(comparison, choice),
        evidence=evidence,
    )
    progress("Judging", len(tuned) + 1, len(tuned) + 1)
    return advice
