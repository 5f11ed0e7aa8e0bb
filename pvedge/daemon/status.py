"""Publishes the daemon's status, and checks that the broker sends it back.

A broker that denies access often says nothing: Mosquitto grants any subscription and then withholds the
messages, and MQTT 3.1.1 cannot refuse a message.
"""

import time

import orjson

from pvedge.language import translatable
from pvedge.logs import log
from pvedge.mqtt.bulk import Message
from pvedge.mqtt.connection import Connection
from pvedge.topics import echo_topic, gateway_topic

CHECK_S = 30.0
FIRST_ECHO_S = 0.5  # the status is usually back before this
RETRY_S = 3.0
QUIET_TICKS = 20  # about five seconds without the echo; ticks with other messages do not count


class GatewayStatus:
    """Later checks use the echo topic, so that others do not hear `online` again and again.

    The echo also serves a broker user with the role `site`, which may write its status but not read it.
    """

    def __init__(self, name: str, connection: Connection) -> None:
        self.topics = self._status_topic, self._echo_topic = gateway_topic(name), echo_topic(name)
        self._echo = orjson.dumps({"gateway": name})
        self._connection = connection
        # The embedded broker has no ACL, and gives each new client what is retained under anyone's filters.
        self._checking = not connection.broker.embedded
        self._reset()

    def _reset(self) -> None:
        self._refusal = ""  # the broker's reason, if it refused the last status
        self._confirmed = False  # whether anything has come back on this connection
        self._has_input = False
        self._awaited = True
        self._quiet_ticks = 0
        self._received = self._connection.received
        self._ask_at = time.monotonic() + FIRST_ECHO_S
        self._status_at = time.monotonic() + RETRY_S

    @property
    def denial(self) -> str | None:
        if self._refusal:
            return f"the broker does not let the daemon write {self._status_topic}: {self._refusal}"
        if self._quiet_ticks >= QUIET_TICKS:
            rights = "read" if self._connection.is_mqtt5 else "read and write"
            return f"the daemon's status does not come back: the broker must let it {rights} pvedge/#"
        return None

    @property
    def problem(self) -> str | None:
        is_heard = self._confirmed or self._has_input or not self._checking
        return self.denial or (
            None if is_heard else translatable("waiting for the broker to send the status back")
        )

    def go_online(self) -> None:
        """Call it on each new connection."""
        self._reset()
        if self._checking:
            self._connection.subscribe(self.topics)
        self._publish(b"online")

    def go_offline(self) -> None:
        self._checking = False
        if self._connection.subscribed:
            self._publish(b"offline")

    def _publish(self, status: bytes) -> None:
        self._connection.publish_confirmed(
            self._status_topic, status, retain=True, then=self._note_refusal, refused=self._note_refusal
        )

    def _note_refusal(self, reason: str = "") -> None:
        self._refusal = reason

    def receive(self, message: Message) -> None:
        self._received += 1  # so that it does not count as input
        if message.payload in (b"online", self._echo):
            if not message.retain:
                if self._quiet_ticks >= QUIET_TICKS:
                    log.warning("The daemon's status comes back again")
                self._confirmed, self._awaited, self._quiet_ticks = True, False, 0
                self._ask_at = time.monotonic() + CHECK_S
        elif self._checking and self._confirmed and message.topic.decode() == self._status_topic:
            self._publish(b"online")  # a bridge writes the state of its link over it

    def tick(self, now: float, is_idle: bool) -> None:
        """`is_idle` says that no message waits for the monitor."""
        connection = self._connection
        if not (self._checking and connection.subscribed):
            return
        received, self._received = connection.received > self._received, connection.received
        self._has_input |= received
        if self._awaited and is_idle and not received and not connection.unconfirmed:
            self._quiet_ticks += 1
        if now < self._ask_at or connection.unconfirmed:
            return
        self._ask_at = now + RETRY_S
        if not self._awaited:
            self._awaited, self._status_at = True, self._ask_at
            connection.subscribe([self._status_topic])  # brings the retained one, in case we missed a change
        if self._refusal or now >= self._status_at:
            self._publish(b"online")
        connection.publish_confirmed(self._echo_topic, self._echo, refused=lambda _: None)
