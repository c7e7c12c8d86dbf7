"""An HTTP/1.1 server on httptools, with limits on slow and oversized requests.

Requests and answers are small and whole, so it needs no streaming, and no task or timer for each.
"""

import asyncio
import email.utils
import math
import socket
import ssl
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from http import HTTPStatus
from typing import Any, cast

import httptools
from pydantic_core import to_json

from bellroute_services.serving import logs
from bellroute_services.serving.eager import Eager
from bellroute_services.serving.errors import STATUSES, ServiceError
from bellroute_services.serving.timers import wait_until

MAX_HEAD_BYTES = 64 << 10
# For the headers, and then again for the body.
DEADLINE_S = 10.0
# Longer than clients keep an idle connection, so that it is never closed under a request.
KEEP_ALIVE_S = 120.0

_SWEEP_S = 0.5
# A long read is parsed in pieces, so that the limit does not depend on how bytes arrive.
_PIECE = 16 << 10
_STATUS_LINES = {int(each): f"HTTP/1.1 {each} {each.phrase}\r\n".encode() for each in HTTPStatus}

# The status, the header lines (with Content-Length), and the body.
Response = tuple[int, bytes, bytes]
# What takes over a connection after the status 101. It runs as a task.
Upgrade = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Coroutine[Any, Any, None]]


class Request:
    """A request, and what will answer it. The body is read only if `max_bytes` is set."""

    method = url = body = b""
    max_bytes = 0
    keep_alive = True
    upgrade: Upgrade | None = None
    headers: dict[bytes, bytes]
    handler: Callable[["Request"], Awaitable[Response]]


def json_response(status: int, content: object, headers: bytes = b"") -> Response:
    """A response that holds this as JSON."""
    body = to_json(content)
    head = b"content-type: application/json\r\ncontent-length: %d\r\n%b" % (len(body), headers)
    return status, head, body


def error_response(error: ServiceError, headers: bytes = b"") -> Response:
    """The response for an error, which is logged and counted."""
    logs.refused(error)
    body = error.body
    if body.retry_after_s is not None:
        headers += b"retry-after: %d\r\n" % math.ceil(body.retry_after_s)
    if body.code == "unauthenticated":
        headers += b"www-authenticate: Bearer\r\n"
    return json_response(STATUSES[body.code][0], body, headers)


class HttpServer:
    """Serves a socket. `admit` sees each request's head, and sets its handler or refuses it."""

    def __init__(self, admit: Callable[[Request], None]) -> None:
        self.admit = admit
        self.connections: set[_Connection] = set()
        self.upgraded: set[asyncio.Task[None]] = set()
        self.date = b""

    async def start(self, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        """Begin to accept connections."""
        self._server = await asyncio.get_running_loop().create_server(
            lambda: _Connection(self),
            sock=listener,
            backlog=4096,
            ssl=tls,
            ssl_handshake_timeout=DEADLINE_S if tls else None,
        )

    async def sweep(self) -> None:
        """Enforce the deadlines. Turns are counted, so a frozen service blames no caller."""
        while True:
            self.date = f"date: {email.utils.formatdate(usegmt=True)}\r\n".encode()
            for connection in list(self.connections):
                connection.age(_SWEEP_S)
            await asyncio.sleep(_SWEEP_S)

    async def stop(self, deadline_s: float) -> None:
        """Accept no more, and close each connection once its answers are written."""
        self._server.close()
        for connection in list(self.connections):
            connection.close_when_answered()
        # As gRPC's streams do, these get a moment to answer jobs that are on their way.
        await wait_until(lambda: not self.upgraded, deadline_s / 4)
        for task in self.upgraded:
            task.cancel()
        await wait_until(lambda: not (self.connections or self.upgraded), deadline_s)


class _Connection(asyncio.Protocol):
    """One caller. Its requests are answered in order, and abandoned if it hangs up."""

    def __init__(self, server: HttpServer) -> None:
        self._server = server
        self._parser = httptools.HttpRequestParser(self)
        self._request = Request()
        # "headers", "body", "unwanted" (the body of a request that needs none) or "".
        self._reading = ""
        self._head_bytes = 0
        self._age_s = 0.0
        self._queue: deque[Request] = deque()
        self._answering: Eager | None = None
        self._writable: asyncio.Future[None] | None = None
        self._paused = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server.connections.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.connections.discard(self)
        if self._answering is not None:
            self._answering.cancel()
        # The parser refers back to this, and would keep it until a garbage collection.
        del self._parser

    def pause_writing(self) -> None:
        self._writable = asyncio.get_running_loop().create_future()

    def resume_writing(self) -> None:
        writable, self._writable = self._writable, None
        if writable is not None and not writable.done():
            writable.set_result(None)

    def data_received(self, data: bytes) -> None:
        if len(data) > _PIECE:
            for start in range(0, len(data), _PIECE):
                if not self._transport.is_closing():
                    self.data_received(data[start : start + _PIECE])
            return
        self._head_bytes += len(data)
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserError:
            self._refuse("not_http", "this is not a valid HTTP/1.1 request")
        except httptools.HttpParserUpgrade as upgrade:
            self._decline_upgrade(data[upgrade.args[0] :])
        if self._head_bytes > MAX_HEAD_BYTES:
            self._refuse("too_large", f"the URL and headers may be at most {MAX_HEAD_BYTES} bytes")

    def on_url(self, url: bytes) -> None:
        self._request.url += url

    def on_message_begin(self) -> None:
        self._request = request = Request()
        request.headers = {}
        self._reading, self._age_s = "headers", 0.0

    def on_header(self, name: bytes, value: bytes) -> None:
        self._request.headers.setdefault(name.lower(), value)

    def on_headers_complete(self) -> None:
        request, parser = self._request, self._parser
        self._head_bytes, self._age_s = 0, 0.0
        request.method, request.keep_alive = parser.get_method(), parser.should_keep_alive()
        if parser.should_upgrade():
            return
        expects = request.headers.get(b"expect")
        try:
            self._server.admit(request)
        except ServiceError as error:
            # A caller who waits for leave to send the body may now never send it.
            request.keep_alive &= not expects
            self._reject(error)
            return
        if not request.max_bytes:
            self._enqueue()
        # Not int, which refuses a length that is padded with thousands of zeros.
        elif float(request.headers.get(b"content-length", 0)) > request.max_bytes:
            request.keep_alive &= not expects
            self._reject_body()
        else:
            self._reading = "body"
            if expects and not self._queue:
                self._transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        if self._reading == "body":
            request = self._request
            request.body += body
            if len(request.body) > request.max_bytes:
                self._reject_body()

    def on_message_complete(self) -> None:
        if self._reading == "body":
            self._enqueue()
        self._reading, self._age_s = "", 0.0

    def _decline_upgrade(self, rest: bytes) -> None:
        """Parse the request again without its offer. Java's client makes one by default."""
        request = self._request
        if request.headers.pop(b"upgrade", None) is None:
            self._refuse("not_http", "this service is not a proxy")
            return
        version = self._parser.get_http_version().encode()
        line = b"%s %s HTTP/%s" % (request.method, request.url, version)
        self._parser = httptools.HttpRequestParser(self)
        headers = map(b": ".join, request.headers.items())
        self.data_received(b"\r\n".join([line, *headers, b"", rest]))

    def _reject_body(self) -> None:
        limit = self._request.max_bytes
        self._reject(ServiceError("too_large", f"the body may be at most {limit} bytes"))

    def _reject(self, error: ServiceError) -> None:
        """Answer with an error, in its turn. The connection lives on."""

        async def handler(_: Request) -> Response:
            return error_response(error)

        self._request.handler = handler
        self._enqueue()

    def _enqueue(self) -> None:
        self._reading = "unwanted"
        self._queue.append(self._request)
        if len(self._queue) == 1:
            self._answering = Eager(self._answer_queue())
        elif not self._paused:
            self._paused = True
            self._transport.pause_reading()

    async def _answer_queue(self) -> None:
        queue, transport = self._queue, self._transport
        while queue and not transport.is_closing():
            request = queue[0]
            try:
                status, head, body = await request.handler(request)
            except Exception:
                _, head, body = error_response(logs.unexpected())
                status = 500
            if request.upgrade is not None:
                transport.write(_STATUS_LINES[status] + head + b"\r\n")
                self._hand_over(request.upgrade)
                return
            self._write(
                status, head, b"" if request.method == b"HEAD" else body, request.keep_alive
            )
            if self._writable is not None:
                await self._writable
            queue.popleft()
        if self._paused and not transport.is_closing():
            self._paused = False
            transport.resume_reading()

    def _hand_over(self, upgrade: Upgrade) -> None:
        def run(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            task = asyncio.create_task(upgrade(reader, writer))
            self._server.upgraded.add(task)
            task.add_done_callback(self._server.upgraded.discard)
            task.add_done_callback(lambda _: writer.close())

        self._server.connections.discard(self)
        protocol = asyncio.StreamReaderProtocol(asyncio.StreamReader(), run)
        self._transport.set_protocol(protocol)
        protocol.connection_made(self._transport)

    def _write(self, status: int, head: bytes, body: bytes, keep_alive: bool) -> None:
        transport = self._transport
        if transport.is_closing():
            return
        end = b"connection: keep-alive\r\n\r\n" if keep_alive else b"connection: close\r\n\r\n"
        transport.write(b"".join((_STATUS_LINES[status], self._server.date, head, end, body)))
        self._age_s = 0.0
        if not keep_alive:
            transport.close()

    def _refuse(self, code: str, detail: str) -> None:
        """Answer with an error now, and close."""
        if not self._transport.is_closing():
            # The caller would take this for the answer to a request that is still in progress.
            error = ServiceError(code, detail, retry_safe=not self._queue)
            self._write(*error_response(error), keep_alive=False)

    def age(self, seconds: float) -> None:
        """Count time spent waiting for the caller, and give up on one who takes too long."""
        if self._queue and self._writable is None:
            return
        self._age_s += seconds
        if self._age_s > KEEP_ALIVE_S:
            self._transport.abort()
        elif self._age_s > DEADLINE_S and self._reading in ("headers", "body") and not self._queue:
            self._refuse("too_slow", f"the {self._reading} did not arrive within {DEADLINE_S:g} s")

    def close_when_answered(self) -> None:
        """Close now if no request is under way, and otherwise after the last of them."""
        self._request.keep_alive = False
        if not self._queue and self._reading != "body":
            self._transport.close()
