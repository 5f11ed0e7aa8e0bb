"""From the latest message of each topic to the device tables that a settings file should have."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from pvedge.readings import PRODUCTION_FIELDS
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.devices.rules import rules_of
from pvedge.sources.discovery.finding import (
    Finding,
    LeftOut,
    doubt_totals,
    doubt_unused_inputs,
    free_name,
    latest_values,
)
from pvedge.sources.discovery.known_devices import PLUGS, known_devices, silent_plugs
from pvedge.sources.discovery.pairing import pair
from pvedge.sources.discovery.roles import is_solar
from pvedge.sources.discovery.sensors import (
    announced_sensors,
    named_sensors,
    streamed_sensors,
    with_inferred_topics,
)
from pvedge.sources.discovery.sunspec import poll_inverter, sunspec_table
from pvedge.topic_patterns import TopicPattern

UNKNOWN_PLUG = "it may measure something other than PV"


@dataclass
class Search:
    findings: list[Finding] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    covered: list[str] = field(default_factory=list)  # a sentence for each device that is read already


def search_sunspec(addresses: list[str], configured: Mapping[str, DeviceSettings]) -> Search:
    """Raises UserError."""
    result, devices = Search(), dict(configured)
    for table in [sunspec_table(address) for address in addresses]:
        new = DeviceSettings.model_validate(table)
        if any((old.modbus_address, old.unit) == (new.modbus_address, new.unit) for old in devices.values()):
            result.covered.append(f"The inverter at {table['host']} is in the settings")
        else:
            name = free_name("inverter", devices)
            result.findings.append(poll_inverter(name, table))
            devices[name] = new
    return result


def search(
    messages: Mapping[str, bytes], configured: Mapping[str, DeviceSettings], time: float, polled: Search
) -> Search:
    """`polled` is the result of `search_sunspec`, and is included in this one."""
    result = Search(findings=list(polled.findings))
    result.covered = polled.covered + [
        f"{match[1]} publishes pvedge's own readings"
        for topic in sorted(messages)
        if (match := re.fullmatch(r"pvedge/([^/]+/[^/]+)/reading", topic))
    ]
    messages = {topic: payload for topic, payload in messages.items() if not topic.startswith("pvedge/")}
    presets = list(known_devices(messages))
    for found in [*presets, *_from_sensors(messages, presets), *silent_plugs(messages, presets)]:
        if isinstance(found, LeftOut):
            result.left_out.append(found)
        elif name := _configured_as(found, configured):
            result.covered.append(f"{found.description} is in the settings, as devices.{name}")
        else:
            found.name = free_name(found.name, [*configured, *(other.name for other in result.findings)])
            found.values = latest_values(found, messages, time)
            result.findings.append(found)
    mapped = [found for found in result.findings if "fields" in found.table]
    values = {found.name: found.values.get(found.name, {}) for found in mapped}
    doubt_unused_inputs(mapped, values)
    doubt_totals(mapped, values)
    _doubt_plugs(result)
    return result


def _patterns(device: DeviceSettings) -> list[TopicPattern]:
    return [rule.pattern for rule in rules_of("", device)]


def _from_sensors(messages: Mapping[str, bytes], presets: list[Finding]) -> list[Finding | LeftOut]:
    """Strings from single sensors. Those of a device with a preset are skipped, since the preset reads it."""
    announced = [sensor for sensor in announced_sensors(messages) if not sensor.topic.startswith("pvedge/")]
    announced += streamed_sensors(messages)
    topics = {sensor.topic for sensor in announced}
    named = [sensor for sensor in named_sensors(messages) if sensor.topic not in topics]
    sensors = announced + with_inferred_topics(named, messages)
    patterns = [one for found in presets for one in _patterns(DeviceSettings.model_validate(found.table))]
    known = {
        sensor.device_id
        for sensor in sensors
        if any(pattern.match(sensor.topic) is not None for pattern in patterns)
    }
    # A DTU also announces its totals, and a GX has many topics that its preset does not read.
    preset_prefixes = tuple(it.text.partition("{")[0] for it in patterns if it.text.find("{") > 0)
    sensors = [sensor for sensor in sensors if sensor.device_id not in known]
    paired = pair([sensor for sensor in sensors if not sensor.topic.startswith(preset_prefixes)])
    found = [_with_alive_topic(it) if isinstance(it, Finding) else it for it in paired]
    if names := [sensor.name for sensor in sensors if sensor.topic.startswith(preset_prefixes)]:
        found.append(LeftOut("the presets' topics", "not of a PV input", names))
    return found


def _configured_as(found: Finding, configured: Mapping[str, DeviceSettings]) -> str | None:
    """The name of a table that already reads one of the finding's outputs."""
    wanted = [
        rule
        for rule in rules_of("", DeviceSettings.model_validate(found.table))
        if rule.field in (*PRODUCTION_FIELDS, "ghi", "poa_global")
    ]
    for name, device in configured.items():
        for rule in rules_of(name, device):
            if any(rule.path == it.path and rule.pattern.match(it.pattern.text) is not None for it in wanted):
                return name
    return None


def _with_alive_topic(found: Finding) -> Finding:
    """A bridge that sends only changes sends a dead string's zero once. `alive` makes that zero repeat."""
    sources = [it for field, it in found.table["fields"].items() if field in PRODUCTION_FIELDS]
    if sources and "path" not in sources[0]:
        first, *levels = sources[0]["topic"].split("/")
        wildcards = ["+"] * len(levels)
        if levels[:1] == ["sensor"]:  # Home Assistant's other topics do not show that its sensors work
            wildcards[0] = "sensor"
        found.table["alive"] = "/".join([first, *wildcards])
    return found


def _doubt_plugs(result: Search) -> None:
    """Doubts a metering plug, unless its name says solar or nothing else could be the plant."""
    outputs = [found for found in result.findings if "" not in found.values]
    if len(outputs) > 1 or result.covered:
        for found in outputs:
            if found.table.get("preset") in PLUGS and not is_solar(found.name):
                found.doubt = UNKNOWN_PLUG
