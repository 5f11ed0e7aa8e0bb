"""A string's output as the pages draw it: power, or current where that is all there is, in local time."""

from dataclasses import dataclass
from math import nan

from pvedge.models.inputs import Array
from pvedge.monitor.quantities import expected_watts, watts


def output_of(values: dict[str, float], unit: str) -> tuple[float, float, str]:
    """Measured, expected and their unit. A string starts in `A`, and is in `W` from its first power on."""
    measured, expected = watts(values), expected_watts(values)
    if measured is None and expected is None and unit == "A":
        return values.get("i_dc", nan), values.get("i_dc_expected", nan), "A"
    return nan if measured is None else measured, nan if expected is None else expected, "W"


@dataclass(frozen=True)
class Curve:
    time: Array  # local; NaN in any of these is a gap
    measured: Array
    expected: Array
    spread: Array  # from the expected value to either edge of the band
