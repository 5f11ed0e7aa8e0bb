"""Translates between the fields that a string reports and the model's current, voltage and power."""

from dataclasses import dataclass
from math import floor

from pvedge.models.physics import Physics

POWERS = ("p_dc", "p_ac")
_EXPECTED_POWERS = tuple((name, f"{name}_expected") for name in POWERS)


@dataclass(slots=True)
class Output:
    amount: float  # A where the current is known, and else W
    voltage: float | None


def complete(values: dict[str, float]) -> dict[str, float]:
    """The values, with current or voltage worked out where the other and DC power are given."""
    if "p_dc" not in values or ("i_dc" in values) == ("v_dc" in values):
        return values
    given, derived = ("i_dc", "v_dc") if "i_dc" in values else ("v_dc", "i_dc")
    return {**values, derived: values["p_dc"] / values[given]} if values[given] > 0.1 else values


def watts(values: dict[str, float]) -> float | None:
    """DC power if it is known, or else AC power."""
    if "p_dc" in values:
        return values["p_dc"]
    return values["i_dc"] * values["v_dc"] if "i_dc" in values and "v_dc" in values else values.get("p_ac")


def expected_watts(values: dict[str, float]) -> float | None:
    return values["p_dc_expected"] if "p_dc_expected" in values else values.get("p_ac_expected")


def watts_per_unit(physics: Physics) -> float:
    """The model's power is in watts, but for a string with a current and no voltage."""
    if "i_dc" not in physics.outputs or "v_dc" in physics.outputs:
        return 1.0
    return next((physics.outputs[name][0] for name in POWERS if name in physics.outputs), 0.0)


def add_expected(physics: Physics, current: float, voltage: float, values: dict[str, float]) -> None:
    """Rounded, by a faster way than round(x, n), to keep payloads and files short."""
    outputs, power = physics.outputs, current * voltage
    if "i_dc" in outputs:
        values["i_dc_expected"] = floor(current * 1000.0 + 0.5) / 1000.0
    if "v_dc" in outputs:
        values["v_dc_expected"] = floor(voltage * 100.0 + 0.5) / 100.0
        if "i_dc" in outputs and "p_dc" not in outputs:
            values["p_dc_expected"] = floor(power * 10.0 + 0.5) / 10.0
    for name, expected_name in _EXPECTED_POWERS:
        if name in outputs:
            slope, offset = outputs[name]
            expected = slope * power + offset
            values[expected_name] = floor(expected * 10.0 + 0.5) / 10.0 if power and expected > 0.0 else 0.0


def carry_expected(earlier: dict[str, float], values: dict[str, float]) -> None:
    """The expected values are those of an earlier reading. Move them along with the measured output."""
    before, now = (watts(it) or it.get("i_dc", 0.0) for it in (earlier, values))
    # Of a string that is all but dead, the change says nothing of the light.
    if min(before, now) > 0.1 * (expected_watts(values) or values.get("i_dc_expected", 0.0)) > 0.0:
        for name in values.keys() & {"i_dc_expected", "p_dc_expected", "p_ac_expected"}:
            values[name] = round(values[name] * now / before, 3)


def is_on_limit(values: dict[str, float]) -> bool:
    """Whether the inverter reports a limit, and the output is on it."""
    limit = values.get("p_limit")
    output = values["p_ac"] if "p_ac" in values else watts(values)
    return limit is not None and output is not None and (limit == 0 or 0.9 * limit <= output <= 1.15 * limit)
