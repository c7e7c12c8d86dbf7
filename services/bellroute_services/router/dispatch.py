"""Getting a job to a server exactly once."""

import itertools
import time
from collections.abc import Awaitable, Callable, Container
from typing import cast

from bellroute.model.fleet import FLEET, Fleet
from bellroute_proto.channels import bearer
from bellroute_proto.v1 import server_pb2
from bellroute_services.router.models import DecidedBy, Decision, RouteRequest
from bellroute_services.router.retries import Attempt, Retries
from bellroute_services.router.server_link import ServerLink
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.jobs import RETRY_WINDOW_S
from bellroute_services.serving.settings import RouterSettings

Routed = tuple[Decision, server_pb2.Completion]

_MOVABLE = ("unavailable", "upstream_failed")


class Dispatch:
    """The links to the servers, failover between them, and which request went where."""

    def __init__(
        self, settings: RouterSettings, epoch: str, job_token: str | None, fleet: Fleet = FLEET
    ) -> None:
        self.retries = Retries(epoch)
        self.servers = [
            ServerLink(number, address, bearer(job_token), settings, fleet, self.retries)
            for number, address in enumerate(settings.servers_in(fleet))
        ]
        self._turns = itertools.cycle(fleet.rotation.tolist())
        self._window_closes = time.monotonic() + RETRY_WINDOW_S
        self.diverted = 0

    def require_every_id(self) -> None:
        """Refuse an unknown id while it may be one that was lost with an earlier journal.

        Each server that met that journal has listed its ids. One that is down, or has restarted
        since, cannot.
        """
        left_s = self._window_closes - time.monotonic()
        met = [link.met_other_journal for link in self.servers] if left_s > 0 else []
        if any(met) and not all(met):
            detail = (
                "this router lost its request ids, and a server cannot say which it served: "
                "send a first try to the other router, or with no request_id"
            )
            raise ServiceError("unavailable", detail, retry_safe=False, retry_after_s=left_s)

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
            decision["server"] = next(n for n in self._turns if n in best)
            decision["diverted"] = True
            self.diverted += 1
        return True

    async def first(
        self,
        request: RouteRequest,
        job: server_pb2.Job,
        attempt: Attempt | None,
        choose: Callable[[RouteRequest], Awaitable[Decision]],
    ) -> Routed:
        """Choose a server for a first try, and fail over if that one rejects it."""
        maybe_served, may_still_run, rejected_by = False, False, set[int]()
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
                may_still_run = maybe_served and done.error.code != "upstream_failed"
                rejected_by.add(decision["server"])
                movable = not maybe_served and done.error.code in _MOVABLE
                if not (movable and self.fail_over(decision, rejected_by)):
                    done.error.retry_safe = not maybe_served
                    raise ServiceError.from_proto(done.error)
        finally:
            if attempt is not None:
                if not maybe_served:
                    self.retries.forget(attempt)
                elif may_still_run:
                    self.retries.lose(attempt)
                else:
                    self.retries.end(attempt)

    async def again(self, request: RouteRequest, job: server_pb2.Job, attempt: Attempt) -> Routed:
        """Send a retry to the server that had the first try, which alone can recognise it."""
        link, server = self.servers[attempt.server], attempt.server
        unknown = f"server {server} had the first try with this request_id, and may have served it"
        if not link.answers or link.epoch != attempt.server_epoch:
            raise ServiceError("outcome_unknown", unknown, retry_safe=False)
        attempt.retried = job.retry = True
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
