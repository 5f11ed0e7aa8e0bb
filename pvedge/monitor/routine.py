"""Takes the readings that need not be judged, which at one a second are most.

A fault begins with a change of the output. While a healthy string's output and its light hold level, one
reading in `SAMPLE_S` is judged and stands for the others, and any change is judged at once.
"""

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
    __slots__ = ("_expectations", "_learner", "_sources", "_state")

    def __init__(
        self, state: StringState, learner: Learner, sources: Sources, expectations: Expectations
    ) -> None:
        self._state, self._learner, self._sources, self._expectations = state, learner, sources, expectations

    def takes(self, case: Case, own: Output) -> bool:
        """Whether the reading is dealt with. If not, sets the seconds that it is judged for."""
        if case.step > thresholds.ROUTINE_STEP_S or not (
            self._is_level(case, own) and self._is_healthy(case)
        ):
            return False
        state, time = self._state, case.time
        sun = self._expectations.light(case)
        if not state.light.stays_steady(sun):
            return False
        if (time + self._sources.turn_s) % SAMPLE_S < case.seconds:  # by the clock alone, so it has no bias
            case.judged_s = SAMPLE_S
            return False
        case.judged_s, state.detector.awake_time = 0.0, time
        state.sensors.see_unjudged(time, case.seconds, case.step, case.measured, own)
        self._expectations.add_unjudged(case, sun)
        if case.x is not None and self._learner.window.recording:
            self._learner.window.continue_run(time, case.step, case.x, case.measured)
        return True

    def _is_level(self, case: Case, own: Output) -> bool:
        sensors = self._state.sensors
        amount, voltage = sensors.amount.value, sensors.voltage.value  # of the reading before
        if not amount or abs(own.amount / amount - 1.0) > _SMALL_CURRENT_CHANGE:
            return False
        if voltage and abs((own.voltage or 0.0) / voltage - 1.0) > _SMALL_VOLTAGE_CHANGE:
            return False
        return (
            own.amount > thresholds.BRIGHT * self._sources.peak > 0.0
            and sensors.amount.seconds < SAMPLE_S - case.step  # or it may be stuck
        )

    def _is_healthy(self, case: Case) -> bool:
        """Whether the last reading to be judged was healthy and unlimited, and nothing is in doubt."""
        state = self._state
        sensors, steps = state.sensors, state.detector.trackers["low_current"].steps
        return (
            steps is not None
            and 0.0 < case.time - steps.time < SAMPLE_S + case.step
            and not (state.events.entries or case.impossible or case.time < state.paused_until)
            and not (sensors.broken.score or sensors.missing.score or sensors.battery.score)
            and not (sensors.irradiance.seconds and sensors.irradiance.is_doubted(case.step))
            and not (state.sources.refuted_s or self._sources.has_fixed_voltage)
            and state.detector.is_quiet
        )
