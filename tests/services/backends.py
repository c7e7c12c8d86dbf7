"""A scripted HTTP server on loopback, to stand for a backend or for a router."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def response(status, body, **headers):
    """The bytes of a response. A body that is not bytes is sent as JSON."""
    if not isinstance(body, bytes):
        body, headers = json.dumps(body).encode(), {"content_type": "application/json", **headers}
    lines = [f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items()]
    head = f"HTTP/1.0 {status} X\r\ncontent-length: {len(body)}\r\n{''.join(lines)}\r\n"
    return head.encode("latin-1") + body


class _Server(ThreadingHTTPServer):
    request_queue_size = 512


@contextlib.contextmanager
def scripted(script, port=0, parse=json.loads):
    """Yields a server with `url` and `seen`. `script(body)` gives the bytes to answer with."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = parse(self.rfile.read(int(self.headers["content-length"])))
            server.seen.append((self.path, self.headers, body))
            with contextlib.suppress(ConnectionError):
                self.wfile.write(script(body))

    with _Server(("127.0.0.1", port), Handler) as server:
        server.url, server.seen = f"http://127.0.0.1:{server.server_port}", []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
