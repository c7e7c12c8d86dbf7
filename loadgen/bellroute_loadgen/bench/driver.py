"""A benchmark: each policy in turn, on the same workload."""

import asyncio
import contextlib
import copy
import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError, StackError, require, whole
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.plan import Plan
from bellroute.experiment.runs import DEFAULT_HOLD_MS, MAX_ANNOUNCED_AHEAD, RunSpec
from bellroute.experiment.settings import Settings
from bellroute.experiment.workload import make_workload
from bellroute.model.workload import Workload
from bellroute.policies.job import Coins, Job
from bellroute.policies.policy import Policy
from bellroute.policies.registry import customs
from bellroute.randomness import derive
from bellroute.reports import run_notes
from bellroute_loadgen.bench.attack import attack_on
from bellroute_loadgen.bench.faults import Steal, device_names, faults_between
from bellroute_loadgen.bench.records import Manifest, Recording, Records
from bellroute_loadgen.bench.rival import plan_with_rival
from bellroute_loadgen.bench.skipping import is_light, skipped_time
from bellroute_loadgen.bench.transports import TransportName
from bellroute_loadgen.bench.workers import MAX_PROCESSES, processes_for, spread
from bellroute_loadgen.control import Announcement, Control, Refused
from bellroute_proto.addresses import Stack, check_live

# Enough for the default gain to stand about six standard errors above 0.
DEFAULT_PAIRS = 8000
# For a run that needs a long time scale. The win at light load then stands five above.
LONG_SCALE_PAIRS = 2000
# Such a run takes the first of these scales at which its pairs last no longer than this on average.
_LONG_SCALES_MS = (1000.0, 800.0, 600.0, 400.0, 250.0, 150.0, 100.0, 60.0, 40.0, 25.0, 15.0, 10.0)
_LONGEST_PAIR_S = 0.075

_FIRST_LEAD_S = 0.2
_OPEN_DEADLINE_S = 30.0
_WATCH_S = 0.5
_TOO_LONG = (
    f"a live run may span at most {MAX_ANNOUNCED_AHEAD} pair indexes or clock ticks: "
    "lower --pairs, or use bellroute simulate"
)


def needs_long_scale(settings: Settings) -> bool:
    """Whether waits are so short, or holds so long, that the usual time scale would blur them."""
    holds = settings.turns == "short-first" and not settings.unpaired
    return is_light(settings) or (holds and settings.link.rate_hz is None)


class Bench:
    """Checks and solves an experiment when made, and drives a stack with it in `run`.

    Attributes:
        recording: What has been measured so far. It can be analysed at any time.
        current: The policy whose turn it is.
        waiting: What keeps that turn from starting, if anything does.
        stop: Set it to end the run early, keeping what was measured.
        classes: The users' classes that the routers must be allowed to load.
    """

    def __init__(
        self,
        experiment: Experiment,
        transport: TransportName = "http",
        processes: int | None = None,
        hold_ms: float = DEFAULT_HOLD_MS,
    ) -> None:
        check_live(experiment.fleet)
        self._processes = processes is not None and whole(processes, "processes", 1, MAX_PROCESSES)
        require(transport in ("http", "grpc"), "transport", "http or grpc", transport)
        drawn = experiment.process.kind != "trace"
        if drawn and (experiment.pairs or 0) > MAX_ANNOUNCED_AHEAD:
            raise InputError(_TOO_LONG, "pairs")
        workload = make_workload(
            experiment, LONG_SCALE_PAIRS if needs_long_scale(experiment) else DEFAULT_PAIRS
        )
        if workload.pair_index.max() >= MAX_ANNOUNCED_AHEAD:
            raise InputError(_TOO_LONG, "pairs")
        plan = plan_with_rival(experiment)
        if drawn:
            pairs = len(workload) // experiment.routers
            plan = replace(plan, settings=replace(plan.settings, pairs=pairs))
        self._experiment = experiment
        self._manifest = Manifest(plan=plan, transport=transport, hold_ms=hold_ms)
        self.recording = Recording(self._manifest, workload, {})
        # Whether to skip idle time. None until the stack is known.
        self._skips: bool | None = None
        self.current: str | None = None
        self.waiting: str | None = None
        self.stop = asyncio.Event()
        # Made now, so that a policy that cannot run live is refused before a stack starts.
        specs = map(self.recording.spec, plan.rules.values())
        self.classes = [each.name for spec in specs for each in customs(spec.rule)]

    def with_plan(self, plan: Plan, workload: Workload | None = None) -> Self:
        """A benchmark of another time scale or fewer policies, which shares this one's `stop`."""
        other, manifest = copy.copy(self), replace(self._manifest, plan=plan)
        other.recording = Recording(manifest, workload or self.recording.workload, {})
        return other

    def _skipped(self, rule: Policy) -> Floats:
        run = self.recording
        if not self._skips:
            return np.zeros(len(run.workload))
        return skipped_time(run.settings, rule, run.workload, run.hold(rule))

    @property
    def turns_s(self) -> list[float]:
        """About how long each policy's turn will take."""
        run, rules = self.recording, self.recording.manifest.plan.rules.values()
        ends = run.workload.time + run.workload.size
        return [(ends - self._skipped(rule)).max() * run.settings.unit_s for rule in rules]

    async def prepare(self, stack: Stack) -> None:
        """Settle whether to skip idle time on this stack and, if none was given, the time scale."""
        if self._skips is not None:
            return
        plan, settings = self.recording.manifest.plan, self.recording.settings
        self._skips = is_light(settings) and not stack.proxies
        if self._skips:
            async with Control(stack) as control:
                await control.require_servers()
                statuses = await control.statuses()
            real_work = any(each.get("real_work") for each in statuses.values() if each)
            self._skips = not (real_work or (settings.source == "live" and device_names(statuses)))
        if settings.mean_service_ms is None and needs_long_scale(settings):
            allowed_s = _LONGEST_PAIR_S * len(self.recording.workload) / 2
            longer = (self.with_plan(plan.at_scale(ms)) for ms in _LONG_SCALES_MS)
            found = next((each for each in longer if max(each.turns_s) <= allowed_s), self)
            plan = found.recording.manifest.plan
        self._note(plan=plan)
        notes = [run_notes.SKIPPED] * any(self._skipped(r).any() for r in plan.rules.values())
        if any(self.recording.hold(rule).any() for rule in plan.rules.values()):
            notes.append(run_notes.holds(self._manifest.hold_ms, plan.settings.unit_s * 1e3))
        if through := ", ".join(stack.proxies.values()):
            notes.append(f"Requests went through the proxies at {through}.")
        self._note(plan=replace(plan, notes=(*plan.notes, *notes)))

    def _note(self, **changes: Any) -> None:
        manifest = replace(self.recording.manifest, **changes)
        self.recording = replace(self.recording, manifest=manifest)

    def _announcements(self, spec: RunSpec) -> Iterator[Announcement]:
        if spec.source != "stream" or not spec.rule.may_measure():
            return
        workload, experiment = self.recording.workload, self._experiment
        for link in range(spec.fleet.routers // 2):
            mine = workload.select(np.flatnonzero(workload.side == 2 * link))
            sizes_s, angles, times_s = np.full(spec.pairs, np.nan), None, None
            sizes_s[mine.pair_index] = mine.estimate * spec.unit_s
            if customs(spec.rule):
                policy, coins = spec.rule.start(), Coins(spec.coin_seed, spec.fleet, link)
                angles, releases = np.full(spec.pairs, np.nan), mine.release(experiment.tick)
                for index, at in zip(mine.pair_index.tolist(), releases.tolist(), strict=True):
                    size = spec.size(sizes_s.item(index), experiment.estimated)
                    angles[index] = policy.angle(Job(0, size, index, at, coins))
            if spec.link.pair_log is not None and not spec.demand.regular:
                # A pair log's replay depends on when each pair index is used.
                both, times_s = workload.side // 2 == link, np.zeros(spec.pairs)
                times_s[workload.pair_index[both]] = workload.time[both] * spec.unit_s
            yield Announcement(sizes_s, angles, times_s)

    async def _open(self, control: Control, spec: RunSpec) -> tuple[str, RunSpec]:
        """A run that every router is ready for, and whose start is still ahead."""
        announcements, seed = list(self._announcements(spec)), self._experiment.seed_for("source")
        lead_s = _FIRST_LEAD_S + 5e-6 * spec.pairs * spec.fleet.links
        give_up, routers = time.monotonic() + _OPEN_DEADLINE_S, spec.fleet.router_names
        while True:
            run_id = f"bench-{secrets.token_hex(6)}"
            spec = replace(spec, origin_unix_s=time.time() + lead_s)
            trouble = StackError("the routers did not learn of the run: do they use this broker?")
            try:
                await control.open_run(run_id, spec, seed, announcements)
                while time.time() < spec.origin_unix_s - 0.05:
                    if all([await control.router_ready(name, run_id) for name in routers]):
                        self.waiting = None
                        return run_id, spec
                    await asyncio.sleep(0.03)
            except Refused:
                await control.end_run(run_id)
                raise
            except StackError as error:
                trouble = error
                self.waiting = f"Waiting up to {_OPEN_DEADLINE_S:g} s for the stack: {error}"
                await asyncio.sleep(_WATCH_S)
            else:
                lead_s *= 2
            await control.end_run(run_id)
            if time.monotonic() > give_up or self.stop.is_set():
                raise trouble

    async def _keep_open(self, control: Control, run_id: str, spec: RunSpec) -> None:
        """Open the run again on a broker that has restarted, so that the routers get pairs."""
        seed = self._experiment.seed_for("source")
        while True:
            await asyncio.sleep(_WATCH_S)
            with contextlib.suppress(StackError):
                try:
                    await control.call("broker", "GET", f"/v1/runs/{run_id}")
                except Refused:
                    # A new seed, so that no pair from before the restart comes round again.
                    seed = derive(seed, "restart")
                    links = (each._replace(times_s=None) for each in self._announcements(spec))
                    await control.open_run(run_id, spec, seed, links)

    async def _turn(self, control: Control, name: str) -> None:
        rule = self.recording.manifest.plan.rules[name]
        skipped = found if (found := self._skipped(rule)).any() else None
        attack = attack_on(control.stack, self.recording, self._experiment.estimated, skipped)
        processes = self._processes or processes_for(attack)
        async with contextlib.AsyncExitStack() as cleanup:
            senders = attack.connected() if processes == 1 else spread(attack, processes)
            send = await cleanup.enter_async_context(senders)
            before = await control.statuses()
            run_id, spec = await self._open(control, self.recording.spec(rule))
            cleanup.push_async_callback(control.end_run, run_id)
            cleanup.callback(asyncio.create_task(self._keep_open(control, run_id, spec)).cancel)

            records = self.recording.records[name] = Records(len(attack.workload))
            # Which fills in the idle spells that were skipped, before the records are stored.
            cleanup.callback(self.recording.served, name)
            cleanup.callback(records.close)
            report, steal = partial(records.add, spec.origin_unix_s, spec.unit_s, skipped), Steal()
            await send(run_id, spec.origin_unix_s, report, self.stop)
            if (stolen := steal.share) is not None:
                self._note(cpu_steal=self.recording.manifest.cpu_steal | {name: stolen})

            after = await control.statuses()
            faults = faults_between(before, after, spec.demand.period_s if spec.clocked else None)
            during = (f"During {name}, {fault}." for fault in faults)
            self._note(faults=(*self.recording.manifest.faults, *during))
            if spec.source == "live" and (devices := device_names(before)):
                self._note(pairs_from=devices)

    async def run(
        self,
        stack: Stack,
        keep: Callable[[Recording], None] = lambda _: None,
        give_up: Callable[[Recording], bool] = lambda _: False,
    ) -> Recording:
        """Drive every policy. `keep` is called after each, so that a crash loses at most one.

        Raises StackError only if nothing was measured.
        """
        await self.prepare(stack)
        plan, cut_short = self.recording.manifest.plan, None
        self._note(cut_short="the run did not finish")
        async with Control(stack) as control:
            try:
                await control.require_servers()
                for name in plan.rules:
                    if self.stop.is_set():
                        break
                    self.current = name
                    await self._turn(control, name)
                    keep(self.recording)
                    if give_up(self.recording):
                        cut_short = "the run was given up"
                        break
            except StackError as error:
                if not self.recording.records and not self.stop.is_set():
                    raise
                cut_short = f"the run could not go on: {error}"
        self.current = None
        stopped = "the run was stopped before its end"
        self._note(cut_short=stopped if self.stop.is_set() else cut_short)
        keep(self.recording)
        return self.recording
