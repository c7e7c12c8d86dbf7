"""The base class of the broker, the router and the server."""

import os
import secrets
from abc import ABC, abstractmethod
from collections.abc import Coroutine, Iterable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bellroute_services.serving.logs import error_counts


def metric(name: str, text: str, value: float | Mapping[str, float], label: str = "") -> Metric:
    """`bellroute_<name>`: a counter if the name ends in `_total`, and otherwise a gauge."""
    family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    if not isinstance(value, Mapping):
        return family(f"bellroute_{name}", text, value=value)
    labelled = family(f"bellroute_{name}", text, labels=[label])
    for key, each in value.items():
        labelled.add_metric([key], each)
    return labelled


class _Errors(Collector):
    def collect(self) -> Iterator[Metric]:
        yield metric(
            "errors_total", "Calls that were answered with an error.", error_counts, "code"
        )


class Service(Collector, ABC):
    """A service's state and logic. Metrics are read from plain counters, only when scraped."""

    description: str

    def __init__(self, name: str) -> None:
        self.name = name
        self.epoch = secrets.token_hex(8)
        self.draining = False
        self.ports = {"http_port": 0, "grpc_port": 0}
        self.registry = CollectorRegistry()
        self.registry.register(self)
        self.registry.register(_Errors())
        ProcessCollector(registry=self.registry)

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

    @abstractmethod
    def collect(self) -> Iterator[Metric]:
        """Its metrics."""

    @abstractmethod
    def background_tasks(self) -> Iterable[Coroutine[Any, Any, None]]:
        """What runs in the background for as long as the service does."""

    async def drain(self, deadline_s: float) -> None:
        """Finish what was accepted, and fail what cannot be finished in time."""
        return
