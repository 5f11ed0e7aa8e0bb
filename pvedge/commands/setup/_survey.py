"""What `pvedge check` has received from each string, and whether that is enough to monitor it."""

import time
from collections import defaultdict
from dataclasses import dataclass, field

from pvedge.daemon.device_listener import arrival_now
from pvedge.errors import UserError
from pvedge.monitor import Monitor, OutOfOrder
from pvedge.mqtt.bulk import Message
from pvedge.readings import FIELDS, PRODUCTION_FIELDS, Key, Reading
from pvedge.settings import Settings
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.devices.device import DeviceReading
from pvedge.sources.payloads import Refusal, parse_reading
from pvedge.topics import gateway_topic, parse_topic


@dataclass
class StringSurvey:
    count: int = 0
    fields: set[str] = field(default_factory=set)
    usable_fields: set[str] = field(default_factory=set)  # `fields` plus the site's weather
    latest: dict[str, float] = field(default_factory=dict)  # a device's last values, to reveal a wrong unit
    problems: dict[str, str] = field(default_factory=dict)  # the latest example of each kind


class Survey:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._monitor = Monitor(settings)
        self.strings: defaultdict[Key, StringSurvey] = defaultdict(StringSurvey)
        self.daemons: dict[str, str] = {}
        self.bad_topics: set[str] = set()

    def take(self, message: Message) -> None:
        topic = message.topic.decode(errors="replace")
        if topic.startswith(gateway_topic("")):
            self.daemons[topic.split("/")[2]] = "online" if message.payload == b"online" else "offline"
            return
        try:
            site, string, _ = parse_topic(topic)
        except ValueError as error:
            self.bad_topics.add(f"{topic!r:.200}: {error}")
            return
        survey = self.strings[site, string]
        try:
            self._take_reading(site, string, message, survey)
        except (Refusal, OutOfOrder) as refusal:
            survey.problems[refusal.reason] = str(refusal)

    def _take_reading(self, site: str, string: str, message: Message, survey: StringSurvey) -> None:
        if message.retain:
            raise Refusal("retained", "a retained message is ignored; publish without the retain flag")
        survey.count += 1
        if message.payload is None:
            raise Refusal("too_large", "the payload is over limits.payload_bytes")
        if not message.mid:
            survey.problems["qos"] = "QoS 0: what is sent while the daemon restarts is lost"

        def skip(bad: ValueError) -> None:
            survey.problems[str(bad).split()[0]] = str(bad)

        reading, time_problem = parse_reading(
            site, string, message.payload, time.time(), self._settings.timezone, skip
        )
        self._observe(reading, time_problem, survey)

    def read_sunspec(self, name: str, device: DeviceSettings) -> bool:
        """Read a SunSpec device once, and print what it is. Returns whether it gave a value."""
        from pvedge.sources.sunspec.device import poll_once

        try:
            poll = poll_once(name, device)
        except UserError as error:
            print(f"devices.{name}: {error}")
            print("    note: it may be asleep, or allow one connection that the daemon or another has taken")
            return False
        making = "" if poll.p_ac is None else f", at {poll.p_ac:g} W AC"
        print(f"devices.{name}: {poll.product or 'a SunSpec device'}{making}")
        for problem in poll.problems:
            print(f"    note: {problem}")
        if not poll.strings and not poll.weather:
            print("    note: it gives no values now; try by day")
        for reading in poll.readings(device, arrival_now()):
            self.take_device_reading(reading)
        return bool(poll.strings or poll.weather)

    def read_home_assistant(self, name: str, device: DeviceSettings) -> bool:
        """Read Home Assistant's entities once. Returns whether all could be used."""
        from pvedge.sources.home_assistant.connection import Client, Unreachable, ask
        from pvedge.sources.home_assistant.entities import Entities
        from pvedge.sources.home_assistant.plant import strings_to_follow

        async def read(client: Client) -> Entities:
            entities = Entities(device.site, (await strings_to_follow(client, device))[0], device.timezone)
            states = await client.get_states()
            # In the compressed form of a `subscribe_entities` event.
            entities.update(
                {"a": {it["entity_id"]: {"s": it["state"], "a": it["attributes"]} for it in states}}
            )
            return entities

        try:
            entities = ask(device, read)
        except Unreachable as error:
            print(f"devices.{name}: cannot read Home Assistant: {error}")
            return False
        problems = list(entities.problems())
        print(f"devices.{name}: Home Assistant", *(f"    note: {problem}" for problem in problems), sep="\n")
        for reading in entities.readings(time.time()):
            self.take_device_reading(DeviceReading(reading, time.monotonic(), None))
        return not problems

    def take_device_reading(self, device_reading: DeviceReading) -> None:
        reading, problem = device_reading.reading, device_reading.time_problem
        survey = self.strings[reading.site, reading.string]
        survey.count += 1
        survey.latest |= reading.values
        try:
            self._observe(reading, problem if problem and problem.reason != "missing" else None, survey)
        except OutOfOrder as refusal:
            survey.problems[refusal.reason] = str(refusal)

    def _observe(self, reading: Reading, time_problem: Refusal | None, survey: StringSurvey) -> None:
        survey.fields.update(reading.values)
        if time_problem:
            survey.problems["time"] = f"{time_problem}, so arrival time is used"
        if reading.string:
            survey.usable_fields.update(self._monitor.observe(reading)[0].values)
        else:
            self._monitor.observe_weather(reading)

    def can_monitor(self, site: str, string: str) -> bool:
        """It needs an output, and something to compare it with: irradiance, a sibling or a location."""
        fields, site_settings = self.strings[site, string].usable_fields, self._settings.sites.get(site)
        has_sibling = any(key[0] == site and key[1] not in ("", string) for key in self.strings)
        has_location = site_settings is not None and site_settings.latitude is not None
        has_reference = bool(fields & {"poa_global", "ghi"}) or has_sibling or has_location
        return has_reference and not fields.isdisjoint(PRODUCTION_FIELDS)

    def report(self) -> None:
        for name, status in sorted(self.daemons.items()):
            print(f"The daemon {name!r} is {status}.")
        for (site, string), survey in sorted(self.strings.items()):
            fields = ", ".join(name for name in FIELDS if name in survey.fields) or "no usable field"
            print(f"{site}/{string or 'weather'}: {survey.count} heard, with {fields}")
            if latest := [f"{name} {survey.latest[name]:g}" for name in FIELDS if name in survey.latest]:
                print(f"    latest: {', '.join(latest)}")
            if (site, string) in self._monitor:
                for lack in self._monitor.status(site, string).lacks:
                    print(f"    lacks: {lack}")
            for problem in survey.problems.values():
                print(f"    note: {problem}")
        for topic in sorted(self.bad_topics):
            print(f"Ignored {topic}")
