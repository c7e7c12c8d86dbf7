"""uvicorn's HTTP/1.1 connection, with the limits that it leaves to a proxy in front."""

import asyncio

import httptools
from pydantic_core import to_json
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from bellroute_services.serving import logs
from bellroute_services.serving.errors import STATUSES, ServiceError

MAX_HEAD_BYTES = 64 << 10
HEAD_DEADLINE_S = 10.0

# A long read is parsed in pieces, so that the limit does not depend on how bytes arrive.
_PIECE = 16 << 10


class Connection(HttpToolsProtocol):
    """Bounds the size of a request's head, and how long a silent caller holds a socket."""

    _head_bytes = 0
    _head_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._close_when_idle()

    def connection_lost(self, exc: Exception | None) -> None:
        self._unset_keepalive_if_required()
        if self._head_timer is not None:
            self._head_timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if len(data) > _PIECE:
            for start in range(0, len(data), _PIECE):
                if not self.transport.is_closing():
                    self.data_received(data[start : start + _PIECE])
            return
        self._unset_keepalive_if_required()
        self._head_bytes += len(data)
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserError:
            self._refuse("not_http", "this is not a valid HTTP/1.1 request")
            return
        except httptools.HttpParserUpgrade as upgrade:
            self._decline_upgrade(data[upgrade.args[0] :])
            return
        cycle = self.cycle
        if self._head_bytes > MAX_HEAD_BYTES:
            self._refuse("too_large", f"the URL and headers may be at most {MAX_HEAD_BYTES} bytes")
        elif cycle is None or cycle.response_complete:
            if self.scope is None or (cycle is not None and cycle.scope is self.scope):
                self._close_when_idle()
            elif self._head_timer is None:
                detail = f"the headers did not arrive within {HEAD_DEADLINE_S:g} s"
                self._head_timer = self.loop.call_later(
                    HEAD_DEADLINE_S, self._refuse, "too_slow", detail
                )

    def on_headers_complete(self) -> None:
        self._head_bytes = 0
        if self._head_timer is not None:
            self._head_timer.cancel()
            self._head_timer = None
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def _should_upgrade(self) -> bool:
        """Keeps uvicorn from starting a request whose body the parser is about to skip."""
        return True

    def _decline_upgrade(self, rest: bytes) -> None:
        """Parse the request again without its offer. Java's client makes one by default."""
        kept = [name + b": " + value for name, value in self.headers if name != b"upgrade"]
        if len(kept) == len(self.headers):
            self._refuse("not_http", "this service is not a proxy")
            return
        version = self.parser.get_http_version().encode()
        line = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)
        self.parser = httptools.HttpRequestParser(self)
        self.data_received(b"\r\n".join([line, *kept, b"", rest]))

    def _close_when_idle(self) -> None:
        self.timeout_keep_alive_task = self.loop.call_later(
            self.timeout_keep_alive, self.timeout_keep_alive_handler
        )

    def _refuse(self, code: str, detail: str) -> None:
        # The caller would take this for the answer to a whole request that is still in progress.
        cycle = self.cycle
        busy = cycle is not None and not cycle.response_complete
        in_progress = busy and (not cycle.more_body or bool(self.pipeline))
        error = ServiceError(code, detail, retry_safe=not in_progress)
        logs.refused(error)
        body = to_json(error.body)
        head = b"content-type: application/json\r\nconnection: close\r\ncontent-length: %d\r\n\r\n"
        if not self.transport.is_closing():
            self.transport.write(STATUS_LINE[STATUSES[code][0]] + head % len(body) + body)
            self.transport.close()
