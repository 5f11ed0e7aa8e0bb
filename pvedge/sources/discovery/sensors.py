"""The sensors on a broker: those announced for Home Assistant, and topics whose name says what they are."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import orjson

from pvedge.sources.discovery.templates import Extraction, parse_template

_ABBREVIATIONS = {
    "cmps": "components",
    "cns": "connections",
    "dev": "device",
    "dev_cla": "device_class",
    "ids": "identifiers",
    "mdl": "model",
    "mf": "manufacturer",
    "p": "platform",
    "stat_t": "state_topic",
    "unit_of_meas": "unit_of_measurement",
    "val_tpl": "value_template",
}
_CONFIG_TOPIC = re.compile(r".+?/(sensor|device)/(?:([^/]+)/)?([^/]+)/config")
_NOT_IN_A_TOPIC = re.compile(r"[+#{}\x00-\x1f\x7f]")
_NAMED_TOPIC = re.compile(
    r"(.+?)/(?:sensor/|dc/)?((?:pv|mppt|string|solar|panel)[^/]*(?:/[^/]+)?|irradiance|battery[/_]s[^/]+)",
    re.IGNORECASE,
)
_UNIT_BY_WORD = {
    "voltage": "V",
    "current": "A",
    "power": "W",
    "irradiance": "W/m²",
    "soc": "%",
    "charge": "%",
}


@dataclass(frozen=True)
class Sensor:
    device_id: str
    device: str  # the device's name
    model: str  # with its maker
    name: str
    key: str  # the last level of the announcement's topic, or the component's key
    topic: str
    extraction: Extraction | None  # None if the topic or the template cannot be used
    unit: str
    device_class: str = ""


def announced_sensors(messages: Mapping[str, bytes]) -> Iterator[Sensor]:
    """From both forms of discovery, a message for each sensor or one for a device, under any prefix."""
    for topic, payload in sorted(messages.items()):
        if not (match := _CONFIG_TOPIC.fullmatch(topic)):
            continue
        try:
            config = _expanded(orjson.loads(payload))
        except orjson.JSONDecodeError:
            continue
        form, node, key = match.groups()
        components = {key: config | {"platform": form}} if form == "sensor" else config.get("components")
        shared = {name: config[name] for name in ("~", "state_topic", "device") if name in config}
        for name, component in components.items() if isinstance(components, dict) else ():
            options = shared | _expanded(component)
            if options.get("platform") == "sensor" and _text(options, "state_topic"):
                yield _sensor(options, name, key if form == "device" else node)


def _expanded(config: object) -> dict[str, Any]:
    items = config.items() if isinstance(config, dict) else ()
    return {_ABBREVIATIONS.get(key) or key: value for key, value in items}


def _text(config: dict[str, Any], key: str) -> str:
    return value[:1000] if isinstance(value := config.get(key), str) else ""


def _sensor(options: dict[str, Any], key: str, node: str | None) -> Sensor:
    topic, base = _text(options, "state_topic"), _text(options, "~")
    if topic.startswith("~"):
        topic = base + topic[1:]
    elif topic.endswith("~"):
        topic = topic[:-1] + base
    device = _expanded(options.get("device"))
    identity = device.get("identifiers") or device.get("connections") or node or topic.partition("/")[0]
    device_id = str(identity[0] if isinstance(identity, list) else identity)
    extraction = parse_template(_text(options, "value_template"))
    # A + is a wildcard for Home Assistant too, and a mapping takes it as a whole level.
    levels = [level for level in topic.split("/") if level != "+"]
    if not topic or any(map(_NOT_IN_A_TOPIC.search, levels)):
        extraction = None
    return Sensor(
        device_id=device_id,
        device=_text(device, "name"),
        model=f"{_text(device, 'manufacturer')} {_text(device, 'model')}".strip(),
        name=_text(options, "name") or key,
        key=key,
        topic=topic,
        extraction=extraction,
        unit=_text(options, "unit_of_measurement"),
        device_class=_text(options, "device_class"),
    )


def named_sensors(messages: Mapping[str, bytes]) -> Iterator[Sensor]:
    """Bare numbers on topics such as `deye/dc/pv1/voltage`. Their units are assumed."""
    for topic, payload in sorted(messages.items()):
        match = _NAMED_TOPIC.fullmatch(topic.removesuffix("/state"))
        if match and re.fullmatch(rb"-?\d+(\.\d+)?", payload) and not _NOT_IN_A_TOPIC.search(topic):
            device, name = match.groups()
            if unit := next((unit for word, unit in _UNIT_BY_WORD.items() if word in name.lower()), None):
                yield Sensor(device, device, "units assumed", name, name, topic, Extraction(), unit)
