"""A server's settings."""

from pydantic import Field, HttpUrl

from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS, Settings
from bellroute_services.serving.settings import RoutingSettings, Seconds


class ServerSettings(RoutingSettings):
    """What a server serves, and what it does meanwhile."""

    index: int = Field(0, ge=0, le=1, description="Which server this is: 0 or 1.")
    max_queue: int = Field(10_000, ge=1, description="The most jobs held, waiting or in service.")
    baseline: str = Field(Settings.baseline, description="warmup, setup:COST or linear.")
    warmup_rate: float = Field(Settings.warmup_rate, description="In model units.")
    mean_service_ms: Seconds = Field(DEFAULT_MEAN_SERVICE_MS, description="One model unit.")
    baseline_command: str | None = Field(None, description="A program to run while idle.")
    upstream: HttpUrl | None = Field(None, description="A backend to POST each payload to.")
    upstream_timeout_s: Seconds = Field(60.0, description="How long the backend may take.")
