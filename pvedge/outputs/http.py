"""The HTTP server. The daemon and its outputs add the routes."""

import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple

from pvedge.errors import UserError
from pvedge.logs import log
from pvedge.settings import HttpSettings

TEXT = "text/plain; charset=utf-8"
HTML = "text/html; charset=utf-8"
MAX_THREADS = 32


class Request(NamedTuple):
    query: str
    accept: str  # the Accept header


class Response(NamedTuple):
    status: int
    content_type: str
    body: bytes


def _not_found(_: Request) -> Response:
    return Response(404, TEXT, b"not found\n")


class _Handler(BaseHTTPRequestHandler):
    server: "HttpServer"
    timeout = 10

    def do_HEAD(self) -> bytes:
        path, _, query = self.path.partition("?")
        response = self.server.routes.get(path, _not_found)(Request(query, self.headers.get("Accept", "")))
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(response.body)))
        self.send_header("X-Content-Type-Options", "nosniff")  # names from topics must stay text
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        return response.body

    def do_GET(self) -> None:
        self.wfile.write(self.do_HEAD())

    def log_message(self, format: str, *arguments: Any) -> None:
        log.debug("HTTP: %r", format % arguments)


class HttpServer(socketserver.ThreadingTCPServer):
    """It binds its port at once, and answers between `start` and `shutdown`, each request on a thread."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, settings: HttpSettings) -> None:
        self.routes: dict[str, Callable[[Request], Response]] = {}
        # For routes that list every string. Each such response takes memory, and time from the daemon.
        self.snapshot_lock = threading.Lock()
        self.address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        try:
            super().__init__((settings.host, settings.port), _Handler)
        except OSError as error:
            address = f"{settings.host}:{settings.port}"
            raise UserError(
                f"setting http.host or http.port: cannot serve {address}: {error.strerror}"
            ) from None
        host = f"[{settings.host}]" if ":" in settings.host else settings.host or "localhost"
        self.url = f"http://{host}:{self.server_address[1]}"

    def start(self) -> None:
        threading.Thread(target=self.serve_forever, args=(0.2,), name="http", daemon=True).start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return threading.active_count() < MAX_THREADS

    def handle_error(self, request: Any, client_address: Any) -> None:
        client_left = isinstance(sys.exception(), OSError)
        (log.debug if client_left else log.error)("HTTP request failed", exc_info=True)
