"""Watches for an inverter that takes less than the string offers."""

from dataclasses import dataclass, field

from pvedge.models.physics import OPEN_CIRCUIT_RISE
from pvedge.monitor.detect.causes import Causes
from pvedge.monitor.detect.cusum import Watch
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.loss import Loss
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.residuals import Moment
from pvedge.readings import FAULT_KINDS

NOTICED_SHARE = 0.9  # of the expected power; a milder limit is a state and no event


@dataclass(slots=True)
class Limit:
    watch: Watch = field(default_factory=Watch)
    episode: Episode | None = None

    def judge(self, moment: Moment, current: Loss, voltage: Loss, causes: Causes, ledger: Ledger) -> bool:
        """Return whether this reading is limited."""
        watch = self.watch
        held = moment.at_limit or _has_raised_voltage(moment, current, voltage)
        if not held and watch.quiet:
            self.episode = None
            return moment.at_ceiling
        # The ceiling is part of the expectation, so reaching it needs no notice.
        curtailed = held and moment.power < NOTICED_SHARE * moment.expected
        lost_wh = (
            moment.watt_hours(moment.expected * (1 + min(current.usual, 0.0)) - moment.power) * curtailed
        )
        was_quiet = watch.quiet
        watch.vote(1.0 if curtailed else -1.0, moment.time, moment.seconds, lost_wh)
        if not watch.quiet:
            if was_quiet or self.episode is None:
                before = current.band.just_before()
                sudden = before is not None and before - moment.current_error > -0.75 * moment.current_error
                self.episode = Episode.begin("limited", moment, sudden)
            if curtailed:
                self.episode.add(moment)
            if watch.kind is not None:
                ledger.add_loss(watch, lost_wh)
                causes.follow(watch, self.episode, moment, curtailed, ledger)
            elif watch.score >= moment.patience:
                causes.open(watch, self.episode, moment, ledger)
        return held or moment.at_ceiling


def _has_raised_voltage(moment: Moment, current: Loss, voltage: Loss) -> bool:
    """Whether power is low, and voltage at least half-way to where an inverter would put it for that."""
    if moment.voltage_error is None:
        return False
    rise = moment.voltage_error - voltage.usual
    if rise <= voltage.band.sudden / 2:
        return False
    if current.watch.kind in FAULT_KINDS and moment.offered > moment.ceiling:
        # No limit is needed to explain a shortfall from the ceiling that the open fault accounts for.
        fault_explains = moment.power / moment.ceiling - 1 > current.during - current.band.sudden
        if fault_explains:
            return False
    shed = 1 - (1 + moment.current_error - current.usual) * (1 + rise)
    return shed > 0.01 and rise > 0.5 * OPEN_CIRCUIT_RISE * shed**0.5
