"""Far more current than the measured irradiance allows."""

from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import HEALTHY, Finding, Observation


def examine(now: Observation) -> Finding | None:
    expectation = now.expectation
    if expectation.source != "irradiance" or expectation.is_provisional:
        return None
    if now.amount_ratio <= thresholds.SURPLUS:
        return HEALTHY
    allowed = max(expectation.amount.expected, expectation.unshaded)
    most = max(thresholds.SURPLUS, 1 + thresholds.SURPLUS_LIGHT * expectation.peak / allowed)
    if now.amount <= most * allowed:
        return HEALTHY
    # The sensor understates the light, so the evidence is weighed by the output.
    return Finding(allowed / now.amount, 1 / most, weight=now.amount_ratio)


def describe(episode: Episode, now: Observation) -> tuple[str, str]:
    return "sensor_shaded", "The string makes far more than the measured irradiance allows."
