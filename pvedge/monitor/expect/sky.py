"""Light from the sun's position: under a clear sky, and on a tilted plane given a horizontal sensor."""

import math
from functools import lru_cache

from pvedge.monitor.expect.sun import YEAR_DAYS, declination, solar_time
from pvedge.times import DAY_S

SOLAR_CONSTANT = 1361.0  # W/m²
ALBEDO = 0.2
LOWEST_BEAM = math.sin(math.radians(5))  # under this, a small error of the sensor would be a large beam


@lru_cache(maxsize=16)  # the strings of a site ask at the same time
def toward_sun(time: float, latitude: float, longitude: float) -> tuple[float, float, float]:
    """The unit vector's parts: east, north and up."""
    tilt, phi = math.radians(declination(time)), math.radians(latitude)
    hour_angle = (solar_time(time, longitude) / DAY_S - 0.5) * math.tau
    toward_meridian = math.cos(tilt) * math.cos(hour_angle)
    return (
        -math.cos(tilt) * math.sin(hour_angle),
        math.cos(phi) * math.sin(tilt) - math.sin(phi) * toward_meridian,
        math.sin(phi) * math.sin(tilt) + math.cos(phi) * toward_meridian,
    )


def clear_sky(time: float, latitude: float, longitude: float) -> float:
    """W/m² on a horizontal plane, after Haurwitz (1945)."""
    up = toward_sun(time, latitude, longitude)[2]
    return 1098 * up * math.exp(-0.059 / up) if up > 0 else 0.0


def noon_light(time: float, latitude: float, longitude: float) -> float:
    """Roughly the share of full sun that a tilted array gets at a clear noon on this day."""
    noon = time + DAY_S / 2 - solar_time(time, longitude)
    return max(0.3, min(1.0, math.sqrt(clear_sky(noon, latitude, longitude) / 800)))


def transpose(
    ghi: float, time: float, latitude: float, longitude: float, tilt: float, azimuth: float
) -> float:
    """W/m² on the array's plane, after Hay and Davies (1980)."""
    if ghi <= 0:
        return ghi
    east, north, up = toward_sun(time, latitude, longitude)
    above_air = SOLAR_CONSTANT * (1 + 0.033 * math.cos(math.tau * (time / DAY_S % YEAR_DAYS) / YEAR_DAYS))
    height = max(up, LOWEST_BEAM)
    diffuse = ghi * _diffuse_share(ghi / (above_air * height)) if up > 0 else ghi
    beam = min((ghi - diffuse) / height, above_air)
    slope, facing = math.radians(tilt), math.radians(azimuth)
    level = math.cos(slope)
    incidence = max(0.0, math.sin(slope) * (east * math.sin(facing) + north * math.cos(facing)) + up * level)
    around_sun = beam / above_air  # the share of the diffuse light that comes from the sun's direction
    sky = diffuse * (around_sun * incidence / height + (1 - around_sun) * (1 + level) / 2)
    return beam * incidence + sky + ALBEDO * ghi * (1 - level) / 2


def _diffuse_share(clearness: float) -> float:
    """After Erbs, Klein and Duffie (1982)."""
    if clearness <= 0.22:
        return 1 - 0.09 * clearness
    if clearness <= 0.8:
        return 0.9511 + clearness * (
            -0.1604 + clearness * (4.388 + clearness * (12.336 * clearness - 16.638))
        )
    return 0.165
