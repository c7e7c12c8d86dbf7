"""The server: its queue, and serving jobs by emulation or on a real backend."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from prometheus_client.core import Metric

from bellroute.errors import InputError, require
from bellroute.model.baseline import parse_baseline
from bellroute.model.fleet import FLEET, Fleet
from bellroute_proto.addresses import MAX_FLEET
from bellroute_proto.v1 import server_pb2
from bellroute_services.server.program import Program
from bellroute_services.server.queue import Entry, Meter, Queue, SharedQueue
from bellroute_services.server.retry_cache import Reply, RetryCache
from bellroute_services.serving import logs
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.http_api import MAX_BODY_BYTES
from bellroute_services.serving.service import Durations, Service, histogram, metric
from bellroute_services.serving.settings import ServerSettings
from bellroute_services.serving.timers import wait_until

if TYPE_CHECKING:
    from bellroute_services.server.upstream import Backend

HEARTBEAT_S = 0.2
MAX_PAYLOAD_BYTES_QUEUED = 256 << 20
# Retry keys go back to a router in batches, which must fit in a message.
_MAX_ID_LENGTH = 512


class Server(Service):
    """One queue. Times inside are monotonic, and become Unix times on the way out.

    An emulated job's start and finish are worked out from the arrivals. Timers only send the
    replies, so their error never adds up. A job that names a copy of the server meets only that
    copy's jobs, and does not interrupt the baseline task.
    """

    description = "One queue, whose jobs take turns or share the time."

    def __init__(self, settings: ServerSettings, fleet: Fleet = FLEET) -> None:
        super().__init__(f"server-{settings.index}")
        index = settings.index
        require(index < fleet.servers, "index", f"below --servers, which is {fleet.servers}", index)
        if fleet.shared and settings.upstream is not None:
            raise InputError(
                "--discipline shared is emulated, and cannot share out a real backend's time: to "
                "send it every job at once, give --slots for as many as it may hold",
                "discipline",
            )
        self._settings, self._fleet, self._speed = settings, fleet, float(fleet.speed[index])
        now, unit_s = time.monotonic(), settings.mean_service_ms / 1e3
        self._to_unix = time.time() - now
        self._max_service_s = settings.scaled("max_service_s", 1000 * unit_s)
        self._meter = Meter(
            parse_baseline(settings.baseline, settings.warmup_rate), unit_s, fleet.slots, now
        )
        self._new_queue = SharedQueue if fleet.shared else Queue
        self._queue = self._new_queue(fleet.slots, now)
        # That one, and each copy that has jobs.
        self._queues = {"": self._queue}
        self._real_work = bool(settings.upstream or settings.baseline_command)
        self._held = self._payload_bytes = 0
        self.retry_caches = [RetryCache() for _ in range(MAX_FLEET.routers)]
        self._accepted = 0
        self._outcomes = dict.fromkeys(("completed", "failed", "refused", "duplicates"), 0)
        self._waits = Durations()
        # Each router's stream, to be woken at every heartbeat and when the backend's state changes.
        self.listeners: set[Callable[[], None]] = set()
        self._calls: set[asyncio.Task[None]] = set()
        self._backend: Backend | None = None
        self._program = Program(settings.baseline_command) if settings.baseline_command else None
        if settings.upstream is not None:
            # Only a server with a backend pays for loading an HTTP client.
            from bellroute_services.server import upstream

            self._backend = upstream.Backend(settings, self._speed, self._backend_changed)

    @property
    def backend_problem(self) -> str | None:
        """Why its real backend counts as down, if it does."""
        return self._backend.problem if self._backend else None

    @property
    def ready(self) -> bool:
        """It is not stopping, and its backend, if any, is up."""
        return not self.draining and self.backend_problem is None

    def submit(self, job: server_pb2.Job, router: int, reply: Reply) -> None:
        """Take a job. `reply` is called once, with its completion or an error."""
        now = time.monotonic()
        if job.retry_key and self.retry_caches[router].repeat(job, reply):
            self._outcomes["duplicates"] += 1
            return
        if error := self._reason_to_reject(job):
            self._outcomes["refused"] += 1
            error.body.request_id = job.request_id[:_MAX_ID_LENGTH]
            logs.refused(error)
            reply(error.to_completion(job.ticket))
            return
        self._accepted += 1
        if job.retry_key:
            self.retry_caches[router].begin(job.retry_key)
        if self._program and self._held == self._fleet.slots - 1:
            self._program.pause()
        if (queue := self._queues.get(job.copy)) is None:
            queue = self._queues[job.copy] = self._new_queue(self._fleet.slots, now)
        queue.waiting.append(Entry(job, router, reply, queue, now, job.service_time / self._speed))
        self._held += 1
        self._payload_bytes += job.ByteSize()
        self._start_jobs(queue)

    def _reason_to_reject(self, job: server_pb2.Job) -> ServiceError | None:
        names = len(job.retry_key) + len(job.request_id) + len(job.decided_by) + len(job.copy)
        if names > _MAX_ID_LENGTH or len(job.payload_json) > MAX_BODY_BYTES:
            return ServiceError("too_large", "a job's ids or payload are too long")
        longest = self._max_service_s
        if not 0 <= job.service_time <= longest:
            return ServiceError("invalid", f"service_time must be from 0 to {longest:g} seconds")
        if job.copy and self._real_work:
            return ServiceError("invalid", f"{self.name} does real work, so it cannot skip time")
        if self.draining:
            return ServiceError("unavailable", f"{self.name} is stopping", retry_after_s=1)
        full = self._held >= self._settings.max_queue
        if full or self._payload_bytes > MAX_PAYLOAD_BYTES_QUEUED:
            soonest_s = min((each.job.service_time for each in self._queue.serving), default=0)
            detail = f"the queue of {self.name} is full"
            return ServiceError("overloaded", detail, retry_after_s=max(soonest_s, 0.01))
        return None

    def _start_jobs(self, queue: Queue) -> None:
        while entry := queue.start_next():
            if entry.idle_before and queue is self._queue:
                self._meter.preempt(entry.idle_before)
            finish = entry.start + entry.length
            if self._backend is not None:
                call = asyncio.create_task(self._call(self._backend, entry))
                self._calls.add(call)
                call.add_done_callback(self._calls.discard)
            # Beside other jobs even a finish that is past takes a timer, so slots free in order.
            elif self._fleet.shared or finish > time.monotonic() or len(queue.serving) > 1:
                queue.emulate(entry, self._emulated)
            else:
                self._finish(entry, server_pb2.Completion(), finish)

    def _emulated(self, entry: Entry, finish: float) -> None:
        self._finish(entry, server_pb2.Completion(), finish)
        self._start_jobs(entry.queue)

    async def _call(self, backend: "Backend", entry: Entry) -> None:
        done, entry.start = server_pb2.Completion(), time.monotonic()
        try:
            done.upstream.CopyFrom(await backend.serve(entry.job))
        except ServiceError as error:
            done = error.to_completion()
            # Each job behind it would only wait out a failed connection of its own.
            if error.body.retry_safe:
                self._fail_waiting(error)
        self._finish(entry, done, time.monotonic())
        self._start_jobs(entry.queue)

    def _backend_changed(self) -> None:
        for listener in self.listeners:
            listener()
        if problem := self.backend_problem:
            self._fail_waiting(ServiceError("upstream_failed", problem, retry_after_s=1))

    def _fail_waiting(self, error: ServiceError) -> None:
        for queue in list(self._queues.values()):
            while queue.waiting:
                self._answer(queue.waiting.popleft(), error.to_completion())

    def _finish(self, entry: Entry, done: server_pb2.Completion, finish: float) -> None:
        # A drain that ran out of time has answered it already.
        if entry in entry.queue.serving:
            wait, start, to_unix = entry.queue.finish(entry, finish), entry.start, self._to_unix
            done.arrival, done.start = entry.arrival + to_unix, start + to_unix
            done.finish, done.real_service_time = finish + to_unix, finish - entry.arrival - wait
            done.queue_wait, done.idle_before = wait, entry.idle_before
            self._answer(entry, done)

    def _answer(self, entry: Entry, done: server_pb2.Completion) -> None:
        job = entry.job
        self._held -= 1
        self._payload_bytes -= job.ByteSize()
        if done.HasField("error"):
            self._outcomes["failed"] += 1
            logs.event(
                logging.WARNING, "failed", request_id=job.request_id, detail=done.error.detail
            )
        else:
            failed = self._backend is not None and done.upstream.status >= 500
            self._outcomes["failed" if failed else "completed"] += 1
            self._waits.add(done.queue_wait)
            if logs.log.isEnabledFor(logging.DEBUG):
                logs.event(logging.DEBUG, "served", request_id=job.request_id)
        done.ticket = job.ticket
        if job.retry_key:
            done.pair_index, done.decided_by = job.pair_index, job.decided_by
            self.retry_caches[entry.router].finish(job.retry_key, done)
        entry.reply(done)
        if job.copy and not entry.queue:
            del self._queues[job.copy]
        if self._program and self._held == self._fleet.slots - 1:
            self._program.resume()

    def background_tasks(self) -> Iterable[Coroutine[Any, Any, None]]:
        """Its heartbeat, and the checks of a real backend if there is one."""
        return [self._beat(), self._backend.watch()] if self._backend else [self._beat()]

    async def _beat(self) -> None:
        while True:
            for listener in self.listeners:
                listener()
            await asyncio.sleep(HEARTBEAT_S)

    async def drain(self, deadline_s: float) -> None:
        """Serve the queue, fail what is left at the deadline, and end the baseline program."""
        await wait_until(lambda: not self._held, deadline_s)
        detail = f"{self.name} stopped before it could finish this job"
        self._fail_waiting(ServiceError("unavailable", detail, retry_after_s=1))
        unknown = ServiceError("outcome_unknown", detail, retry_safe=False)
        for entry in [each for queue in self._queues.values() for each in queue.serving]:
            self._finish(entry, unknown.to_completion(), time.monotonic())
        if program := self._program:
            program.stop()
            await wait_until(lambda: not program.running, 2.0)
            self._program = None
            program.close()

    def details(self) -> dict[str, Any]:
        now, served = time.monotonic(), sum(self._waits.counts)
        return {
            "slots": self._fleet.slots,
            "discipline": self._fleet.discipline,
            "speed": self._speed,
            "accepted": self._accepted,
            **self._outcomes,
            "queue_length": self._held,
            "mean_wait_s": self._waits.sum_s / served if served else None,
            "preemptions": self._meter.preemptions,
            **self._meter.read(now, [now - since for since in self._queue.free_since]),
            "upstream": self._settings.upstream is not None,
            "backend_problem": self.backend_problem,
            "baseline_program_running": self._program.running if self._program else None,
        }

    def metrics(self, now: dict[str, Any]) -> Iterator[Metric]:
        yield metric("jobs_total", "Jobs, by what became of them.", self._outcomes, "outcome")
        yield metric("jobs_accepted_total", "Jobs that joined the queue.", self._accepted)
        yield histogram("queue_wait_seconds", "Wait in the queue.", {"": self._waits})
        if backend := self._backend:
            yield metric("backend_up", "Whether the backend is up.", backend.problem is None)
            yield metric("backend_answers_total", "Its answers.", backend.statuses, "status")
        yield metric("queue_length", "Jobs waiting or in service.", now["queue_length"])
        yield metric("busy_seconds_total", "Time spent on jobs.", now["busy_s"])
        yield metric("preemptions_total", "Interruptions of the baseline task.", now["preemptions"])
        output = now["baseline_output_s"]
        yield metric("baseline_output_seconds_total", "Output, as time at full speed.", output)
        yield metric("warmup_level", "The baseline task's speed, 0 to 1.", now["warmup_level"])
