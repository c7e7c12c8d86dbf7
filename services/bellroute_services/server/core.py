"""The server: its queue, and serving jobs by emulation or on a real backend."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Coroutine, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from prometheus_client import Histogram
from prometheus_client.core import Metric

from bellroute.model.baseline import parse_baseline
from bellroute.model.fleet import FLEET
from bellroute_proto.timers import call_at
from bellroute_proto.v1 import server_pb2
from bellroute_services.server.meter import Meter
from bellroute_services.server.program import Program
from bellroute_services.server.retry_cache import CachedJob, Reply, RetryCache
from bellroute_services.server.settings import ServerSettings
from bellroute_services.serving import logs
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.http_api import MAX_BODY_BYTES
from bellroute_services.serving.service import Service, metric
from bellroute_services.serving.timers import wait_until

MAX_PAYLOAD_BYTES_QUEUED = 256 << 20
# Retry keys go back to a router in batches, which must fit in a message.
_MAX_ID_LENGTH = 512


@dataclass(slots=True)
class _Queued:
    job: server_pb2.Job
    side: int
    reply: Reply
    record: CachedJob | None
    arrival: float


class Server(Service):
    """One queue. Times inside are monotonic, and become Unix times on the way out.

    An emulated job starts at the later of its arrival and the last job's finish, and finishes
    its service time after that. Timers only send the replies, so their error never adds up.
    """

    description = "One first-come, first-served queue."

    def __init__(self, settings: ServerSettings) -> None:
        super().__init__(f"server-{settings.index}")
        self._settings = settings
        self._free_at = now = time.monotonic()
        self._to_unix = time.time() - now
        task = parse_baseline(settings.baseline, settings.warmup_rate)
        self._meter = Meter(task, settings.mean_service_ms / 1e3, now)
        self._queue: deque[_Queued] = deque()
        self._payload_bytes = 0
        self._wakeup = asyncio.Event()
        self._timer_set = False
        self._head_started = False
        self.retry_caches = [RetryCache() for _ in range(FLEET.routers)]
        self._counts = dict.fromkeys(
            ("accepted", "completed", "failed", "refused", "duplicates"), 0
        )
        self._wait_s = 0.0
        self._waits = Histogram(
            "bellroute_queue_wait_seconds", "Wait in the queue.", registry=self.registry
        )
        self._program = Program(settings.baseline_command) if settings.baseline_command else None

    def submit(self, job: server_pb2.Job, side: int, reply: Reply) -> None:
        """Take a job. `reply` is called once, with its completion or an error."""
        now = time.monotonic()
        if job.retry_key and self.retry_caches[side].repeat(job, reply):
            self._counts["duplicates"] += 1
            return
        if error := self._reason_to_reject(job):
            self._counts["refused"] += 1
            error.body.request_id = job.request_id[:_MAX_ID_LENGTH]
            logs.refused(error)
            reply(server_pb2.Completion(ticket=job.ticket, error=error.to_proto()))
            return
        self._counts["accepted"] += 1
        record = self.retry_caches[side].begin(job.retry_key) if job.retry_key else None
        if self._program and not self._queue:
            self._program.pause()
        self._queue.append(_Queued(job, side, reply, record, now))
        self._payload_bytes += len(job.payload_json)
        if self._settings.upstream is not None:
            self._wakeup.set()
        elif not self._timer_set:
            self._release()

    def _reason_to_reject(self, job: server_pb2.Job) -> ServiceError | None:
        names = len(job.retry_key) + len(job.request_id) + len(job.decided_by)
        if names > _MAX_ID_LENGTH or len(job.payload_json) > MAX_BODY_BYTES:
            return ServiceError("too_large", "a job's ids or payload are too long")
        longest = self._settings.max_service_s
        if not 0 <= job.service_time <= longest:
            return ServiceError("invalid", f"service_time must be from 0 to {longest:g} seconds")
        if self.draining:
            return ServiceError("unavailable", f"{self.name} is stopping", retry_after_s=1)
        full = len(self._queue) >= self._settings.max_queue
        if full or self._payload_bytes > MAX_PAYLOAD_BYTES_QUEUED:
            hint = max(self._queue[0].job.service_time, 0.01)
            return ServiceError(
                "overloaded", f"the queue of {self.name} is full", retry_after_s=hint
            )
        return None

    def _begin(self, start: float) -> float:
        """Start the first job. Returns the length of the idle spell that it ends, if any."""
        self._head_started = True
        if self._queue[0].arrival <= self._free_at:
            return 0.0
        self._meter.preempt(start - self._free_at)
        return start - self._free_at

    def _release(self) -> None:
        """Reply to every emulated job whose finish has passed, and set a timer for the next."""
        self._timer_set = False
        while self._queue:
            head = self._queue[0]
            start = max(head.arrival, self._free_at)
            if not self._head_started:
                self._begin(start)
            finish = start + head.job.service_time
            if finish > time.monotonic():
                self._timer_set = True
                call_at(finish, self._release)
                return
            self._finish(server_pb2.Completion(), start, finish, start - self._free_at)

    def _finish(
        self, done: server_pb2.Completion, start: float, finish: float, idle: float
    ) -> None:
        head = self._queue[0]
        done.arrival, done.start = head.arrival + self._to_unix, start + self._to_unix
        done.finish, done.real_service_time = finish + self._to_unix, finish - start
        done.queue_wait, done.idle_before = start - head.arrival, idle
        self._free_at = finish
        self._answer(done)

    def _answer(self, done: server_pb2.Completion) -> None:
        head = self._queue.popleft()
        self._head_started = False
        self._payload_bytes -= len(head.job.payload_json)
        if done.HasField("error"):
            self._counts["failed"] += 1
            logs.event(
                logging.WARNING, "failed", request_id=head.job.request_id, detail=done.error.detail
            )
        else:
            self._counts["completed"] += 1
            self._wait_s += done.queue_wait
            self._waits.observe(done.queue_wait)
            if logs.log.isEnabledFor(logging.DEBUG):
                logs.event(logging.DEBUG, "served", request_id=head.job.request_id)
        done.ticket = head.job.ticket
        if head.record is not None:
            done.pair_index, done.decided_by = head.job.pair_index, head.job.decided_by
            self.retry_caches[head.side].finish(head.job.retry_key, head.record, done)
        head.reply(done)
        if self._program and not self._queue:
            self._program.resume()

    async def _forward(self) -> None:
        # Only a server with a backend pays for loading an HTTP client.
        from bellroute_services.server import upstream

        async with upstream.open_session(self._settings.upstream_timeout_s) as session:
            while True:
                await self._wakeup.wait()
                self._wakeup.clear()
                while self._queue:
                    head, done, start = self._queue[0], server_pb2.Completion(), time.monotonic()
                    idle = self._begin(start)
                    try:
                        answer = await upstream.forward(
                            session, str(self._settings.upstream), head.job
                        )
                        done.upstream.CopyFrom(answer)
                    except ServiceError as error:
                        done.error.CopyFrom(error.to_proto())
                    # A drain that ran out of time has answered it already.
                    if self._queue:
                        self._finish(done, start, time.monotonic(), idle)

    def background_tasks(self) -> Iterable[Coroutine[Any, Any, None]]:
        """The loop that feeds a real backend, if there is one."""
        return [] if self._settings.upstream is None else [self._forward()]

    async def drain(self, deadline_s: float) -> None:
        """Serve the queue, fail what is left at the deadline, and end the baseline program."""
        await wait_until(lambda: not self._queue, deadline_s)
        while self._queue:
            detail = f"{self.name} stopped before it could finish this job"
            error = ServiceError("unavailable", detail, retry_after_s=1)
            if self._head_started:
                error = ServiceError("outcome_unknown", detail, retry_safe=False)
            self._answer(server_pb2.Completion(error=error.to_proto()))
        if program := self._program:
            program.stop()
            await wait_until(lambda: not program.running, 2.0)
            self._program = None
            program.close()

    def details(self) -> dict[str, Any]:
        """What the server has measured since it started."""
        now, completed = time.monotonic(), self._counts["completed"]
        return {
            **self._counts,
            "queue_length": len(self._queue),
            "mean_wait_s": self._wait_s / completed if completed else None,
            "preemptions": self._meter.preemptions,
            **self._meter.read(now, 0.0 if self._queue else now - self._free_at),
            "upstream": self._settings.upstream is not None,
            "baseline_program_running": self._program.running if self._program else None,
        }

    def collect(self) -> Iterator[Metric]:
        """The same as metrics."""
        now = self.details()
        yield metric("jobs_total", "Jobs, by what became of them.", self._counts, "outcome")
        yield metric("queue_length", "Jobs waiting or in service.", now["queue_length"])
        yield metric("busy_seconds_total", "Time spent on jobs.", now["busy_s"])
        yield metric("preemptions_total", "Interruptions of the baseline task.", now["preemptions"])
        output = now["baseline_output_s"]
        yield metric("baseline_output_seconds_total", "Output, as time at full speed.", output)
        yield metric("warmup_level", "The baseline task's speed, 0 to 1.", now["warmup_level"])
