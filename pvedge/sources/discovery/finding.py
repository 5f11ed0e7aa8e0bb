"""What discovery has found, and the values that its mapping gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pvedge.settings.devices import DeviceSettings
from pvedge.sources.devices.clock import Arrival
from pvedge.sources.devices.device import SETTLING_S, Device, DeviceReading


@dataclass
class Finding:
    """A `[devices.NAME]` table."""

    name: str
    description: str
    table: dict[str, Any]
    doubt: str = ""  # why it is written as a comment only, if it is
    values: dict[str, dict[str, float]] = field(default_factory=dict)  # by string; "" is the weather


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
