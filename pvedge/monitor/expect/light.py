"""How the light has been behaving, and where in the day it is."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

from pvedge.models.inputs import share
from pvedge.monitor import thresholds
from pvedge.monitor.expect.sky import toward_sun
from pvedge.monitor.expect.sun import SHORTEST_NIGHT_S, Daylight, day_share, declination
from pvedge.monitor.settings import SiteSettings
from pvedge.times import DAY_S

LOW_SUN_LIGHT = 0.35  # stands in for the sun's height until a dawn or a dusk has been seen


@lru_cache(maxsize=16)  # the strings of a site ask at the same time
def _sun_at(time: float, location: tuple[float, float]) -> tuple[float, float]:
    return day_share(time, *location), math.degrees(math.asin(toward_sun(time, *location)[2]))


@dataclass(slots=True)
class Light:
    sun: float = 0.0  # as a share of full sun
    smooth: float = 0.0
    flicker: float = 0.0  # how fast it is changing, from 0 to about 1
    daylight: Daylight = field(default_factory=Daylight)
    share: float | None = None  # of the day: 0 at sunrise, 1 at sunset
    share_time: float = 0.0
    height: float | None = None  # of the sun, in degrees, where the location is known

    def see(self, time: float, seconds: float, step: float, sun: float) -> None:
        moved = share(seconds, step / 2.0 if step > 8.0 else 4.0)
        change = abs(sun - self.smooth) / ((sun if sun > self.smooth else self.smooth) + 0.02)
        self.flicker *= 1.0 - moved
        if change > self.flicker:
            self.flicker = change
        self.smooth += moved * (sun - self.smooth)
        self.sun = sun
        if sun >= thresholds.NIGHT:
            self.daylight.see_light(time, sun)

    def is_dawn(self, time: float) -> bool:
        return abs(time - self.daylight.last_time) > SHORTEST_NIGHT_S

    def day_share(self, time: float, site: SiteSettings) -> float | None:
        if abs(time - self.share_time) >= 60.0:
            self.share, self.height = (
                _sun_at(time, location)
                if (location := site.location)
                else (self.daylight.day_share(time), None)
            )
            self.share_time = time
        return self.share

    def day_share_at(self, time: float, site: SiteSettings) -> float | None:
        return day_share(time, *location) if (location := site.location) else self.daylight.day_share(time)

    @property
    def is_midday(self) -> bool:
        """As of the last `day_share`."""
        if self.share is None:
            return self.sun >= LOW_SUN_LIGHT
        return thresholds.LOW_SUN < self.share < 1.0 - thresholds.LOW_SUN

    @property
    def sun_is_low(self) -> bool:
        return (self.height is not None and self.height < thresholds.LOW_SUN_HEIGHT) or not self.is_midday

    def is_winter(self, time: float, site: SiteSettings) -> bool:
        """Whether it is the half of the year in which snow falls, at a latitude where it does."""
        if site.latitude is None:
            return (self.daylight.length or DAY_S) < thresholds.WINTER_DAY_S
        is_far = abs(site.latitude) > thresholds.SNOW_LATITUDE
        return is_far and declination(time - thresholds.WINTER_LAG_S) * site.latitude < 0
