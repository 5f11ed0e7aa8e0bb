"""Events as formats 1 and 2 and version 1 of `messages.json` stored them: with a kind, and no cause."""

import re
from typing import Any

_BY_KIND = {"voltage_loss": "low_voltage", "current_loss": "low_current", "power_loss": "low_power"}
# By words of the message. The first that it holds counts.
_BY_WORDS = {
    "outage": {
        "Reverse current": "reverse_current",
        "the inverter has stopped": "inverter_stopped",
        "No string makes": "site_down",
        "while others work": "string_open",
        "": "no_output",
    },
    "sensor": {
        "includes a battery": "includes_battery",
        "irradiance is stuck": "stuck_irradiance",
        "voltage is stuck": "stuck_voltage",
        "is stuck": "stuck_output",
        "reads dark": "dark_irradiance",
        "": "impossible_value",
    },
}
UNKNOWN_SIZE = 0.5


def cause_of(kind: str, message: str) -> str:
    if kind in _BY_WORDS:
        return next(cause for words, cause in _BY_WORDS[kind].items() if words in message)
    return _BY_KIND.get(kind, kind)


def upgrade_event(event: dict[str, Any]) -> None:
    """In place, to the fields of `Event`."""
    kind, percent = event.pop("kind"), re.search(r"([\d.]+)%", event["message"])
    event["cause"] = cause_of(kind, event["message"])
    event["size"] = float(percent[1]) / 100 if percent else 1.0 if kind == "outage" else UNKNOWN_SIZE
    event["incident"] = event.get("incident") or event["id"]
    event["is_recovered"] = event["end"] is not None
