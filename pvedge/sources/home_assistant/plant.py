"""Finds the PV plant among a house's entities: by the energy dashboard, by names, and by values."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pvedge.language import LANGUAGES
from pvedge.readings import PRODUCTION_FIELDS
from pvedge.settings import Settings
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.discovery.finding import Finding, LeftOut, doubt_totals, doubt_unused_inputs, free_name
from pvedge.sources.discovery.pairing import pair
from pvedge.sources.discovery.roles import role_of, words
from pvedge.sources.discovery.sensors import Sensor
from pvedge.sources.home_assistant.connection import Client
from pvedge.sources.home_assistant.entities import Entities, Strings, unit_of
from pvedge.sources.home_assistant.house import House, read_house, update_intervals

STEPS_S = (10, 30, 60, 120, 300, 600, 900)
_OTHER_QUANTITY = re.compile(r"\b(energy|yield|temperature|status|state|resistance)\b")


@dataclass(frozen=True)
class Plant:
    house: House
    findings: list[Finding]  # each table holds its fields' entities
    left_out: list[LeftOut]
    disabled: list[LeftOut]
    update_intervals: dict[str, float]  # the seconds between an entity's changes

    @property
    def strings(self) -> dict[str, dict[str, str]]:
        """The entities of each string that is not in doubt, and of the weather under ""."""
        return {_string_of(found): found.table for found in self.findings if not found.doubt}

    def step_for(self, strings: Strings) -> int:
        """The seconds between readings: about as often as the slowest output changes."""
        units, slowest = {sensor.topic: sensor.unit for sensor in self.house.sensors}, 0.0
        for fields in strings.values():
            for field in fields.keys() & PRODUCTION_FIELDS:
                name = fields[field].removeprefix("-")
                is_counter = (unit := unit_of(field, units.get(name))) and unit.quantity == "energy"
                slowest = max(slowest, STEPS_S[-1] if is_counter else self.update_intervals.get(name, 0.0))
        return next((step for step in STEPS_S if step > 0.9 * slowest), STEPS_S[-1])

    def table(self) -> dict[str, Any]:
        """The keys of a `[devices.NAME]` table that describe the plant."""
        strings = self.strings
        return {"repeat_seconds": self.step_for(strings), "weather": strings.pop("", {}), "strings": strings}

    def general_settings(self, site: str, given: Settings) -> dict[str, Any]:
        """The settings that Home Assistant knows and `given` lacks, by their dotted names."""
        config, language = self.house.config, self.house.config.get("language", "").partition("-")[0]
        settings = {"timezone": config["time_zone"], "currency": config.get("currency")}
        settings["language"] = language if language in LANGUAGES else None
        has_location = site in given.sites and given.sites[site].location
        if (config["latitude"] or config["longitude"]) and not has_location:
            settings |= {f"sites.{site}.{name}": config[name] for name in ("latitude", "longitude")}
        return {
            name: value
            for name, value in settings.items()
            if value is not None and name not in given.model_fields_set
        }


async def find_plant(client: Client) -> Plant:
    house = await read_house(client)
    findings, left_out, disabled = _search(house)
    for found in findings:
        found.values = present_values(house, {_string_of(found): found.table})
    outputs = [it.table[f].removeprefix("-") for it in findings for f in PRODUCTION_FIELDS if f in it.table]
    return Plant(house, findings, left_out, disabled, await update_intervals(client, outputs))


async def strings_to_follow(client: Client, device: DeviceSettings) -> tuple[Strings, float]:
    """The strings, and the seconds between readings. They are searched for if the settings name none."""
    weather = {"": device.weather} if device.weather else {}
    if device.strings:
        return device.strings | weather, device.repeat_seconds or STEPS_S[0]
    plant = await find_plant(client)
    strings = plant.strings | weather if plant.strings.keys() - {""} else {}
    return strings, device.repeat_seconds or plant.step_for(strings)


def present_values(house: House, strings: Strings) -> dict[str, dict[str, float]]:
    entities = Entities("", strings, None)
    states = {
        it.topic: {"s": house.states.get(it.topic, ""), "a": {"unit_of_measurement": it.unit}}
        for it in house.sensors
    }
    entities.update({"a": states})
    return {reading.string: reading.values for reading in entities.readings(0.0)}


def _string_of(found: Finding) -> str:
    return found.name if found.table.keys() & PRODUCTION_FIELDS else ""


def _search(house: House) -> tuple[list[Finding], list[LeftOut], list[LeftOut]]:
    by_id = {sensor.topic: sensor for sensor in house.sensors}
    sources = [(by_id.get(counter), by_id.get(power or ""), counter) for counter, power in house.solar]
    solar_devices = {it.device_id for *sensors, _ in sources for it in sensors if it}
    made = house.shapes.total(name for name, _ in house.solar)
    sensors = [
        replace(sensor, is_solar=sensor.is_solar or sensor.device_id in solar_devices)
        for sensor in house.shapes.with_roles(house.sensors, made)
    ]
    results = list(pair(sensors))
    left_out, findings = [it for it in results if isinstance(it, LeftOut)], []
    for found in (it for it in results if isinstance(it, Finding)):
        found.table = {field: house.shapes.signed(it["topic"]) for field, it in found.table["fields"].items()}
        findings.append(found)
    entities = [name for found in findings if _string_of(found) for name in found.table.values()]
    covered = {by_id[name.removeprefix("-")].device_id for name in entities}
    for counter, power, name in sources:
        if (sensor := power or counter) is None:
            left_out.append(LeftOut("the energy dashboard", "it has no entity to follow", [name]))
        elif not covered & {it.device_id for it in (counter, power) if it}:
            findings.append(Finding(sensor.device or "solar", sensor.name, {"p_ac": sensor.topic}))
    _complete(house, findings, len(solar_devices) > 1)
    return findings, left_out, _disabled(house, covered | solar_devices)


def _complete(house: House, findings: list[Finding], has_several_sources: bool) -> None:
    """Gives each finding a unique name, the battery's charge, and any doubt."""
    names: list[str] = []
    for found in findings:
        names.append(free_name(found.name, names))
        found.name = names[-1]
        if _string_of(found) and len(house.charges) == 1:
            found.table["battery_soc"] = house.charges[0]
    for found in [it for it in findings if not _string_of(it)][1:]:
        found.doubt = "the site has a light sensor already"
    # A month's means stand in for the present values, so that it works at night too.
    usual = {it.name: {field: house.shapes.mean(name) for field, name in it.table.items()} for it in findings}
    usual = {name: {field: it for field, it in own.items() if np.isfinite(it)} for name, own in usual.items()}
    if not any(usual.values()):
        usual = {it.name: present_values(house, {it.name: it.table}).get(it.name, {}) for it in findings}
    doubt_unused_inputs(findings, usual)
    if not has_several_sources:
        doubt_totals(findings, usual)


def _disabled(house: House, devices: set[str]) -> list[LeftOut]:
    """Disabled entities that may be a PV input's. They have no unit, so V, A and W are each tried."""
    useful: dict[str, list[str]] = {}
    for sensor in (it for it in house.disabled if it.device_id in devices):
        if any(_is_of_an_input(replace(sensor, unit=unit)) for unit in "VAW"):
            useful.setdefault(sensor.device, []).append(sensor.topic)
    reason = "disabled; enable them in Home Assistant, and search again"
    return [LeftOut(device, reason, names) for device, names in useful.items()]


def _is_of_an_input(sensor: Sensor) -> bool:
    role, name = role_of(sensor), words(f"{sensor.name} {sensor.key}")
    return role is not None and role.field != "p_ac" and not _OTHER_QUANTITY.search(name)
