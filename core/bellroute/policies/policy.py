"""The base class of every policy, built in or a user's own, and the types of its methods."""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from bellroute.arrays import Bools, Bytes, Floats, Ints
from bellroute.errors import InputError, number, require
from bellroute.model.fleet import FLEET, Fleet
from bellroute.model.formulas import Figures, Model
from bellroute.policies.job import Job, Jobs
from bellroute.quantum.planes import Planes
from bellroute.versioned import Stored

if TYPE_CHECKING:
    from bellroute.simulator.block import Block as Block
    from bellroute.solver.planning import Planner as Planner
else:
    # Both lie in higher layers. Policies name them only as types, and take them from here.
    Planner = Block = Any

_RANGE_POINTS = 9
Balancer = Literal["round-robin", "least-connections", "power-of-two", "random"]
Needs = Literal["nothing", "sizes", "replies", "messages"]
# Given a block of every router's jobs and each job's own coin, it returns their servers.
ClosedLoop = Callable[[Block, Floats], Ints]


@dataclass(frozen=True)
class Name:
    """A name as the user wrote it, such as `time-slice:4`, and its form: `time-slice:T`."""

    text: str
    form: str

    @property
    def bare(self) -> str:
        """The name without parameters."""
        return self.text.partition(":")[0]

    def numbers(self, *kinds: Any) -> list[Any]:
        """Its parameters, as values of these types. In a form that ends in ... the last repeats."""
        texts = self.text.split(":")[1:]
        kinds = kinds[: self.form.count(":")] + kinds[-1:] * len(texts) * self.form.endswith("...")
        required = self.form.partition("[")[0].count(":")
        require(len(texts) <= len(kinds), "policies", f"written as {self.form}", self.text)
        values = []
        for text, kind in zip(texts + [""] * (required - len(texts)), kinds, strict=False):
            value = text if kind is str else number(text, "policies", self.form)
            whole = kind is not int or float(value).is_integer()
            require(whole, "policies", f"{self.form} with a whole number", text)
            values.append(kind(value))
        return values


@dataclass(frozen=True)
class Tuning:
    """The values of a policy's parameter that are worth trying. `Planner.at` builds it at one.

    Attributes:
        values: Two values are the ends of a range.
        decimals: Sets `digits`, which otherwise suits the values.
        drawn: The values at which a frontier draws it, if not the grid.
        takes_split: Whether the policy is also solved for a split, which is a second parameter.
        targets_throughput: Whether the value is a throughput, for which it finds its own numbers.
    """

    values: tuple[float, ...] = ()
    decimals: int | None = None
    drawn: tuple[float, ...] = ()
    takes_split: bool = False
    targets_throughput: bool = False
    spell: Callable[[float], str] = str

    @property
    def digits(self) -> int:
        """The decimals to which a value between two of these is rounded."""
        if self.decimals is not None:
            return self.decimals
        if all(isinstance(value, int) for value in self.values):
            return 0
        return max(2, 1 - int(np.floor(np.log10(min(abs(v) for v in (1, *self.values) if v)))))

    @property
    def grid(self) -> list[float]:
        """The values, or points along the range if there are just its two ends."""
        values = sorted(self.values)
        if len(values) == 2:
            space = np.geomspace if values[0] > 0 else np.linspace
            inner = space(values[0], values[1], _RANGE_POINTS)[1:-1].round(self.digits).tolist()
            values = sorted({*values, *inner})
        return values

    def name(self, value: float) -> str:
        """The name of a user's class with this value."""
        return self.spell(int(value) if self.digits == 0 else float(value))


@dataclass(frozen=True)
class ProxyForm:
    """What a proxy does by itself. With no `ends`, the balancer picks among all the servers.

    Attributes:
        ends: Divides the servers into pools: pool i ends before server `ends[i]`.
        cuts: The sizes that divide the pools, each with the share of the jobs on it that count as
            below it.
        period: If above 0, the servers take turns of this length, in the link's schedule.
    """

    balancer: Balancer = "round-robin"
    ends: tuple[int, ...] = ()
    cuts: tuple[tuple[float, float], ...] = ()
    period: float = 0.0


@dataclass(frozen=True)
class Resolved:
    """The policy that a name stands for in one experiment.

    Attributes:
        figures: Its exact figures under paired Poisson arrivals, if there is a formula.
        note: What the user should know of it.
        name: The shortest name for it.
        by_name: Whether that name gives exactly this policy.
        reached: If it was tuned for a throughput, the one that it had on the tuning requests.
    """

    rule: "Policy"
    figures: Figures | None = None
    note: str | None = None
    name: str = ""
    by_name: bool = True
    reached: float | None = None


class Policy(Stored):
    """How one router picks a server. Subclass it and write `server`.

    The constructor's arguments are the policy's parameters. Each router gets its own copy for each
    run, so attributes are that router's own state. For each request the router calls `angle`,
    measures if asked to, and calls `server`.

    Attributes:
        uses_pair_index: False lets a request be decided on arrival, with no wait for a clock tick.
            Such a policy has no pair to measure.
        min_fidelity: A pair whose estimated fidelity is lower counts as missing.
        needs: What a router must learn to run it: "nothing", "sizes", "replies" or "messages".
        equal_treatment: Whether a job of any size is as likely as any other to go to a given
            server.
        fresh_coin: Whether no job's server can be predicted, even from all earlier decisions.
        whole_fleet: Whether `server` may return any server of `job.fleet`. Otherwise it returns 0
            or 1, which picks between the two servers that the schedule gives the pair index.
        tuning: The values of the first parameter that `advise` and `frontier` try. Two values are
            the ends of a range.
    """

    uses_pair_index = True
    min_fidelity = 0.0
    needs: Needs = "sizes"
    equal_treatment = False
    fresh_coin = False
    whole_fleet = False
    tuning: tuple[float, ...] = ()

    # The rest of the traits are for built-in policies. `kind` is the name, and a stored field.
    kind: str
    # The planes of the Bloch sphere in which its angles lie. None takes the link's best.
    planes: Planes | None = None
    # Whether a router can run it, and not only the simulator.
    live: ClassVar[bool] = True
    # Whether `advise` and `frontier` compare it without being asked to.
    rival: ClassVar[bool] = True
    # Whether it is solved for a split, which studies then vary too.
    takes_split: ClassVar[bool] = False
    # Whether formulas give its numbers, so that a saved one can be checked against the workload.
    solved: ClassVar[bool] = False
    # The balancer of nginx and HAProxy that does just what it does, if there is one.
    in_proxy: ClassVar[Balancer | None] = None
    # Each way to name it, with a summary. By default its kind and fields, with its docstring.
    forms: ClassVar[dict[str, str]] = {}

    def angle(self, job: Job) -> float | None:
        """The angle θ in radians at which to measure this router's half, or None not to.

        Perfect pairs give outcomes with E[ab] = cos 2(θ_A − θ_B). Other states are measured in
        their best planes, where E[ab] = t₁ cos 2θ_A cos 2θ_B + t₂ sin 2θ_A sin 2θ_B and an outcome
        may be biased. The angle may depend on the job and its coins but not on earlier jobs, since
        the `stream` source must know router A's ahead.
        """
        return None

    def server(self, job: Job, outcome: int | None) -> int:
        """The server's index. `outcome` is +1 or −1, or None if nothing was measured."""
        raise NotImplementedError

    def replied(self, server: int) -> None:
        """Called when a job that this router sent there has finished, if `needs` is "replies"."""

    def angles_for(self, jobs: Jobs) -> ArrayLike:
        """`angle` for many jobs at once, with NaN for None."""
        return np.array([self.angle(job) for job in jobs], float)

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> ArrayLike:
        """`server` for many jobs at once, with an outcome of 0 for None.

        Write it with NumPy or Numba to simulate at compiled speed.
        """
        return [self.server(j, got or None) for j, got in zip(jobs, outcomes.tolist(), strict=True)]

    def route(self, job: Job, outcome: int | None) -> int:
        """`server`, as an index into the whole fleet."""
        server = self.server(job, outcome)
        if self.whole_fleet or job.fleet.alternates:
            return server
        return job.scheduled(2 * job.pair_index + server)

    def routes(self, jobs: Jobs, outcomes: Bytes) -> ArrayLike:
        """`route` for many jobs at once."""
        server = self.servers_for(jobs, outcomes)
        if self.whole_fleet or jobs.fleet.alternates:
            return server
        return jobs.scheduled(2 * jobs.pair_index + np.asarray(server, np.int64))

    def closed_loop(self, fleet: Fleet) -> ClosedLoop | None:
        """For a policy that follows the queues, what simulates all its routers together."""
        return None

    def directions(self, jobs: Jobs) -> tuple[Floats, Floats, Bools]:
        """A vector along (cos 2θ, sin 2θ) for each job, and whether it has an angle at all."""
        turn = 2 * np.asarray(self.angles_for(jobs), float)
        return np.cos(turn), np.sin(turn), ~np.isnan(turn)

    def start(self) -> "Policy":
        """What one router runs: a copy, or the policy itself if it is frozen, and so stateless."""
        frozen = getattr(getattr(self, "__dataclass_params__", None), "frozen", False)
        return self if frozen else copy.deepcopy(self)

    def may_measure(self) -> bool:
        """Whether it can ask for entangled pairs."""
        return type(self).angle is not Policy.angle

    def is_compiled(self) -> bool:
        """Whether the simulator can run it without a Python call for each job."""
        return type(self).servers_for is not Policy.servers_for or bool(self.closed_loop(FLEET))

    @classmethod
    def parameters(cls) -> list["dataclasses.Field[Any]"]:
        """The fields that a strategy file stores."""
        return [f for f in dataclasses.fields(cls) if f.name != "kind"]  # type: ignore[arg-type]

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        """What a name stands for. The planner has the workload, the split and the solver."""
        types = get_type_hints(cls)
        return planner.with_figures(cls(*name.numbers(*(types[f.name] for f in cls.parameters()))))

    @classmethod
    def tuning_for(cls, name: str, model: Model) -> Tuning:
        """What a study may vary in the policy of this name."""
        return Tuning(cls.tuning, takes_split=cls.takes_split)

    @classmethod
    def at(cls, name: str, value: float, planner: Planner) -> Resolved:
        """The policy at one value of its tuning."""
        return planner.resolve(f"{name}:{value:g}")

    @classmethod
    def is_rival(cls, fleet: Fleet) -> bool:
        """Whether studies of this fleet compare it without being asked to."""
        return cls.rival

    def refit(self, model: Model) -> "Policy":
        """The same policy for another number of servers."""
        return self

    def details(self, size: Callable[[float], str]) -> str:
        """Its numbers in words, to follow its summary. `size` writes a size in the user's unit."""
        return ""

    def proxy_form(self, fleet: Fleet) -> ProxyForm | None:
        """How a proxy runs it alone, or None if the proxy must ask a router."""
        return ProxyForm(self.in_proxy) if self.in_proxy else None

    def figures(self, model: Model) -> Figures | None:
        """Its exact performance under paired Poisson arrivals, if there is a formula."""
        return None

    def busiest_load(self, model: Model) -> float | None:
        """The load on its busiest server, if that is known without a run."""
        return None

    def cycle_pairs(self, model: Model) -> float:
        """How many pairs its schedule takes to repeat, which a run's warm-up must outlast."""
        return 0.0


class Elementwise(Policy):
    """A policy with no state, whose one formula serves for a job and for arrays of jobs."""

    def choose(self, job: Any) -> Any:
        """The server of a `Job`, or the servers of `Jobs`."""
        raise NotImplementedError

    def server(self, job: Job, outcome: int | None) -> int:
        return int(self.choose(job))

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> ArrayLike:
        return np.asarray(self.choose(jobs))


def check(policy: Policy, holds: bool, limit: str, value: float) -> None:
    """Refuse a parameter, as in "time-slice: the period must be at least 0.001, not 0"."""
    if not holds:
        raise InputError(f"{policy.kind}: {limit}, not {value:g}", "policies")
