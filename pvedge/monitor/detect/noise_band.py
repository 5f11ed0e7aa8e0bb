"""How far one quantity, current or voltage, may stray: the string's own noise, learned by light.

A reading is low if it is under either of two lines. One lies below the expectation, by several times the
model's usual error. The other lies below the level of the last few minutes, by several times the usual
jitter: it is much the closer, so a sudden small loss shows even while the model is a little off.
"""

import math
from bisect import bisect
from dataclasses import dataclass, field, replace
from statistics import median

from pvedge.models.inputs import DAY_S, share
from pvedge.monitor.detect.light import RECENT_TICKS, TICK_S
from pvedge.monitor.detect.residuals import Moment

LIGHT_BINS = (0.06, 0.12, 0.25, 0.5)  # kW/m²; each range has its own noise, under a high and a low sun
SPREADS = 4.5  # times a mean absolute error, which is 3.6 standard deviations of a normal one
JITTERS = 6.0
NOISE_MEMORY_S = 6 * 3600.0
WIDENING_S = 10 * 3600.0  # a tenth an hour
LEARNED_SHARE = 0.6  # of the smallest lasting loss that is a fault
LEVEL_S = 180.0
LEVEL_FADES_S = 2 * 3600.0


@dataclass(frozen=True, slots=True)
class Tolerance:
    """Relative deviations that are never a fault, however quiet the string."""

    sudden: float
    lasting: float
    unknown: float  # in light that the string has not been seen in
    nameplate: float  # against a nameplate, before any fit
    per_flicker: float  # the error that changing light causes, until it has been measured


CURRENT = Tolerance(sudden=0.06, lasting=0.09, unknown=0.16, nameplate=0.10, per_flicker=0.2)
# Voltage falls by 0.4% a kelvin, so it is only as well known as the cells' temperature.
VOLTAGE = {
    "module": Tolerance(sudden=0.02, lasting=0.035, unknown=0.07, nameplate=0.06, per_flicker=0.02),
    "air": Tolerance(sudden=0.025, lasting=0.07, unknown=0.09, nameplate=0.08, per_flicker=0.02),
    "none": Tolerance(sudden=0.025, lasting=0.10, unknown=0.14, nameplate=0.13, per_flicker=0.02),
}
POWER = {
    thermometer: replace(
        CURRENT,
        lasting=CURRENT.lasting + voltage.lasting / 3,
        unknown=CURRENT.unknown + voltage.lasting / 3,
        nameplate=CURRENT.nameplate + voltage.nameplate / 2,
    )
    for thermometer, voltage in VOLTAGE.items()
}


@dataclass(slots=True)
class Noise:
    spread: float = 0.0  # mean absolute error
    jitter: float = 0.0  # the same around the recent level
    widest: float = 1.0  # that the lasting band may be for now
    seconds: float = 0.0


@dataclass(slots=True)
class Band:
    noise: dict[int, Noise] = field(default_factory=dict)
    bin: int = 0
    time: float = 0.0  # of the last tick
    smooth: float = 0.0  # the error over the last few seconds
    recent: list[float] = field(default_factory=list)  # `smooth` at the last few ticks
    level: float = 0.0  # the error over the last healthy minutes, fading to 0 without them
    confidence: float = 0.0  # in that level, from 0 to 1
    sudden: float = 1.0  # the two widths
    lasting: float = 1.0
    line: float = -1.0  # an error under this is low
    learning_line: float = -1.0  # one under this may be no fault, but is too like one to be learned
    flicker: float = 0.0  # fading sums over readings in changing light: of the change, and of the error
    flicker_error: float = 0.0
    per_flicker: float = 0.0
    unlearned_s: float = 0.0

    def see(self, moment: Moment, error: float) -> bool:
        """Take in a reading. Return whether it is time to `resize`."""
        self.smooth += share(moment.seconds, 4.0) * (error - self.smooth)
        return abs(moment.time - self.time) >= TICK_S

    def resize(self, moment: Moment, tolerance: Tolerance, is_fitted: bool) -> None:
        gap, self.time = abs(moment.time - self.time), moment.time
        fade = math.exp(-gap / LEVEL_FADES_S)
        self.level *= fade
        self.confidence *= fade
        if gap > 30 and gap > 3 * moment.step:
            self.recent.clear()
        self.recent.append(self.smooth)
        del self.recent[:-RECENT_TICKS]

        is_low = moment.sun_is_low()
        self.bin = 2 * bisect(LIGHT_BINS, moment.sun) + is_low
        noise = self.noise.get(self.bin) or Noise()
        dimness = 1 + (0.1 if is_low else 0.03) / moment.sun
        # After this long in a range of light, its measured noise counts as much as the prior.
        apprenticeship = max(600.0, 4 * moment.step)
        novice = apprenticeship / (apprenticeship + noise.seconds)
        prior = novice * tolerance.unknown * dimness
        # At an hour that it was not fitted to, the model can only guess how the sensor faces.
        is_familiar = int(moment.time % DAY_S // 3600) in moment.physics.hours
        if is_fitted:
            # It narrows at once but widens slowly, or it would keep ahead of a loss that it should catch.
            noise.widest = min(noise.widest, prior + (1 - novice) * SPREADS * noise.spread)
            noise.widest = max(noise.widest, tolerance.lasting)
            self.lasting = max(
                noise.widest, (tolerance.lasting if is_familiar else tolerance.unknown) * dimness
            )
        else:
            self.lasting = tolerance.nameplate * dimness
        sudden = max(tolerance.sudden, prior / 2 + (1 - novice) * JITTERS * noise.jitter)
        self.sudden = min(self.lasting, sudden + (1 - self.confidence) * self.lasting / 2)
        # A return from a surplus is no loss, so the line stays below the expectation.
        self.line = max(min(self.level - self.sudden, -self.sudden / 2), -self.lasting)
        self.learning_line = (
            -1.0 if is_low or not is_familiar else -LEARNED_SHARE * tolerance.lasting * dimness
        )
        self.per_flicker = (self.flicker_error + tolerance.per_flicker) / (self.flicker + 1)

    def trust(self, moment: Moment) -> float:
        """From 1 in steady light to 0 at a cloud's edge, which meets sensor and array at different times."""
        return 1 / (1 + (3 * self.per_flicker * moment.light.flicker / self.sudden) ** 2)

    @property
    def is_near_fault(self) -> bool:
        return self.smooth < self.learning_line

    def just_before(self) -> float | None:
        """The error a few readings ago, if it was seen."""
        return median(self.recent[:-1]) if len(self.recent) >= RECENT_TICKS - 1 else None

    def learn(self, moment: Moment, error: float, is_healthy: bool) -> None:
        """Take the reading as a sample of this string's noise."""
        self.unlearned_s += moment.seconds
        if moment.time != self.time:
            return
        flicker = moment.light.flicker
        if flicker > 0.1:
            self.flicker_error = 0.999 * self.flicker_error + min(abs(error - self.level), flicker)
            self.flicker = 0.999 * self.flicker + flicker
        seconds, self.unlearned_s = self.unlearned_s * self.trust(moment), 0.0
        if not seconds:
            return
        noise = self.noise.get(self.bin) or self.noise.setdefault(self.bin, Noise())
        noise.seconds = min(noise.seconds + seconds, NOISE_MEMORY_S)
        noise.widest *= 1 + seconds / WIDENING_S
        weight = seconds / noise.seconds
        # A surplus says less about how low a healthy reading can be.
        size = -self.smooth if self.smooth < 0 else self.smooth / 2
        stray = self.smooth - self.level
        jitter = min(abs(stray), self.sudden)
        noise.spread += weight * (min(size, self.lasting) - noise.spread)
        noise.jitter += weight * (jitter - noise.jitter)
        if is_healthy:
            weight = share(seconds, max(LEVEL_S, 4 * moment.step))
            self.level += weight * math.copysign(jitter, stray)
            self.confidence += weight * (1 - self.confidence)

    def forget_level(self) -> None:
        self.level = self.confidence = 0.0
