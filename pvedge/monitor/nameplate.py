"""What a nameplate adds: a model before any reading, and a floor that no fit may learn its way under."""

from collections.abc import Collection
from dataclasses import replace

from pvedge.models.physics import Physics
from pvedge.monitor.settings import StringSettings
from pvedge.readings import OUTPUT_FIELDS

# A healthy string is a little under its nameplate: mismatch, wiring, dust and the sensor's tolerance.
TYPICAL_CURRENT, LOWEST_CURRENT = 0.97, 0.88
TYPICAL_VOLTAGE, LOWEST_VOLTAGE = 0.99, 0.94
INVERTER_EFFICIENCY = 0.96


def rated_power(nameplate: StringSettings) -> float | None:
    if nameplate.p_mp is None and nameplate.v_mp and nameplate.i_mp:
        return nameplate.v_mp * nameplate.i_mp
    return nameplate.p_mp


def _references(nameplate: StringSettings, outputs: Collection[str]) -> tuple[float, float] | None:
    """The nameplate as `i_ref` and `v_ref` of a string that reports these fields."""
    power = rated_power(nameplate)
    voltage = nameplate.v_mp if "v_dc" in outputs else 1.0
    if power is None or voltage is None:
        return None
    if "i_dc" in outputs:
        return (nameplate.i_mp, voltage) if nameplate.i_mp else None
    return power / voltage * (1.0 if "p_dc" in outputs else INVERTER_EFFICIENCY), voltage


def from_nameplate(nameplate: StringSettings, fields: Collection[str]) -> Physics | None:
    outputs = [name for name in OUTPUT_FIELDS if name in fields]
    references = _references(nameplate, outputs)
    if references is None or not set(outputs) - {"v_dc"}:
        return None
    lines = dict.fromkeys(outputs, (1.0, 0.0))
    if "i_dc" in outputs and "v_dc" not in outputs:
        lines = {"i_dc": (1.0, 0.0)}
    elif "p_ac" in outputs and ("i_dc" in outputs or "p_dc" in outputs):
        lines["p_ac"] = (INVERTER_EFFICIENCY, 0.0)
    voltage = references[1] * (TYPICAL_VOLTAGE if "v_dc" in outputs else 1.0)
    return held_to_nameplate(Physics(references[0] * TYPICAL_CURRENT, voltage, outputs=lines), nameplate)


def held_to_nameplate(physics: Physics, nameplate: StringSettings) -> Physics:
    if (
        nameplate.p_ac_max
        and physics.ceiling is None
        and ("i_dc" not in physics.outputs or "v_dc" in physics.outputs)
    ):
        slope, offset = physics.outputs.get("p_ac", (INVERTER_EFFICIENCY, 0.0))
        physics = replace(physics, ceiling=(nameplate.p_ac_max - offset) / slope)
    references = _references(nameplate, physics.outputs)
    if references is None:
        return physics
    current, voltage = references
    return replace(
        physics,
        i_ref=max(physics.i_ref, LOWEST_CURRENT * current),
        v_ref=max(physics.v_ref, LOWEST_VOLTAGE * voltage),
    )
