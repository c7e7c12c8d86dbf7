"""One experiment: a workload, the policies to compare on it, and a source of pairs."""

import os
from dataclasses import dataclass, fields
from functools import cached_property, wraps
from typing import Annotated, Any, cast

import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Floats, Ints
from bellroute.errors import InputError, require_type
from bellroute.experiment.own_baseline import self_contained
from bellroute.experiment.settings import DEFAULT_CLOCK, Settings, with_defaults
from bellroute.logs.backends import recover
from bellroute.logs.options import Reading
from bellroute.logs.trace import Trace
from bellroute.model.fleet import FLEET, Fleet
from bellroute.model.formulas import Model
from bellroute.model.joint_sizes import independent, joint_sizes, paired_rows
from bellroute.model.sizes import Empirical, Sizes, parse_sizes, unit_mean
from bellroute.options import Option, declared, flag, take
from bellroute.policies.strategy import Strategy
from bellroute.quantum.link_files import link_from
from bellroute.randomness import generator

_CALIBRATION_SAMPLE = 400_000


def _with_strategy_defaults(kind: type["Experiment"]) -> type["Experiment"]:
    """Note which fields a caller names, since a value that equals the default is still given."""
    generated = kind.__init__

    @wraps(generated)
    def initialise(self: "Experiment", **given: Any) -> None:
        generated(self, **with_defaults(given, given.get("strategy")))
        vars(self)["_given"] = frozenset(given)

    kind.__init__ = initialise  # type: ignore[method-assign]
    return kind


@_with_strategy_defaults
@dataclass(frozen=True, kw_only=True)
class Experiment(Settings):
    """What to run. Every field has the meaning and default of the option of the same name.

    `link`, `trace` and `strategy` take objects, from `find_link`, `read_trace` and `Strategy.read`.
    `baseline` also takes a function of the idle time.
    """

    trace: Annotated[
        Trace | None,
        Option(
            "A request log that supplies the sizes. Repeat it for rotated files; - is stdin.",
            "Trace",
            metavar="FILE",
            repeats=True,
        ),
    ] = None
    strategy: Annotated[
        Strategy | None,
        Option("A saved strategy, used as it is instead of solving.", "Policies", metavar="FILE"),
    ] = None

    def __post_init__(self) -> None:
        require_type(self.trace, Trace | None, "trace", "a Trace, such as read_trace(path)")
        vars(self).update(baseline=self_contained(self.baseline))
        if self.trace is not None:
            vars(self).update(trace=recover(self.trace))
        super().__post_init__()
        if self.strategy is not None:
            self.strategy.check_fleet(self.fleet)
        if self.trace is not None and self.sizes != "exp":
            raise InputError("give either --sizes or --trace: both set the sizes", "sizes")
        if self.trace is None:
            parse_sizes(self.sizes)
        if self.process.kind == "trace":
            if self.trace is None:
                raise InputError("--arrivals trace needs --trace FILE", "arrivals")
            if self.trace.times_s is None:
                raise InputError("--arrivals trace needs times: name a --time-column", "arrivals")
            if self.trace.routers is not None and self.routers != FLEET.routers:
                raise InputError(
                    f"--router-column names two routers, and --routers is {self.routers}: leave "
                    "it out to deal the requests at random",
                    "routers",
                )
            if len(self.trace.sizes) < 2 or self.trace.times_s[-1] <= self.trace.times_s[0]:
                raise InputError(
                    f"every request in {self.trace.name} has the same time, so it has no arrival "
                    "rate to scale: leave out --arrivals trace to use its sizes alone",
                    "arrivals",
                )

    @property
    def given(self) -> frozenset[str]:
        """The fields that were named when it was made. The rest have their defaults."""
        return cast(frozenset[str], vars(self)["_given"])

    def changed(self, **options: Any) -> "Experiment":
        """This experiment with exactly these options changed, whatever their values.

        Any flag of `bellroute simulate` that describes the experiment is a keyword here, and its
        value may be the flag's text, such as a file's name.
        """
        if unknown := sorted(options.keys() - OPTIONS.keys()):
            raise InputError(f"an experiment has no option {unknown[0]!r}", unknown[0])
        options = take(options, OPTIONS)
        if link := take(options, link_from):
            options["link"] = link_from(**{"link": self.link} | link)
        if isinstance(options.get("strategy"), str | os.PathLike):
            options["strategy"] = Strategy.read(options["strategy"])
        if (reading := take(options, Reading)) or "trace" in options:
            arrivals = options.get("arrivals", self.arrivals)
            options["trace"] = trace_from(options.get("trace"), arrivals, **reading)
        return Experiment(**{name: getattr(self, name) for name in self.given} | options)

    @property
    def settings(self) -> Settings:
        """The options alone, without the trace and the strategy."""
        return Settings(**{field.name: getattr(self, field.name) for field in fields(Settings)})

    @property
    def log_sides(self) -> NDArray[np.integer] | None:
        """Each replayed request's router, if the log names it or has a file for each router."""
        if (trace := self.trace) is None or self.process.kind != "trace" or self.paired:
            return None
        own_files = trace.proxies is not None and trace.proxies.max() + 1 == self.routers
        return trace.proxies if trace.routers is None and own_files else trace.routers

    @cached_property
    def log_pairs(self) -> Ints | None:
        """A's row and B's for each pair, if the log names the routers and has pairs with work."""
        trace, ratio = self.trace, self.clock_ratio or DEFAULT_CLOCK
        if trace is None or trace.routers is None:
            return None
        pairs = paired_rows(trace.routers, trace.times_s, ratio)
        return pairs if trace.sizes[pairs].any() else None

    @cached_property
    def joint(self) -> bool:
        """Whether the log's pairs have sizes that are not independent draws from one source."""
        trace, pairs = self.trace, self.log_pairs
        return trace is not None and pairs is not None and not independent(trace.sizes[pairs])

    @cached_property
    def _used(self) -> Ints | slice:
        """The log's rows that a run meets. Where pairs are kept whole: A's halves, then B's."""
        whole = self.joint and (self.paired or self.process.kind != "trace")
        return self.log_pairs.ravel() if whole and self.log_pairs is not None else slice(None)

    @cached_property
    def distribution(self) -> Sizes:
        """The true sizes."""
        trace = self.trace
        return parse_sizes(self.sizes) if trace is None else Empirical(trace.sizes[self._used])

    @cached_property
    def rows(self) -> tuple[Floats, Floats] | None:
        """The sizes and estimates (or sizes again) of those rows, each scaled to mean 1."""
        if self.trace is None:
            return None
        sizes = unit_mean(self.trace.sizes[self._used])
        if self.trace.estimates is None:
            return sizes, sizes
        estimates = self.trace.estimates[self._used]
        return sizes, unit_mean(estimates) if estimates.any() else np.ones_like(sizes)

    @property
    def estimated(self) -> bool:
        """Whether routers see an estimate instead of the true size."""
        has_column = self.trace is not None and self.trace.estimates is not None
        return has_column or self.estimate_error > 0

    @cached_property
    def jobs_for_tail(self) -> float:
        """The jobs that a run needs to meet the sizes' tail. A replayed log has no unseen tail."""
        return 0.0 if self.process.kind == "trace" else self.distribution.jobs_for_tail()

    def blur(self, estimates: Floats, rng: np.random.Generator) -> Floats:
        """Estimates with `estimate_error` applied: a lognormal factor of mean 1."""
        sigma = self.estimate_error
        if not sigma:
            return estimates
        return estimates * rng.lognormal(-(sigma**2) / 2, sigma, len(estimates))

    @cached_property
    def _calibration(self) -> tuple[float, Floats | None]:
        """The weight of an estimate, and the sizes that routers then see."""
        if not self.estimated:
            return 1.0, self.rows[0] if self.rows else None
        rng = generator(0, "calibration")
        sizes, estimates = self.rows or (self.distribution.sample(rng, _CALIBRATION_SAMPLE),) * 2
        estimates = unit_mean(self.blur(estimates, rng))
        spread = float(estimates.var())
        slope = float(np.mean((estimates - 1) * sizes)) / spread if spread > 1e-18 else 0.0
        # Never quite 0, so that a rule can still rank requests by a nearly useless estimate.
        weight = min(max(slope, 1e-3), 1.0)
        return weight, 1 + weight * (estimates - 1)

    @property
    def estimate_weight(self) -> float:
        """A router takes an estimate e to mean the size 1 + weight · (e − 1), by least squares."""
        return self._calibration[0] if self.strategy is None else self.strategy.estimate_weight

    @cached_property
    def model(self) -> Model:
        """The paired Poisson model that strategies are solved for, on the sizes routers see."""
        seen, joint = self._calibration[1], None
        sizes = Empirical(seen) if self.estimated and seen is not None else self.distribution
        if self.joint and seen is not None:
            whole_log = isinstance(self._used, slice)
            joint = joint_sizes(seen[self.log_pairs] if whole_log else seen.reshape(2, -1))
        return Model(self.load, sizes, self.task, self.fleet, joint, self.order)

    @property
    def log_notes(self) -> tuple[str, ...]:
        """How the log was read, and what was made of its routers' sizes."""
        if (trace := self.trace) is None or trace.routers is None:
            return trace.notes if trace else ()
        if self.log_pairs is None:
            return *trace.notes, "No two requests make a pair, so sizes are taken as independent."
        note = f"{self.log_pairs.size:,} of the {len(trace.sizes):,} requests make pairs, whose "
        if (joint := self.model.joint) is None:
            return *trace.notes, f"{note}sizes pass for independent, and are taken to be."
        dropped = self.rows is not None and len(self.rows[0]) < len(trace.sizes)
        note += "joint sizes are used" + ". The other requests are left out" * dropped
        ranges = f". Strategies tell apart up to {max(map(len, joint.cuts)) + 1} ranges of size"
        return *trace.notes, f"{note}{ranges * joint.binned}."


OPTIONS = declared(Experiment, link_from, Fleet, Reading)


def trace_from(trace: Any, arrivals: str | None = None, **reading: Any) -> Trace | None:
    """The trace in one file or several, read with these options. A `Trace` is left as it is."""
    if trace and not isinstance(trace, Trace):
        from bellroute.logs.reader import read_trace

        return read_trace(trace, need_times=str(arrivals).strip().lower() == "trace", **reading)
    for name, value in reading.items():
        if value and name in OPTIONS:
            raise InputError(f"{flag(name)} needs --trace FILE", name)
    return trace or None
