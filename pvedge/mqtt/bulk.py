"""A paho client that reads and writes PUBLISH and PUBACK packets in bulk.

paho spends three system calls and a dozen objects on each message, which is more than the monitor spends
on it, and it holds a message of any size in memory. So this class sits between paho and its socket. It
takes PUBLISH packets out of the stream, and adds QoS 0 ones and PUBACKs. paho handles the rest.
"""

import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import paho.mqtt.client as paho

_CHUNK = 32_768
_PUBACK = struct.Struct(">BBH")  # its type, its length and the packet id
_MAX_HEADER = 2 + 65_535 + 2 + 4  # of a PUBLISH: topic, packet id and the length of the properties


@dataclass(slots=True)
class Message:
    topic: bytes
    payload: bytes | None  # None if it was too large to keep
    mid: int  # 0 for QoS 0
    retain: bool


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """MQTT's variable-length integer, and where it ends. Raises IndexError if it is cut short."""
    number = shift = 0
    while True:
        byte = data[at]
        number |= (byte & 127) << shift
        at, shift = at + 1, shift + 7
        if byte < 128:
            return number, at


@lru_cache(maxsize=256)  # samples differ little in length
def _publish_header(rest_bytes: int, topic_bytes: int) -> bytes:
    """The bytes of a QoS 0 PUBLISH that come before the topic."""
    header, length = bytearray([paho.PUBLISH]), 2 + rest_bytes
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes([*header, length]) + topic_bytes.to_bytes(2)


class BulkClient(paho.Client):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._has_properties = self.protocol == paho.MQTTv5
        self._no_properties = b"\0" * self._has_properties
        self._incoming = b""
        self._to_skip = 0  # bytes still to come of a message that is too large
        self._for_paho = b""
        self._broken = False
        self.outgoing = bytearray()

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._for_paho and not self._broken:
            raise BlockingIOError
        data, self._for_paho = self._for_paho[:bufsize], self._for_paho[bufsize:]
        return data

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self.outgoing += buf
        if buf[0] == paho.DISCONNECT:  # paho closes the socket next
            self.flush()
        return len(buf)

    def hang_up(self) -> None:
        self._broken, self._for_paho = True, b""
        self.loop_read()  # paho finds the stream at its end, and closes as usual

    def flush(self) -> None:
        try:
            while self.outgoing:
                del self.outgoing[: super()._sock_send(self.outgoing)]
        except BlockingIOError:
            pass
        except OSError:
            self.hang_up()

    def publish_qos0(self, topic: bytes, payload: bytes) -> None:
        rest = topic + self._no_properties + payload
        self.outgoing += _publish_header(len(rest), len(topic)) + rest

    def acknowledge(self, mids: Iterable[int]) -> None:
        for mid in mids:
            self.outgoing += _PUBACK.pack(paho.PUBACK, 2, mid)

    def receive(self, on_message: Callable[[Message], None], limit: int, max_payload: int) -> None:
        """Pass up to about `limit` waiting messages to `on_message`. It does not block."""
        while limit > 0 and self.socket():
            try:
                chunk = super()._sock_recv(_CHUNK)
            except BlockingIOError:
                return
            except OSError:
                chunk = b""
            if not chunk:
                return self.hang_up()
            skipped = min(self._to_skip, len(chunk))
            self._to_skip -= skipped
            self._incoming += chunk[skipped:]
            limit -= 1 + self._parse_packets(on_message, max_payload)

    def _parse_packets(self, on_message: Callable[[Message], None], max_payload: int) -> int:
        """Handle the complete packets in `_incoming`. Returns the number of messages."""
        data, start, count = self._incoming, 0, 0
        while start < len(data):
            try:
                length, body = _varint(data, start + 1)
            except IndexError:
                break
            end, flags = body + length, data[start]
            is_publish = flags & 0xF0 == paho.PUBLISH
            if end > len(data) and not (is_publish and len(data) - body > _MAX_HEADER + max_payload):
                break
            if is_publish:
                at = body + 2 + (data[body] << 8 | data[body + 1])
                topic, mid = data[body + 2 : at], 0
                if flags & 0b110:
                    mid, at = data[at] << 8 | data[at + 1], at + 2
                if self._has_properties:
                    at = sum(_varint(data, at)) if data[at] else at + 1
                fits = end <= len(data) and end - at <= max_payload
                on_message(Message(topic, data[at:end] if fits else None, mid, bool(flags & 1)))
                self._to_skip = max(end - len(data), 0)
                count += 1
            else:
                self._for_paho = data[start:end]
                self.loop_read()
            start = end
        self._incoming = data[start:]
        return count
