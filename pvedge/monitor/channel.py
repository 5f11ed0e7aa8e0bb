"""Judges one quantity, current or voltage, against the string's own noise.

A reading is low if it is under either of two lines. One lies below the expectation, by several times the
model's usual error. The other lies below the level of the last few minutes, by several times the usual
jitter: it is much the closer, so a sudden small loss shows even while the model is a little off.
"""

import math
from bisect import bisect
from dataclasses import dataclass, field

from pvedge.models.inputs import share
from pvedge.monitor.moment import Moment
from pvedge.monitor.watch import Watch

LIGHT_BINS = (0.06, 0.12, 0.25, 0.5)  # kW/m²; each range of light has its own noise
SPREADS = 4.5  # times a mean absolute error, which is 3.6 standard deviations of a normal one
JITTERS = 6.0
NOISE_MEMORY_S = 6 * 3600.0
LEVEL_S = 180.0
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
    before: float | None = None  # the error just before the present doubt, if it was seen
    recent: list[float] = field(default_factory=list)  # the last few values of `smooth`
    loss: float = 0.0  # the mean shortfall during the doubt
    loss_weight: float = 0.0

    def see(self, moment: Moment, error: float, tolerance: Tolerance) -> None:
        """Take in a reading, and set the bands for it."""
        gap, self.time = abs(moment.time - self.time), moment.time
        fade = math.exp(-gap / LEVEL_FADES_S)
        self.level *= fade
        self.confidence *= fade
        if gap > max(3 * moment.step, 30.0):
            self.recent.clear()
        self.smooth += share(gap, 4.0) * (error - self.smooth)
        self.recent.append(self.smooth)
        del self.recent[:-4]

        noise = self.noise[bisect(LIGHT_BINS, moment.sun)]
        novice = _apprenticeship(moment) / (_apprenticeship(moment) + noise.seconds)
        unknown = tolerance.unknown * (1 + 0.05 / moment.sun)
        self.lasting_band = max(tolerance.lasting, novice * unknown + (1 - novice) * SPREADS * noise.spread)
        sudden = max(tolerance.sudden, novice * unknown / 2 + (1 - novice) * JITTERS * noise.jitter)
        self.sudden_band = min(self.lasting_band, sudden + (1 - self.confidence) * self.lasting_band / 2)
        self.trust = 1 / (1 + (tolerance.per_flicker * moment.flicker / self.sudden_band) ** 2)

    @property
    def usual(self) -> float:
        """The error to expect now, an open fault included."""
        return self.level - (self.loss if self.watch.kind else 0.0)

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
            # Skip the last reading: an average may hold part of the change.
            self.before = max(self.recent[:-1]) if len(self.recent) > 2 else None
            self.loss = self.loss_weight = 0.0
        self.loss_weight += self.trust
        self.loss += self.trust / self.loss_weight * (self.level - error - self.loss)

    @property
    def came_suddenly(self) -> bool:
        """Electrical faults are steps. Shadows and snow start from a loss already under way, and deepen."""
        if self.before is None:
            return False
        during = self.level - self.loss
        return self.before - during > 0.6 * self.loss and abs(self.smooth - during) < 0.5 * self.loss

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
