"""Takes the readings that need not be judged, which at one a second are most.

A fault begins with a change of the output. While a healthy string's output and its light hold level, one
reading in `SAMPLE_S` is judged and stands for the others, and any change is judged at once.
"""

import math

from pvedge.monitor import thresholds
from pvedge.monitor.expect.sources import Sources
from pvedge.monitor.expectations import Case, Expectations
from pvedge.monitor.learn.learner import Learner
from pvedge.monitor.quantities import Output
from pvedge.monitor.string_state import StringState

SAMPLE_S = 2 * thresholds.ROUTINE_STEP_S
_SMALL_CURRENT_CHANGE = thresholds.SMALLEST_CURRENT_STEP / 4
_SMALL_VOLTAGE_CHANGE = thresholds.SMALLEST_VOLTAGE_STEP / 2


class Routine:
    __slots__ = ("_expectations", "_healthy_time", "_learner", "_sources", "_state")

    def __init__(
        self, state: StringState, learner: Learner, sources: Sources, expectations: Expectations
    ) -> None:
        self._state, self._learner, self._sources, self._expectations = state, learner, sources, expectations
        self.stop()

    def stop(self) -> None:
        """Have the next reading judged."""
        self._healthy_time = -math.inf

    def review(self, step: float) -> None:
        """After a judged reading: routine ones may follow if it was healthy, and nothing is in doubt."""
        state = self._state
        sensors, steps = state.sensors, state.detector.trackers["low_current"].steps
        must_judge = (
            step > thresholds.ROUTINE_STEP_S
            or sensors.broken.score
            or sensors.missing.score
            or sensors.battery.score
            or state.sources.refuted_s
            or self._sources.has_fixed_voltage
            or not state.detector.is_quiet
        )
        self._healthy_time = -math.inf if must_judge or steps is None else steps.time

    def takes(self, case: Case, own: Output) -> bool:
        """Whether the reading is dealt with. If not, sets the seconds that it is judged for."""
        state, time, step = self._state, case.time, case.step
        if (
            not 0.0 < time - self._healthy_time < SAMPLE_S + step
            or step > thresholds.ROUTINE_STEP_S
            or state.events.entries
            or case.impossible
            or time < state.paused_until
            or not self._is_level(own, step)
        ):
            return False
        sun = self._expectations.light(case)
        if not state.light.stays_steady(sun):
            return False
        if (time + self._sources.turn_s) % SAMPLE_S < case.seconds:  # by the clock alone, so it has no bias
            case.judged_s = SAMPLE_S
            return False
        case.judged_s, state.detector.awake_time = 0.0, time
        self._sources.shown.post(time, own)
        state.sensors.see_unjudged(time, case.seconds, step, case.measured, own)
        self._expectations.add_unjudged(case, sun)
        if case.x is not None and self._learner.window.recording:
            self._learner.window.continue_run(time, step, case.x, case.measured)
        return True

    def _is_level(self, own: Output, step: float) -> bool:
        """Whether the output is near that of the reading before, and no sensor may be stuck."""
        sensors = self._state.sensors
        amount, voltage = sensors.amount.value, sensors.voltage.value
        if not amount or abs(own.amount / amount - 1.0) > _SMALL_CURRENT_CHANGE:
            return False
        if voltage and abs((own.voltage or 0.0) / voltage - 1.0) > _SMALL_VOLTAGE_CHANGE:
            return False
        return (
            own.amount > thresholds.BRIGHT * self._sources.peak > 0.0
            and sensors.amount.seconds < SAMPLE_S - step
            and not (sensors.irradiance.seconds and sensors.irradiance.is_doubted(step))
        )
