"""From the latest message of each topic to the device tables that a settings file should have."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from pvedge.settings.devices import DeviceSettings
from pvedge.sources.devices.rules import rules_of
from pvedge.sources.discovery.finding import Finding, LeftOut, latest_values
from pvedge.sources.discovery.known_devices import PLUGS, known_devices, quiet_plugs
from pvedge.sources.discovery.pairing import pair
from pvedge.sources.discovery.roles import is_solar
from pvedge.sources.discovery.sensors import announced_sensors, named_sensors
from pvedge.sources.discovery.sunspec import is_among, poll_inverter, sunspec_table
from pvedge.topic_patterns import TopicPattern

MAX_NAME_LENGTH = 56  # leaves room for a number, and for an input's
UNUSED_INPUT_V = 10.0  # an open input floats at a few volts, and one module gives over 20
UNKNOWN_PLUG = "it may measure something other than PV"
UNUSED_INPUT = "it has no voltage while other inputs produce; if modules are connected, that is a fault"


@dataclass
class Search:
    findings: list[Finding] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    covered: list[str] = field(default_factory=list)  # what needs no new table


def search_sunspec(addresses: list[str], configured: Mapping[str, DeviceSettings]) -> Search:
    """Raises UserError."""
    result, devices = Search(), dict(configured)
    for table in [sunspec_table(address) for address in addresses]:
        if is_among(table, devices.values()):
            result.covered.append(f"The inverter at {table['host']} is in the settings")
        else:
            name = free_name("inverter", devices)
            result.findings.append(poll_inverter(name, table))
            devices[name] = DeviceSettings.model_validate(table)
    return result


def search(
    messages: Mapping[str, bytes], configured: Mapping[str, DeviceSettings], time: float, polled: Search
) -> Search:
    """The result includes `polled`."""
    result = Search(findings=list(polled.findings))
    result.covered = polled.covered + [
        f"{match[1]} publishes pvedge's own readings"
        for topic in sorted(messages)
        if (match := re.fullmatch(r"pvedge/([^/]+/[^/]+)/reading", topic))
    ]
    messages = {topic: payload for topic, payload in messages.items() if not topic.startswith("pvedge/")}
    presets = list(known_devices(messages))
    for found in [*presets, *_from_sensors(messages, presets), *quiet_plugs(messages, presets)]:
        if isinstance(found, LeftOut):
            result.left_out.append(found)
        elif name := _configured_as(found, configured):
            result.covered.append(f"{found.description} is in the settings, as devices.{name}")
        else:
            found.name = free_name(found.name, [*configured, *(other.name for other in result.findings)])
            found.values = latest_values(found, messages, time)
            result.findings.append(found)
    _doubt_unused_inputs(result.findings)
    _doubt_plugs(result)
    return result


def free_name(text: str, taken: Collection[str]) -> str:
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text).lower())
    name = first = "-".join(words)[-MAX_NAME_LENGTH:] or "inverter"
    number = 1
    while name in taken:
        number += 1
        name = f"{first}{number}"  # with a hyphen it would be the name of the first one's input
    return name


def _patterns(device: DeviceSettings) -> list[TopicPattern]:
    return [rule.pattern for rule in rules_of("", device)]


def _from_sensors(messages: Mapping[str, bytes], presets: list[Finding]) -> list[Finding | LeftOut]:
    """A device that has a preset may announce itself too. The preset knows it better."""
    announced = [sensor for sensor in announced_sensors(messages) if not sensor.topic.startswith("pvedge/")]
    topics = {sensor.topic for sensor in announced}
    sensors = announced + [sensor for sensor in named_sensors(messages) if sensor.topic not in topics]
    patterns = [one for found in presets for one in _patterns(DeviceSettings.model_validate(found.table))]
    known = {
        sensor.device_id
        for sensor in sensors
        if any(pattern.match(sensor.topic) is not None for pattern in patterns)
    }
    # A DTU also announces its totals, and a GX has many topics that its preset does not read.
    trees = tuple(it.text.partition("{")[0] for it in patterns if it.text.find("{") > 0)
    sensors = [sensor for sensor in sensors if sensor.device_id not in known]
    found = list(pair([sensor for sensor in sensors if not sensor.topic.startswith(trees)]))
    if names := [sensor.name for sensor in sensors if sensor.topic.startswith(trees)]:
        found.append(LeftOut("the presets' topics", "not of a PV input", names))
    return found


def _configured_as(found: Finding, configured: Mapping[str, DeviceSettings]) -> str | None:
    """The name of a table that already reads one of the finding's outputs."""
    wanted = [
        rule
        for rule in rules_of("", DeviceSettings.model_validate(found.table))
        if rule.field in ("i_dc", "p_dc", "p_ac", "ghi", "poa_global")
    ]
    for name, device in configured.items():
        for rule in rules_of(name, device):
            if any(rule.path == it.path and rule.pattern.match(it.pattern.text) is not None for it in wanted):
                return name
    return None


def _doubt_unused_inputs(findings: list[Finding]) -> None:
    """Bridges announce every input that the inverter's family has, connected or not."""
    strings = [(found, found.values.get(found.name, {})) for found in findings if "fields" in found.table]
    if any(values.get("i_dc", 0) > 0 or values.get("p_dc", 0) > 0 for _, values in strings):
        for found, values in strings:
            is_idle = values.get("i_dc", 0) <= 0.1 and values.get("p_dc", 0) <= 1
            if is_idle and values.get("v_dc", UNUSED_INPUT_V) < UNUSED_INPUT_V:
                found.doubt = UNUSED_INPUT


def _doubt_plugs(result: Search) -> None:
    """A plug is taken if its name says solar, or if nothing else could be the plant."""
    outputs = [found for found in result.findings if "" not in found.values]
    if len(outputs) > 1 or result.covered:
        for found in outputs:
            if found.table.get("preset") in PLUGS and not is_solar(found.name):
                found.doubt = UNKNOWN_PLUG
