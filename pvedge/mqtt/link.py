"""The daemon's connection to the broker: a persistent session, driven by the daemon's own loop.

paho gets no thread of its own. One that died unseen would leave a daemon that looks well and hears nothing.
"""

import ssl
import time
from collections.abc import Callable, Iterable
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from pvedge.logs import LimitedLog, log
from pvedge.mqtt.bulk import BulkClient, Message
from pvedge.mqtt.client import KEEPALIVE_S, Credentials, describe
from pvedge.settings import Settings
from pvedge.topics import gateway_topic, subscriptions

SESSION_EXPIRY_S = 30 * 86_400
ANSWER_WITHIN_S = 5.0  # some brokers meet a version that they do not know with silence
LONGEST_RETRY_S = 5.0


class Link:
    def __init__(
        self,
        settings: Settings,
        credentials: Credentials,
        on_message: Callable[[Message], None],
        on_closed: Callable[[], None],
    ) -> None:
        self.subscribed = False
        self.connections = 0
        self._settings = settings
        self._credentials = credentials
        self._on_message = on_message
        self._on_closed = on_closed
        self._broker = describe(settings.mqtt)
        self._client: BulkClient | None = None
        self._confirmations: dict[int, Callable[[], None]] = {}
        # MQTT 5 lets us widen the window of unacknowledged messages. Small brokers speak 3.1.1 alone.
        self._version_5 = not settings.mqtt.embedded
        self._answer: ReasonCode | None = None
        self._answer_by = self._retry_at = self._retry_s = 0.0
        self._log = LimitedLog()

    def socket(self) -> Any:
        return self._client.socket() if self._client else None

    @property
    def congested(self) -> bool:
        return self._client is not None and len(self._client.outgoing) > 0

    @property
    def buffered(self) -> bool:
        """Whether TLS holds bytes that `select` cannot see."""
        sock = self.socket()
        return isinstance(sock, ssl.SSLSocket) and sock.pending() > 0

    @property
    def has_wide_window(self) -> bool:
        """Whether the broker sends on while many messages are unacknowledged."""
        return self._version_5

    @property
    def unconfirmed(self) -> int:
        return len(self._confirmations)

    def maintain(self, now: float) -> None:
        """Keep the connection alive, or make a new one when it is time."""
        if self._client:
            self._client.loop_misc()
            if self._answer is None and now > self._answer_by:
                self._client.hang_up()
            self._notice_loss()
        elif now >= self._retry_at:
            self._connect()

    def _connect(self) -> None:
        # A new client each time, so that nothing meant for the last connection is sent on this one.
        client_id, address = f"pvedge-{self._settings.name}", self._settings.mqtt.address
        options: dict[str, Any] = {}
        if self._version_5:
            client = BulkClient(CallbackAPIVersion.VERSION2, client_id, protocol=paho.MQTTv5)
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = SESSION_EXPIRY_S
            properties.ReceiveMaximum = min(self._settings.limits.queue, 60_000)
            options = {"clean_start": False, "properties": properties}
        else:
            client = BulkClient(
                CallbackAPIVersion.VERSION2, client_id, clean_session=False, reconnect_on_failure=False
            )
        self._credentials.give_to(client)
        client.will_set(gateway_topic(self._settings.name), "offline", qos=1, retain=True)
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_publish = self._confirmed
        self._answer = None
        try:
            client.connect(*address, KEEPALIVE_S, **options)
        except (OSError, UnicodeError) as error:
            self._log.warning(type(error).__name__, "Cannot reach %s: %s. Still trying", self._broker, error)
            self._retry_later()
        else:
            self._client = client
            self._answer_by = time.monotonic() + (ANSWER_WITHIN_S if self._version_5 else KEEPALIVE_S)
            self.flush()

    def _retry_later(self) -> None:
        self._retry_s = min(max(2 * self._retry_s, 0.5), LONGEST_RETRY_S)
        self._retry_at = time.monotonic() + self._retry_s

    def _connected(
        self, client: paho.Client, _data: object, _flags: object, code: ReasonCode, _: object
    ) -> None:
        self._answer = code
        if not code.is_failure:
            sites = self._settings.own_sites or ["+"]
            client.subscribe([(topic, 1) for site in sites for topic in subscriptions(site)])

    def _subscribed(
        self, _client: object, _data: object, _mid: int, codes: list[ReasonCode], _: object
    ) -> None:
        if refusals := [code for code in codes if code.is_failure]:
            log.error("Some subscriptions were refused by %s: %s", self._broker, refusals[0])
            if len(refusals) == len(codes):
                return
        version = "5" if self._version_5 else "3.1.1"
        log.info("Subscribed on %s as %s, with MQTT %s", self._broker, self._settings.name, version)
        self.subscribed = True
        self.connections += 1
        self._log = LimitedLog()
        self.publish_confirmed(gateway_topic(self._settings.name), b"online", retain=True)

    def _notice_loss(self) -> None:
        if self._client is None or self._client.socket() is not None:
            return
        if self._answer is None or self._answer == "Unsupported protocol version":
            self._version_5 = not self._version_5 and not self._settings.mqtt.embedded
            if self._version_5:  # both have failed
                self._log.warning(
                    "silent", "No answer from %s; is mqtt.tls right? Still trying", self._broker
                )
        elif self._answer.is_failure:
            self._log.warning("refused", "Refused by %s: %s. Still trying", self._broker, self._answer)
        else:
            log.warning("Lost %s. It stopped, or another daemon has the same name", self._broker)
            self._version_5 = not self._settings.mqtt.embedded  # the fallback may have been for a hiccup
            if time.monotonic() > self._answer_by:  # else two daemons may be throwing each other out
                self._retry_s = 0.0
        self._client, self.subscribed = None, False
        self._confirmations.clear()
        self._on_closed()
        self._retry_later()

    def read(self, most: int) -> None:
        """Take in what has arrived, up to about `most` messages."""
        if self._client:
            try:
                self._client.receive(self._on_message, most, self._settings.limits.payload_bytes)
            except Exception as error:  # whatever listens on that port, it is not speaking MQTT
                self._log.warning("garbled", "Cannot make sense of %s: %r", self._broker, error)
                self._client.hang_up()
            self._notice_loss()

    def flush(self) -> None:
        """Nothing leaves before this is called."""
        if self._client:
            if self._client.want_write():  # what paho queued during a callback
                self._client.loop_write()
            self._client.flush()
            self._notice_loss()

    def acknowledge(self, mids: Iterable[int]) -> None:
        if self._client:
            self._client.acknowledge(mids)

    def let_go_of(self, site: str) -> None:
        """The session outlives a change of `own_sites`, and with it the old subscriptions."""
        if self._client:
            self._client.on_unsubscribe = lambda *_: log.info("Unsubscribed from %s", site)
            self._client.unsubscribe(subscriptions(site) + subscriptions("+"))

    def publish(self, topic: str, payload: bytes) -> None:
        """QoS 0: with no connection, it is lost."""
        if self._client:
            self._client.send_at_most_once(topic.encode(), payload)

    def publish_confirmed(
        self, topic: str, payload: bytes, *, retain: bool = False, then: Callable[[], None] = lambda: None
    ) -> None:
        """QoS 1. `then` is called once the broker has it, and never if the connection is lost first."""
        if self._client:
            self._confirmations[self._client.publish(topic, payload, 1, retain).mid] = then

    def _confirmed(self, _client: object, _data: object, mid: int, code: ReasonCode, _: object) -> None:
        then = self._confirmations.pop(mid, None)
        if code.is_failure:
            self._log.warning("publish", "A message was refused by %s: %s", self._broker, code)
        elif then:
            then()

    def disconnect(self) -> None:
        if self._client:
            self._client.disconnect()
        self._client, self.subscribed = None, False
