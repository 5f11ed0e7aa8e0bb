"""The connection as the commands use it. The daemon's and the devices' tests cover their own use."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from pvedge.commands import _mqtt
from pvedge.errors import UserError
from pvedge.settings import MqttSettings


def test_what_was_sent_while_the_broker_was_away_arrives_in_order(broker):
    received = []
    with _mqtt.connect(MqttSettings(port=broker.port), ["pv"], received.append) as connection:
        broker.kill()
        connection.deliver("pv", b"into the dead socket")
        assert _mqtt.wait(connection, 30, until=lambda: not connection.subscribed)
        connection.deliver("pv", b"with no socket")
        broker.start()
        assert _mqtt.wait(connection, 30, until=lambda: len(received) == 2 and not connection.undelivered)
    assert [message.payload for message in received] == [b"into the dead socket", b"with no socket"]


def test_more_messages_arrive_than_the_broker_keeps_in_flight(broker, client):
    received = []
    with _mqtt.connect(MqttSettings(port=broker.port), ["pv"], received.append) as connection:
        for number in range(100):  # Mosquitto waits for an acknowledgement after 20
            client.publish("pv", number)
        assert _mqtt.wait(connection, 30, until=lambda: len(received) == 100)


def test_a_command_fails_if_its_messages_are_never_confirmed(broker, monkeypatch):
    monkeypatch.setattr(_mqtt, "CONFIRM_TIMEOUT_S", 0.2)
    with (
        pytest.raises(UserError, match="has confirmed nothing"),
        _mqtt.connect(MqttSettings(port=broker.port)) as connection,
    ):
        broker.kill()
        connection.deliver("pv", b"lost")


def test_a_port_that_hangs_up_gets_a_hint_about_tls():
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as thread:
        thread.submit(lambda: server.accept()[0].close())
        settings = MqttSettings(port=server.getsockname()[1])
        with pytest.raises(UserError, match=r"did not answer; is mqtt\.tls right"), _mqtt.connect(settings):
            pass
