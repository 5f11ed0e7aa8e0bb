"""The symptoms, what each is called, and what may explain it.

- Symptoms are examined in order. An exclusive one that a reading shows keeps that reading from the rest.
- An event is named after the first explanation that fits, and else after the symptom's own cause.
- When an explanation runs out, its notice ends and the next name takes over, with the same onset and loss.
- A fault never turns into a notice.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.explanations import HELD, LIMIT, SHADE, SNOW, Explanation
from pvedge.monitor.detect.observation import Finding, Observation
from pvedge.monitor.detect.symptoms import limit, low_current, low_voltage, outage, reverse_current, surplus


def _patience(now: Observation) -> float:
    return thresholds.patience(now.step)


@dataclass(frozen=True, slots=True)
class Symptom:
    examine: Callable[[Observation], Finding | None]  # None where the reading cannot tell
    describe: Callable[[Episode, Observation], tuple[str, str]]  # the cause, and what was seen
    explanations: tuple[Explanation, ...] = ()
    evidence: float = thresholds.CALL_OUT_SUN_S  # sun-seconds beyond the band
    smallest_step: float = 0.0  # a step this large needs no more than to last; 0 looks for none
    deepest: float = thresholds.DEEPEST_CURRENT  # a greater shortfall counts no more
    usual_error: float = thresholds.USUAL_CURRENT_ERROR  # a reading within this speaks against any loss
    wait: Callable[[Observation], float] = _patience  # the least seconds before an event, and before its end
    is_exclusive: bool = False
    is_dangerous: bool = False  # it is raised even during a pause


SYMPTOMS = {
    "reverse_current": Symptom(
        reverse_current.examine, reverse_current.describe, is_exclusive=True, is_dangerous=True
    ),
    "outage": Symptom(
        outage.examine,
        outage.describe,
        (SNOW,),
        thresholds.OUTAGE_SUN_S,
        wait=outage.wait,
        is_exclusive=True,
    ),
    "limit": Symptom(
        limit.examine,
        low_current.describe,
        (HELD, SNOW, SHADE),
        thresholds.NOTICE_SUN_S,
        is_exclusive=True,
    ),
    "low_voltage": Symptom(
        low_voltage.examine,
        low_voltage.describe,
        (SNOW, SHADE),
        thresholds.VOLTAGE_CALL_OUT_SUN_S,
        thresholds.SMALLEST_VOLTAGE_STEP,
        thresholds.DEEPEST_VOLTAGE,
        thresholds.USUAL_VOLTAGE_ERROR,
    ),
    "low_current": Symptom(
        low_current.examine,
        low_current.describe,
        (SNOW, SHADE, LIMIT),
        thresholds.CALL_OUT_SUN_S,
        thresholds.SMALLEST_CURRENT_STEP,
    ),
    "surplus": Symptom(surplus.examine, surplus.describe, (), thresholds.NOTICE_SUN_S, is_exclusive=True),
}


class Kind(NamedTuple):
    release_s: float = thresholds.RELEASE_S  # the least recovery that ends it
    ends_at_night: bool = False
    is_normal: bool = False  # its readings enter the history, which then expects them


KINDS = {
    "limited": Kind(thresholds.NOTICE_RELEASE_S, ends_at_night=True),
    "shading": Kind(thresholds.NOTICE_RELEASE_S, ends_at_night=True, is_normal=True),
    "sensor_shaded": Kind(thresholds.NOTICE_RELEASE_S, ends_at_night=True, is_normal=True),
    "snow": Kind(thresholds.SNOW_RELEASE_S),
}
FAULT = Kind()
