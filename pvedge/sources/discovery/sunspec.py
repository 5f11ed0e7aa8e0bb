"""A SunSpec inverter at an address that the owner gives. The network is never scanned for one."""

import re
from typing import Any

from pydantic import ValidationError

from pvedge.errors import UserError
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.discovery.finding import Finding


def sunspec_table(address: str) -> dict[str, Any]:
    """From `HOST[:PORT][/UNIT]`. Raises UserError."""
    match = re.fullmatch(r"(?P<host>[^:/]+)(?::(?P<port>\d{1,5}))?(?:/(?P<unit>\d{1,3}))?", address)
    table: dict[str, Any] = {"preset": "sunspec"}
    if match:
        table["host"] = match["host"]
        table |= {key: int(match[key]) for key in ("port", "unit") if match[key]}
    try:
        DeviceSettings.model_validate(table)
    except ValidationError:
        raise UserError(f"--sunspec takes HOST[:PORT][/UNIT], and {address!r} is not that") from None
    return table


def poll_inverter(name: str, table: dict[str, Any]) -> Finding:
    """Raises UserError."""
    from pvedge.sources.sunspec.device import poll_once

    try:
        poll = poll_once(name, DeviceSettings.model_validate(table))
    except UserError as error:
        advice = "Is it awake, with Modbus TCP switched on? SolarEdge often needs HOST:1502, and SMA HOST/126"
        raise UserError(f"{error}. {advice}") from None
    values = poll.strings | ({"": poll.weather} if poll.weather else {})
    return Finding(name, f"{poll.product or 'A SunSpec device'} at {table['host']}", table, values=values)
