"""A real HTTP backend behind a server."""

from urllib.parse import quote

import aiohttp

from bellroute_proto.v1 import common_pb2, server_pb2
from bellroute_services.serving.errors import ServiceError

MAX_ANSWER_BYTES = 1 << 20

_MAX_CONTENT_TYPE = 256


def open_session(timeout_s: float) -> aiohttp.ClientSession:
    """A session with a new connection for each job.

    On a reused connection, a backend that had just closed it would look like one that failed
    halfway, and a safe retry would have to be reported as unsafe. Cookies would leak from one
    customer to the next.
    """
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(force_close=True),
        timeout=aiohttp.ClientTimeout(total=timeout_s),
        cookie_jar=aiohttp.DummyCookieJar(),
    )


async def forward(
    session: aiohttp.ClientSession, url: str, job: server_pb2.Job
) -> common_pb2.UpstreamAnswer:
    """POST the job's payload, and return the answer whatever its status."""
    headers = {
        "Content-Type": "application/json",
        "X-Request-Id": quote(job.request_id, safe=""),
        "X-Service-Time": repr(job.service_time),
    }
    payload = (job.payload_json or "null").encode()
    try:
        async with session.post(url, data=payload, headers=headers, allow_redirects=False) as reply:
            body = bytearray()
            async for piece in reply.content.iter_any():
                body += piece
                if len(body) > MAX_ANSWER_BYTES:
                    detail = f"the backend answered with more than {MAX_ANSWER_BYTES} bytes"
                    raise ServiceError("upstream_failed", detail, retry_safe=False)
            kind = reply.headers.get("Content-Type", "").encode(errors="replace").decode()
            return common_pb2.UpstreamAnswer(
                status=reply.status, content_type=kind[:_MAX_CONTENT_TYPE], body=bytes(body)
            )
    except aiohttp.ClientConnectorError:
        raise ServiceError(
            "upstream_failed", "the backend cannot be reached", retry_after_s=1
        ) from None
    except ServiceError:
        raise
    except Exception as error:
        # Whatever a backend does may fail its job, but never the loop that serves the others.
        what = "did not answer in time" if isinstance(error, TimeoutError) else "broke off"
        raise ServiceError("upstream_failed", f"the backend {what}", retry_safe=False) from None
