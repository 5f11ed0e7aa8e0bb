"""An HTTP and an SMTP server on loopback that keep the messages they get."""

import contextlib
import email
import email.policy
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.harness import free_port, wait_for

SECRET = "s3cr3t-t0ken"


class Phone:
    """Takes messages as ntfy does. `status` is its answer, and it hangs while `answering` is clear."""

    def __init__(self):
        self.messages, self.requests, self.status = [], 0, 200
        self.trickles = False  # whether its reply comes a byte at a time, with no end
        self.answering = threading.Event()
        self.answering.set()
        phone = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message, status = (
                    json.loads(self.rfile.read(int(self.headers["Content-Length"]))),
                    phone.status,
                )
                phone.requests += 1
                phone.answering.wait()
                if status == 200:
                    phone.messages.append(message)
                with contextlib.suppress(ConnectionError):  # the sender has given up
                    self.send_response(status)
                    self.end_headers()
                    while phone.trickles:
                        self.wfile.write(b" ")
                        time.sleep(0.2)
                    self.wfile.write(json.dumps({"topic": SECRET}).encode())

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"ntfy://127.0.0.1:{self.server.server_port}/{SECRET}?mode=private"
        threading.Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()

    def wait(self, count):
        wait_for(lambda: len(self.messages) >= count, f"{count} messages")
        return self.messages

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.trickles = False
        self.answering.set()
        self.server.shutdown()
        self.server.server_close()


class Mailbox:
    def __init__(self):
        self.mails = []
        self.controller = Controller(
            self, hostname="127.0.0.1", port=free_port(), server_hostname="localhost"
        )
        self.url = f"mailto://127.0.0.1:{self.controller.port}?from=pv@example.org&to=owner@example.org"

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def __enter__(self):
        self.controller.start()
        return self

    def __exit__(self, *_):
        self.controller.stop()
