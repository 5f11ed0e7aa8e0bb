"""Check the settings, try the broker, and list the strings that are heard and what each lacks.

It changes nothing, and may run beside the daemon. It exits with 1 if it hears no string, one that cannot be
judged, or nothing of a device, and with 2 for a mistake in the settings or a broker that it cannot use.
"""

import argparse
import queue
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial

from paho.mqtt.client import MQTTMessage

from pvedge.commands._arguments import add_config, positive
from pvedge.commands._survey import Survey
from pvedge.daemon.devices import by_broker
from pvedge.errors import UserError
from pvedge.mqtt.client import Connection, describe
from pvedge.mqtt.listener import arrival_now
from pvedge.settings import MqttSettings, load_settings
from pvedge.sources.devices.clock import Arrival
from pvedge.sources.devices.device import filters_of
from pvedge.sources.devices.diagnosis import Diagnosis
from pvedge.topics import gateway_topic, input_topic

USUAL_S = 10
SLOW_DEVICE_S = 70  # weather stations and ESPHome report each minute
MOST_TOPICS = 5000

Tasks = queue.SimpleQueue[Callable[[], None]]  # from paho's threads to the main one


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--seconds", type=positive, help="how long to listen (default: 10, or up to 70 for devices)"
    )
    parser.add_argument("--settings-only", action="store_true", help="do not try the broker")


class DeviceBroker:
    """Listens for the devices on one broker, and notes all its topics in case they are not found."""

    def __init__(
        self, mqtt: MqttSettings, diagnoses: list[Diagnosis], tasks: Tasks, stack: ExitStack
    ) -> None:
        self.diagnoses = diagnoses
        self._topics: set[str] = set()
        filters = filters_of([diagnosis.device for diagnosis in diagnoses])
        self._connection = stack.enter_context(
            Connection(mqtt, filters, lambda message: tasks.put(partial(self._take, message, arrival_now())))
        )
        with suppress(UserError):  # not every broker allows it
            stack.enter_context(
                Connection(mqtt, ["#"], lambda message: tasks.put(partial(self._see, message)))
            )

    def _take(self, message: MQTTMessage, arrival: Arrival) -> None:
        for diagnosis in self.diagnoses:
            diagnosis.take(message.topic, bytes(message.payload), message.retain, arrival)

    def _see(self, message: MQTTMessage) -> None:
        if len(self._topics) < MOST_TOPICS and not message.topic.startswith(
            ("pvedge/", "homeassistant/", "R/")
        ):
            self._topics.add(message.topic)

    def advance(self) -> None:
        now = arrival_now()
        for diagnosis in self.diagnoses:
            diagnosis.device.advance(now)
            if keepalive := diagnosis.device.keepalive(now.heard):
                self._connection.publish(*keepalive)

    def report(self) -> Iterator[str]:
        for diagnosis in self.diagnoses:
            yield from diagnosis.report(self._topics)


def _listen(tasks: Tasks, brokers: list[DeviceBroker], least_s: float, most_s: float) -> None:
    began = time.monotonic()
    while (passed := time.monotonic() - began) < most_s:
        if passed > least_s and all(it.readings for broker in brokers for it in broker.diagnoses):
            break
        with suppress(queue.Empty):
            tasks.get(timeout=0.1)()
        if tasks.empty():
            for broker in brokers:
                broker.advance()
    for broker in brokers:
        for diagnosis in broker.diagnoses:
            diagnosis.device.lose_touch()  # which ends the bursts under way


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    print("The settings are valid.", flush=True)
    if args.settings_only:
        return 0
    sites = settings.own_sites or ["+"]
    filters = [gateway_topic("+"), *(input_topic(site, string) for site in sites for string in ("+", ""))]
    survey = Survey(settings)
    diagnoses = {name: Diagnosis(name, its, survey.take_joined) for name, its in settings.devices.items()}
    most_s = args.seconds or (SLOW_DEVICE_S if diagnoses else USUAL_S)
    tasks = Tasks()
    with ExitStack() as stack:
        stack.enter_context(
            Connection(settings.mqtt, filters, lambda message: tasks.put(partial(survey.take, message)))
        )
        brokers = [
            DeviceBroker(mqtt, [diagnoses[name] for name in names], tasks, stack)
            for mqtt, names in by_broker(settings)
        ]
        how_long = f"{'up to ' if diagnoses and not args.seconds else ''}{most_s:g} s"
        print(f"Connected to {describe(settings.mqtt)}. Listening for {how_long}.", flush=True)
        _listen(tasks, brokers, args.seconds or USUAL_S, most_s)
    for broker in brokers:
        print(*broker.report(), sep="\n")
    survey.report()
    for site, its in settings.sites.items():
        for string in its.strings:
            if (site, string) not in survey.heard and (sites == ["+"] or site in sites):
                print(f"{site}/{string}: in the settings, but not heard")
    strings = [key for key in survey.heard if key[1]]
    if not strings:
        where = "" if diagnoses else " on pvedge/<site>/<string>/reading"
        print(f"No string was heard{where}. For slow devices, raise --seconds.")
    all_heard = strings and all(diagnosis.readings for diagnosis in diagnoses.values())
    return 0 if all_heard and all(survey.can_judge(*key) for key in strings) else 1
