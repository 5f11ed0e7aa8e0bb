"""What can be seen of a string: why it is not being judged, or how small a loss would show."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.expect.expectation import Expectation
from pvedge.readings import State
from pvedge.times import DAY_S, HOUR_S


class Reason(NamedTuple):
    state: State
    words: str
    is_told: bool = True  # if not, the owner knows of it already, or can do nothing about it


# The codes are released.
REASONS = {
    "never_produced": Reason("no_data", "it has never produced"),
    "no_output_value": Reason("no_data", "its readings hold no current or power"),
    "no_irradiance": Reason("no_data", "its irradiance is missing, and no sibling stands in"),
    "bad_data": Reason("no_data", "its readings cannot be trusted"),
    "includes_battery": Reason("no_data", "its power includes a battery", False),
    "paused": Reason("limited", "it is paused", False),
    "plant_changed": Reason("learning", "the plant seems to have been changed", False),
    "no_reference": Reason("learning", "it has nothing to be compared with yet"),
    "too_dark": Reason("ok", "too little light reaches it or its sensor"),
    "polar_night": Reason("night", "no light has been seen for over a day, as in a polar winter", False),
}
DAYLIGHT_S = 3 * HOUR_S  # that must have passed unjudged
LEARNING_S = 3 * DAY_S  # hourly readings in winter take so long to give a reference
SEEN_S = HOUR_S  # of judged readings, which end a blind spell
MEMORY_S = 30 * HOUR_S  # of good light
SMALLEST_LOSS, WITH_NEIGHBOURS = 0.05, 0.1  # about what the review finds


@dataclass(slots=True)
class Sight:
    cusum: Cusum = field(default_factory=Cusum)
    reason: str | None = None  # of the present blind spell
    since: float = 0.0
    unjudged_s: float = 0.0
    judged_s: float = 0.0
    has_produced: bool = False
    idle_s: float = 0.0  # of daylight, until it has
    dark_s: float = 0.0  # of readings since the last light
    sharpness: float = 0.0  # the mean of 1 / scatter in good light, so that steady hours count most
    sharpness_s: float = 0.0
    neighbours: int = 0  # strings of other sites that the review compares it with

    def is_idle(self, seconds: float, is_sun_up: bool | None) -> bool:
        """Whether it has had daylight, and never produced. With no sign of the sun, that takes a day."""
        if self.has_produced or is_sun_up is False:
            return False
        self.idle_s += seconds if is_sun_up else seconds * DAYLIGHT_S / DAY_S
        return self.idle_s >= DAYLIGHT_S

    def in_the_dark(self, seconds: float, is_sun_up: bool | None) -> str | None:
        """The reason for a reading that shows no light. None is the night."""
        self.dark_s += seconds * self.has_produced
        if self.is_idle(seconds, is_sun_up):
            return "never_produced"
        return "too_dark" if is_sun_up else "polar_night" if self.dark_s > DAY_S else None

    def see_judged(self, seconds: float, expectation: Expectation, events: OpenEvents) -> None:
        if expectation.likely > thresholds.SUNLIT * expectation.peak and seconds:
            self.sharpness_s = min(self.sharpness_s + seconds, MEMORY_S)
            sharpness = 1.0 / max(
                expectation.amount.spread + thresholds.CURRENT_MARGIN * expectation.knows_sky, SMALLEST_LOSS
            )
            self.sharpness += (sharpness - self.sharpness) * min(seconds / self.sharpness_s, 1.0)
        if self.reason:
            self.judged_s += seconds
            # If no notice was raised, one judged reading ends the spell.
            if self.judged_s >= SEEN_S or self.cusum.kind is None:
                self.reason = None
                events.close(self.cusum)

    def see_unjudged(self, seconds: float, reason: str, is_winter: bool, events: OpenEvents) -> None:
        was, time = self.reason, events.time
        if reason == "too_dark" and was not in (None, reason, "polar_night", "paused"):
            return  # every dusk is too dark to judge
        if was is None or self.since > time or (reason != was and not REASONS[was].is_told):
            self.since, self.unjudged_s, self.judged_s = time, 0.0, 0.0
        self.reason = reason
        self.unjudged_s += seconds
        if self.cusum.kind or events.has_fault or not REASONS[reason].is_told or not self.blind_for(time):
            return
        if not (
            is_winter if reason == "too_dark" else reason == "no_reference" and time - self.since < LEARNING_S
        ):
            self.cusum.since = self.since
            cause = reason if reason == "never_produced" else "not_judged"
            events.open(
                self.cusum,
                cause,
                translatable("The string is not being judged: {reason}.").format(
                    reason=REASONS[reason].words
                ),
            )

    def blind_for(self, time: float) -> str | None:
        """The reason, once the string has not been judged for a day."""
        is_long = time - self.since >= DAY_S and self.unjudged_s >= DAYLIGHT_S
        return self.reason if is_long or self.reason in ("never_produced", "polar_night") else None

    @property
    def smallest_loss(self) -> float | None:
        """Roughly the smallest lasting loss that would show, as a share. None while that is not known."""
        if not self.sharpness:
            return None
        return round(20 * min(1.0 / self.sharpness, WITH_NEIGHBOURS if self.neighbours else 1.0)) / 20
