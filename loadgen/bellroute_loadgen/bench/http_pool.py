"""Keep-alive HTTP/1.1 connections to one address, as many as there are requests in flight.

A general client costs several times the CPU, which a load generator takes from the stack.
"""

import asyncio
import os
import ssl
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import cast
from urllib.parse import urlsplit

import httptools

from bellroute_proto.addresses import trust

# A status and a body, or an error's message, which starts with a code.
Answer = tuple[int, bytes] | str

# Shorter than the services' own, so that they never close a connection under a request.
_KEEP_ALIVE_S = 60


class _Connection(asyncio.Protocol):
    """Carries one request at a time, and goes back among the `idle` after each."""

    def __init__(self, idle: list["_Connection"], every: set["_Connection"]) -> None:
        self._idle, self._every = idle, every
        self._answered: Callable[[Answer], None] | None = None
        self._body: list[bytes] = []
        self.on_body = self._body.append
        self._parser = httptools.HttpResponseParser(self)
        self.idle_since = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._every.add(self)

    def send(self, message: bytes, answered: Callable[[Answer], None]) -> None:
        self._answered = answered
        if self.transport.is_closing():
            self.connection_lost(None)
        else:
            self.transport.write(message)

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.transport.abort()

    def on_message_complete(self) -> None:
        answered, self._answered = self._answered, None
        answer = self._parser.get_status_code(), b"".join(self._body)
        self._body.clear()
        if answered and self._parser.should_keep_alive():
            self.idle_since = time.monotonic()
            self._idle.append(self)
        else:
            self.transport.close()
        if answered:
            answered(answer)

    def connection_lost(self, exc: Exception | None) -> None:
        self._every.discard(self)
        answered, self._answered = self._answered, None
        if answered:
            answered("no_answer: the connection to the router broke")


class HttpPool:
    """Sends each request at once: on the connection that was last used, or else on a new one."""

    def __init__(self, url: str, tls_ca: Path | None = None) -> None:
        self._url = urlsplit(url)
        self._tls = trust(tls_ca) if self._url.scheme == "https" else None
        self._idle: list[_Connection] = []
        self._every: set[_Connection] = set()
        self._connecting: set[asyncio.Task[None]] = set()

    def head(self, method: str, path: str, headers: Iterable[tuple[str, str]] = ()) -> bytes:
        """The start of a request, which can be made once and sent many times."""
        fields = ("host", self._url.netloc), *headers
        lines = f"{method} {path} HTTP/1.1", *map(": ".join, fields)
        return "\r\n".join(lines).encode()

    def send(self, head: bytes, body: bytes, answered: Callable[[Answer], None]) -> None:
        """Send a request. `answered` is called later, at most once."""
        message = b"%b\r\ncontent-length: %d\r\n\r\n%b" % (head, len(body), body)
        while self._idle:
            connection = self._idle.pop()
            fresh = time.monotonic() - connection.idle_since < _KEEP_ALIVE_S
            if fresh and not connection.transport.is_closing():
                connection.send(message, answered)
                return
            connection.transport.close()
        task = asyncio.create_task(self._connect(message, answered))
        self._connecting.add(task)
        task.add_done_callback(self._connecting.discard)

    async def _connect(self, message: bytes, answered: Callable[[Answer], None]) -> None:
        try:
            _, connection = await asyncio.get_running_loop().create_connection(
                lambda: _Connection(self._idle, self._every),
                self._url.hostname or "",
                self._url.port or (443 if self._tls else 80),
                ssl=self._tls,
            )
        except OSError as error:
            system = (error.errno or 0) > 0 and not isinstance(error, ssl.SSLError)
            answered(f"unreachable: {os.strerror(error.errno or 0) if system else error}")
        else:
            connection.send(message, answered)

    async def warm(self, count: int, path: str) -> None:
        """Open this many connections, and see each answer a GET."""
        answers: asyncio.Queue[Answer] = asyncio.Queue()
        for _ in range(count):
            self.send(self.head("GET", path), b"", answers.put_nowait)
        for _ in range(count):
            await answers.get()

    async def aclose(self) -> None:
        for task in self._connecting:
            task.cancel()
        await asyncio.gather(*self._connecting, return_exceptions=True)
        for connection in list(self._every):
            connection.transport.abort()
