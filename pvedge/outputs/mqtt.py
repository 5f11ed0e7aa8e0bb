"""Publishes samples, events, and the retained outlooks and lists of alarms."""

from functools import partial

import orjson

from pvedge.outputs.output import Context, Output
from pvedge.readings import Sample
from pvedge.topics import string_topic

MAX_IN_FLIGHT = 10  # unconfirmed messages; below any broker's receive maximum
ALARM_REFRESH_S = 60


class MqttOutput(Output):
    """It takes events from the stored outbox and not from `on_event`, so that a restart loses none."""

    def __init__(self, context: Context) -> None:
        self._connection = context.connection
        self._durable = context.durable
        self._outlooks = context.outlooks
        self._connections_seen = 0
        self._next_event = 0
        self._refresh_at = 0.0

    def on_sample(self, sample: Sample) -> None:
        payload = orjson.dumps(sample.payload(), default=float)
        self._connection.publish(string_topic(sample.site, sample.string, "state"), payload)

    def tick(self, now: float) -> None:
        """Keep the lost energy in the retained lists up to date."""
        if now >= self._refresh_at:
            self._refresh_at = now + ALARM_REFRESH_S
            monitor = self._durable.monitor
            self._durable.alarms_changed.update(key for key in monitor.strings() if monitor.open_events(*key))

    def flush(self, now: float) -> None:
        connection, durable = self._connection, self._durable
        if not connection.subscribed:
            return
        if self._connections_seen != connection.connections:  # the broker may have lost what it retained
            self._connections_seen = connection.connections
            self._next_event = next(iter(durable.outbox), durable.next_number)
            durable.alarms_changed.update(durable.monitor.strings())
            self._outlooks.republish()
        while self._next_event < durable.next_number and connection.unconfirmed < MAX_IN_FLIGHT:
            if message := durable.outbox.get(self._next_event):
                connection.publish_confirmed(*message, then=partial(durable.delivered, self._next_event))
            self._next_event += 1
        while durable.alarms_changed and connection.unconfirmed < MAX_IN_FLIGHT:
            key = durable.alarms_changed.pop()
            payload = b""  # erases the list of a string that was forgotten
            if key in durable.monitor:
                alarms = [event.payload() for event in durable.monitor.open_events(*key)]
                payload = orjson.dumps(alarms, default=float)
            connection.publish_confirmed(string_topic(*key, "alarms"), payload, retain=True)
        while self._outlooks.unsent and connection.unconfirmed < MAX_IN_FLIGHT:
            connection.publish_confirmed(*self._outlooks.take_message(), retain=True)
