"""The result of a run, as `report.json` stores it. Times are in model units unless named `_ms`."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import computed_field, model_validator

from bellroute.errors import InputError
from bellroute.experiment.plan import Plan
from bellroute.policies.policy import Needs
from bellroute.presentable import Presentable, Worded
from bellroute.stats.intervals import Interval
from bellroute.stats.validity import gain_from_timing, problems_of

_WAITS = ("buffer_wait", "queue_wait", "size_weighted_wait", "wait_p50", "wait_p99")
FIGURES: tuple[str, ...] = ("wait", "split", "throughput", *_WAITS)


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
        diverted: Requests that went to another server, since the chosen one was down.
        size_error: How far real lengths were from the declared ones, as a share of all the work.
        errors: The commonest error of failed requests, and its count.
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
    diverted: int = 0
    size_error: float = 0.0
    errors: dict[str, int] = field(default_factory=dict)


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


@dataclass(frozen=True)
class Difference:
    """One policy's figures less another's, on the same requests."""

    wait: Interval | None
    throughput: Interval | None


Kind = Literal["bench", "simulate"]
Verdict = Literal["advantage", "disadvantage", "not resolved", "control", "not compared", "invalid"]
_BALANCED = ("classical", "entangled", "oracle")


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Presentable):
    """What `bench` and `simulate` find. Printing it gives the finding and the main figures.

    Attributes:
        finding: The verdict in plain words, a sentence or two for each point.
        problems: Why the run is not valid, in words.
        differences: Each rival's figures less those of the policy that it is compared with.
        cut_short: Why a live run did not reach its end, if it did not.
        faults: Failures of the stack that were seen during a live run.
        pairs_from: `emulated`, or the names of the devices that answered.
        back_channel: What the emulator knew that hardware would not need.
        config: The full configuration, with the rules that ran and what theory expects.
        stored_text: From a file of release 0.1.0, the sentences whose facts it does not hold.
    """

    format: Literal["bellroute-report"] = "bellroute-report"
    format_version: Literal[1] = 1
    kind: Kind
    policies: dict[str, PolicyResult]
    gain: Gain | None
    differences: dict[str, Difference] = field(default_factory=dict)
    cut_short: str | None = None
    faults: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    transport: Literal["http", "grpc"] | None = None
    pairs_from: str = "emulated"
    back_channel: str
    config: Plan
    stored_text: dict[str, tuple[str, ...]] = field(default_factory=dict)

    finding = Worded()
    problems = Worded()

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "differences" in data:
            return data
        return data | {"stored_text": {key: data.get(key, ()) for key in ("finding", "problems")}}

    def __post_init__(self) -> None:
        if unknown := self.policies.keys() - self.config.rules.keys():
            raise InputError(f"config.rules lacks the policy {min(unknown)!r}")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def valid(self) -> bool:
        """Whether the run reached its end, lost nothing and kept time."""
        broken = any(problems_of(policy, self.config) for policy in self.policies.values())
        return not (self.cut_short or self.stored_text.get("problems") or broken or self.shift)

    @property
    def rival(self) -> str:
        """The policy that the gain is over."""
        named, inferred = self.config.rival, self.gain and self.gain.method.startswith("inferred")
        return named if named and named in self.policies and not inferred else "classical"

    @property
    def shift(self) -> float | None:
        """How far timing moved the gap between the compared waits, if too far for the gain."""
        ours, theirs = self.policies.get("entangled"), self.policies.get(self.rival)
        return gain_from_timing(self.gain, ours, theirs) if self.gain and ours and theirs else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def verdict(self) -> Verdict:
        """What the figures allow one to claim. `control` means that no entanglement took part."""
        return self.verdict_if_valid if self.valid else "invalid"

    @property
    def verdict_if_valid(self) -> Verdict:
        """The verdict from the gain alone."""
        entangled, sign = self.policies.get("entangled"), self.gain.sign if self.gain else 0
        if entangled is None or "classical" not in self.config.rules:
            return "not compared"
        if not entangled.decided_by.get("stream") and not entangled.decided_by.get("live"):
            return "control"
        if not sign or self.missed_tail:
            return "not resolved"
        return "advantage" if sign > 0 else "disadvantage"

    @property
    def fewest_jobs(self) -> float:
        """The fewest jobs on which a policy's figures rest."""
        return min((p.measured for p in self.policies.values() if p.measured), default=math.inf)

    @property
    def missed_tail(self) -> bool:
        """Whether the run met too few of the largest jobs for its waits to be trusted."""
        return self.fewest_jobs < self.config.jobs_for_tail

    @property
    def comparison(self) -> tuple[str, list[str]]:
        """The policy with which others are compared, and those others, if any may be."""
        if not self.valid or self.missed_tail:
            return "", []
        rivals = [name for name in self.policies if self.config.rules[name].kind not in _BALANCED]
        for name in ("entangled", "classical"):
            if name in self.policies:
                return name, rivals
        waits = [(policy.wait.mean, name) for name, policy in self.policies.items() if policy.wait]
        least = min(waits)[1] if len(waits) > 1 else ""
        return least, [name for name in self.policies if least and name != least]

    @property
    def own_policies(self) -> list[str]:
        """The user's own policies whose gain over the classical curve can be measured."""
        if not self.config.classical_curve or not self.valid or self.missed_tail:
            return []
        stable = (name for name, policy in self.policies.items() if not policy.unstable)
        return [name for name in stable if self.config.rules[name].kind == "custom"]


def interval_columns(name: str, value: Interval | None) -> dict[str, float | None]:
    """An estimate as the columns `name`, `name_low` and `name_high`."""
    cells = (None,) * 3 if value is None else (value.mean, value.low, value.high)
    return dict(zip((name, f"{name}_low", f"{name}_high"), cells, strict=True))


def policy_rows(result: Result) -> list[dict[str, Any]]:
    """Each policy's figures. The gain, verdict and notes are the run's, but for a user's gain."""
    rows = []
    for name, policy in result.policies.items():
        row: dict[str, Any] = {"policy": name}
        for figure in FIGURES:
            row |= interval_columns(figure, getattr(policy, figure))
        own = result.config.classical_curve and result.config.rules[name].kind == "custom"
        theory = result.config.theory.get(name)
        gain = policy.gain or (None if own else result.gain)
        row |= {
            "theory_wait": None if theory is None else theory.wait,
            **interval_columns("gain", gain),
            "gain_method": None if gain is None else gain.method,
            "verdict": result.verdict,
            "sent": policy.sent,
            "unstable": policy.unstable,
            "notes": " ".join(result.notes) or None,
        }
        rows.append(row)
    return rows
