"""A real backend: it derives a key with PBKDF2, in a time proportional to the rounds asked for."""

import argparse
import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

MAX_ROUNDS = 5_000_000


def derive(secret: str, rounds: int) -> str:
    """The work that one job asks for."""
    return hashlib.pbkdf2_hmac("sha256", secret.encode(), b"example", rounds).hex()


class Handler(BaseHTTPRequestHandler):
    """Takes {"secret": text, "rounds": number}, and gives {"key": hex}."""

    slots: ThreadPoolExecutor

    def handle(self) -> None:
        with suppress(ConnectionError):  # HAProxy ends each of its checks with a reset.
            super().handle()

    def do_POST(self) -> None:
        try:
            job = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if not 1 <= job["rounds"] <= MAX_ROUNDS:
                raise ValueError(f"rounds must be from 1 to {MAX_ROUNDS}")
            key = self.slots.submit(derive, job["secret"], job["rounds"]).result()
            status, answer = 200, {"key": key}
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            status, answer = 400, {"error": f"send a secret and rounds: {error}"}
        body = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """The servers keep the log."""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=8720, help="0 takes a free port")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--slots", type=int, default=2, help="jobs at once; the rest queue")
    given = parser.parse_args()
    Handler.slots = ThreadPoolExecutor(given.slots)
    ThreadingHTTPServer.request_queue_size = 128
    with ThreadingHTTPServer((given.host, given.port), Handler) as server:
        print(f"http://{given.host}:{server.server_port}/", flush=True)
        server.serve_forever()
