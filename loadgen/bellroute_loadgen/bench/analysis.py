"""A live run's result, from its records alone."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.policies.policy import Policy
from bellroute.stats.conclusion import conclude
from bellroute.stats.gain import inferred_gain, measured_gain
from bellroute.stats.intervals import Interval
from bellroute.stats.result import Gain, PolicyResult, Result, Timing
from bellroute.stats.summary import summarise
from bellroute.stats.tally import Served, Tally, batches_of, partners, replay, tally
from bellroute_loadgen.bench.records import Recording


def _percentile(values: Floats, share: float) -> float | None:
    values = values[~np.isnan(values)]
    return float(np.percentile(values, share)) if len(values) else None


def _error(measured: Interval | None, ideal: Interval | None) -> float | None:
    return measured.mean / ideal.mean - 1 if measured and ideal and ideal.mean else None


def _timing(recording: Recording, name: str, batch: Ints, found: PolicyResult) -> Timing:
    plan, workload, records = recording.manifest.plan, recording.workload, recording.records[name]
    settings, served = plan.settings, recording.served(name)
    times = {key: column[: len(workload)] for key, column in records.times.items()}
    # Real sizes, which differ from the declared ones only behind a real backend.
    fleet, length = settings.fleet, np.nan_to_num(times["real_size"])
    real = replace(workload, size=length * fleet.speed[served.server])
    rule = plan.rules[name]
    again = replay(settings, rule, real, served.server, served.done, recording.hold(rule))
    ideal = summarise(tally(workload, again, batch, settings.task), settings.task.full_speed)

    a, b = partners(workload)
    bunched = served.done[a] & (served.server[a] == served.server[b])
    a_first = times["arrival"][a[bunched]] < times["arrival"][b[bunched]]
    jobs = [served.server == server for server in range(fleet.servers)]
    declared = workload.size[served.done]
    span = float(np.max(times["finish"], where=served.done, initial=0.0))
    to_ms = settings.unit_s * 1e3
    lateness, latency = times["lateness"] * to_ms, times["latency"] * to_ms
    overhead = latency - (times["buffer_wait"] + times["queue_wait"] + times["real_size"]) * to_ms
    return Timing(
        lateness_p50_ms=_percentile(lateness, 50),
        lateness_p99_ms=_percentile(lateness, 99),
        lateness_max_ms=_percentile(lateness, 100),
        latency_p50_ms=_percentile(latency[served.done], 50),
        latency_p99_ms=_percentile(latency[served.done], 99),
        overhead_p50_ms=_percentile(overhead, 50),
        overhead_p99_ms=_percentile(overhead, 99),
        a_first=float(a_first.mean()) if len(a_first) else None,
        replay_wait=ideal.wait.mean if ideal.wait else None,
        replay_throughput=ideal.throughput.mean if ideal.throughput else None,
        wait_error=_error(found.wait, ideal.wait),
        throughput_error=_error(found.throughput, ideal.throughput),
        utilisation=tuple(float(length[mine].sum()) / span / fleet.slots for mine in jobs if span),
        preemptions=tuple(int((times["idle_before"][mine] > 0).sum()) for mine in jobs),
        cpu_steal=recording.manifest.cpu_steal.get(name),
        diverted=int(records.diverted.sum()),
        size_error=float(np.abs(real.size[served.done] - declared).sum() / max(declared.sum(), 1)),
        errors=dict(Counter(records.errors.values()).most_common(1)),
    )


def _policy(recording: Recording, name: str, batch: Ints, sums: Tally) -> PolicyResult:
    workload, records = recording.workload, recording.records[name]
    found = summarise(sums, recording.settings.task.full_speed)
    by = records.decided_by[: len(workload)]
    paired, fell_back = np.isin(by, ("stream", "live", "blind")), by == "fallback"
    a, b = partners(workload)
    kinds, counts = np.unique(by[by != ""], return_counts=True)
    return replace(
        found,
        sent=records.sent,
        completed=int(records.done.sum()),
        failed=len(records.errors),
        decided_by=dict(zip(kinds.tolist(), counts.tolist(), strict=True)),
        one_sided_fallbacks=int((paired[a] & fell_back[b] | fell_back[a] & paired[b]).sum()),
        timing=_timing(recording, name, batch, found),
    )


def _simulated(recording: Recording, policies: Sequence[Policy]) -> list[Served]:
    """What these policies, which did not run live, would have done with the same requests."""
    plan, workload = recording.manifest.plan, recording.workload
    if not (policies and len(workload)):
        return []
    # Imported here, so that most runs need not load Numba.
    from bellroute.simulator.run import run_on

    servers = (run_on(plan.settings, p, workload, plan.estimate_weight).server for p in policies)
    return [
        replay(plan.settings, each, workload, server, hold=recording.hold(each))
        for each, server in zip(policies, servers, strict=True)
    ]


def _gain(recording: Recording, served: dict[str, Served]) -> Gain | None:
    """The gain over the plan's rival, or until that has had its turn, over `classical`."""
    plan, workload, settings = recording.manifest.plan, recording.workload, recording.settings
    names = "entangled", plan.rival if plan.rival in served else "classical"
    if not all(name in served for name in names):
        return None
    if plan.price is not None and names[1] == "classical":
        entangled, classical = (recording.scores(name, plan.price) for name in names)
        return inferred_gain(entangled, classical, spread=plan.score_spread)
    # Waits compare only on the same requests, which an unfinished run may not have.
    both = served[names[0]].done & served[names[1]].done
    every = [served[name] for name in names] + _simulated(recording, plan.neighbours)
    common = batches_of(
        workload.select(slice(int(np.flatnonzero(both).max(initial=0)) + 1)),
        settings.process.kind == "trace",
    )
    batch = np.pad(common, (0, len(workload) - len(common)), constant_values=-1)
    return measured_gain(
        *(tally(workload, replace(each, done=both), batch, settings.task) for each in every)
    )


def analyse_turn(recording: Recording, name: str) -> Result:
    """The result of one policy's turn, as if it were the whole run."""
    plan = replace(recording.manifest.plan, classical_curve=())
    manifest = replace(recording.manifest, plan=plan, cut_short=None)
    return analyse(Recording(manifest, recording.workload, {name: recording.records[name]}))


def analyse(recording: Recording) -> Result:
    manifest, plan = recording.manifest, recording.manifest.plan
    settings, records = plan.settings, {n: r for n, r in recording.records.items() if r.sent}
    workload = recording.workload.select(slice(max((r.sent for r in records.values()), default=0)))
    batch = batches_of(workload, whole=settings.process.kind == "trace")
    sent = Recording(manifest, workload, records)
    served = {name: sent.served(name) for name in records}
    tallies = {name: tally(workload, each, batch, settings.task) for name, each in served.items()}
    policies = {name: _policy(sent, name, batch, sums) for name, sums in tallies.items()}
    one_sided = (
        f"During {name}, only one router fell back in {found.one_sided_fallbacks} pair(s), which "
        "were therefore routed at random."
        for name, found in policies.items()
        if found.one_sided_fallbacks
    )
    rivals = _simulated(sent, plan.classical_curve)
    return conclude(
        "bench",
        plan,
        policies,
        tallies,
        _gain(sent, served),
        [tally(workload, each, batch, settings.task) for each in rivals],
        pairs_from=manifest.pairs_from,
        cut_short=manifest.cut_short,
        transport=manifest.transport,
        faults=(*manifest.faults, *one_sided),
    )
