"""The result of a run, as `report.json` stores it. Times are in model units unless named `_ms`."""

from dataclasses import dataclass, field
from typing import Literal

from bellroute.experiment.plan import Plan
from bellroute.policies.policy import Needs
from bellroute.presentable import Presentable
from bellroute.stats.intervals import Interval


@dataclass(frozen=True)
class Band:
    """The jobs whose size is at least `low` and below `high` (None: no limit)."""

    low: float
    high: float | None
    jobs: int
    wait: Interval | None


@dataclass(frozen=True, kw_only=True)
class Timing:
    """How faithfully a live run followed its schedule. None where nothing was measured.

    Attributes:
        lateness_p50_ms: From a request's scheduled time to its real send.
        latency_p50_ms: From a request's scheduled time to its reply.
        overhead_p50_ms: That latency, less the request's wait and service time.
        a_first: Of the bunched pairs, the share in which A's job reached the server first.
        replay_wait: The mean wait of ideal servers, given the scheduled arrivals and the
            recorded decisions.
        wait_error: The measured wait's relative distance from `replay_wait`.
        utilisation: The share of the run for which each server was busy, by its own clock.
        preemptions: How often each server's baseline task was interrupted.
        cpu_steal: The share of the generator's machine's CPU time that its host withheld.
    """

    lateness_p50_ms: float | None = None
    lateness_p99_ms: float | None = None
    lateness_max_ms: float | None = None
    latency_p50_ms: float | None = None
    latency_p99_ms: float | None = None
    overhead_p50_ms: float | None = None
    overhead_p99_ms: float | None = None
    a_first: float | None = None
    replay_wait: float | None = None
    replay_throughput: float | None = None
    wait_error: float | None = None
    throughput_error: float | None = None
    utilisation: tuple[float, ...] = ()
    preemptions: tuple[int, ...] = ()
    cpu_steal: float | None = None


@dataclass(frozen=True, kw_only=True)
class Gain(Interval):
    """The classical wait less the entangled wait at equal throughput.

    `rough`: the run was too short to show the classical curve's slope, so the mean is only a
    guide, and the interval was stretched if need be to take in 0.
    """

    standard_error: float | None = None
    rough: bool = False
    method: Literal[
        "inferred from decisions", "measured at equal throughput", "measured at equal split"
    ]


@dataclass(frozen=True, kw_only=True)
class PolicyResult:
    """One policy's figures. A figure is None if it was not measured or the queue is unstable.

    Attributes:
        sent: Requests sent, warm-up included. Always `completed` + `failed`.
        measured: Completed requests that count towards the figures.
        split_by_size: The share of pairs that were split, by A's band and then B's.
        decided_by: Completed requests, by what decided them.
        one_sided_fallbacks: Pairs in which only one router fell back; these are routed at random.
        unstable: Why the queues grow without limit, if they do.
        timing: Live runs only.
        needs: What a router must learn to run it: nothing, sizes, replies or messages.
        gain: For a user's own policy, the classical wait less its own, at equal throughput.
    """

    wait: Interval | None = None
    split: Interval | None = None
    throughput: Interval | None = None
    sent: int = 0
    completed: int = 0
    failed: int = 0
    measured: int = 0
    buffer_wait: Interval | None = None
    queue_wait: Interval | None = None
    size_weighted_wait: Interval | None = None
    wait_p50: Interval | None = None
    wait_p99: Interval | None = None
    wait_by_size: tuple[Band, ...] = ()
    split_by_size: tuple[tuple[float | None, ...], ...] = ()
    decided_by: dict[str, int] = field(default_factory=dict)
    one_sided_fallbacks: int = 0
    unstable: str | None = None
    timing: Timing | None = None
    gain: Gain | None = None
    needs: Needs | None = None


Verdict = Literal["advantage", "disadvantage", "not resolved", "control", "not compared", "invalid"]


@dataclass(frozen=True, kw_only=True)
class Result(Presentable):
    """What `bench` and `simulate` find. Printing it gives the finding and the main figures.

    Attributes:
        verdict: What may be claimed. `control` means that no entanglement took part.
        finding: The same in plain words, a sentence or two for each point.
        problems: Why the run is not valid.
        faults: Failures of the stack that were seen during a live run.
        pairs_from: `emulated`, or the names of the devices that answered.
        back_channel: What the emulator knew that hardware would not need.
        config: The full configuration, with the rules that ran and what theory expects.
    """

    format: Literal["bellroute-report"] = "bellroute-report"
    format_version: Literal[1] = 1
    kind: Literal["bench", "simulate"]
    policies: dict[str, PolicyResult]
    gain: Gain | None
    valid: bool
    verdict: Verdict
    finding: tuple[str, ...]
    problems: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    transport: Literal["http", "grpc"] | None = None
    pairs_from: str = "emulated"
    back_channel: str
    config: Plan

    def __repr__(self) -> str:
        lines = [f"Result of {self.kind}", *self.finding, *self.problems, *self.faults, *self.notes]
        for name, found in self.policies.items():
            figures = {"wait": found.wait, "split": found.split, "throughput": found.throughput}
            shown = [f"{key} {figure.mean:.3f}" for key, figure in figures.items() if figure]
            lines.append(f"{name}: {found.unstable or ', '.join(shown)}")
        return "\n".join(lines)
