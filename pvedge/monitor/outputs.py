"""Translates between the fields that a string reports and the model's current, voltage and power."""

from pvedge.models.physics import Physics
from pvedge.readings import OUTPUT_FIELDS

POWERS = ("p_dc", "p_ac")
HIGHEST_RATED_MULTIPLE = 3.0  # cloud edges give 1.5; anything above this is a broken number


def complete(values: dict[str, float]) -> dict[str, float]:
    """The values, with current or voltage worked out where the other and DC power are given."""
    if "p_dc" not in values or ("i_dc" in values) == ("v_dc" in values):
        return values
    given, derived = ("i_dc", "v_dc") if "i_dc" in values else ("v_dc", "i_dc")
    return {**values, derived: values["p_dc"] / values[given]} if values[given] > 0.1 else values


def watts(values: dict[str, float], suffix: str = "") -> float | None:
    """DC power if it is known, or else AC power."""
    power = values.get("p_dc" + suffix)
    if power is None and "i_dc" + suffix in values and "v_dc" + suffix in values:
        return values["i_dc" + suffix] * values["v_dc" + suffix]
    return values.get("p_ac" + suffix) if power is None else power


def watts_per_unit(physics: Physics) -> float:
    """The model's power is in watts, but for a string with a current and no voltage."""
    if "i_dc" not in physics.outputs or "v_dc" in physics.outputs:
        return 1.0
    return next((physics.outputs[name][0] for name in POWERS if name in physics.outputs), 0.0)


def expected_values(physics: Physics, current: float, voltage: float) -> dict[str, float]:
    expected, power = {}, current * voltage
    for name, (slope, offset) in physics.outputs.items():
        if name == "i_dc":
            expected["i_dc_expected"] = round(current, 3)
        elif name == "v_dc":
            expected["v_dc_expected"] = round(voltage, 2)
        else:
            expected[name + "_expected"] = round(max(slope * power + offset, 0.0), 1) if power else 0.0
    if "i_dc" in physics.outputs and "v_dc" in physics.outputs and "p_dc" not in physics.outputs:
        expected["p_dc_expected"] = round(power, 1)
    return expected


def measured_power(physics: Physics, values: dict[str, float], expected_voltage: float) -> float | None:
    """The output in the model's unit, from the best field at hand."""
    if "i_dc" in values and "i_dc" in physics.outputs:
        return values["i_dc"] * (values.get("v_dc", expected_voltage) if "v_dc" in physics.outputs else 1.0)
    for name in POWERS:
        if name in values and name in physics.outputs:
            slope, offset = physics.outputs[name]
            if slope > 0:
                return (values[name] - offset) / slope if values[name] > 0 else 0.0
    return None


def far_too_large(physics: Physics, values: dict[str, float]) -> list[str]:
    """The fields that this string cannot have produced."""
    too_large = []
    for name in OUTPUT_FIELDS:
        if name in values and name in physics.outputs:
            rated = (
                physics.i_ref if name == "i_dc" else physics.v_ref if name == "v_dc" else physics.rated_power
            )
            if abs(values[name]) > HIGHEST_RATED_MULTIPLE * rated * abs(physics.outputs[name][0]):
                too_large.append(name)
    return too_large


def is_on_limit(values: dict[str, float], power_share: float) -> bool:
    """Whether a reported limit explains an output of `power_share` of what the light offers."""
    limit = values.get("p_limit")
    if limit is None or power_share > 0.97:
        return False
    output = values["p_ac"] if "p_ac" in values else watts(values)
    return output is not None and (limit == 0 or 0.9 * limit <= output <= 1.15 * limit)
