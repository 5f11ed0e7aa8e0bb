"""What `pvedge check` has received from each string, and whether that is enough to monitor it."""

import time
from collections import defaultdict
from dataclasses import dataclass, field

from pvedge.monitor import Monitor, OutOfOrder
from pvedge.mqtt.bulk import Message
from pvedge.readings import FIELDS, Reading
from pvedge.settings import Settings
from pvedge.sources.devices.device import Joined
from pvedge.sources.payloads import Refusal, parse_reading
from pvedge.topics import gateway_topic, parse_topic


@dataclass
class StringSurvey:
    count: int = 0
    fields: set[str] = field(default_factory=set)
    usable_fields: set[str] = field(default_factory=set)  # `fields` plus the site's weather
    latest: dict[str, float] = field(default_factory=dict)  # of a device, so that a wrong unit shows
    problems: dict[str, str] = field(default_factory=dict)  # the latest example of each kind


class Survey:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._monitor = Monitor(settings)
        self.heard: defaultdict[tuple[str, str], StringSurvey] = defaultdict(StringSurvey)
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
        heard = self.heard[site, string]
        try:
            self._take_reading(site, string, message, heard)
        except (Refusal, OutOfOrder) as refusal:
            heard.problems[refusal.reason] = str(refusal)

    def _take_reading(self, site: str, string: str, message: Message, heard: StringSurvey) -> None:
        if message.retain:
            raise Refusal("retained", "a retained message is ignored; publish without the retain flag")
        heard.count += 1
        if message.payload is None:
            raise Refusal("too_large", "the payload is over limits.payload_bytes")
        if not message.mid:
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

    def _observe(self, reading: Reading, untimed: Refusal | None, heard: StringSurvey) -> None:
        heard.fields.update(reading.values)
        if untimed:
            heard.problems["time"] = f"{untimed}, so arrival time is used"
        if reading.string:
            heard.usable_fields.update(self._monitor.observe(reading)[0].values)
        else:
            self._monitor.observe_weather(reading)

    def can_monitor(self, site: str, string: str) -> bool:
        """It needs an output, and something to compare it with: irradiance, a sibling or a location."""
        fields, site_settings = self.heard[site, string].usable_fields, self._settings.sites.get(site)
        has_sibling = any(key[0] == site and key[1] not in ("", string) for key in self.heard)
        has_reference = (
            bool(fields & {"poa_global", "ghi"})
            or has_sibling
            or (site_settings is not None and site_settings.latitude is not None)
        )
        return has_reference and not fields.isdisjoint(("i_dc", "p_dc", "p_ac"))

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
