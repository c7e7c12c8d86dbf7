"""A run as the page shows it. Every figure comes from `analyse` or core, and is worded here."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bellroute.reports import run_tables, wording
from bellroute.reports.numbers import MISSING, count, ends, number, percent
from bellroute.reports.plots import colour, colours
from bellroute.stats.finding import conclude
from bellroute.stats.intervals import Interval
from bellroute.stats.result import Result
from bellroute.stats.sequential import MIN_PAIRS, RunningGain, running_gain
from bellroute.stats.tally import scores
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.records import Recording

View = dict[str, Any]

_COMPARED = ("entangled", "classical")
_PATH_POINTS = 120
# Over fewer requests than this, one hiccup is enough to break the limits on timing.
_MIN_TIMED = 2000
_OPEN = "Not resolved yet"
_CLASS = "The gain is over the best balanced classical policy, not over every classical policy."


def turns(policies: Iterable[str], sent: Mapping[str, int], requests: int) -> list[View]:
    """How far each policy has got through the workload."""
    return [
        {"name": name, "colour": shade, "share": sent.get(name, 0) / requests}
        for name, shade in colours(policies).items()
    ]


def estimate(value: Interval | None, digits: int) -> View:
    """An estimate to plot, and to print as the report does."""
    if value is None:
        return {"text": MISSING, "ends": ""}
    found = {"mean": value.mean, "low": value.low, "high": value.high}
    return found | {"text": number(value.mean, digits), "ends": ends(value, digits)}


def _running(recording: Recording) -> RunningGain | None:
    """The gain pair by pair, where it can be inferred from decisions and both have begun."""
    plan, records = recording.manifest.plan, recording.records
    if plan.price is None or not all(name in records for name in _COMPARED):
        return None
    rows = min(records[name].sent for name in _COMPARED)
    workload = recording.workload.select(slice(rows))
    entangled, classical = (
        scores(workload, records[name].served(rows), plan.settings.load, plan.price)
        for name in _COMPARED
    )
    return running_gain(entangled, classical, plan.score_spread) or None


def _path(running: RunningGain | None) -> list[View]:
    if running is None or len(running) < MIN_PAIRS:
        return []
    steps = np.unique(np.linspace(MIN_PAIRS, len(running), _PATH_POINTS).astype(int)).tolist()
    gains = ((pairs, running.after(pairs)) for pairs in steps)
    return [{"pairs": pairs, "mean": g.mean, "low": g.low, "high": g.high} for pairs, g in gains]


def _standing(result: Result, running: RunningGain | None) -> tuple[str, str, str]:
    """What may be said of the gain while the run goes on: a heading, its tone and the reason."""
    plan = result.config
    if not set(_COMPARED) <= plan.rules.keys():
        return "No comparison", "plain", "A gain needs both entangled and classical to run."
    if plan.settings.source == "blind":
        reason = "The blind source holds no entanglement, so no advantage will be claimed."
        return "Control: no entanglement takes part", "plain", reason
    if plan.price is None:
        reason = (
            "On this workload the gain comes from measured waits, which have no interval that is "
            "safe to watch. The interval comes when the run ends."
        )
        return _OPEN, "plain", reason
    if running is None:
        first, second = (name for name in plan.rules if name in _COMPARED)
        reason = (
            f"Policies take turns on the same requests. The gain starts to accumulate once {first} "
            f"has had its turn and {second} begins."
        )
        return _OPEN, "plain", reason
    compared = {name: result.policies[name] for name in _COMPARED}
    found = conclude("bench", plan, compared, {}, running.after(len(running)))
    pairs = f"{count(len(running))} pairs"
    if found.verdict == "control":
        return "No entanglement so far", "plain", "No decision has used an entangled pair."
    if found.verdict == "not resolved":
        reason = f"After {pairs}, a gain of 0 cannot be ruled out."
        if len(running) == plan.settings.pairs:
            reason += " The report's interval, which is read only once, will be narrower."
        return _OPEN, "warn", reason
    heading, tone = wording.verdict(found)
    if result.problems:
        reason = f"After {pairs} the interval excludes 0, but an invalid run supports no claim."
        return "Resolved, but the run is invalid so far", "warn", reason
    return heading, tone, f"After {pairs} the interval excludes 0. {_CLASS}"


def _fallbacks(result: Result) -> View:
    policy = result.policies.get("entangled")
    if policy is None or not policy.completed:
        return {"text": MISSING, "remark": "The entangled policy has made no decisions."}
    fell_back = policy.decided_by.get("fallback", 0)
    remark = f"{count(fell_back)} of entangled's {count(policy.completed)} decisions"
    remark += " had no usable pair and used the classical rule."
    if result.config.rules["entangled"].kind != "entangled":
        remark = "The solver chose the classical rule on this link, so no pair is asked for."
    return {"text": percent(fell_back / policy.completed), "remark": remark}


def _shared(result: Result, running: RunningGain | None) -> View:
    plan, table = result.config, run_tables.summary(result)
    cells = {row[0].text: row[1:] for row in table.cells}
    policies = []
    for name, shade in colours(plan.rules).items():
        found, theory = result.policies.get(name), plan.theory.get(name)
        policies.append(
            {
                "name": name,
                "needs": plan.rules[name].needs,
                "colour": shade,
                "cells": [asdict(cell) for cell in cells.get(name, ())],
                "wait": estimate(found.wait if found else None, 3),
                "throughput": estimate(found.throughput if found else None, 3),
                "theory": theory and [theory.throughput, theory.wait],
            }
        )
    predicted = [plan.theory[name].wait for name in _COMPARED if name in plan.theory]
    return {
        "columns": table.columns[1:],
        "policies": policies,
        "curves": [
            {"name": name, "colour": colour(name), "points": [[f.throughput, f.wait] for f in line]}
            for name, line in plan.curves.items()
        ],
        "path": _path(running),
        "pairs": plan.settings.pairs,
        "predicted": predicted[1] - predicted[0] if len(predicted) == 2 else None,
        "fallbacks": _fallbacks(result),
        "problems": result.problems,
        "notes": (*result.faults, *result.notes),
    }


def _without_early_alarms(result: Result, requests: int) -> Result:
    """A turn that has only just begun has no problems yet, unless a request has failed."""
    young = tuple(
        f"{name}: "
        for name, policy in result.policies.items()
        if policy.sent < min(_MIN_TIMED, requests) and not policy.failed
    )
    return replace(result, problems=tuple(p for p in result.problems if not p.startswith(young)))


def so_far(recording: Recording) -> View:
    """The figures of a run under way. Its gain has the interval that is safe to watch."""
    result = _without_early_alarms(analyse(recording), len(recording.workload))
    running = _running(recording)
    gain: Interval | None = result.gain and Interval(result.gain.mean)
    if running is not None:
        gain = running.after(len(running))
    heading, tone, reason = _standing(result, running)
    verdict = {"heading": heading, "tone": tone, "reason": reason}
    return _shared(result, running) | {"gain": estimate(gain, 4), "verdict": verdict, "finding": []}


def final(result: Result, recording: Recording) -> View:
    """The figures and turns of a run that has ended, as its report has them."""
    heading, tone = wording.verdict(result)
    found = _shared(result, _running(recording)) | {
        "gain": estimate(result.gain, 4),
        "verdict": {"heading": heading, "tone": tone, "reason": result.finding[0]},
        "finding": result.finding[1:],
    }
    sent = {name: policy.sent for name, policy in result.policies.items()}
    return {"figures": found, "turns": turns(result.config.rules, sent, len(recording.workload))}
