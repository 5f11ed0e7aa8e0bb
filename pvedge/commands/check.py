"""Check the settings, try the broker, and list the strings that are heard and what each lacks.

It changes nothing, and may run beside the daemon. It exits with 1 if it hears no string or one that
cannot be judged, and with 2 for a mistake in the settings or a broker that it cannot use.
"""

import argparse
import contextlib
import queue
import time
from collections import defaultdict
from dataclasses import dataclass, field

from paho.mqtt.client import MQTTMessage

from pvedge.arguments import add_config, positive
from pvedge.monitor import Monitor, OutOfOrder
from pvedge.readings import FIELDS
from pvedge.service.client import Connection, describe
from pvedge.settings import Settings, load_settings
from pvedge.sources.payloads import Refusal, parse_reading
from pvedge.topics import gateway_topic, input_topic, parse_topic


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--seconds", type=positive, default=10, help="how long to listen (default: 10)")
    parser.add_argument("--settings-only", action="store_true", help="do not try the broker")


@dataclass
class Heard:
    count: int = 0
    fields: set[str] = field(default_factory=set)
    usable: bool = False
    problems: dict[str, str] = field(default_factory=dict)  # the latest example of each kind


class Survey:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._monitor = Monitor(settings)
        self.heard: defaultdict[tuple[str, str], Heard] = defaultdict(Heard)
        self.daemons: dict[str, str] = {}
        self.bad_topics: set[str] = set()

    def take(self, message: MQTTMessage) -> None:
        if message.topic.startswith(gateway_topic("")):
            self.daemons[message.topic.split("/")[2]] = (
                "online" if message.payload == b"online" else "offline"
            )
            return
        try:
            site, string, _ = parse_topic(message.topic)
        except ValueError as error:
            self.bad_topics.add(f"{message.topic!r:.200}: {error}")
            return
        heard = self.heard[site, string]
        try:
            self._take_reading(site, string, message, heard)
        except (Refusal, OutOfOrder) as refusal:
            heard.problems[refusal.reason] = str(refusal)

    def _take_reading(self, site: str, string: str, message: MQTTMessage, heard: Heard) -> None:
        if message.retain:
            raise Refusal("retained", "a retained message is ignored; publish without the retain flag")
        heard.count += 1
        if len(message.payload) > self._settings.limits.payload_bytes:
            raise Refusal("too_large", "the payload is over limits.payload_bytes")
        if not message.qos:
            heard.problems["qos"] = "QoS 0: what is sent while the daemon restarts is lost"

        def skip(bad: ValueError) -> None:
            heard.problems[str(bad).split()[0]] = str(bad)

        reading, untimed = parse_reading(
            site, string, message.payload, time.time(), self._settings.timezone, skip
        )
        heard.fields.update(reading.values)
        if untimed:
            heard.problems["time"] = f"{untimed}, so arrival time is used"
        if not string:
            self._monitor.observe_weather(reading)
            return
        have = self._monitor.observe(reading)[0].values.keys()
        heard.usable |= "poa_global" in have and not have.isdisjoint(("i_dc", "p_dc", "p_ac"))

    def report(self) -> None:
        for name, status in sorted(self.daemons.items()):
            print(f"The daemon {name!r} is {status}.")
        for (site, string), heard in sorted(self.heard.items()):
            fields = ", ".join(name for name in FIELDS if name in heard.fields) or "no usable field"
            print(f"{site}/{string or 'weather'}: {heard.count} heard, with {fields}")
            if (site, string) in self._monitor:
                for lack in self._monitor.status(site, string).lacks:
                    print(f"    lacks: {lack}")
            for problem in heard.problems.values():
                print(f"    note: {problem}")
        for topic in sorted(self.bad_topics):
            print(f"Ignored {topic}")


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    print("The settings are valid.", flush=True)
    if args.settings_only:
        return 0
    sites = settings.own_sites or ["+"]
    filters = [gateway_topic("+"), *(input_topic(site, string) for site in sites for string in ("+", ""))]
    survey = Survey(settings)
    messages: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
    with Connection(settings.mqtt, filters, messages.put):
        print(f"Connected to {describe(settings.mqtt)}. Listening for {args.seconds:g} s.", flush=True)
        end = time.monotonic() + args.seconds
        while (left := end - time.monotonic()) > 0:
            with contextlib.suppress(queue.Empty):
                survey.take(messages.get(timeout=min(left, 1)))
    survey.report()
    for site, its in settings.sites.items():
        for string in its.strings:
            if (site, string) not in survey.heard and (sites == ["+"] or site in sites):
                print(f"{site}/{string}: in the settings, but not heard")
    strings = [heard for (_, string), heard in survey.heard.items() if string]
    if not strings:
        print("No string was heard on pvedge/<site>/<string>/reading. For slow devices, raise --seconds.")
    return 0 if strings and all(heard.usable for heard in strings) else 1
