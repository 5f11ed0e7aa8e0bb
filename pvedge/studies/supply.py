"""What modules and a wind turbine make of each day's weather. docs/studies/sizing.md has the assumptions."""

import math

import numpy as np

from pvedge.models.inputs import Array
from pvedge.monitor.expect.sky import clear_sky, transpose
from pvedge.times import DAY_S

POWER_PER_KELVIN = -0.004  # crystalline silicon
CELL_OVER_AIR_K = 20.0  # cell temperature in sunshine, above the day's mean air temperature
CUT_IN, CUT_OUT = 3.0, 25.0  # m/s
MAST_M = 10.0  # the height at which weather stations measure wind
WEIBULL_SHAPE = 3.0  # of the speeds within one day


def on_plane(irradiation: Array, days: Array, latitude: float, tilt: float, azimuth: float) -> Array:
    """Transpose daily horizontal Wh/m² to the array, with a clear sky's profile. `days` are since 1970."""
    tilted = irradiation.copy()
    for index, (day, total) in enumerate(zip(days.tolist(), irradiation.tolist(), strict=True)):
        hours = [day * DAY_S + (hour + 0.5) * 3600 for hour in range(24)]
        clear = {time: clear_sky(time, latitude, 0) for time in hours}
        if (clear_total := sum(clear.values())) > total / 2:  # otherwise it is polar twilight, all diffuse
            ghi = {time: total * value / clear_total for time, value in clear.items()}
            tilted[index] = sum(transpose(ghi[time], time, latitude, 0, tilt, azimuth) for time in hours)
    return tilted


def sun_hours(irradiation: Array, temp_air: Array, losses: float) -> Array:
    """Wh for each rated watt of modules. A day with no temperature has no heat loss."""
    heat = np.nan_to_num(temp_air + CELL_OVER_AIR_K - 25)
    return irradiation / 1000 * (1 + POWER_PER_KELVIN * heat) * (1 - losses)


def turbine_share(speed: Array, rated_speed: float) -> Array:
    """The turbine's power at each wind speed, as a share of its rating."""
    rising = (speed**3 - CUT_IN**3) / (rated_speed**3 - CUT_IN**3)
    return np.where(speed < CUT_OUT, rising.clip(0, 1), 0.0)


def wind_hours(mean_speed: Array, rated_speed: float, hub_m: float, losses: float) -> Array:
    """Wh for each rated watt of turbine. An unknown wind is taken as calm."""
    at_hub = np.nan_to_num(mean_speed) * (hub_m / MAST_M) ** (1 / 7)
    probabilities = (np.arange(96) + 0.5) / 96
    over_mean = (-np.log(1 - probabilities)) ** (1 / WEIBULL_SHAPE) / math.gamma(1 + 1 / WEIBULL_SHAPE)
    return 24 * turbine_share(np.outer(at_hub, over_mean), rated_speed).mean(axis=1) * (1 - losses)
