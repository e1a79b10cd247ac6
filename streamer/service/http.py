"""Serves /metrics, /healthz and /readyz on threads that a busy engine cannot block."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from streamer.errors import InputError

Check = Callable[[], str | None]
"""Returns what is wrong, or None."""

_TEXT = "text/plain; charset=utf-8"


@contextmanager
def serving(
    address: str, registry: CollectorRegistry, health: Check, readiness: Check
) -> Iterator[str]:
    """Yields the address, with the port that was chosen if it was 0."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                self._answer(200, content_type, encode(registry))
            elif check := {"/healthz": health, "/readyz": readiness}.get(path):
                problem = check()
                self._answer(503 if problem else 200, _TEXT, f"{problem or 'ok'}\n".encode())
            else:
                self._answer(404, _TEXT, b"Try /metrics, /healthz or /readyz.\n")

        def _answer(self, status: int, content_type: str, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """A line for every scrape would drown the log."""

    host, _, port = address.rpartition(":")

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, request: Any, client_address: Any) -> None:
            """A client that hangs up is no news."""

    try:
        server = Server((host.strip("[]"), int(port)), Handler)
    except OSError as error:
        raise InputError(
            f"Cannot serve metrics at {address}: {error.strerror}. Choose another with --metrics."
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True).start()
    try:
        yield f"{host}:{server.server_address[1]}"
    finally:
        server.shutdown()
        server.server_close()
