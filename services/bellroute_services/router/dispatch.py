"""Getting a job to a server exactly once."""

import itertools
from collections.abc import Awaitable, Callable, Container
from typing import cast

from bellroute.model.fleet import FLEET, Fleet
from bellroute_proto.channels import bearer
from bellroute_proto.v1 import server_pb2
from bellroute_services.router.models import DecidedBy, Decision, RouteRequest
from bellroute_services.router.retries import Attempt, Retries
from bellroute_services.router.server_link import ServerLink
from bellroute_services.router.settings import RouterSettings
from bellroute_services.serving.errors import ServiceError

Routed = tuple[Decision, server_pb2.Completion]

_MOVABLE = ("unavailable", "upstream_failed")


class Dispatch:
    """The links to the servers, failover between them, and which request went where."""

    def __init__(
        self, settings: RouterSettings, epoch: str, route_token: str | None, fleet: Fleet = FLEET
    ) -> None:
        self.retries = Retries(epoch)
        self.servers = [
            ServerLink(number, address, bearer(route_token), settings, fleet, self.retries.recover)
            for number, address in enumerate(settings.servers_in(fleet))
        ]
        self._turns = itertools.cycle(fleet.rotation.tolist())
        self.diverted = 0

    def fail_over(self, decision: Decision, rejected_by: Container[int] = ()) -> bool:
        """Divert a decision if its server is down or has rejected the job.

        The usable servers take such jobs in turn, by speed, so that no one of them gets them all.
        A server whose backend is down is the last resort, since the backend may be back by now.
        Returns False, and changes nothing, if no server is usable.
        """
        servers, chosen = self.servers, decision["server"]
        if servers[chosen].up and servers[chosen].backend_up and chosen not in rejected_by:
            return True
        usable = {n for n, link in enumerate(servers) if link.up and n not in rejected_by}
        if not usable:
            return False
        best = {n for n in usable if servers[n].backend_up} or usable
        if chosen not in best:
            decision["server"], decision["diverted"] = (
                next(n for n in self._turns if n in best),
                True,
            )
            self.diverted += 1
        return True

    async def first(
        self,
        request: RouteRequest,
        job: server_pb2.Job,
        key: str,
        choose: Callable[[RouteRequest], Awaitable[Decision]],
    ) -> Routed:
        """Choose a server for a first try, and fail over if that one rejects it."""
        attempt = self.retries.begin(key, job.service_time) if request.request_id else None
        maybe_served, rejected_by = False, set[int]()
        try:
            decision = await choose(request)
            job.request_id = decision["request_id"]
            while True:
                link = self.servers[decision["server"]]
                if not link.up:
                    raise ServiceError("unavailable", "no server is up", retry_after_s=1)
                if attempt is not None:
                    job.retry_key = attempt.retry_key
                    job.pair_index, job.decided_by = decision["pair_index"], decision["decided_by"]
                    self.retries.sending(attempt, decision["server"], link.epoch)
                maybe_served = True
                done = await link.send(job)
                if not done.HasField("error"):
                    return decision, done
                # A retry may have been sent after it, and be served even though this try was not.
                maybe_served = not done.error.retry_safe or (
                    attempt is not None and attempt.retried
                )
                rejected_by.add(decision["server"])
                movable = not maybe_served and done.error.code in _MOVABLE
                if not (movable and self.fail_over(decision, rejected_by)):
                    done.error.retry_safe = not maybe_served
                    raise ServiceError.from_proto(done.error)
        except BaseException:
            if attempt is not None and not maybe_served:
                self.retries.forget(key, attempt)
            raise

    async def again(self, request: RouteRequest, job: server_pb2.Job, attempt: Attempt) -> Routed:
        """Send a retry to the server that had the first try, which alone can recognise it."""
        link, server = self.servers[attempt.server], attempt.server
        unknown = f"server {server} had the first try with this request_id, and may have served it"
        if not link.answers or link.epoch != attempt.server_epoch:
            raise ServiceError("outcome_unknown", unknown, retry_safe=False)
        attempt.retried = True
        job.request_id, job.retry_key = request.request_id or "", attempt.retry_key
        job.pair_index, job.decided_by = request.pair_index or 0, "fallback"
        done = await link.send(job)
        if done.HasField("error"):
            error = ServiceError.from_proto(done.error)
            # That this try was turned away says nothing of the first.
            error.body.retry_safe &= done.duplicate
            raise error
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
