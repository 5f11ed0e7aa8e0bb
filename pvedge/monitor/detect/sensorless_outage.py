"""Watches for a string that makes next to nothing, with no sensor to say how light it is."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pvedge.monitor.detect.causes import FAULT_RELEASE_S
from pvedge.monitor.detect.cusum import Watch
from pvedge.monitor.detect.messages import about_loss
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.outage import BRIGHT_WAIT_S, DEAD_SHARE_OF_EXPECTED, DEAD_SHARE_OF_RATED
from pvedge.monitor.detect.sensorless_shortfall import FINE_STEP_S

# All amounts here are shares of the string's peak.
SURELY_AWAKE = 0.08
SUN_IS_UP = 0.15  # what a clear sky gives about 10° above the horizon
DEAD_SHARE_OF_CLEAR = 0.01  # thick cloud leaves more
DARKEST_SPELL_S = 1.2 * 3600  # of a clear sky's full sun, which the thickest cloud may take in one go
SHADOW_WAIT_S = 1200.0  # in deep shade, a string may fall under its inverter's starting voltage
ALONE_WAIT_S = 30.0


class Prospect(NamedTuple):
    least: float  # that the siblings vouch for, or 0
    clear: float  # under a clear sky
    likely: float

    @property
    def is_day(self) -> bool:
        """Beyond doubt, so that no inverter may be asleep."""
        return self.least >= SURELY_AWAKE or self.clear >= 3 * SUN_IS_UP


@dataclass(slots=True)
class Blackout:
    watch: Watch = field(default_factory=Watch)
    awake_time: float = 0.0
    is_sudden: bool = False

    def judge(
        self,
        made: float,
        prospect: Prospect,
        seconds: float,
        step: float,
        peak_w: float,
        may_be_snow: bool,
        ledger: Ledger,
    ) -> bool:
        """Return whether the string is dead in this reading."""
        watch, time = self.watch, ledger.time
        was_awake = self.is_sudden if not watch.quiet else time - self.awake_time <= 2 * step + 5
        is_vouched_for = (
            prospect.least > 0 and (prospect.likely if was_awake else prospect.least) >= SURELY_AWAKE
        )
        if is_vouched_for:
            dead = made < min(DEAD_SHARE_OF_RATED, DEAD_SHARE_OF_EXPECTED * prospect.least)
        else:
            dead = prospect.clear >= SUN_IS_UP and made < DEAD_SHARE_OF_CLEAR * prospect.clear
        alive = not dead and made >= DEAD_SHARE_OF_RATED
        if watch.quiet:
            # Under a low sun, a storm can put the light out between two slow readings.
            no_storm = is_vouched_for or step <= FINE_STEP_S or prospect.clear >= 3 * SUN_IS_UP
            self.is_sudden = no_storm and was_awake
        if made >= SURELY_AWAKE:
            self.awake_time = time
        if self.is_sudden:
            wait = max(BRIGHT_WAIT_S if is_vouched_for else ALONE_WAIT_S, 1.9 * step)
        else:
            wait = max(SHADOW_WAIT_S, 2.9 * step)
        vote = float(dead) - float(alive)
        if dead and watch.kind is None and not (self.is_sudden or is_vouched_for):
            vote = min(1.0, prospect.clear * wait / DARKEST_SPELL_S)
        lost_wh = (prospect.likely - made) * peak_w * seconds / 3600
        watch.vote(vote, time, seconds, lost_wh)
        if watch.kind is None:
            if watch.score >= wait:
                kind = "snow" if may_be_snow and not (self.is_sudden and step <= 300) else "outage"
                ledger.open(watch, kind, about_loss(kind))
            return dead
        ledger.add_loss(watch, lost_wh)
        if watch.score >= max(FAULT_RELEASE_S, 1.9 * step):
            ledger.close(watch)
        elif watch.kind == "snow" and dead and not may_be_snow:
            ledger.rename(watch, "outage", about_loss("outage"))
        return dead
