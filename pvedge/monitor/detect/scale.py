"""Finds an output that is far more than the string can make: its source has changed the unit or the scale."""

from dataclasses import dataclass, field

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.open_events import OpenEvents


def most_of_peak(known_days: float) -> float:
    """How far the output may pass the learned peak. A string's first days may all have been dull."""
    return thresholds.TOO_LARGE + 200.0 / max(known_days, 0.01) ** 3


@dataclass(slots=True)
class Scale:
    cusum: Cusum = field(default_factory=Cusum)
    high_since: float | None = None  # the onset, since a wrong scale passes for a plausible output at dawn
    last_share: float = 0.0

    def check(
        self, seconds: float, step: float, share: float, clear: float, most: float, events: OpenEvents
    ) -> bool:
        """Returns whether the output is wrong. `share`, `clear` and `most` are shares of the peak."""
        cusum, time = self.cusum, events.time
        is_code, self.last_share = share == self.last_share, share  # an error code has its own check
        is_high = share > thresholds.TOO_LARGE * clear + thresholds.GAIN
        self.high_since = (self.high_since or time) if is_high else None
        is_wrong = share > most and not (is_code and cusum.kind is None)
        if not is_wrong and cusum.quiet:
            return False
        is_plausible = share < thresholds.MOST_OF_PEAK and not is_high and clear > thresholds.BRIGHT
        cusum.vote(1.0 if is_wrong else -float(is_plausible), time, seconds)
        if cusum.kind is None:
            if (
                is_wrong
                and share > thresholds.SMALLEST_SCALE
                and cusum.score >= max(thresholds.SENSOR_WAIT_S, 2.9 * step)
            ):
                finding = translatable(
                    "The output reads {factor:,.0f} times the most that this string makes."
                ).format(factor=share)
                self.open(min(cusum.since, self.high_since or time), finding, events)
        elif cusum.score >= thresholds.SCALE_RELEASE_S:
            events.close(cusum)
        return is_wrong or (is_high and cusum.kind is not None)

    def open(self, since: float, finding: str, events: OpenEvents) -> None:
        self.cusum.since, self.cusum.pending_wh = since, 0.0
        events.open(self.cusum, "wrong_scale", finding)
