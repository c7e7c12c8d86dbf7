"""gRPC calls whose errors name the peer."""

from dataclasses import dataclass, field
from typing import Any

import grpc

from bellroute.errors import StackError
from bellroute_proto.channels import bearer

_DEADLINE_S = 30.0
_AUTH_FAILURES = (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED)


@dataclass(frozen=True)
class Peer:
    """A gRPC server, what to call it in a message, and the flag that gives its token."""

    channel: grpc.aio.Channel
    name: str
    token: str | None = field(repr=False)
    token_flag: str

    async def call(self, stub: Any, name: str, request: object) -> Any:
        """The reply to one call of this method of a stub class."""
        method = getattr(stub(self.channel), name)
        try:
            reply = await method(request, timeout=_DEADLINE_S, metadata=bearer(self.token))
        except grpc.aio.AioRpcError as error:
            if error.code() == grpc.StatusCode.UNAVAILABLE:
                raise StackError(f"cannot reach {self.name}: {error.details()}") from None
            hint = f": give {self.token_flag}" if error.code() in _AUTH_FAILURES else ""
            cause = f"{error.details()} ({error.code().name})"
            raise StackError(f"{self.name} refused a call: {cause}{hint}") from None
        if reply is None:
            raise StackError(f"{self.name} gave a reply that cannot be read")
        return reply
