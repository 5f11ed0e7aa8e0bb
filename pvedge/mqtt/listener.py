"""A connection that listens to devices, on a thread of its own.

The session is clean: few devices date their values, so a backlog would be misdated, and a gap is honest.
The thread notes when each message came, whatever the daemon's loop is busy with, and it alone waits for a
broker that does not answer.
"""

import secrets
import select
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from paho.mqtt.enums import CallbackAPIVersion

from pvedge.logs import LimitedLog, log
from pvedge.mqtt.bulk import BulkClient, Message
from pvedge.mqtt.client import KEEPALIVE_S, Credentials, describe
from pvedge.settings import MqttSettings
from pvedge.sources.devices.clock import Arrival

MOST_WAITING = 2000
LONGEST_WAIT_S = 2.0
LONGEST_RETRY_S = 5.0
IDLE_S = 0.25


def arrival_now() -> Arrival:
    return Arrival(time.monotonic(), time.time())


class Listener:
    def __init__(
        self, mqtt: MqttSettings, filters: list[str], largest: int, wake: Callable[[], None]
    ) -> None:
        self.subscribed = False
        self.heard: deque[tuple[Message | None, Arrival]] = deque()  # None where the connection was lost
        self.to_send: deque[tuple[str, bytes]] = deque()
        self._address = mqtt.address
        self._broker = describe(mqtt)
        self._credentials = Credentials(mqtt)
        self._filters = filters
        self._largest = largest
        self._wake = wake
        self._refusal = ""
        self._log = LimitedLog()
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="devices", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        retry_s = 0.0
        while not self._closed.wait(retry_s):
            try:
                self._listen()
                why = self._refusal or ("it hung up" if self.subscribed else "no answer; is mqtt.tls right?")
            except Exception as error:  # whatever it was, the thread must live
                why = str(error) or repr(error)
            if not self._closed.is_set():
                self._log.warning(why[:20], "Cannot hear devices on %s: %s. Still trying", self._broker, why)
            retry_s = 0.5 if self.subscribed else min(2 * retry_s + 0.5, LONGEST_RETRY_S)
            if self.subscribed:
                self.subscribed = False
                self.heard.append((None, arrival_now()))
                self._wake()

    def _listen(self) -> None:
        """Until the connection is lost."""
        self._wait_for_room()
        name = f"pvedge{secrets.token_hex(6)}"
        client = BulkClient(CallbackAPIVersion.VERSION2, name, reconnect_on_failure=False)
        self._credentials.give_to(client)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        self._refusal = ""
        self.to_send.clear()
        client.connect(*self._address, KEEPALIVE_S)
        try:
            while not self._closed.is_set() and client.socket():
                self._wait_for_room()
                self._exchange(client)
        finally:
            client.disconnect()
            client.hang_up()

    def _wait_for_room(self) -> None:
        """What waits at the broker for long would be misdated, so then the connection is given up."""
        deadline = time.monotonic() + LONGEST_WAIT_S
        while len(self.heard) >= MOST_WAITING and not self._closed.wait(0.01):
            if time.monotonic() > deadline:
                raise TimeoutError("the daemon is too far behind")

    def _exchange(self, client: BulkClient) -> None:
        client.loop_misc()
        while self.to_send:
            topic, payload = self.to_send.popleft()
            client.send_at_most_once(topic.encode(), payload)
        if client.want_write():  # what paho queued during a callback
            client.loop_write()
        client.flush()
        sock: Any = client.socket()
        if sock and (
            (isinstance(sock, ssl.SSLSocket) and sock.pending()) or select.select([sock], [], [], IDLE_S)[0]
        ):
            client.receive(lambda message: self.heard.append((message, arrival_now())), 100, self._largest)
            self._wake()

    def _connected(self, client: Any, _data: object, _flags: object, code: Any, _: object) -> None:
        if code.is_failure:
            self._refusal = f"refused: {code}"
        else:
            client.subscribe([(topic, 0) for topic in self._filters])

    def _subscribed(self, _client: object, _data: object, _mid: int, codes: list[Any], _: object) -> None:
        if refused := [topic for topic, code in zip(self._filters, codes, strict=False) if code.is_failure]:
            log.error("Subscriptions were refused by %s: %s", self._broker, ", ".join(refused))
        else:
            log.info("Listening to devices on %s", self._broker)
        self.subscribed = len(refused) < len(self._filters)
