"""The connection to a broker, for the daemon, its devices and the commands alike.

It connects, subscribes, and reconnects after a failure. It has no thread: its owner calls `poll`, or
`maintain`, `read` and `flush`. paho's own thread could die unnoticed, and leave a daemon that looks
healthy but receives nothing.
"""

import itertools
import secrets
import select
import ssl
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from pvedge.mqtt.broker import Broker
from pvedge.mqtt.bulk import BulkClient, Message

KEEPALIVE_S = 30
SESSION_EXPIRY_S = 30 * 86_400
MQTT5_CONNACK_TIMEOUT_S = 5.0  # some brokers never answer a protocol version that they do not know
MIN_RETRY_S, MAX_RETRY_S = 0.5, 5.0
MAX_PAYLOAD_BYTES = 2**28  # MQTT's own limit
MESSAGES_PER_POLL = 100

# The first four close the connection until the next attempt. `garbled` is followed by one of them.
Failure = Literal["unreachable", "no_answer", "refused", "lost", "garbled", "publish_refused"]


@dataclass(frozen=True)
class Session:
    """A persistent session: the broker keeps each QoS 1 message until the owner calls `acknowledge`."""

    client_id: str
    will_topic: str  # the broker publishes a retained "offline" there if the connection breaks
    receive_maximum: int  # unacknowledged messages that the broker may send ahead


def _ignore(*_: object) -> None:
    pass


class Connection:
    def __init__(
        self,
        broker: Broker,
        filters: Sequence[str] = (),
        *,
        qos: int = 1,
        session: Session | None = None,
        max_payload: int = MAX_PAYLOAD_BYTES,
        on_message: Callable[[Message], None] = _ignore,
        on_subscribe: Callable[[dict[str, str]], None] = _ignore,
        on_failure: Callable[[Failure, str], None] = _ignore,
    ) -> None:
        """`on_subscribe` gets the refused filters, each with the reason. `on_failure` gets a detail."""
        self.broker = broker
        self.subscribed = False  # connected, and granted at least one filter if there are any
        self.connections = 0  # how often it has become `subscribed`
        self.received = 0  # messages
        self.undelivered: dict[int, tuple[str, bytes]] = {}  # see `deliver`
        self._filters = filters
        self._qos = qos
        self._session = session
        self._max_payload = max_payload
        self._on_message = on_message
        self._on_subscribe = on_subscribe
        self._on_failure = on_failure
        # Only MQTT 5 can raise a session's receive maximum. Small brokers speak 3.1.1 alone.
        self.is_mqtt5 = self._prefers_mqtt5 = session is not None and not broker.embedded
        self._client: BulkClient | None = None
        self._on_puback: dict[int, tuple[Callable[[], object], Callable[[str], object]]] = {}  # by packet id
        self._delivery_numbers = itertools.count()
        self._connack: ReasonCode | None = None
        self._connack_deadline = self._retry_at = self._retry_s = 0.0

    def socket(self) -> Any:
        return self._client.socket() if self._client else None

    @property
    def congested(self) -> bool:
        """Whether there are bytes waiting to be written to the socket."""
        return self._client is not None and len(self._client.outgoing) > 0

    @property
    def buffered(self) -> bool:
        """Whether TLS holds bytes that `select` cannot see."""
        sock = self.socket()
        return isinstance(sock, ssl.SSLSocket) and sock.pending() > 0

    @property
    def unconfirmed(self) -> int:
        """QoS 1 messages that were sent on this connection and have no PUBACK yet."""
        return len(self._on_puback)

    def maintain(self, now: float) -> None:
        """Keep the connection alive, or make a new one when it is time. Connecting can block for seconds."""
        if self._client:
            self._client.loop_misc()
            if self._connack is None and now > self._connack_deadline:
                self._client.hang_up()
            self._handle_close()
        elif now >= self._retry_at:
            self._connect()

    def read(self, limit: int) -> None:
        """Pass up to about `limit` waiting messages to `on_message`. It does not block."""
        if not self._client:
            return
        messages: list[Message] = []
        garbage = None
        try:
            self._client.receive(messages.append, limit, self._max_payload)
        except Exception as error:  # the peer does not speak MQTT
            garbage = repr(error)
            self._client.hang_up()
        self.received += len(messages)
        for message in messages:
            self._on_message(message)
        if self._session is None:
            self.acknowledge(message.mid for message in messages if message.mid)
        if garbage:
            self._on_failure("garbled", garbage)
        self._handle_close()

    def flush(self) -> None:
        """Nothing is sent before this is called."""
        if self._client:
            if self._client.want_write():  # what paho queued during a callback
                self._client.loop_write()
            self._client.flush()
            self._handle_close()

    def acknowledge(self, mids: Iterable[int]) -> None:
        if self._client:
            self._client.acknowledge(mids)

    def subscribe(self, filters: Iterable[str]) -> None:
        """Add filters, once `subscribed`. They have QoS 0, and a refusal is not reported."""
        if self._client:
            self._client.on_subscribe = None
            self._client.subscribe([(topic, 0) for topic in filters])

    def unsubscribe(self, filters: list[str], then: Callable[[], None]) -> None:
        if self._client:
            self._client.on_unsubscribe = lambda *_: then()
            self._client.unsubscribe(filters)

    def publish(self, topic: str, payload: bytes) -> None:
        """QoS 0. With no connection, the message is lost."""
        if self._client:
            self._client.publish_qos0(topic.encode(), payload)

    def publish_confirmed(
        self,
        topic: str,
        payload: bytes,
        *,
        retain: bool = False,
        then: Callable[[], object] = _ignore,
        refused: Callable[[str], object] | None = None,
    ) -> None:
        """QoS 1. `then` is called once the broker has it, and never if the connection is lost first.

        `refused` gets the broker's reason, in place of `on_failure`.
        """
        if self._client:
            mid = self._client.publish(topic, payload, 1, retain).mid
            self._on_puback[mid] = then, refused or self._report_refusal

    def _report_refusal(self, reason: str) -> None:
        self._on_failure("publish_refused", reason)

    def deliver(self, topic: str, payload: bytes) -> None:
        """QoS 1, kept in `undelivered` and sent again on each new connection until the broker has it."""
        number = next(self._delivery_numbers)
        self.undelivered[number] = topic, payload
        if self.subscribed:
            self._send_undelivered(number)

    def _send_undelivered(self, number: int) -> None:
        self.publish_confirmed(*self.undelivered[number], then=partial(self.undelivered.pop, number, None))

    def disconnect(self) -> None:
        """The broker discards the last will. A later `maintain` connects again."""
        if self._client:
            self._client.disconnect()
            self._client.hang_up()
        self._reset()

    def _reset(self) -> None:
        self._client, self.subscribed = None, False
        self._on_puback.clear()

    def _connect(self) -> None:
        # A new client each time, so that nothing meant for the last connection is sent on this one.
        session = self._session
        client_id = session.client_id if session else f"pvedge{secrets.token_hex(6)}"
        options: dict[str, Any] = {}
        if session and self.is_mqtt5:
            client = BulkClient(CallbackAPIVersion.VERSION2, client_id, protocol=paho.MQTTv5)
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = SESSION_EXPIRY_S
            properties.ReceiveMaximum = session.receive_maximum
            options = {"clean_start": False, "properties": properties}
        else:
            client = BulkClient(
                CallbackAPIVersion.VERSION2, client_id, clean_session=not session, reconnect_on_failure=False
            )
        self.broker.configure(client)
        if session:
            client.will_set(session.will_topic, "offline", qos=1, retain=True)
        client.on_connect = lambda _client, _data, _flags, code, _: self._handle_connack(client, code)
        client.on_subscribe = lambda _client, _data, _mid, codes, _: self._handle_suback(codes)
        client.on_publish = lambda _client, _data, mid, code, _: self._handle_puback(mid, code)
        self._connack = None
        try:
            client.connect(*self.broker.address, KEEPALIVE_S, **options)
        except (OSError, UnicodeError) as error:
            self._retry_later()
            self._on_failure("unreachable", self.broker.explain(error))
        else:
            self._client = client
            timeout_s = MQTT5_CONNACK_TIMEOUT_S if self.is_mqtt5 else KEEPALIVE_S
            self._connack_deadline = time.monotonic() + timeout_s
            self.flush()

    def _retry_later(self) -> None:
        self._retry_s = min(max(2 * self._retry_s, MIN_RETRY_S), MAX_RETRY_S)
        self._retry_at = time.monotonic() + self._retry_s

    def _handle_connack(self, client: BulkClient, code: ReasonCode) -> None:
        self._connack = code
        if code.is_failure:
            return
        if self._filters:
            client.subscribe([(topic, self._qos) for topic in self._filters])
        else:
            self._handle_suback([])

    def _handle_suback(self, codes: list[ReasonCode]) -> None:
        results = list(zip(self._filters, codes, strict=False))
        if not results or not all(code.is_failure for _, code in results):
            self.subscribed = True
            self.connections += 1
            for number in self.undelivered:
                self._send_undelivered(number)
        self._on_subscribe({topic: str(code) for topic, code in results if code.is_failure})

    def _handle_puback(self, mid: int, code: ReasonCode) -> None:
        then, refused = self._on_puback.pop(mid, (_ignore, self._report_refusal))
        if code.is_failure:
            refused(str(code))
        else:
            then()

    def _handle_close(self) -> None:
        """If paho has closed the socket, say why and schedule the next attempt."""
        if self._client is None or self._client.socket() is not None:
            return
        self._reset()
        if self._connack is None or self._connack == "Unsupported protocol version":
            self.is_mqtt5 = self._prefers_mqtt5 and not self.is_mqtt5
            if self.is_mqtt5 == self._prefers_mqtt5:  # every version has been tried
                self._on_failure("no_answer", "")
        elif self._connack.is_failure:
            self._on_failure("refused", str(self._connack))
        else:
            self.is_mqtt5 = self._prefers_mqtt5  # a brief outage may have caused the fallback to 3.1.1
            # Keep backing off if a session is lost at once: two daemons may be using the same client id.
            if self._session is None or time.monotonic() > self._connack_deadline:
                self._retry_s = 0.0
            self._on_failure("lost", "")
        self._retry_later()


def poll(connections: Sequence[Connection], timeout_s: float) -> None:
    """Send what is pending, wait up to `timeout_s` for traffic on any connection, and handle it."""
    for connection in connections:
        connection.maintain(time.monotonic())
        connection.flush()
    connected = [connection for connection in connections if connection.socket()]
    select.select(
        [connection.socket() for connection in connected],
        [connection.socket() for connection in connected if connection.congested],
        [],
        0 if any(connection.buffered for connection in connected) else timeout_s,
    )
    for connection in connected:
        connection.read(MESSAGES_PER_POLL)
        connection.flush()
