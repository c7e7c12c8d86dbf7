"""A server's settings."""

from pydantic import Field, HttpUrl

from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS, Settings
from bellroute_services.serving.settings import RoutingSettings, Seconds


class ServerSettings(RoutingSettings):
    """What a server serves, and what it does meanwhile."""

    index: int = Field(0, ge=0, description="Which server this is, from 0.")
    max_queue: int = Field(10_000, ge=1, description="The most jobs held, waiting or in service.")
    baseline: str = Field(Settings.baseline, description="warmup, setup:COST or linear.")
    warmup_rate: float = Field(
        Settings.warmup_rate, description="The warm-up rate, in model units."
    )
    mean_service_ms: float = Field(
        DEFAULT_MEAN_SERVICE_MS, gt=0, le=1e9, description="The real length of size 1."
    )
    baseline_command: str | None = Field(None, description="A program to run while idle.")
    upstream: HttpUrl | None = Field(None, description="A backend to POST each payload to.")
    upstream_timeout_s: Seconds = Field(
        60.0, description="How long the backend may take. Unset, at least 100 mean jobs."
    )
    upstream_connect_s: Seconds = Field(
        3.0, description="How long a connection or a check may take."
    )
    upstream_check: str | None = Field(
        None,
        pattern=r"^/([^/].*)?$",
        description="A path, such as /health, whose GET gives a status below 400 while it is up.",
    )
