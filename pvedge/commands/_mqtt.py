"""A blocking MQTT connection for commands. It has its own clean session, not the daemon's."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from pvedge.commands._installed import sudo_hint
from pvedge.errors import UserError
from pvedge.mqtt.broker import Broker
from pvedge.mqtt.bulk import Message
from pvedge.mqtt.connection import MAX_PAYLOAD_BYTES, Connection, Failure, poll
from pvedge.readings import Reading
from pvedge.settings import MqttSettings
from pvedge.sources.payloads import encode_reading
from pvedge.topics import input_topic

CONNECT_TIMEOUT_S = 10
CONFIRM_TIMEOUT_S = 30
MAX_UNDELIVERED = 20
POLL_S = 0.25  # also the longest delay of a ping or a reconnection


@contextmanager
def connect(
    settings: MqttSettings,
    filters: Sequence[str] = (),
    on_message: Callable[[Message], None] = lambda _: None,
    max_payload: int = MAX_PAYLOAD_BYTES,
    qos: int = 1,
) -> Iterator[Connection]:
    """Raises UserError unless the first attempt succeeds. On leaving, it waits for undelivered messages."""
    broker = Broker(settings)
    no_answer = f"{broker} did not answer; is mqtt.tls right for that port?"
    errors: list[str] = []

    def on_failure(failure: Failure, detail: str) -> None:
        known = {"unreachable": f"cannot reach {broker}: {detail}", "refused": f"{broker} refused: {detail}"}
        errors.append(known.get(failure, no_answer))

    def on_subscribe(refused: dict[str, str]) -> None:
        errors.extend(f"{broker} refused: {reason}" for reason in refused.values())

    connection = Connection(
        broker,
        filters,
        qos=qos,
        max_payload=max_payload,
        on_message=on_message,
        on_subscribe=on_subscribe,
        on_failure=on_failure,
    )
    try:
        wait(connection, CONNECT_TIMEOUT_S, until=lambda: connection.subscribed or bool(errors))
        if errors or not connection.subscribed:
            raise UserError((errors[0] if errors else no_answer) + sudo_hint())
        yield connection
        _wait_for_delivery(connection, max_undelivered=0)
    finally:
        connection.disconnect()


def wait(connection: Connection, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
    """Sleep while serving the connection. Returns whether `until` came true first."""
    deadline = time.monotonic() + seconds
    while not until():
        if (remaining_s := deadline - time.monotonic()) <= 0:
            return False
        poll([connection], min(remaining_s, POLL_S))
    return True


def send_reading(connection: Connection, reading: Reading) -> None:
    """Publish at QoS 1. Blocks while too many messages are unconfirmed."""
    connection.deliver(input_topic(reading.site, reading.string), encode_reading(reading))
    poll([connection], 0)
    _wait_for_delivery(connection, MAX_UNDELIVERED)


def _wait_for_delivery(connection: Connection, max_undelivered: int) -> None:
    if not wait(connection, CONFIRM_TIMEOUT_S, until=lambda: len(connection.undelivered) <= max_undelivered):
        raise UserError(f"{connection.broker} has confirmed nothing for {CONFIRM_TIMEOUT_S} s")
