"""Finds a plant that was changed, by what no fault does: it gains, or stops being a sibling's copy."""

from dataclasses import dataclass, field

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.expect.expectation import Expectation
from pvedge.monitor.quantities import Output
from pvedge.times import HOUR_S

COPIED_S = 6 * HOUR_S  # two meters never agree in their last digits for so long
LIKELY_S = 1200.0
PARTED_VOLTAGE = 0.1  # from its own past; heat moves it less
PARTED_WEIGHT = 10.0  # it is certain at once, and must come before any alarm


@dataclass(slots=True)
class Change:
    cusum: Cusum = field(default_factory=Cusum)
    least_factor: float = 0.0  # of the amount over the expected, since the evidence began
    finding: str = ""
    copied_s: float = 0.0  # for which its current and voltage have been a sibling's
    has_parted: bool = False

    def see_siblings(self, now: Observation, own: Output, voltage_ratio: float) -> None:
        """An inverter that is set up for two parallel inputs reports the same for both."""
        if own.amount < thresholds.AWAKE * now.expectation.peak or not (others := now.siblings.at(now.time)):
            return
        shares_one = any(
            it.voltage == own.voltage or abs(it.amount / own.amount - 1) < 0.003 for it in others
        )
        is_off = abs(voltage_ratio - 1.0) > PARTED_VOLTAGE
        self.has_parted = self.copied_s >= COPIED_S and is_off and not shares_one
        if own in others:
            self.copied_s = min(self.copied_s + now.seconds, 2 * COPIED_S)
        elif not is_off:
            self.copied_s = max(self.copied_s - now.seconds, 0.0)

    def see(self, now: Observation, expectation: Expectation, clear: float, voltage_ratio: float) -> None:
        """`clear` is the amount of its own clear days, and the voltage is over its own usual one."""
        cusum = self.cusum
        expected, is_raised = expectation.amount.expected, voltage_ratio > thresholds.RAISED_VOLTAGE
        # A limit also raises the voltage, so a rise counts only at full output.
        if (
            is_raised
            and now.amount * voltage_ratio > thresholds.OWN_BEST * expected
            and now.amount > thresholds.AWAKE * expectation.peak
        ):
            self._vote(
                1.0,
                now,
                translatable("Voltage is {gain:.0%} higher than it used to be.").format(
                    gain=voltage_ratio - 1
                ),
            )
        elif (
            expectation.knows_sky
            and now.amount > max(expected, clear) + thresholds.GAIN * expectation.peak
            and not _is_first_sun(now)
        ):
            self._vote(
                1.0,
                now,
                translatable("Output is {gain:.0%} higher than it used to be.").format(
                    gain=now.amount_ratio - 1
                ),
            )
        elif self.has_parted:
            self._vote(
                PARTED_WEIGHT, now, translatable("The input no longer repeats another one's readings.")
            )
        elif not (cusum.quiet or is_raised) and now.amount_ratio < 1.0 + thresholds.GAIN:
            is_back = cusum.kind is None or abs(now.power_ratio - 1.0) < thresholds.GAIN
            cusum.vote(-min(now.light, 1.0) * is_back, now.time, now.seconds)

    def _vote(self, vote: float, now: Observation, finding: str) -> None:
        self.least_factor = now.amount_ratio if self.cusum.quiet else min(self.least_factor, now.amount_ratio)
        self.finding = finding
        self.cusum.vote(vote, now.time, now.seconds)

    @property
    def is_likely(self) -> bool:
        """Whether there is enough evidence to stop using this string as a reference."""
        cusum = self.cusum
        return bool(
            cusum.kind or cusum.score > LIKELY_S or (cusum.score and self.least_factor > thresholds.TOO_LARGE)
        )

    def is_accepted(self, events: OpenEvents) -> bool:
        """Whether the owner has had time to object and the gain still shows. If not, the question lapses."""
        age = events.time - events.entries[self.cusum.kind].event.raised if self.cusum.kind else 0.0
        if age > 2 * thresholds.QUESTION_S and self.cusum.score:
            events.close(self.cusum)
            return False
        return age > thresholds.QUESTION_S and not self.cusum.score


def _is_first_sun(now: Observation) -> bool:
    """After dull weeks, a string beats its clear days, and its ratio to a reference may be new too."""
    if now.amount > thresholds.SURPLUS * now.best or now.amount_ratio > thresholds.SMALLEST_SCALE:
        return False
    return now.expectation.source == "irradiance" or now.siblings.run_free(now.time, thresholds.SURPLUS)
