"""Explains a loss by something that is no fault: snow, a shadow, or a limit that nobody reported."""

from dataclasses import dataclass, field

from pvedge.monitor.moment import Moment
from pvedge.monitor.shadows import Shadows
from pvedge.monitor.sun import is_low
from pvedge.monitor.trend import Trend

FREEZING = 3.0  # °C of air; snow still falls and lies at this
THAWING_AIR = 5.0
THAWING_MODULE = 25.0
THAW_S = 3 * 3600.0
CLEAR_OF_SNOW_SUN = 0.3  # kW/m²; no snow is falling in this much light
PLATEAU_WAIT_S = 600.0
LONGEST_HICCUP_S = 180.0


@dataclass(slots=True)
class Episode:
    """One spell of low output."""

    kind: str  # what it is if nothing explains it
    onset: float
    loss: float  # of the quantity that is low
    sudden: bool
    last_time: float = 0.0
    offered_wh: float = 0.0
    made_wh: float = 0.0
    recurred: bool = False
    reported_limit: bool = False
    trend: Trend = field(default_factory=Trend)

    def add(self, moment: Moment) -> None:
        self.last_time = moment.time
        self.offered_wh += moment.expected * moment.seconds
        self.made_wh += moment.power * moment.seconds
        self.reported_limit |= moment.at_limit
        self.trend.add(moment)

    @property
    def depth(self) -> float:
        """The share of power lost."""
        return 1 - self.made_wh / self.offered_wh if self.offered_wh else self.loss


@dataclass(slots=True)
class Causes:
    shadows: Shadows = field(default_factory=Shadows)
    snow_can_lie_s: float = 0.0  # the mild daylight that it would take to be sure that no snow is left
    bright_health_time: float = 0.0
    seen_unreported_limit: bool = False
    hiccup_s: float = 0.0  # the longest dip that this string has shown to mend by itself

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

    def patience(self, episode: Episode, moment: Moment) -> float:
        """The seconds of evidence that a loss needs."""
        seconds = moment.patience if episode.sudden else max(3 * moment.patience, 120.0)
        if self._could_be_limit(episode, moment) and episode.trend.verdict(0.015) == "unknown":
            seconds = max(seconds, PLATEAU_WAIT_S)
        return max(seconds, 1.5 * self.hiccup_s)

    def name(self, episode: Episode, moment: Moment) -> str:
        if episode.reported_limit:
            return "limited"
        if self._could_be_snow(episode, moment):
            return "snow"
        if episode.kind == "outage":
            return "outage"
        if episode.kind == "limited" or self._could_be_limit(episode, moment):
            verdict = episode.trend.verdict(0.003)
            if verdict == "flat" or (verdict == "unknown" and self.seen_unreported_limit):
                return "limited"
        if self.shadows.explain(episode.onset, moment.time, moment.step, episode.depth, episode.sudden):
            episode.recurred = True
            return "shading"
        if is_low(moment.day_share) and not episode.sudden:
            return "shading"
        return episode.kind

    def rename(self, kind: str, episode: Episode, moment: Moment) -> str:
        """What an open event should be called, now that its loss has gone on."""
        if kind == "snow" and not self.snow_can_lie_s:
            return episode.kind
        if kind == "shading" and not is_low(moment.day_share):
            if not self.shadows.explain(episode.onset, moment.time, moment.step, 0.0, sudden=False):
                return episode.kind
        elif kind == "limited" and not episode.reported_limit:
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
                self.hiccup_s = max(self.hiccup_s, length)
            self.shadows.remember(
                episode.onset, episode.last_time, episode.depth, episode.sudden, episode.recurred
            )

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
