"""Judges one quantity, current or voltage, against the string's own noise.

A reading is low if it is under either of two lines. One lies below the expectation, by several times the
model's usual error. The other lies below the level of the last few minutes, by several times the usual
jitter: it is much the closer, so a sudden small loss shows even while the model is a little off.
"""

import math
from bisect import bisect
from dataclasses import dataclass, field
from statistics import median

from pvedge.models.inputs import share
from pvedge.monitor.moment import Moment
from pvedge.monitor.watch import Watch

LIGHT_BINS = (0.06, 0.12, 0.25, 0.5)  # kW/m²; each range of light has its own noise
SPREADS = 4.5  # times a mean absolute error, which is 3.6 standard deviations of a normal one
JITTERS = 6.0
NOISE_MEMORY_S = 6 * 3600.0
LEVEL_S = 180.0
RECENT_SPACING_S = 3.0
RECENT_KEPT = 4
LEVEL_FADES_S = 2 * 3600.0


@dataclass(frozen=True, slots=True)
class Tolerance:
    """Relative deviations that are never a fault, however quiet the string."""

    sudden: float
    lasting: float
    unknown: float  # in light that the string has not been seen in
    per_flicker: float  # the error that changing light causes


@dataclass(slots=True)
class Noise:
    spread: float = 0.0  # mean absolute error
    jitter: float = 0.0  # the same around the recent level
    seconds: float = 0.0


@dataclass(slots=True)
class Channel:
    watch: Watch = field(default_factory=Watch)
    noise: list[Noise] = field(default_factory=lambda: [Noise() for _ in range(len(LIGHT_BINS) + 1)])
    time: float = 0.0
    smooth: float = 0.0  # the error over the last few seconds
    level: float = 0.0  # the error over the last healthy minutes, fading to 0 without them
    confidence: float = 0.0  # in that level, from 0 to 1
    sudden_band: float = 0.0
    lasting_band: float = 0.0
    trust: float = 0.0  # in this reading, from 0 to 1
    recent: list[float] = field(default_factory=list)  # `smooth`, a few readings or seconds apart
    recent_time: float = 0.0
    before: float | None = None  # the error just before the present doubt, if it was seen
    during: float = 0.0  # the mean error during the doubt, kept once it is an event
    during_variance: float = 0.0
    during_weight: float = 0.0

    def see(self, moment: Moment, error: float, tolerance: Tolerance) -> None:
        """Take in a reading, and set the bands for it."""
        gap, self.time = abs(moment.time - self.time), moment.time
        fade = math.exp(-gap / LEVEL_FADES_S)
        self.level *= fade
        self.confidence *= fade
        if gap > max(3 * moment.step, 30.0):
            self.recent.clear()
        self.smooth += share(gap, 4.0) * (error - self.smooth)
        if abs(moment.time - self.recent_time) >= RECENT_SPACING_S:
            self.recent, self.recent_time = [*self.recent[-RECENT_KEPT:], self.smooth], moment.time

        noise = self.noise[bisect(LIGHT_BINS, moment.sun)]
        novice = _apprenticeship(moment) / (_apprenticeship(moment) + noise.seconds)
        unknown = tolerance.unknown * (1 + 0.05 / moment.sun)
        self.lasting_band = max(tolerance.lasting, novice * unknown + (1 - novice) * SPREADS * noise.spread)
        sudden = max(tolerance.sudden, novice * unknown / 2 + (1 - novice) * JITTERS * noise.jitter)
        self.sudden_band = min(self.lasting_band, sudden + (1 - self.confidence) * self.lasting_band / 2)
        self.trust = 1 / (1 + (tolerance.per_flicker * moment.flicker / self.sudden_band) ** 2)

    @property
    def loss(self) -> float:
        return self.level - self.during

    @property
    def just_before(self) -> float | None:
        """The error a few readings ago, if it was seen."""
        return median(self.recent[:-1]) if len(self.recent) > RECENT_KEPT - 1 else None

    @property
    def usual(self) -> float:
        """The error to expect now, an open fault included."""
        return self.during if self.watch.kind else self.level

    def lowness(self, error: float) -> float:
        """This reading's vote for a loss."""
        if self.watch.kind is not None:
            # Half-way between the fault and health. A reading too noisy to tell them apart says little.
            line = self.level - min(self.loss / 2, self.lasting_band)
            clarity = min(1.0, (self.loss / self.sudden_band) ** 2)
        else:
            # A return from a surplus is no loss, so the line stays below the expectation.
            line = max(min(self.level - self.sudden_band, -self.sudden_band / 2), -self.lasting_band)
            clarity = 1.0
        return max(-1.0, min(1.0, 4 * (line - error) / self.sudden_band)) * self.trust * clarity

    def vote(self, moment: Moment, error: float, vote: float, lost_wh: float) -> None:
        was_quiet = self.watch.quiet
        self.watch.vote(vote, moment.time, moment.seconds, lost_wh)
        if self.watch.kind is not None or self.watch.score == 0:
            return
        if was_quiet:
            self.before, self.during_weight = self.just_before, 0.0
        # The first reading may be an average over the change itself, so it counts for little.
        weight = max(self.trust, 1e-3) * (0.1 if was_quiet else 1.0)
        self.during_weight += weight
        weight, change = weight / self.during_weight, error - self.during
        if weight < 0.5:  # once the level is known, a cloud's edge must not move it far
            change = max(-self.sudden_band, min(self.sudden_band, change))
        self.during += weight * change
        self.during_variance = (1 - weight) * (self.during_variance + weight * change * change)

    @property
    def came_suddenly(self) -> bool:
        """An electrical fault is a step to a steady level. Shadows and snow creep in, and keep changing."""
        if self.before is None:
            return False
        fall = self.before - self.during
        return fall > 0.75 * max(self.loss, self.sudden_band) and self.during_variance < (0.2 * fall) ** 2

    def accept_level(self) -> None:
        """The doubt was a slow drift that stayed within the model's usual error."""
        self.level, self.watch.score = self.during, 0.0

    def learn(self, moment: Moment) -> None:
        """Take the reading as a sample of this string's noise."""
        noise = self.noise[bisect(LIGHT_BINS, moment.sun)]
        seconds = moment.seconds * self.trust
        if not seconds:
            return
        noise.seconds = min(noise.seconds + seconds, NOISE_MEMORY_S)
        weight = seconds / noise.seconds
        noise.spread += weight * (min(abs(self.smooth), self.lasting_band) - noise.spread)
        noise.jitter += weight * (min(abs(self.smooth - self.level), self.sudden_band) - noise.jitter)
        if self.watch.quiet:
            weight = share(seconds, max(LEVEL_S, 4 * moment.step))
            self.level += weight * max(-self.sudden_band, min(self.sudden_band, self.smooth - self.level))
            self.confidence += weight * (1 - self.confidence)

    def forget_level(self) -> None:
        self.level = self.confidence = 0.0


def _apprenticeship(moment: Moment) -> float:
    """The seconds in a range of light after which its measured noise counts as much as the prior."""
    return max(600.0, 4 * moment.step)
