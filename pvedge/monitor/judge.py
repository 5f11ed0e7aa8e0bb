"""Takes one reading of a string through its steps: expect, detect, and then learn."""

from typing import cast

from pvedge.models.dataset import UNUSABLE
from pvedge.monitor import quantities, thresholds
from pvedge.monitor.comparison import compare
from pvedge.monitor.detect.detector import WRONG_MODEL
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.estimator import Estimate, Estimator
from pvedge.monitor.expect.expectation import Expectation
from pvedge.monitor.expect.sources import Sources
from pvedge.monitor.expect.sun import day_length
from pvedge.monitor.learn.learner import Learner
from pvedge.monitor.prepared import PreparedReading
from pvedge.monitor.quantities import Output
from pvedge.monitor.screening import follow_change
from pvedge.monitor.settings import SiteSettings
from pvedge.monitor.sight import REASONS
from pvedge.monitor.string_state import StringState
from pvedge.readings import State

# With one of these open, a string's output is still a lower bound on the light for its siblings.
HARMLESS_KINDS = frozenset({"slow_loss", "sensor_shaded", "no_data", "limited", "shading"})


class Judge:
    def __init__(self, state: StringState, site: SiteSettings, learner: Learner, sources: Sources) -> None:
        self.state, self.site, self.learner, self.sources = state, site, learner, sources
        self.expectation: Expectation | None = None  # of the latest reading, if it was light enough to judge
        self._estimator = Estimator(state, site, learner, sources)
        name = state.events.string
        self._has_alike = site.alike or any(it.alike and it.holds(name) for it in site.groups.values())
        sources.published_output.is_usable = (
            HARMLESS_KINDS.issuperset(state.events.entries) and not state.change.is_likely
        )

    @property
    def has_sensor(self) -> bool:
        """Whether the string has a model that runs on irradiance. One stray value is not enough."""
        predictor = self.learner.predictor
        return predictor is not None and bool(
            predictor.model.time or self.state.sensors.irradiance.changes > 1
        )

    def assess(self, prepared: PreparedReading) -> tuple[State, str | None]:
        """The sample's state and reason."""
        state, outcome = self.state, self._outcome(prepared)
        if outcome in REASONS:
            seconds = prepared.seconds * (outcome != "too_dark" or state.light.is_midday)
            state.sight.see_unjudged(seconds, outcome, state.detector.around.snow.is_winter, state.events)
            return REASONS[outcome].state, outcome
        if outcome != "night" and self.expectation:
            state.sight.see_judged(prepared.seconds, self.expectation, state.events)
        return cast(State, outcome), None

    def _is_sound(self) -> bool:
        """Whether this string may serve as a reference for its siblings."""
        if self.state.sensors.scale.high_since and self.expectation is None and self.sources.is_seasoned:
            return False  # no other source shows any light
        return not self.state.change.is_likely and HARMLESS_KINDS.issuperset(self.state.events.entries)

    def _outcome(self, prepared: PreparedReading) -> str:
        """Returns a state, or else the reason why the reading is not judged."""
        state, own, time, sight = self.state, prepared.own, prepared.time, self.state.sight
        is_paused, latitude = time < state.paused_until, self.site.latitude
        day_share = state.light.day_share(time, self.site)
        sensor_works = is_paused or state.sensors.check(
            prepared.seconds,
            prepared.step,
            prepared.measured,
            own,
            self.sources.peak,
            prepared.impossible,
            day_share,
            None if latitude is None else day_length(time, latitude),
            state.events,
        )
        was_night = state.light.is_dawn(time)
        estimate = self._estimator.estimate(prepared, sensor_works)
        expectation = estimate.expectation
        is_lit = expectation and expectation.amount.expected >= thresholds.JUDGED * expectation.peak
        self.expectation = expectation if is_lit else None
        state.detector.around.snow.see_weather(time, prepared.values, state.inputs)
        is_day = estimate.sun >= thresholds.NIGHT
        if was_night if is_day else abs(time - state.light.daylight.last_time) > thresholds.PASSING_DARK_S:
            self._end_day(time)  # at dawn too, for a source that is silent at night
        lacks_irradiance = (
            estimate.x is None and self.has_sensor and (day_share is None or 0.0 < day_share < 1.0)
        )
        if not (is_paused or state.sensors.broken.score or prepared.is_withheld):
            self._check_missing(prepared, estimate, lacks_irradiance)
        if state.sensors.includes_battery:
            state.detector.end_all(state.events)
            self.sources.published_output.is_usable = False
            return "includes_battery"
        if not sight.has_produced:  # `sources.peak` would count a nameplate too
            least = state.meter.smallest_peak
            sight.has_produced = bool(state.sources.best >= least or (own and own.amount > least / 4))
        if self._has_alike and own and not is_paused and (state.light.is_midday or not sight.has_produced):
            self._compare_with_alike(prepared)
        if not is_day:
            if lacks_irradiance:
                return "no_irradiance"
            return sight.in_the_dark(prepared.seconds, self._is_sun_up(time)) or "night"
        sight.dark_s = 0.0
        if own is None or state.sensors.scale.cusum.kind:
            is_bad = bool(prepared.impossible or prepared.is_withheld or own)
            self.sources.published_output.is_usable &= not is_bad
            if state.sensors.missing.kind:
                self.learner.pause("pause")
            self._look_for(prepared, estimate, "reverse_current")
            return "bad_data" if is_bad else "no_output_value"
        if is_paused:
            self.sources.published_output.is_usable = False
            if self.expectation is not None:
                self.sources.cross_check(time, own, self.expectation)
                now = compare(prepared, estimate, own, self.expectation, state, self.sources)
                state.detector.examine(now, state.events, is_paused=True)
            return "paused"
        if outcome := self._examine(prepared, estimate, own, sensor_works):
            return outcome
        if lacks_irradiance and not (expectation and expectation.knows_sky):
            return "no_irradiance"
        is_learning = self.learner.maturity == "learning" if estimate.x else not self.sources.peak
        if self.expectation is None:
            if sight.is_idle(prepared.seconds, True if estimate.x else self._is_sun_up(time)):
                return "never_produced"
            return "no_reference" if is_learning else "too_dark"
        return "learning" if is_learning else "ok"

    def _is_sun_up(self, time: float) -> bool | None:
        height = self.state.light.height
        return (
            self.sources.siblings.are_working(time) if height is None else height > thresholds.SUN_UP_HEIGHT
        )

    def _check_missing(self, prepared: PreparedReading, estimate: Estimate, lacks_irradiance: bool) -> None:
        sensors, events = self.state.sensors, self.state.events
        if lacks_irradiance:
            sensors.check_missing(prepared.seconds, estimate.step, "irradiance", events)
        elif prepared.own is None and estimate.sun >= thresholds.BRIGHT:
            sensors.check_missing(prepared.seconds, estimate.step, "output", events)
        elif prepared.own and not sensors.missing.quiet and (estimate.x or not self.has_sensor):
            sensors.check_missing(prepared.seconds, estimate.step, None, events)

    def _examine(
        self, prepared: PreparedReading, estimate: Estimate, own: Output, sensor_works: bool
    ) -> str | None:
        """Detect, and then learn. Returns `limited`, or the reason why the reading cannot be judged."""
        state, sources = self.state, self.sources
        now = symptom = None
        if self.expectation is not None:
            is_denied = sources.cross_check(prepared.time, own, self.expectation)
            now = compare(prepared, estimate, own, self.expectation, state, sources)
        elif not sources.peak and own.amount > state.meter.smallest_peak:
            state.detector.end_outage(state.events)  # of a string whose healthy days are not on record
        state.sensors.see_output(prepared.time, prepared.seconds, estimate.step, own, sources.peak, now)
        is_stuck = state.sensors.output_is_suspect(estimate.step)
        if now is not None and not is_stuck and follow_change(now, own, state, sources):
            sources.drop_from(state.events.entries["sensor_shaded"].event.start)
            sources.published_output.is_usable = False
            self._look_for(prepared, estimate, "reverse_current", "outage")
            return "plant_changed"
        if now is not None and not is_stuck:
            symptom = state.detector.examine(now, state.events)
            if symptom == WRONG_MODEL:
                self.forget("irradiance")
                return None
            if (is_denied or state.sources.refuted_s) and sources.is_refuted(
                prepared.seconds, is_denied, min(now.light, 1.0)
            ):
                self.forget(now.expectation.source)
                return None
        is_limited = symptom == "limit" or (now is None and quantities.is_on_limit(prepared.measured))
        if now is not None and (is_limited or "limited" in state.events.entries):
            is_limited |= now.power_ratio < thresholds.NOTICED_LIMIT
            state.accounts.held_back_wh += now.lost_wh(*now.held_back) * is_limited
        sources.published_output.is_usable = (
            not state.sensors.amount.is_doubted(estimate.step) and self._is_sound()
        )
        sources.published_output.is_limited = is_limited

        onset = state.detector.abnormal_since if state.events.entries else None
        if onset is not None:
            sources.drop_from(onset)
        elif not (is_stuck or is_limited):
            self._add_to_history(prepared, estimate, own, now, symptom)
        if estimate.x is not None:
            label = UNUSABLE
            if sensor_works and not (is_stuck or state.sensors.broken.kind):
                label = self.learner.label(
                    estimate.x, prepared.seconds, own, prepared.measured, now, estimate.prediction, symptom
                )
            self.learner.window.add(
                prepared.time, prepared.seconds, state.clock.step or 1.0, estimate.x, prepared.measured, label
            )
            if self.learner.is_outgrown:
                self.forget("irradiance")
        return "limited" if is_limited else "bad_data" if state.sensors.repeats_itself(own) else None

    def _look_for(self, prepared: PreparedReading, estimate: Estimate, *symptoms: str) -> None:
        """Check for just these symptoms, in a reading that is otherwise not judged."""
        if prepared.own and self.expectation:
            now = compare(prepared, estimate, prepared.own, self.expectation, self.state, self.sources)
            self.state.detector.examine(now, self.state.events, only=symptoms)

    def _compare_with_alike(self, prepared: PreparedReading) -> None:
        state, alike = self.state, self.state.alike
        # Another open event books this loss.
        if state.events.entries.keys() <= {"no_data", "slow_loss", "sensor_shaded", alike.cusum.kind}:
            has_watts = quantities.watts(prepared.measured) is not None
            time = prepared.time - (state.clock.step or 0.0)  # the others have come this far, in any order
            alike.check(
                time, self.sources.published_output, self.sources.siblings.alike(), has_watts, state.events
            )

    def _add_to_history(
        self,
        prepared: PreparedReading,
        estimate: Estimate,
        own: Output,
        now: Observation | None,
        symptom: str | None,
    ) -> None:
        meter, sources = self.state.meter, self.sources
        if own.amount > max(thresholds.AWAKE * sources.peak, meter.smallest_peak / 4.0):
            meter.learn(prepared.seconds, prepared.measured, own.amount)
        # At a fine step, a cloud's edge is gone in a moment, and would only widen the band.
        if sources.wants_row(prepared.time) and not (
            now and now.step <= thresholds.FINE_STEP_S and now.is_at_cloud_edge
        ):
            has_model = (
                estimate.prediction and symptom != "surplus" and self.learner.maturity in ("young", "fitted")
            )
            sources.add_row(
                prepared.time,
                own,
                estimate.prediction.output if estimate.prediction and has_model else None,
                estimate.horizontal,
                self.state.detector.around.snow.is_winter,
            )

    def _end_day(self, time: float) -> None:
        state = self.state
        state.detector.end_day(state.events)
        state.detector.around.snow.is_winter = state.light.is_winter(time, self.site)
        state.sensors.missing.reset_if_closed()
        self.learner.end_day()

    def unlearn(self, since: float) -> None:
        self.learner.window.retract(since)
        self.sources.drop_from(since)

    def forget(self, source: str) -> None:
        """End the events that were raised against a source that proved wrong."""
        self.state.detector.end_all(self.state.events)
        self.sources.forget(source)
        if source == "irradiance":
            self.learner.relearn()
