"""Replaying a whole log: the response times that a model gives, beside those that were logged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.compare.candidates import Candidate, Candidates
from bellroute.compare.judging import Judge
from bellroute.compare.samples import whole_sample
from bellroute.experiment.settings import Settings
from bellroute.model.workload import Workload
from bellroute.stats.intervals import Interval, ratio
from bellroute.stats.tally import BATCHES
from bellroute.studies.advice.scenario import Scenario

# The shares of the requests at which response times are kept, for the plot.
SHARES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99)
# A replay agrees with the log if its mean is within its own noise, kept between these shares.
_MEAN_TOLERANCE = (0.1, 0.25)
_P99_FACTOR = 1.5
# No backend is quite the model, so a promise allows this share for that.
_MODEL_ERROR = 0.05


@dataclass(frozen=True)
class Responses:
    """Response times in ms: their mean, and their quantiles at `SHARES`."""

    mean: Interval
    quantiles: tuple[float, ...]

    @classmethod
    def of(cls, times: Floats, batch: Ints | None = None) -> "Responses":
        if batch is None:
            batch = np.arange(len(times)) * BATCHES // len(times)
        mean = ratio(*(np.bincount(batch, each).astype(float) for each in (times, None)))
        return cls(mean or Interval(0.0), tuple(np.quantile(times, SHARES).tolist()))

    @property
    def p99(self) -> float:
        return self.quantiles[-1]

    @property
    def noise(self) -> float:
        """Half the width of the mean's interval."""
        return (self.mean.high or 2 * self.mean.mean) - self.mean.mean


@dataclass
class Replay:
    """All of a log's requests in one model of its backends.

    Attributes:
        outside_ms: What each response spent in the proxy and the network, which no policy changes.
    """

    scenario: Scenario
    outside_ms: float = 0.0
    change: Callable[[Workload], Workload] | None = None

    def __post_init__(self) -> None:
        self.question, self.unit_ms = self.scenario.question, self.scenario.unit_ms or 1.0
        self._sample = whole_sample(self.question, self.change)
        self.responses = cache(self._responses)

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates(self.question)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self._sample, self.candidates.make("random"), None)

    def _responses(self, candidate: Candidate, changed: Settings | None = None) -> Responses:
        times, batches = [], []
        for run in self._sample.runs(candidate, changed):
            served, kept = run.served, run.batch >= 0
            service = run.workload.size / run.settings.fleet.speed[served.server]
            times.append((served.buffer_wait + served.queue_wait + service)[kept])
            batches.append(run.batch[kept])
        times_ms = np.concatenate(times) * self.unit_ms + self.outside_ms
        return Responses.of(times_ms, np.concatenate(batches))


@dataclass(frozen=True, kw_only=True)
class Reproduction:
    """The current policy in the fitted model, beside the log.

    Attributes:
        agrees: Whether the model gives back the log. If not, no figure is promised.
        promise: The mean response under the advice, in the least favourable model that fits, with
            a 95% interval for as much new traffic of the same kind. `promised_p99` goes with it.
    """

    policy: str
    logged: Responses
    modelled: Responses
    agrees: bool
    promise: Interval | None = None
    promised_p99: float | None = None

    @classmethod
    def of(cls, policy: str, logged: Responses, model: Responses, possible: bool) -> "Reproduction":
        mean = logged.mean.mean
        close = abs(model.mean.mean / mean - 1) <= np.clip(model.noise / mean, *_MEAN_TOLERANCE)
        tail = logged.p99 / _P99_FACTOR <= model.p99 <= logged.p99 * _P99_FACTOR
        return cls(
            policy=policy, logged=logged, modelled=model, agrees=bool(possible and close and tail)
        )

    def promising(self, predicted: Sequence[Responses]) -> "Reproduction":
        """With a promise from the advice's responses in each model, unless it disagrees."""
        if not self.agrees:
            return self
        misfit = abs(self.modelled.mean.mean - self.logged.mean.mean)
        means = np.array([each.mean.mean for each in predicted])
        # The new traffic has as much noise of its own as the log had.
        noise = 2**0.5 * np.array([each.noise for each in predicted])
        half = noise + misfit + _MODEL_ERROR * means
        low, high = max(float((means - half).min()), 0.0), float((means + half).max())
        p99 = max(each.p99 for each in predicted)
        return replace(self, promise=Interval(float(means.max()), low, high), promised_p99=p99)
