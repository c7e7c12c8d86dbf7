"""The base class of the broker, the router and the server."""

import bisect
import itertools
import math
import os
import secrets
from abc import abstractmethod
from collections.abc import Coroutine, Iterable, Iterator, Mapping
from typing import Any

from prometheus_client import Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from bellroute_services.serving.logs import error_counts


def metric(name: str, text: str, value: Any, label: str = "") -> Metric:
    """`bellroute_<name>`: a counter if the name ends in `_total`, and otherwise a gauge.

    The value is a number, None if it is unknown, or a mapping from each value of the label.
    """
    family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    if not label:
        return family(f"bellroute_{name}", text, value=math.nan if value is None else value)
    labelled = family(f"bellroute_{name}", text, labels=[label])
    for key, each in value.items():
        labelled.add_metric([key], each)
    return labelled


_BOUNDS_S = (
    *(0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075),
    *(0.1, 0.25, 0.5, 0.75, 1.0, 2.5, 5.0, 7.5, 10.0, 30.0, 100.0, 300.0, 1000.0, 3600.0),
)


class Durations:
    """A histogram of seconds. prometheus_client's own takes locks and scans its buckets."""

    def __init__(self) -> None:
        self.counts, self.sum_s = [0] * (len(_BOUNDS_S) + 1), 0.0

    def add(self, seconds: float) -> None:
        """Count one."""
        self.counts[bisect.bisect_left(_BOUNDS_S, seconds)] += 1
        self.sum_s += seconds


def histogram(name: str, text: str, series: Mapping[str, Durations], label: str = "") -> Metric:
    """`bellroute_<name>`, with a series for each value of the label, or one with no label."""
    family = HistogramMetricFamily(f"bellroute_{name}", text, labels=[label] if label else [])
    for key, each in series.items():
        buckets = zip(
            [*map(str, _BOUNDS_S), "+Inf"], itertools.accumulate(each.counts), strict=True
        )
        family.add_metric([key], list(buckets), each.sum_s)
    return family


class Service(Collector):
    """A service's state and logic. Metrics are read from plain counters, only when scraped."""

    description: str

    def __init__(self, name: str) -> None:
        self.name = name
        self.epoch = secrets.token_hex(8)
        self.draining = False
        self.ports = {"http_port": 0, "grpc_port": 0}
        self._process = ProcessCollector(registry=None)

    @property
    def ready(self) -> bool:
        """Whether it should be sent work."""
        return not self.draining

    def status(self) -> dict[str, Any]:
        """The body of `/v1/status`."""
        return {
            "service": self.name,
            "epoch": self.epoch,
            "pid": os.getpid(),
            "ready": self.ready,
            "errors": dict(error_counts),
            **self.ports,
            **self.details(),
        }

    @abstractmethod
    def details(self) -> dict[str, Any]:
        """Its own part of the status."""

    def collect(self) -> Iterator[Metric]:
        """The body of `/metrics`."""
        yield from self.metrics(self.details())
        yield metric("errors_total", "Calls answered with an error.", error_counts, "code")
        yield from self._process.collect()

    @abstractmethod
    def metrics(self, now: dict[str, Any]) -> Iterator[Metric]:
        """Its own metrics, given its `details`."""

    @abstractmethod
    def background_tasks(self) -> Iterable[Coroutine[Any, Any, None]]:
        """What runs in the background for as long as the service does."""

    def bound(self) -> None:
        """Called once `ports` is known, before any request."""

    async def drain(self, deadline_s: float) -> None:
        """Finish what was accepted, and fail what cannot be finished in time."""
