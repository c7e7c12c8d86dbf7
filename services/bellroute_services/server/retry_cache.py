"""The jobs that a server remembers, so that a retry is answered instead of served."""

from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from bellroute_proto.v1 import server_pb2
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.jobs import RETRY_WINDOW_IDS

Reply = Callable[[server_pb2.Completion], None]

MAX_ANSWER_BYTES_KEPT = 32 << 20


@dataclass(slots=True)
class CachedJob:
    """An accepted job: its completion once it has one, and until then the retries that wait."""

    done: bytes | None = None
    retries: list[tuple[int, Reply]] = field(default_factory=list)


def _repeat(done: bytes, ticket: int, reply: Reply) -> None:
    completion = server_pb2.Completion.FromString(done)
    completion.ticket, completion.duplicate = ticket, True
    reply(completion)


class RetryCache:
    """One router's latest retry keys. It holds at least as many as that router does."""

    def __init__(self) -> None:
        self._records: OrderedDict[str, CachedJob] = OrderedDict()
        self._answers: deque[tuple[CachedJob, int]] = deque()
        self._answer_bytes = 0

    def keys(self) -> list[str]:
        """The keys, oldest first."""
        return list(self._records)

    def repeat(self, job: server_pb2.Job, reply: Reply) -> bool:
        """Answer a retry, now or when the first try ends. False if there was no first try."""
        record = self._records.get(job.retry_key)
        if record is None:
            return False
        if record.done is None:
            record.retries.append((job.ticket, reply))
        else:
            _repeat(record.done, job.ticket, reply)
        return True

    def begin(self, key: str) -> CachedJob:
        """Note that a job was accepted."""
        record = self._records[key] = CachedJob()
        if len(self._records) > RETRY_WINDOW_IDS:
            self._records.popitem(last=False)
        return record

    def finish(self, key: str, record: CachedJob, completion: server_pb2.Completion) -> None:
        """Keep the completion, unless the job was certainly not served."""
        record.done = completion.SerializeToString()
        while record.retries:
            _repeat(record.done, *record.retries.pop())
        if completion.error.retry_safe and self._records.get(key) is record:
            del self._records[key]
        elif completion.HasField("upstream"):
            self._answers.append((record, len(record.done)))
            self._answer_bytes += len(record.done)
            while (
                self._answer_bytes > MAX_ANSWER_BYTES_KEPT or len(self._answers) > RETRY_WINDOW_IDS
            ):
                oldest, size = self._answers.popleft()
                self._answer_bytes -= size
                detail = "this request was served, and its answer is no longer held"
                error = ServiceError("conflict", detail, retry_safe=False).to_proto()
                oldest.done = server_pb2.Completion(error=error).SerializeToString()
