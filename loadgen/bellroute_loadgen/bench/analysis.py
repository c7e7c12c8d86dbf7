"""A live run's result, from its records alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.experiment.plan import Plan
from bellroute.model.fleet import Fleet
from bellroute.model.workload import Workload
from bellroute.policies.policy import Policy
from bellroute.stats.finding import conclude
from bellroute.stats.gain import inferred_gain, measured_gain
from bellroute.stats.intervals import Interval
from bellroute.stats.replay import replay
from bellroute.stats.result import Gain, PolicyResult, Result, Timing
from bellroute.stats.summary import summarise
from bellroute.stats.tally import Served, Tally, batches_of, partners, scores, tally
from bellroute_loadgen.bench.proxied import NATIVE, NO_ROUTER
from bellroute_loadgen.bench.records import Manifest, Recording, Records
from bellroute_loadgen.bench.steal import NOISY

MAX_LATENESS = 5.0
MAX_ERROR = 0.05
# A wait near 0 has no meaningful relative error, so smaller differences than this are ignored.
_MIN_WAIT_DIFFERENCE = 0.05


def _percentile(values: Floats, share: float) -> float | None:
    values = values[~np.isnan(values)]
    return float(np.percentile(values, share)) if len(values) else None


def _error(measured: Interval | None, ideal: Interval | None) -> float | None:
    return measured.mean / ideal.mean - 1 if measured and ideal and ideal.mean else None


def _timing(
    manifest: Manifest,
    name: str,
    workload: Workload,
    batch: Ints,
    records: Records,
    found: PolicyResult,
) -> Timing:
    plan = manifest.plan
    settings, served = plan.settings, records.served(len(workload))
    times = {key: column[: len(workload)] for key, column in records.times.items()}
    # Real sizes, which differ from the declared ones only behind a real backend.
    fleet, length = settings.fleet, np.nan_to_num(times["real_size"])
    real = replace(workload, size=length * fleet.speed[served.server])
    again = replay(settings, plan.rules[name], real, served.server, served.done)
    ideal = summarise(tally(workload, again, batch, settings.task))

    a, b = partners(workload)
    bunched = served.done[a] & (served.server[a] == served.server[b])
    a_first = times["arrival"][a[bunched]] < times["arrival"][b[bunched]]
    jobs = [served.server == server for server in range(fleet.servers)]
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
        utilisation=tuple(float(length[mine].sum()) / span / fleet.slots for mine in jobs)
        if span
        else (),
        preemptions=tuple(int((times["idle_before"][mine] > 0).sum()) for mine in jobs),
        cpu_steal=manifest.cpu_steal.get(name),
    )


def _policy(
    manifest: Manifest, name: str, workload: Workload, batch: Ints, records: Records, sums: Tally
) -> PolicyResult:
    found = summarise(sums)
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
        timing=_timing(manifest, name, workload, batch, records, found),
    )


def _size_error(workload: Workload, records: Records, fleet: Fleet) -> float:
    """How far the jobs' real lengths are from the declared ones, as a share of all the work."""
    done = np.flatnonzero(records.done[: len(workload)])
    declared = workload.size[done]
    real = records.times["real_size"][done] * fleet.speed[records.server[done]]
    return float(np.abs(real - declared).sum() / max(declared.sum(), 1.0))


def _replay_errors(found: PolicyResult) -> dict[str, float]:
    """The relative distances from the ideal replay that count against a run."""
    timing = found.timing or Timing()
    wait_matters = (
        found.wait and abs(found.wait.mean - (timing.replay_wait or 0)) > _MIN_WAIT_DIFFERENCE
    )
    errors = {
        "wait": timing.wait_error if wait_matters else None,
        "throughput": timing.throughput_error,
    }
    return {figure: error for figure, error in errors.items() if error is not None}


def timing_error(found: PolicyResult, unit_s: float) -> float:
    """The worst of a turn's lateness and its distances from the replay, as a share of the limit."""
    lateness = ((found.timing or Timing()).lateness_p99_ms or 0.0) / 1e3 / unit_s
    errors = [abs(error) / MAX_ERROR for error in _replay_errors(found).values()]
    return max([lateness / MAX_LATENESS, *errors])


def _cure(steal: float | None) -> str:
    raise_it = "give a larger --mean-service-ms"
    if steal is None:
        return f"Free the machine, or {raise_it}."
    if steal >= NOISY:
        return (
            f"This virtual machine's host withheld {steal:.1%} of its CPU time (steal), which "
            f"may be the cause: try again when the host is quieter, or {raise_it}."
        )
    return f"CPU steal was only {steal:.1%}, so free the machine, or {raise_it}."


def _problems(
    name: str, found: PolicyResult, workload: Workload, records: Records, manifest: Manifest
) -> Iterator[str]:
    cure = _cure(manifest.cpu_steal.get(name))
    if records.errors:
        cause, count = Counter(records.errors.values()).most_common(1)[0]
        yield f"{name}: {found.failed} of {found.sent} requests failed ({count} with {cause})."
    if unasked := found.decided_by.get(NO_ROUTER):
        yield (
            f"{name}: a proxy had no answer from its router for {unasked} requests, so the figures "
            "are not those of the policy. Check its --router, or give it a longer --deadline-ms."
        )
    if NATIVE in found.decided_by and len(manifest.plan.rules) > 1:
        yield f"{name}: the proxies run one policy by themselves, so give --policies only that one."
    if diverted := int(records.diverted.sum()):
        yield (
            f"{name}: {diverted} requests were diverted from a server that was down, so the "
            "figures are not those of the policy."
        )
    timing = found.timing or Timing()
    limit_ms = MAX_LATENESS * manifest.plan.settings.unit_s * 1e3
    if (timing.lateness_p99_ms or 0.0) > limit_ms:
        yield (
            f"{name}: the load generator could not keep its schedule. Its p99 lateness was "
            f"{timing.lateness_p99_ms:.1f} ms, above the limit of {limit_ms:g} ms (five mean "
            f"service times). {cure}"
        )
    if (size_error := _size_error(workload, records, manifest.plan.settings.fleet)) > MAX_ERROR:
        yield (
            f"{name}: the jobs' real lengths are {size_error:.0%} from the declared ones, so this "
            "is not the workload that was asked for. Servers with a real backend can be "
            "benchmarked only if it takes each job's declared time, with no payload."
        )
    if records.errors or diverted or size_error > MAX_ERROR:
        return  # That alone makes the run differ from its replay, however idle the machine.
    for figure, error in _replay_errors(found).items():
        if abs(error) > MAX_ERROR:
            yield (
                f"{name}: the measured {figure} is {error:+.1%} from an ideal replay of the same "
                f"decisions, beyond the limit of {MAX_ERROR:.0%}. {cure}"
            )


def _simulated(plan: Plan, policies: Sequence[Policy], workload: Workload) -> list[Served]:
    """What these policies, which did not run live, would have done with the same requests."""
    if not (policies and len(workload)):
        return []
    # Imported here, so that most runs need not load Numba.
    from bellroute.simulator.run import run_on

    return [run_on(plan.settings, each, workload, plan.estimate_weight) for each in policies]


def _gain(plan: Plan, workload: Workload, served: dict[str, Served]) -> Gain | None:
    settings, names = plan.settings, ("entangled", "classical")
    if not all(name in served for name in names):
        return None
    if plan.price is not None:
        entangled, classical = (
            scores(workload, served[n], settings.load, plan.price) for n in names
        )
        return inferred_gain(entangled, classical, spread=plan.score_spread)
    # Waits compare only on the same requests, which an unfinished run may not have.
    both = served[names[0]].done & served[names[1]].done
    every = [served[name] for name in names] + _simulated(plan, plan.neighbours, workload)
    common = batches_of(
        workload.select(slice(int(np.flatnonzero(both).max(initial=0)) + 1)),
        settings.process.kind == "trace",
    )
    batch = np.pad(common, (0, len(workload) - len(common)), constant_values=-1)
    return measured_gain(
        *(tally(workload, replace(each, done=both), batch, settings.task) for each in every)
    )


def analyse_turn(recording: Recording, name: str) -> tuple[PolicyResult, list[str]]:
    """One policy's figures, and whatever makes its turn invalid."""
    manifest, records = recording.manifest, recording.records[name]
    settings, workload = manifest.plan.settings, recording.workload.select(slice(records.sent))
    batch = batches_of(workload, whole=settings.process.kind == "trace")
    sums = tally(workload, records.served(len(workload)), batch, settings.task)
    found = _policy(manifest, name, workload, batch, records, sums)
    return found, list(_problems(name, found, workload, records, manifest))


def analyse(recording: Recording) -> Result:
    """The result of a run, finished or not."""
    manifest, plan = recording.manifest, recording.manifest.plan
    settings, records = plan.settings, {n: r for n, r in recording.records.items() if r.sent}
    workload = recording.workload.select(slice(max((r.sent for r in records.values()), default=0)))
    batch = batches_of(workload, whole=settings.process.kind == "trace")
    served = {name: each.served(len(workload)) for name, each in records.items()}
    tallies = {name: tally(workload, each, batch, settings.task) for name, each in served.items()}
    policies = {
        name: _policy(manifest, name, workload, batch, each, tallies[name])
        for name, each in records.items()
    }
    problems = (
        [f"{manifest.cut_short[0].upper()}{manifest.cut_short[1:]}."] if manifest.cut_short else []
    )
    faults = list(manifest.faults)
    for name, found in policies.items():
        problems += _problems(name, found, workload, records[name], manifest)
        if found.one_sided_fallbacks:
            faults.append(
                f"During {name}, only one router fell back in {found.one_sided_fallbacks} "
                "pair(s), which were therefore routed at random."
            )
    gain = _gain(plan, workload, served)
    result = conclude(
        "bench",
        plan,
        policies,
        tallies,
        gain,
        [tally(workload, e, batch, settings.task) for e in _simulated(plan, plan.ladder, workload)],
        problems=tuple(problems),
        pairs_from=manifest.pairs_from,
    )
    return replace(result, transport=manifest.transport, faults=tuple(faults))
