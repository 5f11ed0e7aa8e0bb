"""A broker's address and credentials."""

import contextlib
import hashlib
import socket
import ssl
from typing import Any

import paho.mqtt.client as paho

from pvedge.errors import UserError
from pvedge.settings import MqttSettings

PROBE_TIMEOUT_S = 5.0


def _fingerprint(certificate: bytes) -> str:
    return hashlib.sha256(certificate).hexdigest()


def _pinned_context(fingerprint: str) -> ssl.SSLContext:
    """Accepts only the certificate with this fingerprint, whatever its issuer, names and dates."""

    class PinnedSocket(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            super().do_handshake(block)
            found = _fingerprint(self.getpeercert(binary_form=True) or b"")
            if found != fingerprint:
                self.close()
                raise ConnectionError(f"its certificate has the fingerprint {found}, not mqtt.fingerprint")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.sslsocket_class = PinnedSocket
    return context


class Broker:
    """Reads the password and certificate files once, so that a mistake stops a command at its start."""

    def __init__(self, settings: MqttSettings) -> None:
        self.address = settings.address
        self.embedded = settings.embedded
        self._username = settings.username
        self._password = settings.password.get_secret_value() if settings.password else None
        self._tls = None
        self._hint = ""
        key = "password_file"  # the setting that is being read, for the error message
        try:
            if settings.password_file:
                self._password = settings.password_file.read_text("utf-8-sig").rstrip("\r\n")
            if settings.tls:
                key = "ca_file"
                if settings.fingerprint:
                    self._tls = _pinned_context(settings.fingerprint)
                else:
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

    def explain(self, error: Exception) -> str:
        """Why connecting failed. For a certificate that is not trusted, it says how to pin it."""
        if not isinstance(error, ssl.SSLCertVerificationError):
            return str(error)
        if not self._hint:
            with contextlib.suppress(OSError, ValueError):
                text = ssl.get_server_certificate(self.address, timeout=PROBE_TIMEOUT_S)
                found = _fingerprint(ssl.PEM_cert_to_DER_cert(text))
                self._hint = f'; if you trust this certificate, set mqtt.fingerprint = "{found}"'
        return f"{error}{self._hint}"

    def configure(self, client: paho.Client) -> None:
        client.username_pw_set(self._username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_socket_open = _disable_nagle


def _disable_nagle(_client: paho.Client, _data: Any, sock: Any) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
