"""paho clients made from the settings."""

import secrets
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from pvedge.errors import UserError
from pvedge.readings import Reading
from pvedge.settings import MqttSettings
from pvedge.sources.payloads import encode_reading
from pvedge.topics import input_topic

KEEPALIVE_S = 30
_PATIENCE_S = 30


class Credentials:
    """Read once, so that a mistake in them stops a command at its start."""

    def __init__(self, settings: MqttSettings) -> None:
        self._username = settings.username
        self._password = settings.password.get_secret_value() if settings.password else None
        self._tls = None
        key = "password_file"
        try:
            if settings.password_file:
                self._password = settings.password_file.read_text("utf-8-sig").rstrip("\r\n")
            if settings.tls:
                key = "ca_file"
                self._tls = ssl.create_default_context(cafile=settings.ca_file)
                if settings.cert_file:
                    key = "cert_file"
                    self._tls.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except UnicodeDecodeError:
            raise UserError(f"setting mqtt.{key}: the file is not UTF-8 text") from None
        except OSError as error:
            raise UserError(f"setting mqtt.{key}: {error.strerror}") from None

    def give_to(self, client: paho.Client) -> None:
        client.username_pw_set(self._username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_socket_open = lambda _client, _data, sock: _send_at_once(sock)


def _send_at_once(sock: Any) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def describe(settings: MqttSettings) -> str:
    return "the broker at {}:{}".format(*settings.address)


class Connection:
    """A short-lived connection for a command. It leaves the daemon's session alone."""

    def __init__(
        self,
        settings: MqttSettings,
        filters: Sequence[str] = (),
        on_message: Callable[[paho.MQTTMessage], None] = lambda _: None,
    ) -> None:
        self._broker = describe(settings)
        self._unconfirmed: deque[paho.MQTTMessageInfo] = deque()
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2, f"pvedge{secrets.token_hex(6)}")
        Credentials(settings).give_to(client)
        answered = threading.Event()
        refusals: list[str] = []

        def on_answer(codes: Sequence[Any]) -> None:
            refusals.extend(str(code) for code in codes if code.is_failure)
            answered.set()

        def on_connect(
            _client: object, _data: object, _flags: object, code: Any, _properties: object
        ) -> None:
            if filters and not code.is_failure:
                client.subscribe([(topic, 1) for topic in filters])
            else:
                on_answer([code])

        client.on_connect = on_connect
        client.on_subscribe = lambda _client, _data, _mid, codes, _properties: on_answer(codes)
        client.on_disconnect = lambda *_: answered.set()
        client.on_message = lambda _client, _data, message: on_message(message)
        client.reconnect_delay_set(1, 5)
        try:
            client.connect(*settings.address, KEEPALIVE_S)
        except (OSError, UnicodeError) as error:
            raise UserError(f"cannot reach {self._broker}: {error}") from None
        client.loop_start()
        answered.wait(10)
        if refusals or not client.is_connected():
            self.close()
            why = (
                f"refused: {refusals[0]}" if refusals else "did not answer; is mqtt.tls right for that port?"
            )
            raise UserError(f"{self._broker} {why}")

    def publish(self, topic: str, payload: bytes) -> None:
        """Send at QoS 1, waiting if the broker is far behind."""
        sent = self._client.publish(topic, payload, qos=1)
        sent.rc = paho.MQTT_ERR_SUCCESS  # with no connection just now, paho sends it on the next
        self._unconfirmed.append(sent)
        if len(self._unconfirmed) > 20:
            self._confirm()

    def send(self, reading: Reading) -> None:
        self.publish(input_topic(reading.site, reading.string), encode_reading(reading))

    def _confirm(self) -> None:
        sent, began = self._unconfirmed.popleft(), time.monotonic()
        while not sent.is_published():
            if time.monotonic() - began > _PATIENCE_S:
                raise UserError(f"{self._broker} has confirmed nothing for {_PATIENCE_S} s")
            sent.wait_for_publish(1)

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        try:
            while self._unconfirmed and kind is None:
                self._confirm()
        finally:
            self.close()
