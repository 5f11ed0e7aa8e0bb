"""A string's energy totals and its performance ratio."""

from dataclasses import dataclass

from pvedge.monitor import thresholds
from pvedge.monitor.plausibility import SURPRISE
from pvedge.monitor.quantities import expected_watts, watts

RATIO_MEMORY_S = 12 * 3600.0  # of daylight


@dataclass(slots=True)
class Accounts:
    made_wh: float = 0.0
    expected_wh: float = 0.0  # only over readings with a measurement, so that the two compare
    held_back_wh: float = 0.0  # by limits below the inverter's ceiling
    doubted_w: float = 0.0
    doubted_s: float = 0.0
    recent_made_wh: float = 0.0
    recent_sun_h: float = 0.0  # hours of 1000 W/m²

    def add(self, seconds: float, values: dict[str, float], doubted: dict[str, float]) -> None:
        """Book a sample's `values`. The `doubted` ones are booked only if the next reading confirms them."""
        power, hours = watts(values), seconds / 3600.0
        if power is None:
            self.doubted_w = max(watts(values | doubted) or 0.0, 0.0) if doubted else 0.0
            self.doubted_s = seconds
            return
        if self.doubted_w:
            if not doubted and power > self.doubted_w / SURPRISE:
                self.made_wh += self.doubted_w * self.doubted_s / 3600
            self.doubted_w = 0.0
        made_wh = power * hours if power > 0.0 else 0.0
        self.made_wh += made_wh
        self.expected_wh += (expected_watts(values) or 0.0) * hours
        sun = values.get("poa_global", 0.0) / 1000.0
        if sun >= thresholds.NIGHT:
            kept = 1.0 - seconds / RATIO_MEMORY_S
            self.recent_made_wh = self.recent_made_wh * kept + made_wh
            self.recent_sun_h = self.recent_sun_h * kept + sun * hours

    def performance_ratio(self, rated_watts: float | None) -> float | None:
        """Energy over what the rated power would make of the same light, as in IEC 61724-1."""
        if not rated_watts or self.recent_sun_h < 0.01:
            return None
        return self.recent_made_wh / (rated_watts * self.recent_sun_h)
