"""Whether snow may be lying on a string."""

from dataclasses import dataclass

from pvedge.models.inputs import InputFilter
from pvedge.monitor import thresholds
from pvedge.monitor.detect.observation import Observation
from pvedge.times import DAY_S

AIR_HOLD_S = 2 * DAY_S  # many loggers are silent at night
HEATING = 25.0  # K per kW/m², to work the air's temperature back from a module's


@dataclass(slots=True)
class Snow:
    is_winter: bool = False
    air_time: float = 0.0
    has_air: bool = False  # more than a stray value of it
    thaw_needed_s: float = 0.0  # of mild air, to be sure that no snow is left
    may_have_fallen: bool = False  # a midday has been dark, and the string has not been well since
    clear_time: float = 0.0  # when the string last worked in good light
    behind_sun_s: float = 0.0  # of light in which its siblings have worked, since it last kept up with them

    def see_weather(self, time: float, values: dict[str, float], inputs: InputFilter) -> None:
        seconds = abs(time - self.air_time)
        if seconds < 60:
            return
        air = values.get("temp_air")
        if inputs.time == time:  # these are cleaned of garbled values
            air = inputs.module - HEATING * inputs.sun_5min if inputs.has_module else None
            air = inputs.air if inputs.has_air else air
        if air is None:
            return
        self.air_time, self.has_air = time, seconds < AIR_HOLD_S
        if air > thresholds.THAWING:
            self.thaw_needed_s = max(0.0, self.thaw_needed_s - min(seconds, thresholds.THAW_S / 2))
        elif air <= thresholds.FREEZING:
            self.thaw_needed_s = thresholds.THAW_S

    def see_output(self, now: Observation) -> None:
        if now.power_ratio < 1 - thresholds.USUAL_CURRENT_ERROR:
            if self.is_winter and now.siblings.are_working(now.time):
                self.behind_sun_s += now.seconds * now.light
        elif now.light > thresholds.AWAKE:
            self.behind_sun_s = 0.0
        if now.amount > thresholds.SUNLIT * now.expectation.peak:
            self.clear_time = now.time
            self.may_have_fallen &= now.power_ratio < 1 - thresholds.CURRENT_MARGIN
        elif now.is_midday and now.amount < thresholds.AWAKE * now.expectation.peak:
            # Snow falls from a dark sky, so none has while a reference is lit.
            self.may_have_fallen |= not now.expectation.knows_sky or now.light < thresholds.AWAKE

    def has_thermometer(self, time: float) -> bool:
        return self.has_air and abs(time - self.air_time) < AIR_HOLD_S

    def is_cold(self, time: float) -> bool:
        return self.thaw_needed_s > 0 if self.has_thermometer(time) else self.is_winter
