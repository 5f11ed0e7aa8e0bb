"""Finds a step down from the level of the last few minutes.

That level is better known than the expectation, so a small step shows while the model is a little off.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from pvedge.models.inputs import share
from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import Finding, Observation

JUST_BEFORE_S = 10.0
FLICKER_PRIOR = 2.0  # times the smallest step: the error at a cloud's edge, until it has been measured


@lru_cache(maxsize=64)
def _limits(step: float, smallest: float) -> tuple[float, float]:
    """The smallest step at this rate of readings, and the seconds that it must last."""
    return max(smallest, thresholds.LEVEL_DRIFT * min(step / 60, 1.0)), thresholds.patience(step)


@lru_cache(maxsize=64)
def _memories(step: float) -> tuple[float, float, float]:
    """In seconds: of the jitter, the level, and what was just before."""
    return (
        max(thresholds.JITTER_S, 24 * step),
        max(thresholds.LEVEL_S, 4 * step),
        max(JUST_BEFORE_S, 2 * step),
    )


@dataclass(slots=True)
class StepFinder:
    time: float = 0.0  # of the last reading that the level took in
    level: float = 1.0
    level_s: float = 0.0  # of readings behind the level
    light_before: float = 0.0  # over the last few seconds
    light_at_onset: float = 0.0
    power_before: float = 1.0
    jitter: float = 0.0  # the mean deviation from the level
    jitter_s: float = 0.0
    flicker: float = 0.0  # fading sums over readings in changing light: of the change, and of the deviation
    flicker_error: float = 0.0
    candidate: Episode | None = None

    def usual(self, time: float) -> float:
        """The level, as far as it still holds."""
        return 1.0 + (self.level - 1.0) * math.exp(-abs(time - self.time) / thresholds.LEVEL_FADES_S)

    def width(self, smallest: float) -> float:
        noise = thresholds.JITTERS * self.jitter
        return noise if noise > smallest else smallest

    def trust(self, now: Observation, smallest: float) -> float:
        """From 1 in steady light to 0 at a cloud's edge, which meets each string at its own time."""
        per_flicker = (self.flicker_error + FLICKER_PRIOR * smallest) / (self.flicker + 1.0)
        return 1.0 / (1.0 + (3.0 * per_flicker * now.flicker / self.width(smallest)) ** 2)

    def restart(self) -> None:
        """The expectation has changed, and the level with it."""
        if self.candidate is None:
            self.level_s = 0.0

    def update(self, now: Observation, finding: Finding, smallest: float, trust: float) -> Episode | None:
        """Returns the episode once it is a step that has held."""
        least, wait = _limits(now.step, smallest)
        width = self.width(least)
        if self.candidate is None:
            if abs(now.time - self.time) > 3.0 * wait:
                self.level_s = 0.0
            if finding.ratio >= self.level - width or self.level_s < wait / 3.0:
                self._learn(now, finding.ratio, width, trust)
                return None
            self.candidate = Episode(now.time, is_sudden=True, before=self.level)
            self.light_at_onset = now.light
        episode = self.candidate
        episode.add(now, finding, trust)
        # A small step is less sure, and less urgent.
        wait *= max(1.0, 2 * smallest / max(episode.fall, width))
        has_lasted = episode.weight >= 0.6 * wait and episode.seconds >= wait
        if has_lasted and episode.fall > width and self._is_step(episode, now, finding):
            self.candidate, self.level_s = None, 0.0
            return episode
        if episode.fall < width or episode.weight > 2 * wait or now.time - episode.onset > 20 * wait:
            self.candidate = None
            if has_lasted:
                self.level_s = 0.0
            self._learn(now, finding.ratio, width, trust)
        return None

    def _is_step(self, episode: Episode, now: Observation, finding: Finding) -> bool:
        fall, ratio = episode.fall, episode.ratio.mean
        change = _differ_by(episode.mean_light, self.light_before)
        at_onset, later = thresholds.LIKE_LIGHT
        in_like_light = min(change, _differ_by(self.light_at_onset, self.light_before)) < at_onset
        # A tracker may trade voltage for current. Within seconds, cloud edges hide whether it has.
        costs_power = math.exp(episode.share.mean) < self.power_before * (1 - fall / 4)
        return (
            self._is_no_shadow(episode, now, finding)
            and in_like_light
            and change < later
            and (costs_power or now.step < JUST_BEFORE_S)
            and episode.before > finding.line - fall / 2  # the level before it was healthy
            and finding.ratio < episode.before - fall / 2  # the latest reading is still low
            and ratio < 1 - fall / 2  # the new level is below the expectation
        )

    def _is_no_shadow(self, episode: Episode, now: Observation, finding: Finding) -> bool:
        fall, light = episode.fall, episode.mean_light
        if finding.line < 1 - thresholds.SHADED_BAND and episode.ratio.mean > finding.line - fall / 4:
            return False  # the record has a shadow at this hour
        # At a coarse step its edge looks the same, so there must be little chance of one.
        if now.step > thresholds.FINE_STEP_S:
            return (
                episode.looks_electrical
                and not now.sun_is_low
                and light > thresholds.SUNLIT
                and (
                    now.expectation.source != "siblings"
                    or _differ_by(light, self.light_before) < thresholds.STEADY_LIGHT
                )
                and finding.weight > thresholds.FAMILIAR
                and fall > max(thresholds.SPREADS * finding.nearby_spread, finding.spread)
            )
        if not (
            finding.weight and light > thresholds.STEP_LIGHT and episode.is_steady and fall > finding.spread
        ):
            return False
        # A long shadow has a sharp edge too, but goes on deepening.
        in_all, of_size = thresholds.LOW_SUN_WOBBLE
        is_level = episode.ratio.deviation < max(in_all, of_size * fall, 0.8 * self.jitter)
        return not now.sun_is_low or (is_level and fall > thresholds.SPREADS * finding.spread)

    def _learn(self, now: Observation, ratio: float, width: float, trust: float) -> None:
        if now.expected_w > now.ceiling_w:  # the inverter moves both current and voltage
            return
        seconds, deviation = now.seconds * trust or 1e-6, abs(ratio - self.level)
        jitter_s, level_s, recent_s = _memories(now.step)
        if not self.level_s:
            self.level = ratio
            self.light_before, self.power_before = now.light, now.power_ratio
        elif now.light > thresholds.STEP_LIGHT:
            if now.is_at_cloud_edge:
                self.flicker_error = 0.999 * self.flicker_error + min(deviation, now.flicker)
                self.flicker = 0.999 * self.flicker + now.flicker
            self.jitter_s = min(self.jitter_s + seconds, jitter_s)
            self.jitter += seconds / self.jitter_s * (min(deviation, width) - self.jitter)
        self.time = now.time
        self.level_s = min(self.level_s + seconds, level_s)
        self.level += seconds / self.level_s * (ratio - self.level)
        recent = share(seconds, recent_s)
        self.power_before += recent * (now.power_ratio - self.power_before)
        self.light_before += recent * (now.light - self.light_before)


def _differ_by(light: float, other: float) -> float:
    return max(light, other) / max(min(light, other), 1e-6)
