"""A server's settings."""

from pydantic import Field, HttpUrl

from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS, Settings
from bellroute.model.fleet import FLEET
from bellroute_services.serving.settings import RoutingSettings, Seconds


class ServerSettings(RoutingSettings):
    """What a server serves, and what it does meanwhile."""

    index: int = Field(0, ge=0, lt=FLEET.servers, description="Which server this is, from 0.")
    max_queue: int = Field(10_000, ge=1, description="The most jobs held, waiting or in service.")
    baseline: str = Field(Settings.baseline, description="warmup, setup:COST or linear.")
    warmup_rate: float = Field(
        Settings.warmup_rate, description="The warm-up rate, in model units."
    )
    mean_service_ms: Seconds = Field(
        DEFAULT_MEAN_SERVICE_MS, description="The real length of size 1."
    )
    baseline_command: str | None = Field(None, description="A program to run while idle.")
    upstream: HttpUrl | None = Field(None, description="A backend to POST each payload to.")
    upstream_timeout_s: Seconds = Field(60.0, description="How long the backend may take.")
