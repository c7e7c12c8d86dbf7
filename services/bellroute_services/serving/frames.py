"""A stream of protobuf messages on an upgraded HTTP connection, each after its 4-byte length.

It carries what `Server/ServeStream` or `Device/Measure` does. At one job a message, grpc.aio costs
several times as much as all the rest of a request.
"""

import asyncio
import ssl
from typing import Generic, Self, TypeVar

from google.protobuf.message import DecodeError, Message

from bellroute_proto.channels import MAX_MESSAGE_BYTES
from bellroute_proto.v1.common_pb2 import StatusReply

_Message = TypeVar("_Message", bound=Message)

JOBS_PATH = "/v1/jobs/{epoch}"
HALVES_PATH = "/v1/halves/{router}/{epoch}"
UPGRADE = b"connection: upgrade\r\nupgrade: bellroute-frames\r\n"
CONNECT_S = 2.0


class Frames(Generic[_Message]):
    """One end. It is used as a gRPC call is, and every failure is a `ConnectionError`."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, kind: type[_Message]
    ) -> None:
        self._reader, self._writer, self._kind = reader, writer, kind

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _Message:
        try:
            size = int.from_bytes(await self._reader.readexactly(4))
            if size > MAX_MESSAGE_BYTES:
                raise ConnectionError("a message is too long")
            return self._kind.FromString(await self._reader.readexactly(size))
        except (EOFError, OSError, DecodeError) as error:
            cause = "it closed the stream" if isinstance(error, EOFError) else str(error)
            raise ConnectionError(cause) from error

    def send(self, message: Message) -> None:
        """Send a message, however much is still unsent."""
        if self._writer.is_closing():
            raise ConnectionError("it closed the stream")
        data = message.SerializeToString()
        self._writer.write(len(data).to_bytes(4) + data)

    async def write(self, message: Message) -> None:
        """Send a message, and wait if the peer is not reading."""
        self.send(message)
        try:
            await self._writer.drain()
        except OSError as error:
            raise ConnectionError(str(error)) from error

    def cancel(self) -> None:
        """Drop the connection, and whatever has not been sent."""
        self._writer.transport.abort()


async def connect(
    address: str,
    status: StatusReply,
    path: str,
    headers: tuple[tuple[str, str], ...],
    tls: ssl.SSLContext | None,
    kind: type[_Message],
) -> Frames[_Message]:
    """Ask the service at this gRPC address for a stream. Raises `OSError` if it gives none."""
    host, _, port = address.rpartition(":")
    if status.grpc_port != int(port):
        # The number of its HTTP port may then lead anywhere.
        raise ConnectionError("it is behind a proxy or a mapped port")
    reader, writer = await asyncio.open_connection(host.strip("[]"), status.http_port, ssl=tls)
    try:
        lines = "".join(f"{name}: {value}\r\n" for name, value in (("host", host), *headers))
        writer.write(f"GET {path} HTTP/1.1\r\n{lines}".encode() + UPGRADE + b"\r\n")
        try:
            head = await reader.readuntil(b"\r\n\r\n")
        except (EOFError, asyncio.LimitOverrunError):
            head = b""
        if not head.startswith(b"HTTP/1.1 101 "):
            raise ConnectionError(f"it answered {head[:12]!r}")
    except BaseException:
        writer.transport.abort()
        raise
    return Frames(reader, writer, kind)
