"""The HTTP server: a Flask application under waitress. The daemon and its outputs add the routes."""

import logging
import socket
import threading
from typing import Any

from flask import Flask, Response
from waitress import wasyncore
from waitress.server import create_server

from pvedge.errors import UserError
from pvedge.settings import HttpSettings

MAX_CLIENTS = 200
IDLE_S = 10
THREADS = 16  # page requests queue on a lock, and must leave threads free for /metrics and /healthz
LARGEST_REQUEST = 65_536
LARGEST_IN_MEMORY = 16_000_000  # a larger response goes through a file, and each scrape would wear the disk


def text(body: str, status: int = 200) -> Response:
    return Response(body, status, mimetype="text/plain")


def _add_headers(response: Response) -> Response:
    response.headers["X-Content-Type-Options"] = "nosniff"  # a string's name must never be read as HTML
    response.headers["Cache-Control"] = "no-store"
    response.headers["Referrer-Policy"] = "no-referrer"  # a customer's address holds a secret
    return response


def new_app() -> Flask:
    app = Flask("pvedge.http", static_folder=None)
    app.after_request(_add_headers)
    return app


class HttpServer:
    """It binds its port at once, and answers between `start` and `close`."""

    def __init__(self, settings: HttpSettings) -> None:
        self.app = new_app()
        # Lets one route at a time list every string, since that takes much memory and slows the loop.
        self.snapshot_lock = threading.Lock()
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        try:
            self._socket = socket.create_server(
                (settings.host, settings.port), family=family, dualstack_ipv6=settings.host == "::"
            )
        except OSError as error:
            problem = f"cannot serve {settings.host}:{settings.port}: {error.strerror}"
            raise UserError(f"setting http.host or http.port: {problem}") from None
        self.port = self._socket.getsockname()[1]
        host = f"[{settings.host}]" if ":" in settings.host else settings.host or "localhost"
        self.url = f"http://{host}:{self.port}"
        self._channels: dict[int, Any] = {}
        self._server: Any = None
        self._thread = threading.Thread(target=lambda: self._server.run(), name="http", daemon=True)

    def start(self) -> None:
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of every request that waits
        self._server = create_server(
            self.app,
            self._channels,
            sockets=[self._socket],
            threads=THREADS,
            connection_limit=MAX_CLIENTS,
            channel_timeout=IDLE_S,
            cleanup_interval=1,
            max_request_body_size=LARGEST_REQUEST,
            max_request_header_size=LARGEST_REQUEST,
            outbuf_overflow=LARGEST_IN_MEMORY,
            asyncore_use_poll=True,
            log_socket_errors=False,
            ident="pvedge",
        )
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self._server.task_dispatcher.shutdown(timeout=1)
            self._server.trigger.pull_trigger(lambda: wasyncore.close_all(self._channels))
            self._thread.join()
        self._socket.close()
