"""Getting a job to a server exactly once."""

from collections.abc import Awaitable, Callable
from typing import cast

from bellroute_proto.channels import bearer, open_channel
from bellroute_proto.v1 import server_pb2
from bellroute_services.router.models import DecidedBy, Decision, RouteRequest
from bellroute_services.router.retries import Pin, Retries
from bellroute_services.router.server_link import ServerLink
from bellroute_services.router.settings import RouterSettings
from bellroute_services.serving.errors import ServiceError

Routed = tuple[Decision, server_pb2.Completion]


class Dispatch:
    """The links to both servers, and the memory of which request went where."""

    def __init__(self, settings: RouterSettings, epoch: str, route_token: str | None) -> None:
        self.retries = Retries(epoch)
        self.servers = [
            ServerLink(
                number,
                open_channel(address, settings.tls_ca),
                bearer(route_token),
                settings,
                self.retries.recover,
            )
            for number, address in enumerate((settings.server_0, settings.server_1))
        ]
        self.diverted = 0

    def divert(self, decision: Decision) -> None:
        """Change a decision to the other server."""
        decision["server"], decision["diverted"] = 1 - decision["server"], True
        self.diverted += 1

    async def first(
        self,
        request: RouteRequest,
        job: server_pb2.Job,
        key: str,
        choose: Callable[[RouteRequest], Awaitable[Decision]],
    ) -> Routed:
        """Choose a server for a first try, and move to the other if that one turns it away."""
        pin = self.retries.begin(key, job.service_time) if request.request_id else None
        maybe_served = False
        try:
            decision = await choose(request)
            job.request_id = decision["request_id"]
            while True:
                link = self.servers[decision["server"]]
                if not link.up:
                    raise ServiceError("unavailable", "no server is up", retry_after_s=1)
                if pin is not None:
                    job.retry_key = pin.retry_key
                    job.pair_index, job.decided_by = decision["pair_index"], decision["decided_by"]
                    pin.server, pin.server_epoch = decision["server"], link.epoch
                    self.retries.settle(pin)
                maybe_served = True
                done = await link.send(job)
                if not done.HasField("error"):
                    return decision, done
                # A retry may have been sent after it, and be served even though this try was not.
                maybe_served = not done.error.retry_safe or (pin is not None and pin.retried)
                if maybe_served or done.error.code != "unavailable" or decision["diverted"]:
                    raise ServiceError.from_proto(done.error)
                self.divert(decision)
        except BaseException:
            if pin is not None and not maybe_served:
                self.retries.forget(key, pin)
            raise

    async def again(self, request: RouteRequest, job: server_pb2.Job, pin: Pin) -> Routed:
        """Send a retry to the server that had the first try, which alone can recognise it."""
        link, server = self.servers[pin.server], pin.server
        unknown = f"server {server} had the first try with this request_id, and may have served it"
        if not link.up or link.epoch != pin.server_epoch:
            raise ServiceError("outcome_unknown", unknown, retry_safe=False)
        pin.retried = True
        job.request_id, job.retry_key = request.request_id or "", pin.retry_key
        job.pair_index, job.decided_by = request.pair_index or 0, "fallback"
        done = await link.send(job)
        if done.HasField("error"):
            refusal = ServiceError.from_proto(done.error)
            # That this try was turned away says nothing of the first.
            refusal.body.retry_safe &= done.duplicate or done.error.code != "unavailable"
            raise refusal
        decision: Decision = {
            "request_id": job.request_id,
            "pair_index": done.pair_index,
            "server": server,
            "decided_by": cast(DecidedBy, done.decided_by),
            "buffer_wait": 0.0,
            "diverted": False,
            "duplicate": done.duplicate,
        }
        return decision, done
