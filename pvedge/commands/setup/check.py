"""Check the settings, try the broker, and list the strings that are heard and what each lacks.

It changes nothing, and may run beside the daemon. It exits with 1 if it hears no string, one that cannot be
judged, or nothing of a device, and with 2 for a mistake in the settings or a broker that it cannot use.
With --notify it sends a test message instead, and exits with 1 if a service does not take it.
"""

import argparse
import time
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from pvedge.commands._arguments import add_config, positive
from pvedge.commands._installed import find_settings
from pvedge.commands._mqtt import connect
from pvedge.commands.setup._survey import Survey
from pvedge.daemon.device_listener import arrival_now
from pvedge.daemon.devices import by_broker
from pvedge.errors import UserError
from pvedge.language import speaking, tr
from pvedge.mqtt.bulk import Message
from pvedge.mqtt.connection import Connection, poll
from pvedge.outputs.web.access import read_password
from pvedge.settings import MqttSettings, Settings
from pvedge.sources.devices.device import filters_of
from pvedge.sources.devices.diagnosis import Diagnosis
from pvedge.topics import gateway_topic, input_topic

if TYPE_CHECKING:
    from pvedge.outputs.notifier.services import Service

DEFAULT_S = 10
SLOW_DEVICE_S = 70  # weather stations and ESPHome report each minute
MAX_TOPICS = 5000  # kept for the hints


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add = parser.add_argument
    add("--seconds", type=positive, help="how long to listen (default: 10, or up to 70 for devices)")
    add("--settings-only", action="store_true", help="do not try the broker")
    add("--notify", action="store_true", help="send a test message, and do not try the broker")


class DeviceBroker:
    """Listens for the devices on one broker. Its other topics give hints about a device that is not heard."""

    def __init__(self, mqtt: MqttSettings, diagnoses: list[Diagnosis], stack: ExitStack) -> None:
        self.diagnoses = diagnoses
        self._topics: set[str] = set()
        filters = filters_of([diagnosis.device for diagnosis in diagnoses])
        self.connections = [stack.enter_context(connect(mqtt, filters, self._take))]
        with suppress(UserError):  # not every broker allows a subscription to #
            all_topics = connect(mqtt, ["#"], self._add_topic, max_payload=0, qos=0)
            self.connections.append(stack.enter_context(all_topics))

    def _take(self, message: Message) -> None:
        topic, arrival = message.topic.decode(errors="replace"), arrival_now()
        for diagnosis in self.diagnoses:
            diagnosis.take(topic, message.payload or b"", message.retain, arrival)

    def _add_topic(self, message: Message) -> None:
        topic = message.topic.decode(errors="replace")
        if len(self._topics) < MAX_TOPICS and not topic.startswith(("pvedge/", "homeassistant/", "R/")):
            self._topics.add(topic)

    def advance(self) -> None:
        now = arrival_now()
        for diagnosis in self.diagnoses:
            diagnosis.device.advance(now)
            if keepalive := diagnosis.device.keepalive(now.received):
                self.connections[0].deliver(*keepalive)

    def report(self) -> None:
        for diagnosis in self.diagnoses:
            print(*diagnosis.report(self._topics), sep="\n")


def _listen(main: Connection, brokers: list[DeviceBroker], min_s: float, max_s: float) -> None:
    connections = [main, *(connection for broker in brokers for connection in broker.connections)]
    diagnoses = [diagnosis for broker in brokers for diagnosis in broker.diagnoses]
    began = time.monotonic()
    while (passed := time.monotonic() - began) < max_s:
        if passed > min_s and all(diagnosis.readings for diagnosis in diagnoses):
            break
        poll(connections, 0.1)
        for broker in brokers:
            broker.advance()
    for diagnosis in diagnoses:
        diagnosis.device.discard_held()  # this also turns each unfinished burst of messages into a reading


def _send_test(services: list["Service"], settings: Settings) -> int:
    if not services:
        raise UserError("there is nowhere to send a message; set notify or notify_file")
    failed = False
    for service in services:
        with speaking(settings.language_of(min(service.sites, default=None))):
            title = tr("pvedge: a test")
            body = tr("Messages from the gateway {name} arrive here.", name=settings.name)
        problem = service.send(title, body)
        print(f"{service.label}: {f'not sent, {problem}' if problem else 'sent'}", flush=True)
        failed |= problem is not None
    return int(failed)


def run(args: argparse.Namespace) -> int:
    settings = find_settings(args.config)
    services = []
    if settings.has_recipients:
        from pvedge.outputs.notifier.services import load_services

        services = load_services(settings)
    if settings.http.password_file:
        read_password(settings.http.password_file)
    print("The settings are valid.", flush=True)
    if args.notify:
        return _send_test(services, settings)
    if args.settings_only:
        return 0
    sites = settings.own_sites or ["+"]
    filters = [gateway_topic("+"), *(input_topic(site, string) for site in sites for string in ("+", ""))]
    survey, devices = Survey(settings), settings.devices.items()
    diagnoses = {
        name: Diagnosis(name, it, survey.take_device_reading) for name, it in devices if it.uses_mqtt
    }
    polled = [survey.read_sunspec(name, it) for name, it in devices if it.is_sunspec]
    polled += [survey.read_home_assistant(name, it) for name, it in devices if it.is_home_assistant]
    max_s = args.seconds or (SLOW_DEVICE_S if diagnoses else DEFAULT_S)
    with ExitStack() as stack:
        max_payload = settings.limits.payload_bytes
        try:
            connection = stack.enter_context(connect(settings.mqtt, filters, survey.take, max_payload))
        except UserError:
            if diagnoses or not (polled and (settings.mqtt.embedded or settings.needs_no_broker)):
                raise
            print("The daemon is not running, and so neither is its broker.")
            return _conclude(survey, settings, all(polled))
        brokers = [
            DeviceBroker(mqtt, [diagnoses[name] for name in names], stack)
            for mqtt, names in by_broker(settings)
        ]
        how_long = f"{'up to ' if diagnoses and not args.seconds else ''}{max_s:g} s"
        print(f"Connected to {connection.broker}. Listening for {how_long}.", flush=True)
        _listen(connection, brokers, args.seconds or DEFAULT_S, max_s)
    for broker in brokers:
        broker.report()
    return _conclude(survey, settings, all(polled) and all(it.readings for it in diagnoses.values()))


def _conclude(survey: Survey, settings: Settings, all_devices_heard: bool) -> int:
    survey.report()
    for site, site_settings in settings.sites.items():
        for string in site_settings.strings:
            if (site, string) not in survey.strings and site in (settings.own_sites or [site]):
                print(f"{site}/{string}: in the settings, but not heard")
    strings = [key for key in survey.strings if key[1]]
    if not strings:
        where = "" if settings.devices else " on pvedge/<site>/<string>/reading"
        print(f"No string was heard{where}. For slow devices, raise --seconds.")
    return 0 if strings and all_devices_heard and all(survey.can_monitor(*key) for key in strings) else 1
