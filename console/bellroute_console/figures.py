"""A run as the page shows it. Its figures come from `analyse`, and its words from reports."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bellroute.reports import run_tables, wording
from bellroute.reports.numbers import MISSING, ends, number
from bellroute.reports.plots import colour, colours
from bellroute.reports.run_progress import COMPARED, fallbacks, problems_so_far, verdict_so_far
from bellroute.stats.gain import MIN_WATCHED, RunningGain, running_gain
from bellroute.stats.intervals import Interval
from bellroute.stats.result import Result
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.records import Recording

View = dict[str, Any]

_PATH_POINTS = 120


def turns(policies: Iterable[str], sent: Mapping[str, int], requests: int) -> list[View]:
    """How far each policy has got through the workload."""
    return [
        {"name": name, "colour": shade, "share": sent.get(name, 0) / requests}
        for name, shade in colours(policies).items()
    ]


def failure(error: Exception | str) -> View:
    """What went wrong, and the field at fault if one is."""
    return {"error": str(error), "option": getattr(error, "option", None)}


def estimate(value: Interval | None, digits: int) -> View:
    """An estimate to plot, and to print as the report does."""
    if value is None:
        return {"text": MISSING, "ends": ""}
    found = {"mean": value.mean, "low": value.low, "high": value.high}
    return found | {"text": number(value.mean, digits), "ends": ends(value, digits)}


def _running(recording: Recording) -> RunningGain | None:
    """The gain pair by pair, where it can be inferred from decisions and both have begun."""
    plan, records = recording.manifest.plan, recording.records
    if plan.price is None or not all(name in records and records[name].sent for name in COMPARED):
        return None
    rows = min(records[name].sent for name in COMPARED)
    both = replace(recording, workload=recording.workload.select(slice(rows)))
    entangled, classical = (both.scores(name, plan.price) for name in COMPARED)
    return running_gain(entangled, classical, plan.score_spread) or None


def _path(running: RunningGain | None) -> list[View]:
    if running is None or len(running) < MIN_WATCHED:
        return []
    steps = np.unique(np.linspace(MIN_WATCHED, len(running), _PATH_POINTS).astype(int)).tolist()
    gains = ((pairs, running.after(pairs)) for pairs in steps)
    return [{"pairs": pairs, "mean": g.mean, "low": g.low, "high": g.high} for pairs, g in gains]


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
    predicted = [plan.theory[name].wait for name in COMPARED if name in plan.theory]
    return {
        "columns": table.columns[1:],
        "policies": policies,
        "curves": [
            {"name": name, "colour": colour(name), "points": [[f.throughput, f.wait] for f in line]}
            for name, line in plan.curves.items()
        ],
        "path": _path(running),
        "pairs": plan.settings.pairs,
        "rival": result.rival,
        "predicted": predicted[1] - predicted[0] if len(predicted) == 2 else None,
        "fallbacks": fallbacks(result),
        "problems": result.problems,
        "notes": (*result.faults, *result.notes),
    }


def so_far(recording: Recording) -> View:
    """The figures of a run under way. Its gain has the interval that is safe to watch."""
    result, running = analyse(recording), _running(recording)
    problems = problems_so_far(result, len(recording.workload))
    gain: Interval | None = result.gain and Interval(result.gain.mean)
    if running is not None:
        gain = running.after(len(running))
    heading, tone, reason = verdict_so_far(result, running, not problems)
    verdict = {"heading": heading, "tone": tone, "reason": reason}
    found = {"gain": estimate(gain, 4), "verdict": verdict, "finding": [], "problems": problems}
    return _shared(result, running) | found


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
