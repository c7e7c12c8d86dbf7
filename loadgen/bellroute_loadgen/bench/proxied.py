"""Sending jobs through a proxy from `bellroute export`, whose backends are the stack's servers."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any

from pydantic_core import from_json

from bellroute.stats.validity import NATIVE
from bellroute_loadgen.bench.http_pool import Answer, HttpPool
from bellroute_loadgen.bench.records import Reply
from bellroute_proto.addresses import Stack
from bellroute_proto.channels import bearer

_MAX_WARM = 200
_WARM_DEADLINE_S = 5


def _reply(answer: Answer) -> Reply:
    if isinstance(answer, str):
        return answer
    status, body = answer
    try:
        reply: dict[str, Any] = from_json(body)
        if status != 200:
            return f"{reply['code']}: {reply['detail']}"
        server = reply["server"].removeprefix("server-")
        decided_by, chosen, held = (reply["decision"] or f"{NATIVE},,").split(",")
        return reply | {
            "server": int(server),
            "decided_by": decided_by,
            "diverted": chosen not in ("", server),
            "buffer_wait": float(held or 0),
        }
    except (ValueError, LookupError, TypeError, AttributeError):
        return f"{status}: the proxy's backends must be the HTTP ports of this stack's servers"


class Proxied:
    """A transport to the proxy that stands in front of one router."""

    def __init__(self, stack: Stack, router: str) -> None:
        self._pool = HttpPool(stack.proxies[router], stack.tls_ca)
        headers = ("content-type", "application/json"), *bearer(stack.route_token)
        self._head = self._pool.head("POST", "/v1/serve", headers)

    async def warm(self, in_flight: int) -> None:
        """Connect ahead."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WARM_DEADLINE_S):
                await self._pool.warm(min(in_flight, _MAX_WARM), "/healthz")

    def route(self, request: dict[str, Any], settle: Callable[[Reply], None]) -> None:
        """Send a job, with what its router must know in the export's default headers."""
        seconds = request["service_time"]
        known = request.get("estimated_time", seconds), request["pair_index"]
        headers = b"\r\nx-service-time: %a\r\nx-pair-index: %d\r\nx-run-id: " % known
        head = self._head + headers + request["run_id"].encode()
        self._pool.send(head, b'{"service_time":%a}' % seconds, lambda got: settle(_reply(got)))

    async def close(self) -> None:
        """Close the connections."""
        await self._pool.aclose()
