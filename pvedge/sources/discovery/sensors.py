"""The sensors on a broker: those announced for Home Assistant, and topics whose name says what they are."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, NamedTuple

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
_STREAMED_UNIT = re.compile(r"(.+/sensor/([^/]+))/unit_of_measurement")
_FIRST_PV_WORD = re.compile(r"(?i)(?<![^\W_])([uvip]?pv|mppt?|string|tracker|dc)(?![^\W\d_])")


class Role(NamedTuple):
    field: str
    input: str = ""  # empty for the device as a whole
    is_production: bool = False  # an AC power from PV alone, with no battery power in it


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
    role: Role | None = None  # set if its values, and not its name, show the role
    is_solar: bool = False  # its device is known to be PV, whatever it is called


def announced_sensors(messages: Mapping[str, bytes]) -> Iterator[Sensor]:
    """From Home Assistant's discovery messages, one for each sensor or for each device, under any prefix."""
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


def with_inferred_topics(sensors: list[Sensor], messages: Mapping[str, bytes]) -> list[Sensor]:
    """Some bridges send volts, amperes and the charge only seldom, so their topics are inferred."""
    topics, inferred = {sensor.topic for sensor in sensors}, []
    for sensor in (it for it in sensors if re.search(r"\d", it.name) and it.topic.count("power") == 1):
        names = [(sensor.name.replace("power", word), _UNIT_BY_WORD[word]) for word in ("voltage", "current")]
        if any(topic.startswith(f"{sensor.device}/battery_") for topic in messages):
            names.append(("battery_soc", "%"))
        for name, unit in names:
            if (topic := sensor.topic.replace(sensor.name, name)) not in topics and not any(
                it.unit == unit and (unit == "%" or it.device == sensor.device) for it in sensors
            ):
                topics.add(topic)
                inferred.append(replace(sensor, name=name, key=name, topic=topic, unit=unit))
    return sensors + inferred


def streamed_sensors(messages: Mapping[str, bytes]) -> list[Sensor]:
    """From Home Assistant's mqtt_statestream, which publishes each attribute on a topic of its own."""
    sensors = []
    for topic, payload in sorted(messages.items()):
        if (match := _STREAMED_UNIT.fullmatch(topic)) and not _NOT_IN_A_TOPIC.search(topic):
            try:
                unit = str(orjson.loads(payload))
            except orjson.JSONDecodeError:
                continue
            sensors.append(Sensor("", "", "", match[2], "", f"{match[1]}/state", Extraction(), unit))
    return with_devices_from_names(sensors)


def with_devices_from_names(sensors: list[Sensor]) -> list[Sensor]:
    """Gives each sensor with no device one, named by the start of the sensor's name.

    That is the text before a word such as PV, or else the first words that it shares with other names.
    """
    loose = [sensor for sensor in sensors if not sensor.device_id]
    known = {it.name[: match.start()] for it in loose if (match := _FIRST_PV_WORD.search(it.name))}

    def device_of(name: str) -> str:
        if prefixes := [it for it in known if name.startswith(it) and (it or _FIRST_PV_WORD.match(name))]:
            return max(prefixes, key=len).strip(" _")
        first = re.split(r"[ _]", name)[0]
        alike = [words for it in loose if (words := re.split(r"[ _]", it.name))[0] == first]
        shared = takewhile(lambda words: len(set(words)) == 1, zip(*alike, strict=False))
        most = max(min(map(len, alike)) - 1, 1) if len(alike) > 1 else 1  # the last word is the sensor's
        return " ".join([words[0] for words in shared][:most])

    return [
        it if it.device_id else replace(it, device_id=f"/{(name := device_of(it.name))}", device=name)
        for it in sensors
    ]
