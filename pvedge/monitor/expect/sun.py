"""Where the sun is: from the site's location if it is given, or else from the light itself."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from statistics import median

from pvedge.times import DAY_S

YEAR_DAYS = 365.2422
TWILIGHT_SUN = 0.15  # kW/m²; a day that starts or ends brighter than this was cut short by a gap
SHORTEST_NIGHT_S = 4 * 3600.0
DAYS_KEPT = 3


@lru_cache(maxsize=16)
def _orbit(day: int) -> tuple[float, float]:
    """Declination in radians, and the equation of time in seconds, after Spencer (1971)."""
    year = math.tau * (day % YEAR_DAYS) / YEAR_DAYS
    sin, cos, sin2, cos2 = math.sin(year), math.cos(year), math.sin(2 * year), math.cos(2 * year)
    tilt = 0.006918 - 0.399912 * cos + 0.070257 * sin - 0.006758 * cos2 + 0.000907 * sin2
    ahead = 0.0000075 + 0.001868 * cos - 0.032077 * sin - 0.014615 * cos2 - 0.040849 * sin2
    return tilt, ahead / math.tau * DAY_S


def declination(time: float) -> float:
    return math.degrees(_orbit(int(time // DAY_S))[0])


def solar_time(time: float, longitude: float = 0.0) -> float:
    """Seconds since solar midnight. With the declination, this fixes the sun's place in the sky."""
    return (time + _orbit(int(time // DAY_S))[1] + longitude / 360 * DAY_S) % DAY_S


def day_length(time: float, latitude: float) -> float:
    tilt = _orbit(int(time // DAY_S))[0]
    return (
        math.acos(max(-1.0, min(1.0, -math.tan(math.radians(latitude)) * math.tan(tilt)))) / math.pi * DAY_S
    )


def day_share(time: float, latitude: float, longitude: float) -> float:
    """0 at sunrise, 1 at sunset, and outside that range at night."""
    return 0.5 + (solar_time(time, longitude) - DAY_S / 2) / max(day_length(time, latitude), 30.0)


def apart(time_of_day: float, other: float) -> float:
    """Seconds from `other` to `time_of_day`, the short way round the clock."""
    return (time_of_day - other + DAY_S / 2) % DAY_S - DAY_S / 2


@dataclass(slots=True)
class Daylight:
    """The last few dawns and dusks, as the irradiance sensor or the string saw them."""

    dawns: list[float] = field(default_factory=list)
    dusks: list[float] = field(default_factory=list)
    last_time: float = 0.0
    last_sun: float = 1.0

    def see_light(self, time: float, sun: float) -> None:
        if abs(time - self.last_time) > SHORTEST_NIGHT_S:
            if self.last_sun < TWILIGHT_SUN:
                self.dusks = [*self.dusks, self.last_time][-DAYS_KEPT:]
            if sun < TWILIGHT_SUN:
                self.dawns = [*self.dawns, time][-DAYS_KEPT:]
        self.last_time, self.last_sun = time, sun

    @property
    def length(self) -> float | None:
        return (
            max((_usual(self.dusks) - _usual(self.dawns)) % DAY_S, 3600.0)
            if self.dawns and self.dusks
            else None
        )

    def day_share(self, time: float) -> float | None:
        """Like `day_share`, or None before any dawn or dusk. One of them alone implies twelve hours."""
        if not self.dawns and not self.dusks:
            return None
        dawn = _usual(self.dawns) if self.dawns else _usual(self.dusks) - DAY_S / 2
        length = self.length or DAY_S / 2
        return 0.5 + apart(time, dawn + length / 2) / length


def _usual(times: list[float]) -> float:
    return times[-1] + median(apart(time, times[-1]) for time in times)


def lowness(share: float | None) -> float:
    """From 0 under a high sun to 1 near the horizon, where light glances off the glass."""
    if share is None:
        return 0.0
    low = (abs(share - 0.5) - 0.25) / 0.15
    return 0.0 if low < 0.0 else low if low < 1.0 else 1.0
