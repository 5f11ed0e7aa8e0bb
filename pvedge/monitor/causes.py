"""Explains a loss by something that is no fault: snow, a shadow, or a limit that nobody reported."""

from dataclasses import dataclass, field

from pvedge.monitor.episode import Episode
from pvedge.monitor.moment import Moment
from pvedge.monitor.shadows import Shadows
from pvedge.monitor.sun import is_low


FREEZING = 3.0  # °C of air; snow still falls and lies at this
THAWING_AIR = 5.0
THAWING_MODULE = 25.0
THAW_S = 3 * 3600.0
CLEAR_OF_SNOW_SUN = 0.3  # kW/m²; no snow is falling in this much light
DIM_SUN = 0.2
PLATEAU_WAIT_S = 600.0
LONGEST_HICCUP_S = 180.0


@dataclass(slots=True)
class Causes:
    shadows: Shadows = field(default_factory=Shadows)
    snow_can_lie_s: float = 0.0  # the mild daylight that it would take to be sure that no snow is left
    bright_health_time: float = 0.0
    seen_unreported_limit: bool = False
    hiccups: list[float] = field(
        default_factory=list
    )  # the lengths of the last dips that mended by themselves

    def see_weather(self, moment: Moment) -> None:
        if moment.air is None:
            return
        if moment.air > THAWING_AIR or (moment.module or 0.0) > THAWING_MODULE:
            self.snow_can_lie_s = max(0.0, self.snow_can_lie_s - moment.seconds)
        elif moment.air <= FREEZING:
            self.snow_can_lie_s = THAW_S

    def see_health(self, moment: Moment) -> None:
        if moment.sun > CLEAR_OF_SNOW_SUN:
            self.bright_health_time = moment.time
        self.shadows.see_health(moment)

    def patience(self, episode: Episode, moment: Moment) -> float:
        """The seconds of evidence that a loss needs."""
        seconds = moment.patience if episode.sudden else max(3 * moment.patience, 120.0)
        if self._could_be_limit(episode, moment) and episode.trend.verdict(0.015) == "unknown":
            seconds = max(seconds, PLATEAU_WAIT_S)
        # Dim light is noisy, and costs little to wait in.
        seconds *= max(1.0, DIM_SUN / moment.sun)
        # A tracker that sweeps for a minute every hour is a habit of this inverter, not a fault.
        return max(seconds, 1.5 * max(self.hiccups)) if len(self.hiccups) > 1 else seconds

    def name(self, episode: Episode, moment: Moment) -> str:
        if episode.reported_limit:
            return "limited"
        if self._could_be_snow(episode, moment):
            return "snow"
        if episode.kind == "outage":
            return "outage"
        episode.recurred = self.shadows.explain(episode, moment)
        if episode.kind == "limited" or self._could_be_limit(episode, moment):
            # Where a shadow is due, a limit needs better proof.
            verdict = episode.trend.verdict(0.03 if episode.recurred else 0.003)
            if verdict == "flat" or (
                verdict == "unknown" and self.seen_unreported_limit and not episode.recurred
            ):
                return "limited"
        if episode.recurred or (is_low(moment.day_share) and episode.like_shadow):
            return "shading"
        return episode.kind

    def rename(self, kind: str, episode: Episode, moment: Moment) -> str:
        """What an open event should be called, now that its loss has gone on."""
        if kind == "snow" and not self.snow_can_lie_s:
            return episode.kind
        if kind == "shading" and not is_low(moment.day_share) and not self.shadows.cover(moment):
            return episode.kind
        if kind == "limited" and not episode.reported_limit:
            # A raised voltage is good evidence of a limit, so the light must have changed a lot.
            if episode.kind == "limited" and episode.trend.verdict(0.2) == "follows":
                if episode.trend.seconds >= max(1800.0, 6 * moment.step):
                    return "shading" if is_low(moment.day_share) else _current_fault(moment)
            elif episode.kind != "limited" and episode.trend.verdict(0.05) == "follows":
                return episode.kind
        elif kind == episode.kind and self._could_be_limit(episode, moment):
            if moment.time - episode.onset < 3 * 3600 and episode.trend.verdict(0.03) == "flat":
                return "limited"
        return kind

    def see_end(self, kind: str, episode: Episode) -> None:
        length = episode.last_time - episode.onset
        if kind == "limited":
            self.seen_unreported_limit |= episode.kind != "limited" and episode.trend.verdict(0.015) == "flat"
        elif kind not in ("snow", "outage"):
            if length < LONGEST_HICCUP_S:
                self.hiccups = [*self.hiccups, length][-3:]
            self.shadows.remember(episode)

    def _could_be_snow(self, episode: Episode, moment: Moment) -> bool:
        """Snow builds up in the dark or under cloud; it does not take a working string in one step."""
        in_one_step = episode.sudden and moment.step <= 300
        just_worked = 0 <= episode.onset - self.bright_health_time < 1800
        return self.snow_can_lie_s > 0 and not in_one_step and not just_worked

    def _could_be_limit(self, episode: Episode, moment: Moment) -> bool:
        """With no voltage to show a limit, only its flatness does."""
        return moment.voltage_error is None and episode.kind != "outage"


def _current_fault(moment: Moment) -> str:
    return "current_loss" if moment.has_current else "power_loss"
