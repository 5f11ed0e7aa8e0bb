"""Holds the entities' states, and makes readings of them.

Home Assistant sends only changes, so a value holds while its entity is available.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import tzinfo
from typing import Any

from pvedge.readings import PRODUCTION_FIELDS, BadValue, Reading, parse_value
from pvedge.sources.counters import EnergyCounter, is_energy_unit
from pvedge.times import local_offset
from pvedge.units import QUANTITY, Unit, find_unit

Strings = Mapping[str, Mapping[str, str]]  # each field's entity, by string; "" is the site's weather


def entity_ids(strings: Strings) -> list[str]:
    return sorted({entity.removeprefix("-") for fields in strings.values() for entity in fields.values()})


def unit_of(field: str, text: str | None) -> Unit | None:
    """The unit, or None if it does not fit the field. A unit of energy fits a power."""
    unit = find_unit(text or "")
    return unit if unit and (unit.quantity == QUANTITY[field] or is_energy_unit(field, unit)) else None


def reading_of(
    site: str, string: str, time: float, numbers: Mapping[str, float], zone: tzinfo | None
) -> Reading | None:
    values, impossible = {}, []
    for field, number in numbers.items():
        try:
            values[field] = parse_value(field, round(number, 4) + 0.0)  # as the journal keeps it
        except BadValue as bad:
            if bad.reason == "impossible":
                impossible.append(field)
    has_output = not {*values, *impossible}.isdisjoint(PRODUCTION_FIELDS)
    if not (has_output if string else values):
        return None
    return Reading(site, string, time, values, tuple(impossible), local_offset(time, 0, zone))


class Entities:
    def __init__(self, site: str, strings: Strings, zone: tzinfo | None) -> None:
        self._site, self._strings, self._zone = site, strings, zone
        self._states: dict[str, str] = {}
        self._units: dict[str, str | None] = {}
        self._counters: dict[tuple[str, str], EnergyCounter] = {}

    def update(self, event: Mapping[str, Any]) -> None:
        """Applies an event of `subscribe_entities`: added states (a), changes (c) and removals (r)."""
        changes = {name: change.get("+", {}) for name, change in event.get("c", {}).items()}
        for name, state in (event.get("a", {}) | changes).items():
            self._states[name] = state.get("s", self._states.get(name, ""))
            self._units[name] = state.get("a", {}).get("unit_of_measurement", self._units.get(name))
        for name in event.get("r", ()):
            self._states.pop(name, None)

    def problems(self) -> Iterator[str]:
        for fields in self._strings.values():
            for field, entity in fields.items():
                if (name := entity.removeprefix("-")) not in self._states:
                    yield f"{name} does not exist, or is disabled"
                    continue
                is_available = self._states[name] not in ("unavailable", "unknown")
                if is_available and not unit_of(field, self._units[name]):
                    yield f"{name} has {self._units[name] or 'no unit'}, which does not fit {field}"

    def readings(self, time: float) -> Iterator[Reading]:
        """The weather comes first, so that the monitor has it when it judges the strings."""
        for string, fields in sorted(self._strings.items()):
            numbers = {field: self._number(string, field, entity, time) for field, entity in fields.items()}
            known = {field: number for field, number in numbers.items() if number is not None}
            if reading := reading_of(self._site, string, time, known, self._zone):
                yield reading

    def _number(self, string: str, field: str, entity: str, time: float) -> float | None:
        name = entity.removeprefix("-")
        with suppress(ValueError, KeyError):
            if unit := unit_of(field, self._units[name]):
                number = float(self._states[name]) * (1 if name == entity else -1) * unit.scale + unit.offset
                if unit.quantity == "energy":
                    return self._counters.setdefault((string, field), EnergyCounter()).power(time, number)
                return number
        return None
