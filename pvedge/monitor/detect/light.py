"""How the light has been behaving, which decides how far a reading can be trusted."""

from dataclasses import dataclass, field
from statistics import median

from pvedge.models.inputs import share
from pvedge.monitor.expect.sun import SHORTEST_NIGHT_S, Daylight, day_share
from pvedge.monitor.settings import SiteSettings

NIGHT_SUN = 0.01  # kW/m²
JUDGED_SUN = 0.03  # in less light than this, inverters start and stop as they please
BRIGHT_SUN = 0.12  # in this much, any inverter is awake and sensor offsets are small
TICK_S = 3.0  # what changes slowly is worked out this often, however fast the readings come
RECENT_TICKS = 5


@dataclass(slots=True)
class Light:
    sun: float = 0.0  # kW/m²
    smooth: float = 0.0
    flicker: float = 0.0  # how fast it is changing, from 0 to about 1
    recent: list[float] = field(default_factory=list)  # at the last few ticks
    tick_time: float = 0.0
    daylight: Daylight = field(default_factory=Daylight)
    share: float | None = None  # of the day: 0 at sunrise, 1 at sunset
    share_time: float = 0.0

    def see(self, time: float, seconds: float, step: float, sun: float) -> None:
        moved = share(seconds, step / 2 if step > 8 else 4.0)
        change = abs(sun - self.smooth) / ((sun if sun > self.smooth else self.smooth) + 0.02)
        self.flicker *= 1 - moved
        if change > self.flicker:
            self.flicker = change
        self.smooth += moved * (sun - self.smooth)
        self.sun = sun
        if abs(time - self.tick_time) >= TICK_S:
            self.tick_time = time
            self.recent.append(sun)
            del self.recent[:-RECENT_TICKS]

    def is_dawn(self, time: float) -> bool:
        return abs(time - self.daylight.last_time) > SHORTEST_NIGHT_S

    def just_before(self) -> float:
        return median(self.recent[:-1] or [self.sun])

    def day_share(self, time: float, site: SiteSettings) -> float | None:
        if abs(time - self.share_time) >= 60:
            self.share, self.share_time = self.day_share_at(time, site), time
        return self.share

    def day_share_at(self, time: float, site: SiteSettings) -> float | None:
        if site.latitude is not None and site.longitude is not None:
            return day_share(time, site.latitude, site.longitude)
        return self.daylight.day_share(time)
