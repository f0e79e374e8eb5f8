"""/livez, /readyz and /metrics over HTTP."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Protocol

from prometheus_client import CONTENT_TYPE_LATEST, Gauge, generate_latest

from clearwell.errors import InputError
from clearwell.runtime.endpoints import split_address

_READY = Gauge("clearwell_ready", "1 while /readyz says 200, and otherwise 0.")


class Probed(Protocol):
    @property
    def alive(self) -> bool: ...

    @property
    def problem(self) -> str | None: ...


class Starting:
    """Stands in for a service that is still loading, or waiting for its state."""

    alive = True
    problem: str | None = "starting, or waiting for another replica; its log says which"


class Probes:
    def __init__(self) -> None:
        self.subject: Probed = Starting()

    def reply(self, path: str) -> tuple[int, bytes]:
        if path == "/metrics":
            _READY.set(self.reply("/readyz")[0] == 200)
            return 200, generate_latest()
        if path not in ("/livez", "/readyz"):
            return 404, b"try /livez, /readyz or /metrics\n"
        problem = None if self.subject.alive else "its loop has stopped turning"
        if path == "/readyz":
            problem = problem or self.subject.problem
        return 503 if problem else 200, f"{problem or 'ok'}\n".encode()


@contextmanager
def serving_probes(address: str | None) -> Iterator[Probes]:
    """Answer for the yielded object's `subject` at `address`, or nowhere if there is none."""
    probes = Probes()
    if address is None:
        yield probes
        return

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            status, body = probes.reply(self.path.partition("?")[0])
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE_LATEST)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """A probe every few seconds is not news."""

    host, port = split_address(address, "--probes")

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise InputError(f"--probes: cannot listen on {address}: {error.strerror}") from error
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield probes
        finally:
            server.shutdown()
