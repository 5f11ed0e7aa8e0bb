"""Slow and idle clients of the HTTP server."""

import socket
import time

import pytest

from pvedge.outputs import http
from pvedge.settings import HttpSettings
from tests.harness import http_get

SLOW_CLIENTS = 2 * http.THREADS


@pytest.fixture
def port(cleanup, monkeypatch):
    monkeypatch.setattr(http, "IDLE_S", 2)
    server, large = http.HttpServer(HttpSettings(port=0)), "x" * 10_000_000
    server.app.add_url_rule("/healthz", "healthz", lambda: "ok\n")
    server.app.add_url_rule("/large", "large", lambda: large)
    server.app.add_url_rule("/late", "late", lambda: time.sleep(4) or "late")
    server.start()
    cleanup.callback(server.close)
    return server.port


def send(port, cleanup, data):
    client = cleanup.enter_context(socket.create_connection(("127.0.0.1", port), 30))
    client.sendall(data)
    return client


def test_slow_senders_do_not_keep_others_out(port, cleanup):
    for _ in range(SLOW_CLIENTS):
        send(port, cleanup, b"GET /healthz HTTP/1.0\r\nX: ")
    assert http_get(port, "/healthz") == "ok\n"


def test_slow_readers_do_not_keep_others_out(port, cleanup):
    for _ in range(SLOW_CLIENTS):
        assert send(port, cleanup, b"GET /large HTTP/1.0\r\n\r\n").recv(4) == b"HTTP"
    assert http_get(port, "/healthz") == "ok\n"


def test_an_idle_client_is_hung_up_on(port, cleanup):
    assert send(port, cleanup, b"GET /healthz HTTP/1.0\r\nX: ").recv(1) == b""


def test_the_time_that_a_route_takes_is_not_the_client_s(port):
    assert http_get(port, "/late") == "late"


def test_a_large_form_is_refused_before_it_is_sent(port, cleanup):
    assert b" 413 " in send(port, cleanup, b"POST /healthz HTTP/1.0\r\nContent-Length: 1000000\r\n\r\n").recv(
        20
    )
