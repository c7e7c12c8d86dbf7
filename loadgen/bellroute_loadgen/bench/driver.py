"""A benchmark: each policy in turn, on the same workload."""

import asyncio
import contextlib
import copy
import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError, StackError, whole
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.plan import Plan
from bellroute.experiment.runs import MAX_ANNOUNCED_AHEAD, RunSpec
from bellroute.experiment.workload import make_workload
from bellroute.model.workload import Workload
from bellroute.policies.job import Coins, Job
from bellroute.policies.registry import customs
from bellroute.randomness import derive
from bellroute.solver.planning import make_plan
from bellroute_loadgen.bench.attack import Attack, likely_in_flight
from bellroute_loadgen.bench.faults import device_names, faults_between
from bellroute_loadgen.bench.records import Manifest, Recording, Records
from bellroute_loadgen.bench.steal import Steal
from bellroute_loadgen.bench.transports import TransportName
from bellroute_loadgen.bench.workers import MAX_PROCESSES, processes_for, spread
from bellroute_loadgen.control import Control, Refused
from bellroute_proto.addresses import Stack, check_live

# Enough for the default gain to stand about six standard errors above 0.
DEFAULT_PAIRS = 8000

_FIRST_LEAD_S = 0.2
_OPEN_DEADLINE_S = 30.0
_WATCH_S = 0.5

# By pair index: sizes in seconds, angles, and times in seconds.
_Announcement = tuple[Floats, Floats | None, Floats | None]


class Bench:
    """Checks and solves an experiment when made, and drives a stack with it in `run`.

    Attributes:
        recording: What has been measured so far. It can be analysed at any time.
        current: The policy whose turn it is.
        waiting: What keeps that turn from starting, if anything does.
        stop: Set it to end the run early, keeping what was measured.
    """

    def __init__(
        self,
        experiment: Experiment,
        transport: TransportName = "http",
        processes: int | None = None,
    ) -> None:
        check_live(experiment.fleet)
        self._processes = processes is not None and whole(processes, "processes", 1, MAX_PROCESSES)
        if transport not in ("http", "grpc"):
            raise InputError(f"transport must be http or grpc, not {transport!r}", "transport")
        too_long = (
            f"a live run may span at most {MAX_ANNOUNCED_AHEAD} pair indexes or clock ticks: "
            "lower --pairs, or use bellroute simulate"
        )
        if (experiment.pairs or 0) > MAX_ANNOUNCED_AHEAD and experiment.process.kind != "trace":
            raise InputError(too_long, "pairs")
        workload = make_workload(experiment, DEFAULT_PAIRS)
        if workload.pair_index.max() >= MAX_ANNOUNCED_AHEAD:
            raise InputError(too_long, "pairs")
        plan = make_plan(experiment, curves=True)
        if experiment.process.kind != "trace":
            plan = replace(
                plan, settings=replace(plan.settings, pairs=len(workload) // experiment.routers)
            )
        self._experiment = experiment
        self.recording = Recording(Manifest(plan=plan, transport=transport), workload, {})
        self._specs = self._make_specs()
        self.current: str | None = None
        self.waiting: str | None = None
        self.stop = asyncio.Event()

    @property
    def classes(self) -> list[str]:
        """The users' classes that the routers must be allowed to load."""
        return [each.name for spec in self._specs.values() for each in customs(spec.rule)]

    def _make_specs(self) -> dict[str, RunSpec]:
        experiment, plan = self._experiment, self.recording.manifest.plan
        return {
            name: RunSpec(
                rule=rule,
                source=experiment.source,
                link=experiment.link,
                demand=plan.settings.demand,
                clocked=experiment.tick is not None,
                unit_s=plan.settings.unit_s,
                pairs=int(self.recording.workload.pair_index.max()) + 1,
                coin_seed=experiment.seed_for("coins"),
                estimate_weight=plan.estimate_weight,
                fleet=experiment.fleet,
            )
            for name, rule in plan.rules.items()
        }

    def with_plan(self, plan: Plan, workload: Workload | None = None) -> Self:
        """A benchmark of another time scale or fewer policies, which shares this one's `stop`."""
        other, transport = copy.copy(self), self.recording.manifest.transport
        manifest = Manifest(plan=plan, transport=transport)
        other.recording = Recording(manifest, workload or self.recording.workload, {})
        other._specs = other._make_specs()
        return other

    def _note(self, **changes: object) -> None:
        manifest = replace(self.recording.manifest, **changes)  # type: ignore[arg-type]
        self.recording = replace(self.recording, manifest=manifest)

    def _announcement(self, spec: RunSpec, link: int) -> tuple[Floats, Floats | None]:
        """The sizes at a link's first router, and its angles if the broker cannot tell."""
        workload = self.recording.workload
        mine = workload.select(np.flatnonzero(workload.side == 2 * link))
        sizes_s, angles = np.full((2, spec.pairs), np.nan)
        sizes_s[mine.pair_index] = mine.estimate * spec.unit_s
        if not customs(spec.rule):
            return sizes_s, None
        policy, coins = spec.rule.start(), Coins(spec.coin_seed, spec.fleet, link)
        rows = sizes_s[mine.pair_index], mine.pair_index, mine.release(self._experiment.tick)
        seen = (
            Job(0, spec.size(seconds, self._experiment.estimated), index, at, coins)
            for seconds, index, at in zip(*(column.tolist() for column in rows), strict=True)
        )
        angles[mine.pair_index] = np.array([policy.angle(job) for job in seen], dtype=float)
        return sizes_s, angles

    def _times_s(self, spec: RunSpec, link: int) -> Floats | None:
        """When each pair index is used, if a pair log's replay depends on it."""
        if spec.link.pair_log is None or spec.demand.regular:
            return None
        workload, times_s = self.recording.workload, np.zeros(spec.pairs)
        mine = workload.side // 2 == link
        times_s[workload.pair_index[mine]] = workload.time[mine] * spec.unit_s
        return times_s

    def _announcements(self, spec: RunSpec) -> list[_Announcement]:
        """What the source must be told of each link that has two routers."""
        if spec.source != "stream" or not spec.rule.may_measure():
            return []
        links = range(spec.fleet.routers // 2)
        return [(*self._announcement(spec, link), self._times_s(spec, link)) for link in links]

    async def _open(self, control: Control, spec: RunSpec) -> tuple[str, RunSpec]:
        """A run that every router is ready for, and whose start is still ahead."""
        announcements, seed = self._announcements(spec), self._experiment.seed_for("source")
        lead_s, give_up = (
            _FIRST_LEAD_S + 5e-6 * spec.pairs * spec.fleet.links,
            time.monotonic() + _OPEN_DEADLINE_S,
        )
        while True:
            run_id = f"bench-{secrets.token_hex(6)}"
            spec = replace(spec, origin_unix_s=time.time() + lead_s)
            trouble = StackError("the routers did not learn of the run: do they use this broker?")
            try:
                await control.open_run(run_id, spec, seed)
                for link, announcement in enumerate(announcements):
                    await control.announce(run_id, link, *announcement)
                routers = spec.fleet.router_names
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
                    await control.open_run(run_id, spec, seed)
                    for link, (sizes_s, angles, _) in enumerate(self._announcements(spec)):
                        await control.announce(run_id, link, sizes_s, angles, None)

    def _attack(self, stack: Stack) -> Attack:
        manifest, workload = self.recording.manifest, self.recording.workload
        unit_s, tick, fleet = (
            manifest.plan.settings.unit_s,
            self._experiment.tick,
            self._experiment.fleet,
        )
        return Attack(
            stack,
            manifest.transport,
            workload,
            np.arange(len(workload)),
            unit_s,
            self._experiment.estimated,
            likely_in_flight(workload, tick, fleet),
            (workload.size.max() / fleet.speed.min() + (tick or 0.0)) * unit_s,
        )

    async def _turn(self, control: Control, name: str) -> None:
        attack = self._attack(control.stack)
        processes = self._processes or processes_for(attack)
        async with contextlib.AsyncExitStack() as cleanup:
            senders = attack.connected() if processes == 1 else spread(attack, processes)
            send = await cleanup.enter_async_context(senders)
            before = await control.statuses()
            run_id, spec = await self._open(control, self._specs[name])
            cleanup.push_async_callback(control.end_run, run_id)
            cleanup.callback(asyncio.create_task(self._keep_open(control, run_id, spec)).cancel)

            records = self.recording.records[name] = Records(len(attack.workload))
            cleanup.callback(records.close)
            report, steal = partial(records.add, spec.origin_unix_s, spec.unit_s), Steal()
            await send(run_id, spec.origin_unix_s, report, self.stop)
            if (stolen := steal.share) is not None:
                self._note(cpu_steal=self.recording.manifest.cpu_steal | {name: stolen})

            after = await control.statuses()
            faults = faults_between(before, after, spec.demand.period_s if spec.clocked else None)
            self._note(
                faults=(*self.recording.manifest.faults, *(f"During {name}, {f}." for f in faults))
            )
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
        self._note(cut_short="the run did not finish")
        if stack.proxies:
            plan, through = self.recording.manifest.plan, ", ".join(stack.proxies.values())
            note = f"Requests went through the proxies at {through}."
            self._note(plan=replace(plan, notes=(*(n for n in plan.notes if n != note), note)))
        cut_short = None
        async with Control(stack) as control:
            try:
                await control.require_servers()
                for name in self._specs:
                    if not self.stop.is_set():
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
        self._note(
            cut_short="the run was stopped before its end" if self.stop.is_set() else cut_short
        )
        keep(self.recording)
        return self.recording
