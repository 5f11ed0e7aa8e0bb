"""The HTTP server: /metrics, /healthz, and at / the page for a browser or a plain list for a script."""

import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from functools import cached_property
from http.server import BaseHTTPRequestHandler
from typing import TYPE_CHECKING, Any

from pvedge.errors import UserError
from pvedge.logs import log
from pvedge.outputs.metrics import Counters, Snapshot, exposition
from pvedge.outputs.string_metrics import is_live
from pvedge.outputs.web.page_data import Lookout
from pvedge.settings import HttpSettings

if TYPE_CHECKING:
    from pvedge.outputs.web.live_page import LivePage

_TEXT = "text/plain; charset=utf-8"
_HTML = "text/html; charset=utf-8"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"
_MOST_CLIENTS = 32


def overview(snapshot: Snapshot) -> str:
    lines = [f"pvedge is watching {len(snapshot.strings)} strings. See also /metrics and /healthz.", ""]
    for status, silent_s in sorted(snapshot.strings, key=lambda pair: (pair[0].site, pair[0].string)):
        state = status.sample.state if status.sample and is_live(status, silent_s) else "silent"
        lines.append(f"{status.site}/{status.string}: {state}")
        lines += [f"    {event.kind}: {event.message}" for event in status.open_events]
    return "\n".join(lines) + "\n"


class _Handler(BaseHTTPRequestHandler):
    server: "HttpServer"
    timeout = 10

    def do_HEAD(self) -> bytes:
        path, _, query = self.path.partition("?")
        code, kind, body = self.server.answer(path, query, self.headers.get("Accept", ""))
        self.send_response(code)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")  # names from topics must stay text
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        return body

    def do_GET(self) -> None:
        self.wfile.write(self.do_HEAD())

    def log_message(self, format: str, *arguments: Any) -> None:
        log.debug("HTTP: %r", format % arguments)


class HttpServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(
        self,
        settings: HttpSettings,
        counters: Counters,
        snapshot: Callable[[], Snapshot],
        trouble: Callable[[], str | None],
        lookout: Lookout,
    ) -> None:
        self._lookout = lookout
        self._counters = counters
        self._snapshot = snapshot
        self._trouble = trouble
        self._one_at_a_time = threading.Lock()  # a large answer takes memory, and time from the daemon
        self._one_page_at_a_time = threading.Lock()  # a page may wait for the disk, which a scrape must not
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
        threading.Thread(target=self.serve_forever, args=(0.2,), name="http", daemon=True).start()

    @cached_property
    def _page(self) -> "LivePage":
        from pvedge.outputs.web.live_page import LivePage  # its templates take no memory until someone looks

        return LivePage(self._snapshot, self._trouble, self._lookout)

    def answer(self, path: str, query: str, accept: str) -> tuple[int, str, bytes]:
        if path == "/healthz":
            trouble = self._trouble()
            return 503 if trouble else 200, _TEXT, f"{trouble or 'ok'}\n".encode()
        if path == "/" and "text/html" in accept:
            with self._one_page_at_a_time:
                code, page = self._page.answer(query)
            return code, _HTML, page.encode(errors="replace")
        with self._one_at_a_time:
            if path == "/metrics":
                return 200, _METRICS, exposition(self._snapshot(), self._counters)
            if path == "/":
                return 200, _TEXT, overview(self._snapshot()).encode()
        return 404, _TEXT, b"not found\n"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return threading.active_count() < _MOST_CLIENTS

    def handle_error(self, request: Any, client_address: Any) -> None:
        client_left = isinstance(sys.exception(), OSError)
        (log.debug if client_left else log.error)("HTTP request failed", exc_info=True)

    def close(self) -> None:
        self.shutdown()
        self.server_close()
