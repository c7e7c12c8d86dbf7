"""One streaming gRPC call on an HTTP/2 connection of its own (RFC 9113).

grpc.aio passes every message through two more threads, which on a small machine takes longer than
the rest of a request. This is all that a load generator needs: it reads no header or status.
"""

import asyncio
import struct
from collections.abc import Callable, Iterable
from typing import cast

_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_DATA, _HEADERS, _RST_STREAM, _SETTINGS, _PING, _WINDOW_UPDATE = 0, 1, 3, 4, 6, 8
_END_STREAM, _ACK, _END_HEADERS, _PADDED = 1, 1, 4, 8
_ENABLE_PUSH, _INITIAL_WINDOW_SIZE = 2, 4
_DEFAULT_WINDOW, _MAX_FRAME = 65_535, 16_384
_OUR_WINDOW = 16 << 20


def _frame(kind: int, flags: int, stream: int, body: bytes | bytearray = b"") -> bytes:
    return struct.pack("!IBI", len(body) << 8 | kind, flags, stream) + body


def _literal(text: str) -> bytes:
    """A string as HPACK (RFC 7541) writes it, with no Huffman code."""
    data = text.encode()
    length, rest = [min(len(data), 127)], len(data) - 127
    while rest >= 128:
        length.append(rest % 128 + 128)
        rest //= 128
    return bytes(length if rest < 0 else [*length, rest]) + data


class GrpcCall(asyncio.Protocol):
    """Gives each message to `received`, and sets `ended` when the call ends, for any reason."""

    def __init__(
        self, headers: Iterable[tuple[str, str]], received: Callable[[bytes], None]
    ) -> None:
        fields = (":method", "POST"), *headers
        fields += ("content-type", "application/grpc"), ("te", "trailers")
        self._headers = b"".join(b"\0" + _literal(name) + _literal(text) for name, text in fields)
        self._received = received
        self._frames, self._messages, self._unsent = bytearray(), bytearray(), bytearray()
        # What may still be sent on the connection, and on its stream 1.
        self._windows = [_DEFAULT_WINDOW, _DEFAULT_WINDOW]
        self._initial_window, self._taken = _DEFAULT_WINDOW, 0
        self.ended = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Start the call."""
        self.transport = cast(asyncio.Transport, transport)
        settings = struct.pack("!HIHI", _ENABLE_PUSH, 0, _INITIAL_WINDOW_SIZE, _OUR_WINDOW)
        self.transport.write(
            _PREFACE
            + _frame(_SETTINGS, 0, 0, settings)
            + _frame(_WINDOW_UPDATE, 0, 0, _OUR_WINDOW.to_bytes(4))
            + _frame(_HEADERS, _END_HEADERS, 1, self._headers)
        )

    def connection_lost(self, exc: Exception | None) -> None:
        """End the call."""
        self.ended.set()

    def send(self, message: bytes) -> None:
        """Send a message now, or as soon as the server has room for it."""
        self._unsent += len(message).to_bytes(5) + message
        self._flush()

    def _write(self, frame: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(frame)

    def _flush(self) -> None:
        while (size := min(len(self._unsent), _MAX_FRAME, *self._windows)) > 0:
            self._write(_frame(_DATA, 0, 1, self._unsent[:size]))
            del self._unsent[:size]
            self._windows[0] -= size
            self._windows[1] -= size

    def data_received(self, data: bytes) -> None:
        """Take each whole frame. One that makes no sense closes the connection, by raising."""
        frames = self._frames
        frames += data
        while len(frames) >= (end := 9 + int.from_bytes(frames[:3])):
            kind, flags, stream = struct.unpack_from("!BBI", frames, 3)
            body = frames[9:end]
            del frames[:end]
            if kind == _DATA:
                self._take(body[1 : len(body) - body[0]] if flags & _PADDED else body, len(body))
            elif kind == _WINDOW_UPDATE:
                self._windows[stream] += int.from_bytes(body)
            elif kind == _PING and not flags & _ACK:
                self._write(_frame(_PING, _ACK, 0, body))
            elif kind == _SETTINGS and not flags & _ACK:
                settings = dict(struct.iter_unpack("!HI", body))
                initial = settings.get(_INITIAL_WINDOW_SIZE, self._initial_window)
                self._windows[1] += initial - self._initial_window
                self._initial_window = initial
                self._write(_frame(_SETTINGS, _ACK, 0))
            if kind == _RST_STREAM or (kind in (_DATA, _HEADERS) and flags & _END_STREAM):
                self.transport.abort()
        if self._unsent:
            self._flush()

    def _take(self, data: bytearray, counted: int) -> None:
        self._taken += counted
        if self._taken > _OUR_WINDOW // 2:
            for stream in (0, 1):
                self._write(_frame(_WINDOW_UPDATE, 0, stream, self._taken.to_bytes(4)))
            self._taken = 0
        messages = self._messages
        messages += data
        while len(messages) >= (end := 5 + int.from_bytes(messages[1:5])):
            message = bytes(messages[5:end])
            del messages[:end]
            self._received(message)
