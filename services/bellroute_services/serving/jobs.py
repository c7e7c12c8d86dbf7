"""What routers and servers agree on about a job."""

import base64
import hashlib
from typing import Literal, NotRequired, cast

from typing_extensions import TypedDict

from bellroute_proto.v1 import common_pb2, server_pb2

# A router knows a retry for this long after its job ends, or for this many later ids if sooner.
RETRY_WINDOW_S = 600.0
RETRY_WINDOW_IDS = 20_000


def digest_of(*content: object) -> str:
    """What a retry must share with its first try, in a form that gives nothing of it away."""
    return hashlib.sha256(" ".join(map(str, content)).encode()).hexdigest()[:24]


def is_key_for(retry_key: str, digest: str) -> bool:
    """Whether a retry key, `EPOCH.SERIAL/DIGEST KEY`, has this digest or none."""
    return retry_key.partition(" ")[0].partition("/")[2] in ("", digest)


class Answer(TypedDict):
    """What a real backend answered. A body that is not UTF-8 is given in base64."""

    status: int
    content_type: str
    body: str
    encoding: Literal["text", "base64"]


class Times(TypedDict):
    """A job at its server, in seconds. Instants are Unix times on the server's clock."""

    queue_wait: float
    arrival: float
    start: float
    finish: float
    real_service_time: float
    idle_before: float
    upstream: NotRequired[Answer]


TIME_FIELDS = tuple(name for name in Times.__annotations__ if name != "upstream")


def _answer(answer: common_pb2.UpstreamAnswer) -> Answer:
    status, kind = answer.status, answer.content_type
    try:
        return Answer(status=status, content_type=kind, body=answer.body.decode(), encoding="text")
    except UnicodeDecodeError:
        body = base64.b64encode(answer.body).decode()
        return Answer(status=status, content_type=kind, body=body, encoding="base64")


def times_of(done: server_pb2.Completion) -> Times:
    times = cast(Times, {name: getattr(done, name) for name in TIME_FIELDS})
    if done.HasField("upstream"):
        times["upstream"] = _answer(done.upstream)
    return times
