"""Names a loss: a fault, unless snow, a shadow or a limit that nobody reported explains it."""

from dataclasses import dataclass, field

from pvedge.models.inputs import DAY_S
from pvedge.monitor.detect.cusum import Watch
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.messages import about_loss
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.residuals import Moment
from pvedge.monitor.detect.shadows import Shadows
from pvedge.monitor.detect.trend import CLEAR_CHANGE, GREAT_CHANGE, SLIGHT_CHANGE
from pvedge.monitor.expect.sun import GRAZING_SUN_SHARE
from pvedge.readings import FAULT_KINDS

FREEZING = 3.0  # °C of air; snow still falls and lies at this
THAWING_AIR, THAWING_MODULE = 5.0, 25.0
THAW_S = 3 * 3600.0
CLEAR_OF_SNOW_SUN = 0.3  # kW/m²; no snow is falling in this much light
DIM_SUN = 0.2
GRADUAL_WAIT_S, LONGEST_WAIT_S = 120.0, 1800.0
PLATEAU_WAIT_S, NOON_WAIT_S = 1200.0, 7200.0  # under a clear noon sky, a loss is as flat as a limit
LONGEST_HICCUP_S = 180.0
HICCUP_MEMORY_S = 7 * DAY_S
FAULT_RELEASE_S, NOTICE_RELEASE_S, SNOW_RELEASE_S, LONGEST_RELEASE_S = 60.0, 600.0, 3600.0, 7200.0


@dataclass(slots=True)
class Causes:
    shadows: Shadows = field(default_factory=Shadows)
    snow_can_lie_s: float = 0.0  # the mild daylight that it would take to be sure that no snow is left
    weather_time: float = 0.0
    bright_health_time: float = 0.0
    seen_unreported_limit: bool = False
    model_is_young: bool = False
    model_is_wrong: bool = False
    hiccups: list[tuple[float, float]] = field(default_factory=list)  # onset and length of brief dips

    def see_weather(self, moment: Moment) -> None:
        if abs(moment.time - self.weather_time) >= 60:
            self.see_air(moment.time, moment.air, moment.module)

    def see_air(self, time: float, air: float | None, module: float | None) -> None:
        seconds, self.weather_time = abs(time - self.weather_time), time
        if air is None:
            return
        if air > THAWING_AIR or (module or 0.0) > THAWING_MODULE:
            # A mild night melts snow too.
            self.snow_can_lie_s = max(0.0, self.snow_can_lie_s - min(seconds, THAW_S / 2))
        elif air <= FREEZING:
            self.snow_can_lie_s = THAW_S

    def see_health(self, moment: Moment) -> None:
        if moment.sun > CLEAR_OF_SNOW_SUN:
            self.bright_health_time = moment.time
        if self.shadows.known:
            self.shadows.see_health(moment)

    def patience(self, episode: Episode, moment: Moment) -> float:
        """The seconds of evidence that a loss needs."""
        seconds = moment.patience
        if not episode.sudden or moment.sun_is_low(GRAZING_SUN_SHARE):
            # Long enough to see whether it holds still. Only a sudden loss is urgent.
            seconds = max(seconds, min(3 * seconds, LONGEST_WAIT_S), GRADUAL_WAIT_S * (not episode.sudden))
        # Dim light is noisy, and costs little to wait in.
        seconds *= max(1.0, DIM_SUN / moment.sun)
        if _could_be_limit(episode, moment) and episode.trend.verdict(SLIGHT_CHANGE) == "unknown":
            seconds = max(
                seconds, NOON_WAIT_S if episode.trend.light_change <= SLIGHT_CHANGE else PLATEAU_WAIT_S
            )
        # A tracker that sweeps for a minute every hour is a habit of this inverter, not a fault.
        habit = [length for onset, length in self.hiccups if moment.time - onset < HICCUP_MEMORY_S]
        return max(seconds, 1.5 * max(habit)) if len(habit) > 1 else seconds

    def open(self, watch: Watch, episode: Episode, moment: Moment, ledger: Ledger) -> None:
        kind = self._name(episode, moment)
        if (
            self.model_is_young
            and kind in ("current_loss", "voltage_loss", "power_loss")
            and episode.like_shadow
        ):
            # More likely than a fault: its first readings were taken with the sensor in shade.
            self.model_is_wrong = True
            return
        ledger.open(watch, kind, about_loss(kind, episode.loss))

    def follow(self, watch: Watch, episode: Episode, moment: Moment, is_low: bool, ledger: Ledger) -> None:
        """End an open event once the recovery is sure, or rename it once its explanation has run out."""
        assert watch.kind is not None
        if watch.score >= _release_time(watch, episode, moment):
            self.close(watch, episode, ledger)
        elif is_low and (kind := self._rename(watch.kind, episode, moment)) != watch.kind:
            ledger.rename(watch, kind, about_loss(kind, episode.loss or episode.depth))

    def close(self, watch: Watch, episode: Episode, ledger: Ledger) -> None:
        if watch.kind == "limited":
            self.seen_unreported_limit |= (
                episode.kind != "limited" and episode.trend.verdict(SLIGHT_CHANGE) == "flat"
            )
        elif watch.kind not in ("snow", "outage"):
            length = episode.last_time - episode.onset
            if length < LONGEST_HICCUP_S and watch.kind in FAULT_KINDS:
                self.hiccups = [*self.hiccups, (episode.onset, length)][-3:]
            self.shadows.remember(episode)
        ledger.close(watch)

    def _name(self, episode: Episode, moment: Moment) -> str:
        if episode.reported_limit:
            return "limited"
        if self._could_be_snow(episode, moment):
            return "snow"
        if episode.kind == "outage":
            return "outage"
        recurs = self.shadows.explain(episode, moment)
        if episode.kind == "limited" or _could_be_limit(episode, moment):
            # Where a shadow is due, a limit needs better proof.
            verdict = episode.trend.verdict(CLEAR_CHANGE if recurs else SLIGHT_CHANGE)
            if verdict == "flat" or (verdict == "unknown" and self.seen_unreported_limit and not recurs):
                return "limited"
        if recurs or (moment.sun_is_low() and episode.like_shadow):
            return "shading"
        return episode.kind

    def _rename(self, kind: str, episode: Episode, moment: Moment) -> str:
        if kind == "snow":
            return kind if self.snow_can_lie_s else episode.kind
        if kind == "shading":
            # A loss that is still there under a high sun, where no shadow is known, is no shadow.
            return kind if moment.sun_is_low() or self.shadows.cover(moment) else episode.kind
        if kind == "limited" and episode.kind != "limited":
            return episode.kind if episode.trend.verdict(CLEAR_CHANGE) == "follows" else kind
        if kind == "limited":
            # A raised voltage is good evidence of a limit, but a cover on part of a string raises it too.
            is_long = episode.seconds >= max(LONGEST_WAIT_S, 6 * moment.step)
            if episode.reported_limit or not is_long or episode.trend.verdict(GREAT_CHANGE) != "follows":
                return kind
            episode.kind = "current_loss" if moment.has_current else "power_loss"
            return "shading" if moment.sun_is_low() else episode.kind
        is_new = moment.time - episode.onset < 2 * LONGEST_WAIT_S
        if is_new and _could_be_limit(episode, moment) and episode.trend.verdict(CLEAR_CHANGE) == "flat":
            return "limited"
        return kind

    def _could_be_snow(self, episode: Episode, moment: Moment) -> bool:
        """Snow builds up in the dark or under cloud; it does not take a working string in one step."""
        in_one_step = episode.sudden and moment.step <= 300
        just_worked = 0 <= episode.onset - self.bright_health_time < 1800
        return self.snow_can_lie_s > 0 and not in_one_step and not just_worked


def _could_be_limit(episode: Episode, moment: Moment) -> bool:
    """With no voltage to show a limit, only its flatness does."""
    return moment.voltage_error is None and episode.kind != "outage"


def _release_time(watch: Watch, episode: Episode, moment: Moment) -> float:
    """The longer a loss has stood, the more it takes to believe that it has gone."""
    if watch.kind == "outage":
        return max(FAULT_RELEASE_S, 1.9 * moment.step)
    least = FAULT_RELEASE_S if watch.kind in FAULT_KINDS else NOTICE_RELEASE_S
    if watch.kind == "snow":
        least = SNOW_RELEASE_S  # it slides off in parts, from an outage to a loss
    return max(least, 2 * moment.patience, min(episode.seconds / 4, LONGEST_RELEASE_S))
