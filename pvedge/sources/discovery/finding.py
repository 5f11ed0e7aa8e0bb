"""What discovery has found, and the values that its mapping gives."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pvedge.language import translatable
from pvedge.monitor.quantities import watts
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.devices.clock import Arrival
from pvedge.sources.devices.device import SETTLING_S, Device, DeviceReading

MAX_NAME_LENGTH = 56  # leaves room for a number that makes it unique, and for an input's suffix
UNUSED_INPUT_V = 10.0  # an open input floats at a few volts, and one module gives over 20
SAME_TOTAL = 0.1  # AC is a few percent under DC, and values come at different moments
UNUSED_INPUT = translatable(
    "it has no voltage while other inputs produce; if modules are connected, that is a fault"
)
TOTAL = translatable("it seems to be the total of the others")


@dataclass
class Finding:
    """A `[devices.NAME]` table."""

    name: str
    description: str
    table: dict[str, Any]
    doubt: str = ""  # if set, the table is written as a comment, with this reason
    values: dict[str, dict[str, float]] = field(default_factory=dict)  # by string; "" is the weather
    is_input: bool = False  # it is one of a device's numbered inputs
    remarks: list[str] = field(default_factory=list)  # comments under the table


@dataclass
class LeftOut:
    device: str
    reason: str
    sensors: list[str] = field(default_factory=list)


def latest_values(
    finding: Finding, messages: Mapping[str, bytes], time: float
) -> dict[str, dict[str, float]]:
    """From each topic's latest message, through the same mapping that the daemon will use."""
    values: dict[str, dict[str, float]] = {}

    def keep(device_reading: DeviceReading) -> None:
        values.setdefault(device_reading.reading.string, {}).update(device_reading.reading.values)

    settings = DeviceSettings.model_validate(finding.table)
    device = Device(finding.name, settings, keep, lambda *_: None)
    for topic, payload in messages.items():
        device.take(topic, payload, False, Arrival(0, time))
    wait_s = SETTLING_S + (settings.repeat_seconds or 0)
    device.advance(Arrival(wait_s, time + wait_s))
    device.discard_held()
    return values


def free_name(text: str, taken: Collection[str]) -> str:
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text).lower())
    name = first = "-".join(words)[-MAX_NAME_LENGTH:] or "inverter"
    number = 1
    while name in taken:
        number += 1
        name = f"{first}{number}"  # no hyphen, since `name-2` is the second input of `name`
    return name


def doubt_unused_inputs(findings: list[Finding], values: Mapping[str, dict[str, float]]) -> None:
    """Bridges also announce inputs that are not connected. `values` are by the finding's name."""
    if any(own.get("i_dc", 0) > 0 or own.get("p_dc", 0) > 0 for own in values.values()):
        for found in findings:
            own = values[found.name]
            is_idle = own.get("i_dc", 0) <= 0.1 and own.get("p_dc", 0) <= 1
            if is_idle and own.get("v_dc", UNUSED_INPUT_V) < UNUSED_INPUT_V:
                found.doubt = UNUSED_INPUT


def doubt_totals(findings: list[Finding], values: Mapping[str, dict[str, float]]) -> None:
    """Some bridges announce a plant's total as a device of its own. In the dark, only its name can tell."""
    powers = {found.name: power for found in findings if (power := watts(values[found.name])) is not None}
    inputs = [found.name for found in findings if found.is_input]
    for found in findings:
        if found.is_input or "" in found.values:
            continue
        others = inputs or [
            it.name for it in findings if it is not found and not it.doubt and it.name in powers
        ]
        own, total = powers.get(found.name, 0.0), sum(powers.get(name, 0.0) for name in others)
        is_dark = total <= 0 or own <= 0
        is_total = "total" in found.description.lower() if is_dark else abs(own / total - 1) < SAME_TOTAL
        if is_total and (inputs or len(others) > 1):
            found.doubt = TOTAL
