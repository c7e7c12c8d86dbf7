"""A router's requests and replies, for both HTTP and gRPC."""

import json
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypedDict

from bellroute.experiment.runs import MAX_PAIRS
from bellroute_services.serving.errors import MAX_ID, ServiceError
from bellroute_services.serving.http_api import MAX_BODY_BYTES
from bellroute_services.serving.jobs import Times

MAX_NESTING = 32

DecidedBy = Literal["stream", "live", "blind", "fallback", "classical"]


class RouteRequest(BaseModel):
    """One customer's request. Times are in seconds."""

    model_config = ConfigDict(
        strict=True,
        extra="forbid",
        allow_inf_nan=False,
        json_schema_extra={"examples": [{"service_time": 0.005}]},
    )

    service_time: float = Field(ge=0)
    pair_index: int | None = Field(
        None,
        ge=0,
        lt=MAX_PAIRS,
        description="The pair to use, or under a clock the planned tick. Unset: the clock picks.",
    )
    run_id: str | None = Field(None, max_length=64, description="Unset: the standing run.")
    request_id: str | None = Field(
        None, max_length=MAX_ID, description="A retry with the same id is not served twice."
    )
    estimated_time: float | None = Field(
        None, ge=0, le=1e9, description="What the router may know, if not the service time."
    )
    payload: Any = Field(None, description="Any JSON value, for a server's real backend.")

    def payload_json(self) -> str:
        """The payload as text, or nothing if there is none."""
        if self.payload is None:
            return ""
        level = [self.payload]
        for _ in range(MAX_NESTING + 1):
            nested = [each for each in level if isinstance(each, dict | list)]
            level = [
                v for each in nested for v in (each.values() if isinstance(each, dict) else each)
            ]
        if nested:
            raise ServiceError("invalid", f"payload may be nested at most {MAX_NESTING} deep")
        try:
            text = json.dumps(
                self.payload, allow_nan=False, ensure_ascii=False, separators=(",", ":")
            )
        except ValueError:
            raise ServiceError("invalid", "payload holds a number that is not finite") from None
        if len(text.encode()) > MAX_BODY_BYTES:
            raise ServiceError("too_large", f"payload may be at most {MAX_BODY_BYTES} bytes")
        return text


class Decision(TypedDict):
    """A router's choice.

    `diverted`: the policy chose another server, which is down. `duplicate`: this repeats the
    answer to an earlier request with the same id.
    """

    request_id: str
    pair_index: int
    server: int
    decided_by: DecidedBy
    buffer_wait: float
    diverted: bool
    duplicate: bool


class RouteReply(Decision, Times):
    """A router's choice, and what became of the job."""
