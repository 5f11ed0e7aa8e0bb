"""`pvedge init --home-assistant`: the plant among Home Assistant's entities, as one device table."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pvedge.errors import UserError
from pvedge.outputs.settings_file import string_line
from pvedge.settings import Settings
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.discovery.finding import Finding, free_name
from pvedge.sources.discovery.search import Search
from pvedge.sources.home_assistant.connection import Unreachable, ask
from pvedge.sources.home_assistant.plant import Plant, find_plant


def search_home_assistant(
    url: str, token_file: Path | None, settings: Settings
) -> tuple[Search, Plant, Finding]:
    """The `Finding` is the device's table, still without strings: see `add_strings`. Raises UserError."""
    if token_file is None:
        raise UserError(
            "give --token-file, a file with a long-lived access token from your profile in Home Assistant"
        )
    url = url.strip() if "://" in url else f"http://{url.strip()}"
    table: dict[str, Any] = {"preset": "home_assistant", "url": url, "token_file": str(token_file.resolve())}
    try:
        device = DeviceSettings.model_validate(table)
        if known := [name for name, it in settings.devices.items() if it.url == device.url]:
            raise UserError(
                f"that Home Assistant is in the settings, as devices.{known[0]}; remove that table first"
            )
        plant = ask(device, find_plant)
    except ValidationError:
        raise UserError("--home-assistant takes an address such as http://homeassistant.local:8123") from None
    except Unreachable as error:
        raise UserError(f"cannot read Home Assistant at {url}: {error}") from None
    house = Finding(free_name("house", settings.devices), f"Home Assistant at {url}", table)
    return Search(plant.findings, plant.left_out + plant.disabled), plant, house


def add_strings(house: Finding, plant: Plant) -> None:
    """Add the accepted strings to the device's table, and the doubtful ones as comments."""
    house.table |= plant.table()
    for found in plant.findings:
        if found.doubt:
            house.remarks += [f"Left out: {found.doubt}.", string_line(found.name, found.table)]
    services = json.dumps(plant.house.notify_services)
    house.remarks.append(f"notify = {services}    # keep those that are to get messages")
