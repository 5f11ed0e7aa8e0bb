"""Finds AC power that includes a battery, and so says little of the modules."""

from dataclasses import dataclass

from pvedge.language import translatable
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.times import DAY_S, HOUR_S

FINDING = translatable("AC power flows at night, so it includes a battery and says little of the modules.")
WAIT_S = HOUR_S / 2  # of a fair output, in the deep night by a sensor
SPARE_S = 2 * HOUR_S  # of output beyond the length of the day
LONGEST_DAY_S = 20 * HOUR_S  # with no location
DAYS = 3  # in a row, since a logger that repeats or shifts its readings can spoil one
RELEASE_DAYS = 5  # a battery may stay empty for days


@dataclass(slots=True)
class Battery:
    """Counts how long the output flows in 24 hours, which does not depend on a correct clock."""

    day: float = 0.0  # since 1970, in UTC
    flow_s: float = 0.0  # on that day
    dark_flow_s: float = 0.0

    def check(
        self,
        cusum: Cusum,
        seconds: float,
        flows: bool,
        is_dark: bool,
        day_s: float | None,
        events: OpenEvents,
    ) -> None:
        """The sum counts days. `is_dark` is by a sensor, and the length of the day by the location."""
        day = events.time // DAY_S
        if day != self.day:
            is_shown = self.dark_flow_s >= WAIT_S or self.flow_s > (day_s or LONGEST_DAY_S) + SPARE_S
            cusum.vote(1.0 if is_shown else -1.0 if cusum.kind else -DAYS, self.day * DAY_S, 1.0)
            self.day, self.flow_s, self.dark_flow_s = day, 0.0, 0.0
        if flows:
            self.flow_s += seconds
            self.dark_flow_s += seconds * is_dark
        if cusum.kind is None and (cusum.score >= DAYS or self.dark_flow_s >= WAIT_S):
            cusum.since = cusum.since if cusum.score else events.time - self.dark_flow_s
            events.open(cusum, "includes_battery", FINDING)
        elif cusum.kind and cusum.score >= RELEASE_DAYS:
            events.close(cusum)
