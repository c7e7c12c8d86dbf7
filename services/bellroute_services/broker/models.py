"""The broker's control requests and replies, for both HTTP and gRPC."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from bellroute.experiment.runs import MAX_ANNOUNCED_AT_ONCE, MAX_PAIRS, RunSpec

_Size = Annotated[float, Field(ge=0, le=1e9)]
_Angle = Annotated[float, Field(ge=-1e12, le=1e12)]


class CreateRun(BaseModel):
    """A new run."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    spec: RunSpec
    seed: int | None = Field(
        None, ge=0, lt=2**64, description="Fixes the source's draws. It never leaves the broker."
    )
    run_id: str | None = Field(None, pattern=r"^[A-Za-z0-9_-]{1,64}$")


class Announcement(BaseModel):
    """The next requests of a link's first router."""

    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    start: int = Field(ge=0, lt=MAX_PAIRS, description="The first pair index here.")
    link: int = Field(0, ge=0, description="0 for router A, 1 for router C, and so on.")
    sizes: list[_Size | None] = Field(
        max_length=MAX_ANNOUNCED_AT_ONCE,
        description="Seconds, as the router will see them; null where it has no request.",
    )
    angles: list[_Angle | None] | None = Field(
        None,
        max_length=MAX_ANNOUNCED_AT_ONCE,
        description="Needed only where the run's rule is a user's class.",
    )
    times_s: list[_Size] | None = Field(
        None,
        max_length=MAX_ANNOUNCED_AT_ONCE,
        description="When each index is used, from the run's origin. Only a pair log needs them.",
    )

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        for name, values in (("angles", self.angles), ("times_s", self.times_s)):
            if values is not None and len(values) != len(self.sizes):
                raise ValueError(f"{name} and sizes must be of the same length")
        return self


class RunInfo(BaseModel):
    """An open run."""

    run_id: str
    epoch: str = Field(description="New at every start of the broker.")
    spec: RunSpec = Field(description="As it was given, but for any pair log.")
    announced: int
    delivered: list[int] = Field(description="Halves handed to, or measured by, each router.")
    held: int = Field(description="Pairs in the broker's memory now.")
