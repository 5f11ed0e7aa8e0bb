"""A broker's address and credentials."""

import socket
import ssl
from typing import Any

import paho.mqtt.client as paho

from pvedge.errors import UserError
from pvedge.settings import MqttSettings


class Broker:
    """Reads the password and certificate files once, so that a mistake stops a command at its start."""

    def __init__(self, settings: MqttSettings) -> None:
        self.address = settings.address
        self.embedded = settings.embedded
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

    def __str__(self) -> str:
        return "the broker at {}:{}".format(*self.address)

    def configure(self, client: paho.Client) -> None:
        client.username_pw_set(self._username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_socket_open = lambda _client, _data, sock: _disable_nagle(sock)


def _disable_nagle(sock: Any) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
