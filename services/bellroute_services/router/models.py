"""A router's requests and replies: in JSON, in gRPC, and in a proxy's headers."""

import hashlib
import math
from typing import Any, Literal

import msgspec
from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypedDict

from bellroute.errors import InputError
from bellroute.experiment.runs import MAX_PAIRS
from bellroute_services.serving.errors import MAX_ID, ServiceError
from bellroute_services.serving.http_api import MAX_BODY_BYTES
from bellroute_services.serving.jobs import Times

DecidedBy = Literal["stream", "live", "blind", "fallback", "classical"]
# Sequence numbers take the lower half of the indexes, and hashed keys the upper.
_HALF = MAX_PAIRS // 2


class _Request(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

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


class GameRequest(_Request):
    """One side's round of a game."""

    input: str | int = Field(description="One of this side's labels.")


class RouteRequest(_Request):
    """One customer's request. Times are in seconds."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"service_time": 0.005}]})

    service_time: float = Field(ge=0)
    estimated_time: float | None = Field(
        None, ge=0, le=1e9, description="What the router may know, if not the service time."
    )
    skipped_time: float = Field(
        0.0,
        ge=0,
        le=1e12,
        description="Idle time that the caller has left out of its run so far. Policies add it to "
        "the clock, and only jobs with the same value share a queue.",
    )
    # Once the request is read, this holds the value's JSON text.
    payload: Any = Field(None, description="Any JSON value, for a server's real backend.")


_FIELDS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_VALUE = msgspec.json.Decoder(msgspec.Raw)


def payload_text(value: str | msgspec.Raw) -> str | None:
    """A payload, checked to be JSON but never parsed, so that its numbers keep every digit."""
    try:
        raw = bytes(_VALUE.decode(value) if isinstance(value, str) else value)
        if len(raw) > MAX_BODY_BYTES:
            raise ServiceError("too_large", f"payload may be at most {MAX_BODY_BYTES} bytes")
        return None if raw == b"null" else raw.decode()
    except (ValueError, RecursionError) as error:
        raise InputError(f"payload is not valid JSON: {error}") from None


def parse_request(body: bytes) -> RouteRequest:
    try:
        fields = _FIELDS.decode(body)
    except (ValueError, RecursionError) as error:
        # Its errors name the field. It lets more through in a payload, such as NaN.
        RouteRequest.model_validate_json(body)
        raise InputError(f"payload is not valid JSON: {error}") from None
    if (payload := fields.pop("payload", None)) is None:
        return RouteRequest.model_validate_json(body)
    request = RouteRequest.model_validate_json(msgspec.json.encode(fields))
    request.payload = payload_text(payload)
    return request


class _Reply(TypedDict):
    request_id: str
    pair_index: int
    decided_by: DecidedBy
    buffer_wait: float
    duplicate: bool


class Move(_Reply):
    """One side's action in a round of a game."""

    action: str


class Decision(_Reply):
    """A router's choice.

    `diverted`: the policy chose another server, which is down. `duplicate`: this repeats the
    answer to an earlier request with the same id.
    """

    server: int
    diverted: bool


class RouteReply(Decision, Times):
    """A router's choice, and what became of the job."""


def index_in(index: str, key: str) -> int | None:
    """The pair index that is given, or else a key's, which is the same at every router."""
    if index and not (index.isdecimal() and len(index) < 100):
        raise ServiceError("invalid", "X-Pair-Index must be a whole number, 0 or more")
    if not key.isascii():
        raise ServiceError("invalid", "X-Pair-Key must be ASCII: percent-encode it")
    if index or not key:
        return int(index) if index else None
    if key.isdecimal() and len(key) < 20 and int(key) < _HALF:
        return int(key)
    return _HALF + int.from_bytes(hashlib.blake2b(key.encode(), digest_size=8).digest()) % _HALF


def seconds_in(size: str, scale: str) -> float:
    """BASE + PER_UNIT × the size, or NaN if the size is no amount."""
    try:
        base, per_unit = map(float, scale.split(",")) if scale else (0.0, 1.0)
    except ValueError:
        raise ServiceError("invalid", "X-Size-Scale must be BASE,PER_UNIT in seconds") from None
    try:
        return base + per_unit * amount if (amount := float(size)) >= 0 else math.nan
    except ValueError:
        return math.nan


def max_wait_in(text: str) -> float:
    """The longest that a proxy lets its request wait for a tick."""
    try:
        if (seconds := float(text or "inf")) >= 0:
            return seconds
    except ValueError:
        pass
    raise ServiceError("invalid", "X-Max-Wait must be a number of seconds, 0 or more")
