"""Current that flows backwards into a string."""

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import HEALTHY, Finding, Observation


def examine(now: Observation) -> Finding | None:
    if now.has_current and now.amount < -thresholds.REVERSE * now.expectation.peak:
        return Finding(0.0, 0.5, (now.likely_ratio, 0.0), is_abrupt=True)
    return HEALTHY if now.amount > thresholds.DEAD_OF_PEAK[1] * now.expectation.peak else None


def describe(episode: Episode, now: Observation) -> tuple[str, str]:
    return "reverse_current", translatable(
        "Reverse current is flowing into the string, which can start a fire."
    )
