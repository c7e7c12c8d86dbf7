"""A real HTTP backend behind a server, and whether it is up."""

import asyncio
import logging
import ssl
from collections import Counter
from collections.abc import Callable
from http.cookiejar import CookieJar, DefaultCookiePolicy
from urllib.parse import quote, urljoin, urlsplit

import httpx

from bellroute_proto.v1 import common_pb2, server_pb2
from bellroute_services.serving import logs
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.settings import ServerSettings

MAX_ANSWER_BYTES = 1 << 20

_MAX_CONTENT_TYPE = 256
_CHECK_UP_S = 1.0
_CHECK_DOWN_S = 0.25


def _cause(error: BaseException) -> str:
    """Why a connection failed, as the system or TLS said it."""
    if isinstance(error, TimeoutError | httpx.TimeoutException):
        return "it did not answer in time"
    while cause := error.__cause__ or error.__context__:
        error = cause
    said = str(error).replace("Receive buffer too long", "its headers are over 100 KiB")
    # A server's error must be valid UTF-8, whatever bytes of the backend's it quotes.
    return " ".join((said or type(error).__name__).encode(errors="replace").decode().split())


class Backend:
    """Opens a new connection for each job.

    On a reused connection, a backend that had just closed it would look like one that failed
    halfway, and a safe retry would have to be reported as unsafe. Cookies would leak from one
    customer to the next.

    Attributes:
        problem: Why it counts as down, or None. `changed` is called when it goes or comes back.
        statuses: How many answers there were of each class, such as `2xx`.
    """

    def __init__(self, settings: ServerSettings, speed: float, changed: Callable[[], None]) -> None:
        self._speed = speed
        self._url, self._changed = str(settings.upstream), changed
        self._check_url = settings.upstream_check and urljoin(self._url, settings.upstream_check)
        self._total_s = settings.scaled(
            "upstream_timeout_s", 100 * settings.mean_service_ms / 1e3 / speed
        )
        # Running out of the total says nothing of whether the job was sent.
        self._connect_s = min(settings.upstream_connect_s, self._total_s / 2)
        self._http = httpx.AsyncClient(
            verify=ssl.create_default_context(),
            headers={"Accept-Encoding": "identity", "Connection": "close"},
            cookies=CookieJar(DefaultCookiePolicy(allowed_domains=[])),
            timeout=httpx.Timeout(None, connect=self._connect_s),
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=0),
            trust_env=False,
        )
        self._busy = 0
        self.problem: str | None = None
        self.statuses: Counter[str] = Counter()

    def _set(self, problem: str | None) -> None:
        before, self.problem = self.problem, problem
        if (before is None) != (problem is None):
            level = logging.WARNING if problem else logging.INFO
            logs.event(level, "backend down" if problem else "backend up", detail=problem)
            self._changed()

    async def _check(self) -> str | None:
        try:
            async with asyncio.timeout(self._connect_s):
                if self._check_url:
                    async with self._http.stream("GET", self._check_url) as reply:
                        status = reply.status_code
                    return f"the backend's check answered {status}" if status >= 400 else None
                parts = urlsplit(self._url)
                tls = parts.scheme == "https"
                port = parts.port or (443 if tls else 80)
                (await asyncio.open_connection(parts.hostname, port, ssl=tls))[1].close()
                return None
        except Exception as error:
            return f"the backend cannot be reached: {_cause(error)}"

    async def watch(self) -> None:
        """Check the backend for as long as the server runs."""
        async with self._http:
            while True:
                # Each job is itself a connection, and a busy backend may take no second one.
                if self._check_url or not self._busy:
                    answered = self.statuses.total()
                    problem = await self._check()
                    if self._check_url or (not self._busy and answered == self.statuses.total()):
                        self._set(problem)
                await asyncio.sleep(_CHECK_DOWN_S if self.problem else _CHECK_UP_S)

    async def serve(self, job: server_pb2.Job) -> common_pb2.UpstreamAnswer:
        """POST the job's payload, and return the answer whatever its status."""
        self._busy += 1
        try:
            async with asyncio.timeout(self._total_s):
                answer = await self._post(job)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            self._set(detail := f"the backend cannot be reached: {_cause(error)}")
            raise ServiceError("upstream_failed", detail, retry_after_s=1) from None
        except ServiceError:
            raise
        except Exception as error:
            # Whatever a backend does may fail its job, but never the server.
            slow = isinstance(error, TimeoutError)
            what = "did not answer in time" if slow else f"broke off: {_cause(error)}"
            raise ServiceError("upstream_failed", f"the backend {what}", retry_safe=False) from None
        finally:
            self._busy -= 1
        self.statuses[f"{answer.status // 100}xx"] += 1
        if not self._check_url:
            self._set(None)
        return answer

    async def _post(self, job: server_pb2.Job) -> common_pb2.UpstreamAnswer:
        headers = {
            "Content-Type": "application/json",
            "X-Request-Id": quote(job.request_id, safe=""),
            "X-Service-Time": repr(job.service_time / self._speed),
        }
        payload = (job.payload_json or "null").encode()
        async with self._http.stream("POST", self._url, content=payload, headers=headers) as reply:
            body = bytearray()
            async for piece in reply.aiter_bytes():
                body += piece
                if len(body) > MAX_ANSWER_BYTES:
                    detail = f"the backend answered with more than {MAX_ANSWER_BYTES} bytes"
                    raise ServiceError("upstream_failed", detail, retry_safe=False)
            kind = reply.headers.get("Content-Type", "").encode(errors="replace").decode()
            return common_pb2.UpstreamAnswer(
                status=reply.status_code, content_type=kind[:_MAX_CONTENT_TYPE], body=bytes(body)
            )
