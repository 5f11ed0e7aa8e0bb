"""Remembers at what time of day a loss came and went by itself, until the record has learned it."""

import math
from dataclasses import dataclass, field

from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.expect.sun import apart
from pvedge.times import DAY_S

KEPT = 16


@dataclass(slots=True)
class Shadow:
    onset: float  # when it was last there
    length: float
    share: float  # of the power that it left
    light: float  # that it was seen in
    is_sharp: bool  # it was a step to a steady level, as a fault is

    def covers(self, time: float, edge: float) -> bool:
        age = time - self.onset
        is_recent = DAY_S / 2 < age < thresholds.SHADOW_MEMORY_S
        return is_recent and abs(apart(time, self.onset + self.length / 2)) <= self.length / 2 + edge

    def explains(self, episode: Episode, now: Observation) -> bool:
        edge = thresholds.SHADOW_EDGE_S + now.step
        # Evidence gathered in a shadow can reach the threshold long after the shadow has gone.
        is_within = self.covers(now.time, edge) or (
            not episode.is_sudden and episode.seconds < self.length + edge
        )
        if not (self.covers(episode.onset, edge) and is_within):
            return False
        if not (episode.is_sudden and self.is_sharp):
            return True
        # Two faults can fall at the same hour, so a step must match to the minute and in size.
        is_punctual = abs(apart(episode.onset, self.onset)) <= thresholds.PUNCTUAL_S + now.step
        is_fresh = now.time - self.onset < thresholds.SHARP_SHADOW_MEMORY_S
        is_alike = abs(math.exp(episode.share.mean) - self.share) < (1 - self.share) / 4
        return is_alike and is_fresh and is_punctual


@dataclass(slots=True)
class Shadows:
    known: list[Shadow] = field(default_factory=list)

    def remember(self, episode: Episode) -> None:
        length, (shortest, longest) = episode.last_time - episode.onset, thresholds.SHADOW_S
        if shortest <= length < longest:
            shadow = Shadow(
                episode.onset,
                length,
                math.exp(episode.share.mean),
                episode.mean_light,
                episode.is_sudden,
            )
            self.known = [*self.known, shadow][-KEPT:]

    def see_health(self, now: Observation) -> None:
        """Forget a shadow that fails to return in light as bright as it was seen in."""
        self.known = [
            shadow
            for shadow in self.known
            if now.light < 0.8 * shadow.light or not shadow.covers(now.time, -shadow.length / 3)
        ]
