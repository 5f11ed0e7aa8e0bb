"""Receives the devices' messages on a thread of its own.

The session is clean: few devices timestamp their values, so a backlog would get wrong times, which is worse
than a gap. The thread records each message's arrival even while the daemon's loop is busy, and a broker
that does not answer blocks only this thread.
"""

import threading
import time
from collections import deque
from collections.abc import Callable

from pvedge.logs import LimitedLog, log
from pvedge.mqtt.broker import Broker
from pvedge.mqtt.bulk import Message
from pvedge.mqtt.connection import MIN_RETRY_S, Connection, Failure, poll
from pvedge.settings import MqttSettings
from pvedge.sources.devices.clock import Arrival

MAX_QUEUED = 2000
MAX_WAIT_S = 2.0  # for room in the queue; messages that waited longer at the broker would get wrong times
POLL_S = 0.25


def arrival_now() -> Arrival:
    return Arrival(time.monotonic(), time.time())


class DeviceListener:
    def __init__(
        self, mqtt: MqttSettings, filters: list[str], max_payload: int, wake: Callable[[], None]
    ) -> None:
        self.subscribed = False
        self.queue: deque[tuple[Message | None, Arrival]] = deque()  # None where the connection was lost
        self.to_send: deque[tuple[str, bytes]] = deque()
        self._broker = Broker(mqtt)
        self._connection = Connection(
            self._broker,
            filters,
            qos=0,
            max_payload=max_payload,
            on_message=lambda message: self.queue.append((message, arrival_now())),
            on_subscribe=self._on_subscribe,
            on_failure=self._on_failure,
        )
        self._wake = wake
        self._log = LimitedLog()
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="devices", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                self._wait_for_room()
                while self.to_send:
                    self._connection.publish(*self.to_send.popleft())
                poll([self._connection], POLL_S)
            except Exception as error:  # whatever it was, the thread must go on
                self._connection.disconnect()
                self._report_loss(str(error) or repr(error))
                self._closed.wait(MIN_RETRY_S)
            if self.queue:
                self._wake()
        self._connection.disconnect()

    def _wait_for_room(self) -> None:
        deadline = time.monotonic() + MAX_WAIT_S
        while len(self.queue) >= MAX_QUEUED and not self._closed.wait(0.01):
            if time.monotonic() > deadline:
                raise TimeoutError("the daemon is too far behind")

    def _on_subscribe(self, refused: dict[str, str]) -> None:
        if refused:
            log.error("Subscriptions were refused by %s: %s", self._broker, ", ".join(refused))
        else:
            log.info("Listening to devices on %s", self._broker)
        self.to_send.clear()
        self.subscribed = self._connection.subscribed

    def _on_failure(self, failure: Failure, detail: str) -> None:
        known = {"no_answer": "no answer; is mqtt.tls right?", "refused": f"refused: {detail}"}
        self._report_loss(known.get(failure, detail or "it hung up"))

    def _report_loss(self, why: str) -> None:
        if not self._closed.is_set():
            self._log.warning(why[:20], "Cannot hear devices on %s: %s. Still trying", self._broker, why)
        if self.subscribed:
            self.subscribed = False
            self.queue.append((None, arrival_now()))
