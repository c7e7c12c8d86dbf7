"""The jobs that a server remembers, so that a retry is answered instead of served."""

import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass

from bellroute_proto.v1 import server_pb2
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.jobs import RETRY_WINDOW_IDS, RETRY_WINDOW_S, digest_of, is_key_for

Reply = Callable[[server_pb2.Completion], None]

MAX_ANSWER_BYTES_KEPT = 32 << 20


@dataclass(slots=True)
class _Finished:
    completion: bytes
    at: float


def _failure(code: str, detail: str) -> bytes:
    return ServiceError(code, detail, retry_safe=False).to_completion().SerializeToString()


_NOT_HELD = _failure("conflict", "this request was served, and its answer is no longer held")
_OTHER_JOB = _failure("conflict", "this request_id was used for another request")
_FORGOTTEN = _failure("outcome_unknown", "its server no longer knows if it had the first try")


def _repeat(done: bytes, ticket: int, reply: Reply) -> None:
    completion = server_pb2.Completion.FromString(done)
    completion.ticket, completion.duplicate = ticket, True
    reply(completion)


class RetryCache:
    """One router's retry keys: of every job that the server holds, and of the latest finished."""

    def __init__(self) -> None:
        # With the retries that wait for each.
        self._running: dict[str, list[tuple[int, Reply]]] = {}
        self._finished: OrderedDict[str, _Finished] = OrderedDict()
        self._has_forgotten = False
        self._answers: deque[tuple[_Finished, int]] = deque()
        self._answer_bytes = 0
        self._journals: dict[str, float] = {}

    def keys(self) -> list[str]:
        """The keys whose window is open."""
        since = time.monotonic() - RETRY_WINDOW_S
        return [key for key, job in self._finished.items() if job.at > since] + [*self._running]

    def meet(self, journal: str) -> bool:
        """Note the router's journal, and tell whether it had another within the retry window."""
        now = time.monotonic()
        recent = {name: at for name, at in self._journals.items() if at > now - RETRY_WINDOW_S}
        self._journals = recent | {journal: now}
        return len(self._journals) > 1

    def repeat(self, job: server_pb2.Job, reply: Reply) -> bool:
        """Answer a retry, now or when the first try ends. False if there was no first try."""
        known = job.retry_key in self._running or job.retry_key in self._finished
        # The server lists its keys to whoever may send jobs, so a key alone opens no answer.
        if known and not is_key_for(job.retry_key, digest_of(job.service_time, job.payload_json)):
            _repeat(_OTHER_JOB, job.ticket, reply)
        elif job.retry_key in self._running:
            self._running[job.retry_key].append((job.ticket, reply))
        elif finished := self._finished.get(job.retry_key):
            _repeat(finished.completion, job.ticket, reply)
        elif job.retry and self._has_forgotten:
            _repeat(_FORGOTTEN, job.ticket, reply)
        else:
            return False
        return True

    def begin(self, key: str) -> None:
        """Note that a job was accepted."""
        self._running[key] = []

    def finish(self, key: str, completion: server_pb2.Completion) -> None:
        """Keep the completion, unless the job was certainly not served."""
        job = _Finished(completion.SerializeToString(), time.monotonic())
        for retry in self._running.pop(key):
            _repeat(job.completion, *retry)
        if completion.error.retry_safe:
            return
        self._finished[key] = job
        if len(self._finished) > RETRY_WINDOW_IDS:
            self._finished.popitem(last=False)
            self._has_forgotten = True
        if completion.HasField("upstream"):
            self._answers.append((job, len(job.completion)))
            self._answer_bytes += len(job.completion)
        while self._answer_bytes > MAX_ANSWER_BYTES_KEPT or len(self._answers) > RETRY_WINDOW_IDS:
            oldest, size = self._answers.popleft()
            self._answer_bytes -= size
            oldest.completion = _NOT_HELD
