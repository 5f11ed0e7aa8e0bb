"""Samples, events, and the retained outlooks and lists of alarms, out to the broker."""

from functools import partial

import orjson

from pvedge.forecast.outlooks import Outlooks
from pvedge.mqtt.link import Link
from pvedge.readings import Sample
from pvedge.storage.durable import DurableMonitor
from pvedge.topics import gateway_topic, string_topic

IN_FLIGHT = 10  # within the window of any broker; the rest waits here, where it is bounded
ALARM_REFRESH_S = 60


class Publisher:
    def __init__(self, link: Link, durable: DurableMonitor, outlooks: Outlooks) -> None:
        self._link = link
        self._durable = durable
        self._outlooks = outlooks
        self._connection = 0
        self._next_event = 0
        self._refresh_at = 0.0

    def send_sample(self, sample: Sample) -> None:
        payload = orjson.dumps(sample.payload(), default=float)
        self._link.publish(string_topic(sample.site, sample.string, "state"), payload)

    def refresh_alarms(self, now: float) -> None:
        """Keep the lost energy in the retained lists up to date."""
        if now >= self._refresh_at:
            self._refresh_at = now + ALARM_REFRESH_S
            monitor = self._durable.monitor
            self._durable.alarms_changed.update(key for key in monitor.strings() if monitor.open_events(*key))

    def send_pending(self) -> None:
        link, durable = self._link, self._durable
        if not link.subscribed:
            return
        if self._connection != link.connections:  # the broker may have forgotten everything
            self._connection = link.connections
            self._next_event = next(iter(durable.outbox), durable.next_number)
            durable.alarms_changed.update(durable.monitor.strings())
            self._outlooks.republish()
        while self._next_event < durable.next_number and link.unconfirmed < IN_FLIGHT:
            if message := durable.outbox.get(self._next_event):
                link.publish_confirmed(*message, then=partial(durable.delivered, self._next_event))
            self._next_event += 1
        while durable.alarms_changed and link.unconfirmed < IN_FLIGHT:
            key = durable.alarms_changed.pop()
            payload = b""  # erases the list of a string that was forgotten
            if key in durable.monitor:
                alarms = [event.payload() for event in durable.monitor.open_events(*key)]
                payload = orjson.dumps(alarms, default=float)
            link.publish_confirmed(string_topic(*key, "alarms"), payload, retain=True)
        while self._outlooks.unsent and link.unconfirmed < IN_FLIGHT:
            link.publish_confirmed(*self._outlooks.take_message(), retain=True)

    def go_offline(self, name: str) -> None:
        if self._link.subscribed:
            self._link.publish_confirmed(gateway_topic(name), b"offline", retain=True)
