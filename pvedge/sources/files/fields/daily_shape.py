"""Whether values rise and fall with the sun, as irradiance and a plant's output do."""

import cmath
import math
from collections.abc import Iterable
from statistics import fmean

LEAST_VALUES = 10
LEAST_HOURS = 8  # different hours of the day
COMPARED_SHARE = 0.2  # this share of the values nearest to the peak hour is compared with the furthest
DARK_SHARE = 0.35  # a value below this share of the mean near the peak counts as dark


def follows_sun(hours_and_values: Iterable[tuple[float, float]]) -> bool | None:
    """None if there are too few values. The peak may be at any hour, as the clock may be UTC."""
    pairs = [(hour, abs(value)) for hour, value in hours_and_values if math.isfinite(value)]
    hours = {int(hour) for hour, _ in pairs}
    if len(pairs) < LEAST_VALUES or len(hours) < LEAST_HOURS or not any(value for _, value in pairs):
        return None
    turn = 2j * math.pi / 24
    # The circular mean of the hours, weighted by the values.
    peak = cmath.phase(sum(value * cmath.exp(turn * hour) for hour, value in pairs)) / turn.imag
    values = [value for _, value in sorted(pairs, key=lambda pair: abs((pair[0] - peak + 12) % 24 - 12))]
    count = round(COMPARED_SHARE * len(values))
    near, far = values[:count], values[-count:]
    is_sustained = 2 * sum(value > DARK_SHARE * fmean(near) for value in near) > count  # not a brief load
    return is_sustained and fmean(far) < DARK_SHARE * fmean(near)
