"""What a comparison finds, as results store it."""

import operator
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from bellroute.model.fleet import Order
from bellroute.solver.informed.result import InformedBound
from bellroute.stats.intervals import Interval
from bellroute.stats.result import PolicyResult

Standing = Literal["meets", "probably meets", "probably misses", "misses"]
Verdict = Literal["proved", "no known rival", "beaten"]
# What the bound does not cover, or that the entangled policy cannot reach the floor.
NoVerdict = Literal[
    "estimated sizes",
    "this fleet",
    "these arrivals",
    "this floor",
    "joint sizes",
    "your own baseline",
]
Proof = Literal["exact", "numerical"]

# A proof needs a lead of this many times the bound's numerical error.
_MARGIN = 3
MIN_BATCHES = 4


@dataclass(frozen=True, kw_only=True)
class TunedPolicy(PolicyResult):
    """A policy at its best parameters, as judged. An interval of no width is exact.

    Attributes:
        objective: The wait that the goal names.
        tuned_split: The `--split` that it was solved for, if it takes one.
        clock: The R of its `--pairing clock:R`, if it waits for a clock.
        standing: Whether it meets the constraints.
        remark: What rules it out, whatever its figures.
        by_name: Whether its name, with the split, stands for exactly the policy that was judged.
        fewest_servers: Given a cap on the wait and no number of servers, the fewest that keep it.
    """

    objective: Interval
    objective_ms: Interval | None
    tuned_split: float | None
    clock: float | None
    uses_pairs: bool
    deployable: bool
    standing: Standing
    remark: str | None
    by_name: bool = True
    fewest_servers: int | None = None


@dataclass(frozen=True)
class Trust:
    """How far the figures simulated on a sample can be trusted.

    Attributes:
        backlogs: The independent backlogs among its requests, under random routing.
        batches: Those that the intervals rest on: one a backlog, but at least `MIN_BATCHES`.
        requests_for_tail: How many it takes to meet enough of the largest sizes.
        pairs_to_settle: The length that the queues' slow swings need, if the sample is shorter.
    """

    requests: int
    backlogs: float
    batches: int
    requests_for_tail: float
    pairs_to_settle: float | None

    @property
    def few_backlogs(self) -> bool:
        """Whether the intervals are likely too narrow to show a winner."""
        return self.backlogs < MIN_BATCHES

    @property
    def unseen_tail(self) -> bool:
        """Whether waits usually read low, for want of the rare huge jobs."""
        return self.requests < self.requests_for_tail


@dataclass(frozen=True)
class Part:
    """A policy and its share of the time. `split` is given if the policy was solved for one."""

    policy: str
    split: float | None
    share: float


@dataclass(frozen=True)
class Rival:
    """One policy, or two in turn in long spells, at the entangled policy's throughput.

    Attributes:
        lead: Its wait less the entangled policy's, as a share of the longer of the two.
        policy: Its name for `--policies`, at the verdict's split and `--order short-first`. If no
            name runs the two in turn, it is one of them, solved for that split. Only `name`
            gives a hold that is longer than an instant.
        searched: False if only the policies that have a formula were tried.
        order: How its bunched pairs are served: `random` only in a file whose rivals did not hold.
    """

    name: str
    parts: tuple[Part, ...]
    wait: Interval
    lead: Interval
    policy: str | None = None
    order: Order = "random"
    searched: bool = True


@dataclass(frozen=True)
class Concession:
    """A classical policy that waits as little as pairs do, at a split with less throughput."""

    policy: str
    split: float
    throughput: float


@dataclass(frozen=True)
class Outright:
    """The entangled policy against every classical policy with at least its throughput.

    Attributes:
        verdict: "proved" if it waits less than the informed bound, "beaten" if a rival waits no
            longer than it, and else "no known rival". None if the question does not apply. The
            classical policies may hold jobs, whatever the experiment's order.
        wait: The entangled policy's wait on this link.
        lead: The share of the bound that it saves if proved, and else the rival's `lead`.
        informed: The bound. It may be left out where a rival wins easily.
        proof_fidelity: The link's fidelity below which there is no proof; None if none is enough.
        no_verdict: Why there is none.
        summary: The sentences that a stored verdict has in place of `no_verdict`, if any.
        proof: Which of the two bounds proves it.
        concession: Where pairs win, what a classical router must give up to wait as little.
        tuned: On shared servers, the entangled policy that simulation chose. No bound applies.
    """

    verdict: Verdict | None
    load: float
    split: float
    wait: float | None = None
    throughput: float | None = None
    lead: float | None = None
    informed: InformedBound | None = None
    rival: Rival | None = None
    proof_fidelity: float | None = None
    no_verdict: NoVerdict | None = None
    summary: Annotated[tuple[str, ...], Field(exclude_if=operator.not_)] = ()
    proof: Proof | None = None
    concession: Concession | None = None
    tuned: str | None = None

    @property
    def withdrawn(self) -> bool:
        """Whether it is a stored win over rivals that could not hold a job, and so may be wrong."""
        held = self.rival is not None and self.rival.order == "short-first"
        return self.verdict in ("proved", "no known rival") and not held


def wait_to_beat(bound: InformedBound | None) -> float:
    """The wait below which a policy is proved to beat every classical one."""
    if bound is None or bound.exact_bound is None:
        return 0.0
    return max(bound.wait_bound - _MARGIN * bound.error, bound.exact_bound)
