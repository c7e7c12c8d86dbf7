"""A client for one router's HTTP API. docs/api.md describes the calls and the errors."""

import asyncio
import base64
import itertools
import json
import os
import random
import ssl
import time
import uuid
from dataclasses import dataclass, fields
from typing import Any, Generic, Literal, Self, TypedDict, TypeVar, Unpack, overload

import httpx

from bellroute.errors import BellrouteError, InputError

__all__ = ["Answer", "AsyncClient", "Client", "Decision", "Move", "RouteError", "Routed"]

_FIRST_PAUSE_S = 0.05
_MAX_PAUSE_S = 10.0
_CONNECT_S = 5.0
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout)


class RouteError(BellrouteError):
    """A call that failed.

    Attributes:
        code: The router's error code; or `unreachable` if no connection could be made, or
            `outcome_unknown` if no answer of a router's came back.
        retry_safe: True if this call's job was certainly not served.
        retry_after_s: How long to wait, if waiting may help.
        request_id: Send it again to learn the outcome, without the job being served twice.
    """

    def __init__(
        self,
        code: str,
        detail: str,
        retry_safe: bool,
        retry_after_s: float | None,
        request_id: str,
    ) -> None:
        super().__init__(code, detail, retry_safe, retry_after_s, request_id)
        self.code, self.detail, self.request_id = code, detail, request_id
        self.retry_safe, self.retry_after_s = retry_safe, retry_after_s

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"


@dataclass(frozen=True)
class Decision:
    """A router's choice. `duplicate` marks a repeat of an earlier answer to the same id."""

    request_id: str
    pair_index: int
    server: int
    decided_by: Literal["stream", "live", "blind", "fallback", "classical"]
    buffer_wait: float
    diverted: bool
    duplicate: bool


@dataclass(frozen=True)
class Move:
    """One side's action in a round of a game."""

    request_id: str
    pair_index: int
    action: str
    decided_by: Literal["live", "blind", "fallback", "classical"]
    buffer_wait: float
    duplicate: bool


@dataclass(frozen=True)
class Answer:
    """What a real backend answered, whatever its status."""

    status: int
    content_type: str
    body: bytes

    def json(self) -> Any:
        """The body, parsed."""
        return json.loads(self.body)


@dataclass(frozen=True)
class Routed(Decision):
    """A choice and its finished job. Times are seconds, and instants the server's Unix time."""

    queue_wait: float
    arrival: float
    start: float
    finish: float
    real_service_time: float
    idle_before: float
    upstream: Answer | None = None


class _Fields(TypedDict, total=False):
    pair_index: int | None
    run_id: str | None
    request_id: str | None
    estimated_time: float | None


_Reply = TypeVar("_Reply", bound=Decision | Move)
_Http = TypeVar("_Http", httpx.Client, httpx.AsyncClient)


def _reply(kind: type[_Reply], data: dict[str, Any]) -> _Reply:
    if answer := data.get("upstream"):
        text = answer["body"]
        body = base64.b64decode(text) if answer["encoding"] == "base64" else text.encode()
        data["upstream"] = Answer(answer["status"], answer["content_type"], body)
    # A newer router may give more.
    return kind(**{field.name: data[field.name] for field in fields(kind) if field.name in data})


class _Call:
    """One call and its retries, apart from how bytes are moved."""

    def __init__(self, path: str, body: dict[str, Any], retries: int) -> None:
        self.path, self._retries, self._tries = path, retries, itertools.count()
        self._id = body["request_id"] = body.get("request_id") or uuid.uuid4().hex
        try:
            self.content = json.dumps(body, allow_nan=False, ensure_ascii=False).encode()
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"the request cannot be sent as JSON: {error}") from error

    def _lost(self, detail: str) -> RouteError:
        # A decision serves nothing, so it can always be asked for again.
        safe = self.path == "/v1/decide"
        return RouteError("outcome_unknown", detail, safe, 0.0 if safe else None, self._id)

    def read(self, kind: type[_Reply], response: httpx.Response) -> _Reply:
        try:
            data = response.json()
            if response.status_code == 200:
                return _reply(kind, data)
            safe, after_s = data["retry_safe"] is True, data["retry_after_s"]
            detail = data["detail"]
            if response.status_code == 404 and "no such path" in detail:
                detail = f"{response.url} does not exist, so is this a router's address?"
            raise RouteError(data["code"], detail, safe, after_s, self._id)
        except (ValueError, LookupError, TypeError, AttributeError):
            raise self._lost(f"status {response.status_code}, and not a router's answer") from None

    def pause_s(self, failure: RouteError | httpx.RequestError) -> float:
        """How long to wait before the next try. Raises the error if there is to be none."""
        if isinstance(failure, RouteError):
            error = failure
        elif isinstance(failure, _NEVER_SENT):
            detail = f"cannot reach {failure.request.url.netloc.decode()}: {failure}"
            error = RouteError("unreachable", detail, True, 0.0, self._id)
        else:
            detail = f"the router did not answer: {failure!r}"
            if isinstance(failure, httpx.RemoteProtocolError) and "illegal" in str(failure):
                detail += "; the reply was not HTTP, so is this the router's gRPC port?"
            error = self._lost(detail)
        tried, hint_s = next(self._tries), error.retry_after_s
        hopeful = error.retry_safe and hint_s is not None and hint_s <= _MAX_PAUSE_S
        if not hopeful or tried >= self._retries:
            raise error from None
        # Jitter keeps clients that were turned away together from returning together.
        backoff_s = _FIRST_PAUSE_S * 2.0 ** min(tried, 6) * random.SystemRandom().uniform(0.5, 1)
        return (hint_s or 0.0) + backoff_s


class _Connected(Generic[_Http]):
    _kind: type[_Http]

    def __init__(
        self,
        url: str = "http://127.0.0.1:8701",
        *,
        token: str | None = None,
        tls_ca: str | os.PathLike[str] | None = None,
        timeout_s: float = 600.0,
        retries: int = 3,
    ) -> None:
        try:
            base = httpx.URL(url)
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host or (base.port or 0) > 65535:
            raise InputError(f"{url!r} is not an address such as http://127.0.0.1:8701", "url")
        headers = {"Content-Type": "application/json"}
        if token := (token or "").strip():
            if not all("!" <= letter <= "~" for letter in token):
                raise InputError("the token must be one word of printable ASCII", "token")
            headers["Authorization"] = f"Bearer {token}"
        try:
            trust = ssl.create_default_context(cafile=tls_ca)
        except OSError as error:
            raise InputError(f"cannot use {tls_ca} as tls_ca: {error}", "tls_ca") from error
        self._retries = retries
        self._http: _Http = self._kind(
            base_url=base,
            headers=headers,
            verify=trust,
            timeout=httpx.Timeout(timeout_s, connect=min(timeout_s, _CONNECT_S)),
            # A job holds its connection until it is done, so a cap would be a hidden queue.
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=20),
            trust_env=False,
        )


class Client(_Connected[httpx.Client]):
    """Calls one router. Threads may share it.

    A call is tried again, at most `retries` times and with the same request id, only when its job
    was certainly not served and waiting may help.
    """

    _kind = httpx.Client

    def route(self, service_time: float, payload: object = None, **more: Unpack[_Fields]) -> Routed:
        """Send a job, and return when it is done."""
        body = {"service_time": service_time, "payload": payload, **more}
        return self._send(Routed, _Call("/v1/route", body, self._retries))

    @overload
    def decide(self, service_time: float, **more: Unpack[_Fields]) -> Decision: ...
    @overload
    def decide(self, *, input: str, **more: Unpack[_Fields]) -> Move: ...
    def decide(self, service_time: float | None = None, **more: Any) -> Decision | Move:
        """Ask for the choice of server alone, or in a game for the action on an `input`."""
        body = more if service_time is None else {"service_time": service_time, **more}
        kind: type[Decision | Move] = Move if "input" in more else Decision
        return self._send(kind, _Call("/v1/decide", body, self._retries))

    def _send(self, kind: type[_Reply], call: _Call) -> _Reply:
        while True:
            try:
                return call.read(kind, self._http.post(call.path, content=call.content))
            except (RouteError, httpx.RequestError) as failure:
                time.sleep(call.pause_s(failure))

    def close(self) -> None:
        """Close its connections."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Connected[httpx.AsyncClient]):
    """`Client`, for asyncio."""

    _kind = httpx.AsyncClient

    async def route(
        self, service_time: float, payload: object = None, **more: Unpack[_Fields]
    ) -> Routed:
        """Send a job, and return when it is done."""
        body = {"service_time": service_time, "payload": payload, **more}
        return await self._send(Routed, _Call("/v1/route", body, self._retries))

    @overload
    async def decide(self, service_time: float, **more: Unpack[_Fields]) -> Decision: ...
    @overload
    async def decide(self, *, input: str, **more: Unpack[_Fields]) -> Move: ...
    async def decide(self, service_time: float | None = None, **more: Any) -> Decision | Move:
        """Ask for the choice of server alone, or in a game for the action on an `input`."""
        body = more if service_time is None else {"service_time": service_time, **more}
        kind: type[Decision | Move] = Move if "input" in more else Decision
        return await self._send(kind, _Call("/v1/decide", body, self._retries))

    async def _send(self, kind: type[_Reply], call: _Call) -> _Reply:
        while True:
            try:
                return call.read(kind, await self._http.post(call.path, content=call.content))
            except (RouteError, httpx.RequestError) as failure:
                await asyncio.sleep(call.pause_s(failure))

    async def aclose(self) -> None:
        """Close its connections."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
