"""Far more current than the measured irradiance allows."""

from pvedge.language import translatable
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import HEALTHY, Finding, Observation


def examine(now: Observation) -> Finding | None:
    highest = now.expectation.highest
    if highest is None:
        return None
    if now.amount <= highest:
        return HEALTHY
    # The sensor understates the light, so the evidence is weighed by the output.
    return Finding(1 / now.amount_ratio, now.expectation.amount.expected / highest, weight=now.amount_ratio)


def describe(episode: Episode, now: Observation) -> tuple[str, str]:
    return "sensor_shaded", translatable("The string makes far more than the measured irradiance allows.")
