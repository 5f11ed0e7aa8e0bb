"""Finds one field's value in a device's message."""

import contextlib
import math
import re
from dataclasses import dataclass
from urllib.parse import parse_qsl

from pvedge.readings import OUTPUT_FIELDS, BadValue, parse_value
from pvedge.settings.devices import MEASUREMENTS, UNIT_FIELDS, DeviceSettings, FieldSource
from pvedge.sources.payloads import decode_json, decode_text
from pvedge.topic_patterns import TopicPattern
from pvedge.units import unit_for

ABSENT = object()  # the field is not in the message, as distinct from being there with a null
# A JSON null arrives here as "none".
_FALSE_WORDS = frozenset({"", "0", "false", "no", "off", "offline", "disconnected", "not connected", "none"})
_FORM = re.compile(rb"\w+=")


def decode(payload: bytes) -> object:
    """JSON, or the `key=value&key=value` of Ecowitt's stations. Raises Refusal."""
    if _FORM.match(payload):
        return dict(parse_qsl(payload.decode(errors="replace")))
    return decode_json(payload)


def plain_value(payload: bytes) -> str:
    return decode_text(payload).strip('\0 \t\r\n"')


def lookup(content: object, steps: list[str]) -> object:
    if not steps or content is None:
        return content
    if isinstance(content, dict):
        for count in range(1, len(steps) + 1):  # a key may itself hold dots
            if (key := ".".join(steps[:count])) in content:
                return lookup(content[key], steps[count:])
        return ABSENT
    # Tasmota writes a meter's only channel without the brackets.
    items = content if isinstance(content, list) else [content]
    if steps[0].isdecimal() and int(steps[0]) < len(items):
        return lookup(items[int(steps[0])], steps[1:])
    return ABSENT


def _steps(path: str | None) -> list[str]:
    return re.sub(r"\[(\d+)\]", r".\1", path.removeprefix("$")).lstrip(".").split(".") if path else []


@dataclass(frozen=True, slots=True)
class Rule:
    field: str
    source: FieldSource
    pattern: TopicPattern
    path: list[str]  # empty for a bare value
    string: str | None  # may hold {name}; empty for the site's weather, and None for the whole device
    is_counter: bool

    def number(self, value: object, content: object) -> float:
        """In the field's own unit, or in Wh for a counter. Raises BadValue."""
        field = UNIT_FIELDS.get(self.field, self.field)
        scale, offset = self._unit(field, content)
        if isinstance(value, (float, int, str)) and not isinstance(value, bool):
            with contextlib.suppress(ValueError, OverflowError):  # parse_value below reports a bad value
                number = float(value) * self.source.scale
                number = {"positive": number, "negative": -number, "either": abs(number)}[self.source.sign]
                value = round(number * scale + offset, 4) + 0.0  # as the journal keeps it, and never -0.0
        if self.is_counter and isinstance(value, float) and math.isfinite(value):
            return value
        try:
            return parse_value(field, value)
        except BadValue as bad:
            raise BadValue(self.field, value, bad.reason) from None

    def _unit(self, field: str, content: object) -> tuple[float, float]:
        if self.is_counter and (energy := self.source.counter_unit(field)):
            return energy.scale, 0.0
        stated = lookup(content, _steps(self.source.unit_path)) if self.source.unit_path else None
        text = stated if isinstance(stated, str) else self.source.unit
        if text is None:
            return 1.0, 0.0
        try:
            unit = unit_for(field, text)
        except ValueError:
            raise BadValue(self.field, f"a value in {text}", "not_a_number") from None
        return unit.scale, unit.offset

    def flag(self, value: object) -> bool:
        word = str(value).lower().removesuffix(".0")
        if self.source.when is None:
            return word not in _FALSE_WORDS
        return word in map(str.lower, self.source.when)


def rules_of(name: str, device: DeviceSettings) -> list[Rule]:
    """In the order in which they apply to one message: time, flags and limits before the measurements."""
    found = [
        (field, source, TopicPattern(device.fill(device.topic_of(source))))
        for field, sources in sorted(device.fields.items(), key=lambda item: item[0] in MEASUREMENTS)
        for source in sources
    ]
    one_string = any(
        field in OUTPUT_FIELDS and "name" not in pattern.placeholders and source.string is None
        for field, source, pattern in found
    )

    def string_of(field: str, source: FieldSource, pattern: TopicPattern) -> str | None:
        if source.string is not None:
            return source.string
        if "name" in pattern.placeholders:
            return device.string or "{name}"
        if field not in MEASUREMENTS and "input" not in pattern.placeholders:
            return None
        return (device.string or name) if one_string else ""

    return [
        Rule(
            field,
            source,
            pattern,
            _steps(device.fill(source.path or "")),
            string_of(field, source, pattern),
            source.counter_unit(field) is not None,
        )
        for field, source, pattern in found
    ]
