"""Reads the entities, devices, energy dashboard and statistics in which `plant.py` searches."""

import time
from contextlib import suppress
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
from hass_client.exceptions import FailedCommand

from pvedge.readings import format_time
from pvedge.sources.discovery.sensors import Sensor, with_devices_from_names
from pvedge.sources.discovery.shapes import Shapes
from pvedge.sources.discovery.templates import Extraction
from pvedge.sources.home_assistant.connection import Client
from pvedge.sources.home_assistant.statistics import fetch
from pvedge.times import DAY_S, HOUR_S
from pvedge.units import find_unit

DAYS = 30  # of hourly means
ELECTRICAL = ("power", "voltage", "current")
OUR_MODELS = ("PV string", "PV site")  # pvedge's own devices, which come back over MQTT


@dataclass(frozen=True)
class House:
    config: dict[str, Any]
    sensors: list[Sensor]  # `topic` is the entity's id
    disabled: list[Sensor]
    states: dict[str, str]
    solar: list[tuple[str, str | None]]  # the energy dashboard's sources: a counter, and perhaps a power
    charges: list[str]  # its batteries' states of charge
    shapes: Shapes
    notify_services: list[str]


async def read_house(client: Client) -> House:
    config, states = await client.get_config(), {it["entity_id"]: it for it in await client.get_states()}
    entries = {it["entity_id"]: it for it in await client.get_entity_registry()}
    devices = {it["id"]: it for it in await client.get_device_registry()}
    sources = []
    with suppress(FailedCommand):  # the dashboard was never set up
        sources = (await client.send_command("energy/get_prefs"))["energy_sources"]
    solar = [(it["stat_energy_from"], it.get("stat_rate")) for it in sources if it["type"] == "solar"]
    on_dashboard = {name for source in solar for name in source if name}
    solar_devices = {entries[name]["device_id"] for name in on_dashboard & entries.keys()}
    sensors, disabled = [], []
    for name in sorted(name for name in states.keys() | entries.keys() if name.startswith("sensor.")):
        entry = entries.get(name, {})
        device = devices.get(entry.get("device_id"), {})
        # A solar forecast has the same daily shape as PV. Its device is of the type "service".
        is_service = device.get("entry_type") == "service" and device["id"] not in solar_devices
        if is_service or device.get("model") in OUR_MODELS:
            continue
        sensor = _sensor(name, states.get(name, {}).get("attributes", {}), entry, device)
        if entry.get("disabled_by"):
            disabled.append(sensor)
        elif find_unit(sensor.unit):
            sensors.append(sensor)
    end = time.time() // HOUR_S * HOUR_S
    hours = np.arange(end - DAYS * DAY_S, end, HOUR_S)
    wanted = {it.topic for it in sensors if (unit := find_unit(it.unit)) and unit.quantity in ELECTRICAL}
    series = {}
    with suppress(FailedCommand):  # it has no recorder
        series = await fetch(client, wanted | on_dashboard, "hour", hours[0], end)
    means = {name: np.array([it.means.get(hour, np.nan) for hour in hours]) for name, it in series.items()}
    return House(
        config,
        with_devices_from_names(sensors),
        disabled,
        {name: state["state"] for name, state in states.items()},
        solar,
        [it["stat_soc"] for it in sources if it.get("stat_soc")],
        Shapes(hours + HOUR_S / 2, means, (config["latitude"], config["longitude"])),
        sorted((await client.get_services()).get("notify", {}).keys() - {"send_message"}),
    )


def _sensor(name: str, attributes: dict[str, Any], entry: dict[str, Any], device: dict[str, Any]) -> Sensor:
    """The key is the integration's own, which is in English whatever the user's language."""
    shown = attributes.get("friendly_name") or entry.get("name") or entry.get("original_name")
    unique = str(entry.get("unique_id") or "")
    return Sensor(
        device_id=device.get("id", ""),
        device=device.get("name_by_user") or device.get("name") or "",
        model=f"{device.get('manufacturer') or ''} {device.get('model') or ''}".strip(),
        name=str(shown or name.removeprefix("sensor.")),
        key=entry.get("translation_key") or (unique if "_" in unique else ""),
        topic=name,
        extraction=Extraction(),
        unit=str(attributes.get("unit_of_measurement") or ""),
        device_class=str(attributes.get("device_class") or ""),
    )


async def update_intervals(client: Client, names: list[str]) -> dict[str, float]:
    """The median seconds between each entity's changes in the last day, for those that changed often."""
    past, start = {}, format_time(time.time() - DAY_S)
    options = {"minimal_response": True, "no_attributes": True, "include_start_time_state": False}
    with suppress(FailedCommand):  # it keeps no history, or there are no names
        past = await client.send_command(
            "history/history_during_period", start_time=start, entity_ids=names, **options
        )
    return {
        name: median(np.diff([it["lu"] for it in states]))
        for name, states in past.items()
        if len(states) > 20
    }
