"""For `pvedge check`: what was received from a device, and why its mapping may have found nothing."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import islice

from pvedge.settings.devices import MEASUREMENTS, DeviceSettings
from pvedge.sources.devices.clock import Arrival
from pvedge.sources.devices.device import Device, DeviceReading
from pvedge.sources.devices.rules import decode
from pvedge.sources.payloads import Refusal
from pvedge.topic_patterns import expression

MAX_LISTED = 4
MAX_PATHS = 30


def _paths(content: object, path: str = "") -> Iterator[str]:
    if isinstance(content, dict):
        for key, value in content.items():
            yield from _paths(value, f"{path}.{key}" if path else key)
    elif isinstance(content, list):
        for index, value in enumerate(content):
            yield from _paths(value, f"{path}[{index}]")
    elif path:
        yield path


def _quoted(texts: Collection[str]) -> str:
    return ", ".join(f"{text!r:.100}" for text in texts)


class Diagnosis:
    def __init__(self, name: str, settings: DeviceSettings, emit: Callable[[DeviceReading], None]) -> None:
        self.device = Device(name, settings, self._count, self._note)
        self.readings = 0
        self._emit = emit
        self._live_fields: set[str] = set()
        self._retained_fields: set[str] = set()
        self._payloads: dict[str, tuple[str, bytes]] = {}  # the last topic and payload for each field
        self._problems: dict[str, str] = {}

    def _count(self, device_reading: DeviceReading) -> None:
        self.readings += 1
        self._emit(device_reading)

    def _note(self, topic: str, reason: str, why: object) -> None:
        if reason != "retained":
            self._problems[reason] = f"{why} (on {topic!r:.100})"

    def take(self, topic: str, payload: bytes, retained: bool, arrival: Arrival) -> None:
        found = self.device.take(topic, payload, retained, arrival)
        (self._retained_fields if retained else self._live_fields).update(found)
        for rule in self.device.rules:
            if rule.pattern.match(topic) is not None and (rule.path or payload.startswith(b"{")):
                self._payloads[rule.field] = topic, payload

    def report(self, topics: Collection[str]) -> Iterator[str]:
        """`topics` are all that were seen on the device's broker."""
        device = self.device
        yield f"devices.{device.name}: {self.readings} readings"
        notes = [*self._signals(), *self._problems.values(), *self._missing_fields(topics)]
        for line in dict.fromkeys(notes):
            yield f"    note: {line}"

    def _signals(self) -> Iterator[str]:
        device = self.device
        for field in ("online", "reachable"):
            if (held := device.signals.get(("", field))) and held.value is False:
                yield f"the device is not {field}"
        for name, joiner in device.joiners.items():
            if (held := joiner.signals.get(("", "reachable"))) and held.value is False:
                yield f"{name!r} is not reachable, as is usual at night"
            if joiner.lacks_rating(0.0):
                yield f"{name!r} gives its limit in percent; set rated_power to use it"

    def _missing_fields(self, topics: Collection[str]) -> Iterator[str]:
        settings = self.device.settings
        missing = [f for f in MEASUREMENTS if settings.fields.get(f) and f not in self._live_fields]
        if retained := [field for field in missing if field in self._retained_fields]:
            yield f"{', '.join(retained)} came only retained, of unknown age; raise --seconds, or try by day"
        for field in MEASUREMENTS:
            if field in self._payloads and (field in missing or "not_a_number" in self._problems):
                yield from self._list_paths(field, field in missing and field not in retained)
        # A preset covers more kinds of equipment than anyone owns, so some of its fields never arrive.
        covers_more = settings.preset and self.readings and "{sensor}" not in (settings.topic or "")
        silent = [field for field in missing if field not in retained and field not in self._payloads]
        if silent and not covers_more:
            wanted = [rule.pattern.text for rule in self.device.rules if rule.field in silent]
            yield f"nothing came on {_quoted(list(dict.fromkeys(wanted))[:3])}"
            yield self._suggestion(wanted[0], topics)

    def _list_paths(self, field: str, is_absent: bool) -> Iterator[str]:
        topic, payload = self._payloads[field]
        try:
            paths = list(islice(_paths(decode(payload)), MAX_PATHS))
        except (Refusal, RecursionError):
            return  # already reported as a problem
        if is_absent:
            wanted = [".".join(rule.path) for rule in self.device.rules if rule.field == field and rule.path]
            yield f"{field} was not found at {' or '.join(list(dict.fromkeys(wanted))[:4])}"
        content = f"the paths {_quoted(paths)}" if paths else "a bare value; give no path"
        yield f"{topic!r:.100} has {content}"

    def _suggestion(self, wanted: str, topics: Collection[str]) -> str:
        if bases := self._bases_in_use(topics):
            return f"such topics are there with base = {_quoted(bases)}"
        if nearest := difflib.get_close_matches(wanted, topics, MAX_LISTED, 0):
            return f"the nearest topics on the broker are {_quoted(nearest)}"
        return "no other topic was seen; check the device's broker, the broker's ACL, and --seconds"

    def _bases_in_use(self, topics: Collection[str]) -> list[str]:
        """The values of `base` with which most patterns match a topic; none if the present one does."""
        settings = self.device.settings
        patterns = {
            settings.topic_of(source).replace("{channel}", str(settings.channel))
            for sources in settings.fields.values()
            for source in sources
        }
        votes = Counter[str]()
        for pattern in patterns:
            if pattern.count("{base}") == 1 and pattern != "{base}":
                matches = map(re.compile(expression(pattern)).fullmatch, topics)
                votes.update({match["base"] for match in matches if match})
        best = [base for base, count in votes.items() if count == max(votes.values())]
        return [] if (settings.base or "").rstrip("/") in best else sorted(best)[:MAX_LISTED]
