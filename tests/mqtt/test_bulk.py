"""The stream splitter, fed in awkward pieces. The other tests run it against Mosquitto and amqtt."""

import socket

import paho.mqtt.client as paho
import pytest

from pvedge.mqtt.bulk import BulkClient, Message

CONNACK = b"\x20\x03\x00\x00\x00"
PLAIN = b"\x30\x06\x00\x01a\x00hi"
WITH_PROPERTIES = b"\x33\xd0\x01\x00\x01b\x01\x02\x02\x01\x01" + b"x" * 200
HUGE = b"\x32\x86\x80\x10\x00\x01c\x00\x07\x00" + bytes(2**18)


@pytest.mark.parametrize("piece", [1, 7, 5000])
def test_messages_are_found_wherever_the_stream_is_cut(piece):
    with socket.create_server(("127.0.0.1", 0)) as server:
        client = BulkClient(paho.CallbackAPIVersion.VERSION2, "test", protocol=paho.MQTTv5)
        client.connect(*server.getsockname())
        broker, _ = server.accept()
    broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    stream, messages = CONNACK + PLAIN + WITH_PROPERTIES + HUGE + PLAIN, []
    cuts = [
        *range(0, 300, piece),
        *range(300, len(stream) - 20, 5000),
        *range(len(stream) - 20, len(stream), piece),
    ]
    for start, end in zip(cuts, [*cuts[1:], None], strict=True):
        broker.sendall(stream[start:end])
        client.receive(messages.append, limit=100, max_payload=200)
    assert client.is_connected()
    broker.shutdown(socket.SHUT_WR)
    while client.socket():
        client.receive(messages.append, limit=100, max_payload=200)
    broker.close()
    assert messages == [
        Message(b"a", b"hi", 0, False),
        Message(b"b", b"x" * 200, 258, True),
        Message(b"c", None, 7, False),
        Message(b"a", b"hi", 0, False),
    ]
