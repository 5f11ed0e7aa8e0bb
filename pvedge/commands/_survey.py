"""What `pvedge check` has heard of each string, and whether that is enough to judge it."""

import time
from collections import defaultdict
from dataclasses import dataclass, field

from paho.mqtt.client import MQTTMessage

from pvedge.monitor import Monitor, OutOfOrder
from pvedge.readings import FIELDS, Reading
from pvedge.settings import Settings
from pvedge.sources.devices.device import Joined
from pvedge.sources.payloads import Refusal, parse_reading
from pvedge.topics import gateway_topic, parse_topic


@dataclass
class Heard:
    count: int = 0
    fields: set[str] = field(default_factory=set)
    judged_by: set[str] = field(default_factory=set)  # the same, with the site's weather
    latest: dict[str, float] = field(default_factory=dict)  # of a device, so that a wrong unit shows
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
        self._observe(reading, untimed, heard)

    def take_joined(self, joined: Joined) -> None:
        heard = self.heard[joined.reading.site, joined.reading.string]
        heard.count += 1
        heard.latest |= joined.reading.values
        untimed = joined.untimed if joined.untimed and joined.untimed.reason != "missing" else None
        try:
            self._observe(joined.reading, untimed, heard)
        except OutOfOrder as refusal:
            heard.problems[refusal.reason] = str(refusal)

    def _observe(self, reading: Reading, untimed: Refusal | None, heard: Heard) -> None:
        heard.fields.update(reading.values)
        if untimed:
            heard.problems["time"] = f"{untimed}, so arrival time is used"
        if reading.string:
            heard.judged_by.update(self._monitor.observe(reading)[0].values)
        else:
            self._monitor.observe_weather(reading)

    def can_judge(self, site: str, string: str) -> bool:
        """It takes an output, and light, a sibling or the sun's position to hold it against."""
        have, its = self.heard[site, string].judged_by, self._settings.sites.get(site)
        has_sibling = any(key[0] == site and key[1] not in ("", string) for key in self.heard)
        has_yardstick = (
            bool(have & {"poa_global", "ghi"})
            or has_sibling
            or (its is not None and its.latitude is not None)
        )
        return has_yardstick and not have.isdisjoint(("i_dc", "p_dc", "p_ac"))

    def report(self) -> None:
        for name, status in sorted(self.daemons.items()):
            print(f"The daemon {name!r} is {status}.")
        for (site, string), heard in sorted(self.heard.items()):
            fields = ", ".join(name for name in FIELDS if name in heard.fields) or "no usable field"
            print(f"{site}/{string or 'weather'}: {heard.count} heard, with {fields}")
            if latest := [f"{name} {heard.latest[name]:g}" for name in FIELDS if name in heard.latest]:
                print(f"    latest: {', '.join(latest)}")
            if (site, string) in self._monitor:
                for lack in self._monitor.status(site, string).lacks:
                    print(f"    lacks: {lack}")
            for problem in heard.problems.values():
                print(f"    note: {problem}")
        for topic in sorted(self.bad_topics):
            print(f"Ignored {topic}")
