"""Granian, embedded in a service's event loop."""

import socket

from granian.constants import HTTPModes, SSLProtocols
from granian.http import HTTP1Settings
from granian.log import LogLevels
from granian.net import SocketHolder
from granian.server.embed import Server

from bellroute_services.serving.http_api import HttpApi
from bellroute_services.serving.settings import ServiceSettings

MAX_HEAD_BYTES = 64 << 10
# Longer than clients keep an idle connection, so that it is never closed under a request.
KEEP_ALIVE_S = 120


class HttpServer(Server):
    """Serves a socket that already listens. Granian's own would let a second process share it."""

    def __init__(self, api: HttpApi, listener: socket.socket, settings: ServiceSettings) -> None:
        super().__init__(
            api.answer,
            http=HTTPModes.http1,
            websockets=False,
            backlog=4096,
            backpressure=settings.max_connections,
            # The wait for a request's head begins when the last one is answered.
            http1_settings=HTTP1Settings(KEEP_ALIVE_S * 1000, max_buffer_size=MAX_HEAD_BYTES),
            ssl_cert=settings.tls_cert,
            ssl_key=settings.tls_key,
            ssl_protocol_min=SSLProtocols.tls12,
            log_level=LogLevels.error,
            log_dictconfig={"handlers": {}, "loggers": {}},
        )
        self._listener = listener

    def _init_shared_socket(self) -> None:
        self._listener.setblocking(False)
        self._shd = SocketHolder(self._listener.detach(), False, self.backlog)  # type: ignore[call-arg,assignment]
