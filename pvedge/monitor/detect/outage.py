"""Watches for a string that makes next to nothing."""

from dataclasses import dataclass, field

from pvedge.monitor.detect.causes import Causes
from pvedge.monitor.detect.cusum import Watch
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.light import BRIGHT_SUN
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.residuals import Moment

DEAD_SHARE_OF_RATED = 0.02  # above a current sensor's offset
DEAD_SHARE_OF_EXPECTED = 0.12  # below what diffuse light gives in full shade
BRIGHT_WAIT_S = 3.0
DIM_WAIT_S = 1200.0  # a working inverter may still be asleep


@dataclass(slots=True)
class Outage:
    watch: Watch = field(default_factory=Watch)
    episode: Episode | None = None
    producing_time: float = 0.0  # when the string last made a fair share of what was expected

    def judge(self, moment: Moment, causes: Causes, ledger: Ledger) -> bool:
        """Return whether the string is dead in this reading."""
        watch = self.watch
        if moment.power > moment.expected / 3 and watch.quiet:
            self.producing_time, self.episode = moment.time, None
            return False
        floor = DEAD_SHARE_OF_RATED * moment.physics.rated_power
        dead = moment.power < min(floor, DEAD_SHARE_OF_EXPECTED * moment.expected) and not moment.at_limit
        bright = moment.sun >= BRIGHT_SUN
        # In dim light a sensor's offset can pass for output.
        alive = not dead and (bright or moment.power > floor)
        lost_wh = moment.watt_hours(moment.expected - moment.power)
        was_quiet = watch.quiet
        watch.vote(float(dead) - float(alive), moment.time, moment.seconds, lost_wh)
        if watch.quiet:
            return dead
        if was_quiet or self.episode is None:
            sudden = moment.time - self.producing_time <= 2 * moment.step + 5
            self.episode = Episode.begin("outage", moment, sudden)
        if watch.kind is not None:
            ledger.add_loss(watch, lost_wh)
            causes.follow(watch, self.episode, moment, dead, ledger)
        elif bright and (self.episode.sudden or not moment.sun_is_low()):
            if watch.score >= max(BRIGHT_WAIT_S, 1.9 * moment.step):
                causes.open(watch, self.episode, moment, ledger)
        elif watch.score >= max(DIM_WAIT_S, 2.9 * moment.step):
            causes.open(watch, self.episode, moment, ledger)
        return dead
