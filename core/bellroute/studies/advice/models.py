"""From a log to the models of its backends that fit it, and the policy that made it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bellroute.compare.search import edge
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import MIN_LOAD
from bellroute.logs import routing
from bellroute.logs.backends import Doubt, Hypothesis, Inference, infer
from bellroute.logs.trace import Trace
from bellroute.model.fleet import MAX_ROUTERS, MAX_SLOTS, MAX_SLOTS_IN_ALL, DisciplineName
from bellroute.studies.advice.replay import Replay, Reproduction, Responses
from bellroute.studies.advice.scenario import Scenario

# The balancers that proxies come with. The first is what they all do unless told otherwise.
EVERYDAY = ("round-robin", "least-connections", "power-of-two", "random")
_MAX_LOAD = 0.99
# Logged times are shuffled over about this many requests, which keeps slow changes of the mix.
_SHUFFLED = 1000

ScenarioOf = Callable[[Experiment], Scenario]


@dataclass(frozen=True, kw_only=True)
class Backends:
    """A log's backends, as stated or inferred. What the log cannot tell is None.

    Attributes:
        discipline: "none" if requests do not slow each other. Then there are no `slots`.
        names: The backends as the log names them, in the order of the fleet's speeds.
        fits: The disciplines and slots that the advice allows for, likeliest first.
        contradicted: The stated discipline or slots do not fit the log.
        current_assumed: The current policy was neither stated nor plain.
    """

    discipline: Literal[DisciplineName, "none"] | None
    servers: int
    slots: int | None
    mean_service_ms: float | None
    names: tuple[str, ...] = ()
    log_format: str | None = None
    fits: tuple[Hypothesis, ...] = ()
    doubt: Doubt | None = None
    contradicted: bool = False
    current_assumed: bool = False


@dataclass(frozen=True)
class Model:
    """The log with the true sizes and the fleet of one hypothesis."""

    experiment: Experiment
    hypothesis: Hypothesis | None = None
    outside_ms: float = 0.0


@dataclass(frozen=True)
class Fitted:
    """The models that fit a log, likeliest first, and how well that one gives it back."""

    models: list[Model]
    current: str | None
    backends: Backends | None = None
    reproduction: Reproduction | None = None


def with_true_sizes(trace: Trace | None, stated: dict[str, Any]) -> Trace | None:
    """A log of response times with what it shows of its backends, given the stated options."""
    if trace is None or not (trace.inferred or trace.includes_queueing):
        return trace
    log = trace.inferred.log if trace.inferred else trace
    found = infer(log, stated.get("discipline"), stated.get("slots"))
    return found.under(found.fits[0]) if found.fits else replace(found.log, inferred=found)


def _as_logged(base: Experiment, log: Trace, given: Collection[str]) -> Experiment:
    """The experiment with the routers and servers that the log shows, unless they were given."""
    found = {}
    if log.routers is None and (log.proxies is not None or log.backend_names):
        found["routers"] = (
            1 if log.proxies is None else min(int(log.proxies.max()) + 1, MAX_ROUTERS)
        )
    if log.backend_names and "speeds" not in given:
        found["servers"] = len(log.backend_names)
    return base.changed(**{name: value for name, value in found.items() if name not in given})


def _serving(base: Experiment, log: Trace, hypothesis: Hypothesis, sizes: Any) -> Experiment:
    """The experiment with these true sizes, on servers that follow a hypothesis."""
    discipline, slots = hypothesis.discipline, hypothesis.slots
    if discipline == "none":
        # Twice the slots that were ever in use, so that no sensible policy fills them.
        times = np.arange(len(log.sizes)) if log.times_s is None else log.times_s
        ends = np.sort(times + log.sizes * (log.seconds_per_unit or 0.0))
        peak = int((np.arange(len(ends)) - ends.searchsorted(times)).max())
        discipline, slots = "fcfs", min(2 * peak // base.servers + 8, MAX_SLOTS)
    slots = min(slots, MAX_SLOTS_IN_ALL // base.servers)
    trace = replace(base.trace or log, sizes=sizes, includes_queueing=False)
    return replace(base, trace=trace, discipline=discipline, slots=slots)


def _recovered(base: Experiment, found: Inference, hypothesis: Hypothesis, ms: float) -> Model:
    """The model in which each request's size follows from its own times."""
    assert found.visits is not None
    visits, sizes = found.visits, found.under(hypothesis).sizes
    if base.servers == len(found.log.backend_names):
        sizes = sizes * base.fleet.speed[visits.server]
    there_s = float(np.mean(visits.finish - visits.arrive)) - hypothesis.delay_s
    outside_ms = float(found.log.sizes.mean()) * ms - there_s * 1e3
    return Model(_serving(base, found.log, hypothesis, sizes), hypothesis, outside_ms)


def _scaled(base: Experiment, log: Trace, under: Hypothesis, policy: str, own: ScenarioOf) -> Model:
    """The model whose sizes are the logged times, scaled down until a replay has their mean."""
    if under.discipline == "none" or base.trace is None:
        return Model(_serving(base, log, under, log.sizes), under)
    # Requests that met at a backend were slow together. Left in their order, they would meet again
    # under the current policy alone, and any other would seem to cure that.
    places = np.arange(count := len(log.sizes))
    rows = np.argsort(places + _SHUFFLED * np.random.default_rng(0).random(count))
    seen = base.trace.estimates
    base = replace(base, trace=replace(base.trace, estimates=seen if seen is None else seen[rows]))
    scenario = own(_serving(base, log, under, log.sizes[rows]))
    logged = scenario.own_load or MIN_LOAD
    replay, settings = (
        Replay(scenario),
        scenario.question.experiment.settings,
    )
    now, most = replay.candidates.make(policy), min(logged, _MAX_LOAD)

    def explains(load: float) -> bool:
        changed = replace(settings, load=max(load, MIN_LOAD))
        return load * replay.responses(now, changed).mean.mean >= logged * replay.unit_ms

    share = edge(explains, most, 0.0, most / 250) / logged
    return Model(_serving(base, log, under, log.sizes[rows] * share), under)


def _only(values: set[Any]) -> Any:
    return values.pop() if len(values) == 1 else None


def fit_models(
    base: Experiment,
    given: Collection[str],
    current: str | None,
    unit_s: float | None,
    own: ScenarioOf,
) -> Fitted:
    """The models of a log's backends. What is among the options `given` stays as it is.

    `own` gives an experiment's scenario at the log's own pace.
    """
    if (trace := base.trace) is None:
        return Fitted([Model(base)], current)
    base, found, ms = _as_logged(base, trace, given), trace.inferred, 1e3 * (unit_s or 0.0)
    backends = Backends(
        discipline=base.discipline if "discipline" in given else None,
        servers=base.servers,
        slots=base.slots if "slots" in given else None,
        mean_service_ms=None if found else float(trace.sizes.mean()) * ms or None,
        names=trace.backend_names,
        log_format=trace.format,
        doubt=found.doubt if found else None,
    )
    if found is None or not ms or not own(base).replayed:
        return Fitted([Model(base)], current, backends)

    plain = routing.balancer(trace, found.visits) if found.visits else None
    if found.visits and base.servers == len(trace.backend_names):
        if found.fits and "speeds" not in given:
            base = replace(base, speeds=routing.speeds(trace, bool(plain)))
        weights = routing.weights(found.visits.server).clip(max=1000)
        if plain == "round-robin" and (weights != base.fleet.weights).any():
            plain = ":".join(map(str, ("round-robin", *weights)))
    backends = replace(backends, current_assumed=not (current or plain))
    current, logged = current or plain, Responses.of(found.log.sizes * ms)
    if found.fits:
        models = [_recovered(base, found, each, ms) for each in found.fits]
    else:
        current = current or EVERYDAY[0]
        kinds: list[Any] = [base.discipline] if "discipline" in given else ["fcfs", "shared"]
        # With not even the number of servers known, nothing can be promised.
        sure = found.queues and (trace.backend_names or "servers" in given)
        kinds += ["none"] * (len(kinds) > 1 and not sure)
        tried = (Hypothesis(kind, base.slots) for kind in kinds)
        models = [_scaled(base, found.log, each, current, own) for each in tried]

    # The log's p99 tells scaled models apart, and its mean the balancers that may have made it.
    rivals = models[: 1 if found.fits else 2]
    options = [(each, Replay(own(each.experiment), each.outside_ms)) for each in rivals]
    replays = [
        (model, name, replay.responses(replay.candidates.make(name)), replay.question.real_times)
        for model, replay in options
        for name in ([current] if current else EVERYDAY)
    ]
    best, current, modelled, in_time = min(
        replays,
        key=lambda r: abs(
            r[2].mean.mean - logged.mean.mean if found.fits else r[2].p99 - logged.p99
        ),
    )
    models.sort(key=lambda model: model is not best)
    fits = tuple(model.hypothesis for model in models if model.hypothesis)
    slots = _only({None if each.discipline == "none" else each.slots for each in fits})
    backends = replace(
        backends,
        discipline=_only({each.discipline for each in fits}),
        slots=slots if found.fits else backends.slots,
        mean_service_ms=float(trace.sizes.mean()) * ms if found.fits else None,
        fits=fits,
        contradicted=found.contradicted,
    )
    check = Reproduction.of(current, logged, modelled, in_time and not found.contradicted)
    return Fitted(models, current, backends, check)
