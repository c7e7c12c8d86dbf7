"""The errors that a service answers with, alike on both protocols."""

import grpc
from pydantic import BaseModel, ValidationError

from bellroute.errors import InputError
from bellroute.versioned import explain
from bellroute_proto.v1 import common_pb2, server_pb2

_GRPC = grpc.StatusCode
STATUSES = {
    "invalid": (422, _GRPC.INVALID_ARGUMENT),
    "too_large": (413, _GRPC.INVALID_ARGUMENT),
    "not_json": (415, _GRPC.INVALID_ARGUMENT),
    "not_http": (400, _GRPC.INVALID_ARGUMENT),
    "wrong_method": (405, _GRPC.UNIMPLEMENTED),
    "too_slow": (408, _GRPC.DEADLINE_EXCEEDED),
    "unauthenticated": (401, _GRPC.UNAUTHENTICATED),
    "forbidden": (403, _GRPC.PERMISSION_DENIED),
    "not_found": (404, _GRPC.NOT_FOUND),
    "conflict": (409, _GRPC.FAILED_PRECONDITION),
    "overloaded": (429, _GRPC.RESOURCE_EXHAUSTED),
    "policy_failed": (502, _GRPC.ABORTED),
    "upstream_failed": (502, _GRPC.ABORTED),
    "outcome_unknown": (502, _GRPC.ABORTED),
    "unavailable": (503, _GRPC.UNAVAILABLE),
}

MAX_ID = 128

_MAX_DETAIL = 500
# Listing the faults of a megabyte of nonsense would hold up every other caller.
_MAX_FAULTS_READ = 1000


class ErrorBody(BaseModel):
    """Why a call failed. `retry_safe` is true if the job was certainly not served."""

    code: str
    detail: str
    retry_safe: bool
    retry_after_s: float | None = None
    request_id: str | None = None


class ServiceError(Exception):
    """A call that cannot be carried out."""

    def __init__(
        self, code: str, detail: str, *, retry_safe: bool = True, retry_after_s: float | None = None
    ) -> None:
        super().__init__(detail)
        # A detail may quote the caller, and must still fit in gRPC's trailers.
        detail = detail[:_MAX_DETAIL]
        self.body = ErrorBody(
            code=code, detail=detail, retry_safe=retry_safe, retry_after_s=retry_after_s
        )

    @classmethod
    def invalid(cls, error: ValidationError | InputError) -> "ServiceError":
        if isinstance(error, InputError):
            return cls("invalid", str(error))
        if error.error_count() > _MAX_FAULTS_READ:
            return cls("invalid", f"{error.error_count()} fields are unknown or wrong")
        return cls("invalid", explain(error))

    def about(self, request_id: object) -> "ServiceError":
        """This error, naming the request by whatever the caller gave as its id."""
        if request_id and isinstance(request_id, str):
            self.body.request_id = request_id[:MAX_ID]
        return self

    def to_proto(self) -> common_pb2.Error:
        return common_pb2.Error(**self.body.model_dump(exclude={"request_id"}))

    def to_completion(self, ticket: int = 0) -> server_pb2.Completion:
        return server_pb2.Completion(ticket=ticket, error=self.to_proto())

    @classmethod
    def from_proto(cls, error: common_pb2.Error) -> "ServiceError":
        after = error.retry_after_s if error.HasField("retry_after_s") else None
        return cls(error.code, error.detail, retry_safe=error.retry_safe, retry_after_s=after)
