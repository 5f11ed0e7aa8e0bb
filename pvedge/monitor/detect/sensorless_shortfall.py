"""Watches one quantity, power or voltage, for falling short of what the siblings say."""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from pvedge.monitor.detect.causes import FAULT_RELEASE_S, LONGEST_RELEASE_S, SNOW_RELEASE_S
from pvedge.monitor.detect.cusum import Watch
from pvedge.monitor.detect.episode import SUN_CAME_OUT
from pvedge.monitor.detect.light import TICK_S
from pvedge.monitor.detect.messages import about_shortfall
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.residuals import patience

GRADUAL_WAIT_S = 2 * 3600.0  # outlasts most shadows that are new to the season
FINE_STEP_S = 60.0  # at a coarser one, a shadow's edge looks like a step
BRIGHT = 0.25  # of the string's peak


class Evidence(NamedTuple):
    """One reading's. An error is the logarithm of the measured value over the expected one."""

    time: float
    seconds: float
    step: float
    error: float
    width: float
    light: float  # the expected output, as a share of the string's peak
    is_familiar: bool
    may_be_snow: bool
    made_wh: float
    lost_wh: float


@dataclass(slots=True)
class Shortfall:
    watch: Watch = field(default_factory=Watch)
    recent: list[tuple[float, float, float]] = field(default_factory=list)  # time, error and light
    before: tuple[float, float] | None = None  # error and light just before the doubt, if they were seen
    at_first: float = 0.0  # the lowest error in its first two readings
    during: float = 0.0  # the mean error during the doubt
    variance: float = 0.0
    seconds: float = 0.0  # that the loss has been seen for
    onset: float = 0.0
    is_familiar: bool = False  # whether any reading of the doubt was in light that earlier days have had

    def judge(self, kind: str, now: Evidence, ledger: Ledger) -> None:
        watch = self.watch
        was_quiet = watch.quiet
        watch.vote(self._vote(now), now.time, now.seconds, now.lost_wh)
        if watch.kind is not None:
            self._follow(kind, now, ledger)
        elif watch.score:
            if was_quiet:
                self._begin(now)
            self._measure(now)
            is_sudden = self._is_sudden(now)
            # Strings that are less alike have longer spells of being different.
            gradual_wait = GRADUAL_WAIT_S * min(3.0, 1 + 4 * now.width)
            if watch.score >= (patience(now.step) if is_sudden else gradual_wait):
                self._open("snow" if now.may_be_snow and not is_sudden else kind, ledger)
        if not self.recent or abs(now.time - self.recent[-1][0]) >= TICK_S:
            self.recent = [*self.recent[-3:], (now.time, now.error, now.light)]

    def lapse(self, time: float, step: float) -> None:
        """What is no step, and is only seen in new light, is more likely a shadow not yet learned."""
        if not self.is_familiar and time - self.onset > 3 * patience(step):
            self.watch.drop_doubt()

    def _vote(self, now: Evidence) -> float:
        if self.watch.kind is None:
            vote = max(-1.0, min(1.0, 8 * (-now.width - now.error) / min(now.width, 0.3)))
            # A reading that is as low as the rest clears no doubt, though a wide band may excuse it.
            return max(vote, 0.0) if self.watch.score and now.error < 0.7 * self.during else vote
        # Half-way between the fault and health. A band too wide to tell them apart says little.
        size = -self.during
        line = -min(size / 2, now.width)
        return max(-1.0, min(1.0, 4 * (line - now.error) / min(size, 0.3))) * min(1.0, size / now.width) ** 4

    def _begin(self, now: Evidence) -> None:
        # The last reading may be an average over the change itself.
        earlier = [entry for entry in self.recent[:-1] if now.time - entry[0] <= 5 * max(now.step, TICK_S)]
        self.before = (median(e[1] for e in earlier), median(e[2] for e in earlier)) if earlier else None
        self.at_first, self.seconds, self.onset = now.error, 0.0, now.time
        self.is_familiar = False

    def _measure(self, now: Evidence) -> None:
        is_first = now.time == self.onset
        self.is_familiar |= now.is_familiar
        if now.time - self.onset <= 1.5 * max(now.step, TICK_S):
            self.at_first = min(self.at_first, now.error)
        seconds = now.seconds * (0.1 if is_first else 1.0)
        self.seconds += seconds
        weight, change = seconds / self.seconds, now.error - self.during
        self.during += weight * change
        self.variance = (1 - weight) * (self.variance + weight * change * change)

    def _is_sudden(self, now: Evidence) -> bool:
        """An electrical fault is a step to a steady level. Shadows creep in, or come out with the sun."""
        if self.before is None or now.light < BRIGHT:
            return False
        error, light = self.before
        if not now.is_familiar and (now.step > FINE_STEP_S or now.light > SUN_CAME_OUT * light):
            return False
        fall = error - self.during
        is_step = fall > -0.7 * self.during and error - self.at_first > 0.7 * fall
        return is_step and self.variance < (0.25 * fall) ** 2

    def _open(self, kind: str, ledger: Ledger) -> None:
        ledger.open(self.watch, kind, about_shortfall(kind, 1 - math.exp(self.during)))

    def _follow(self, kind: str, now: Evidence, ledger: Ledger) -> None:
        watch = self.watch
        ledger.add_loss(watch, now.lost_wh)
        self.seconds += now.seconds * (not watch.score)
        least = SNOW_RELEASE_S if watch.kind == "snow" else FAULT_RELEASE_S
        if watch.score >= max(least, patience(now.step), min(self.seconds / 4, LONGEST_RELEASE_S)):
            ledger.close(watch)
        elif watch.kind == "snow" and not now.may_be_snow and not watch.score:
            ledger.rename(watch, kind, about_shortfall(kind, 1 - math.exp(self.during)))
