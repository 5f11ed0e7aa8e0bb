"""Takes one reading of a string through its steps: expect, detect, and then learn."""

from typing import cast

from pvedge.models.dataset import UNUSABLE
from pvedge.monitor import quantities, thresholds
from pvedge.monitor.comparison import compare
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.detect.tracker import WrongExpectation
from pvedge.monitor.expect.expectation import Expectation
from pvedge.monitor.expect.sources import Sources
from pvedge.monitor.expect.sun import day_length
from pvedge.monitor.expectations import Case, Expectations
from pvedge.monitor.learn.learner import Learner
from pvedge.monitor.quantities import Output
from pvedge.monitor.screening import follow_change
from pvedge.monitor.settings import SiteSettings
from pvedge.monitor.sight import REASONS
from pvedge.monitor.string_state import StringState
from pvedge.readings import State

# With one of these open, a string still shows its siblings the least that the light offers.
HARMLESS_KINDS = frozenset({"slow_loss", "sensor_shaded", "no_data", "limited", "shading"})


class Judge:
    def __init__(self, state: StringState, site: SiteSettings, learner: Learner, sources: Sources) -> None:
        self.state, self.site, self.learner, self.sources = state, site, learner, sources
        self.expectation: Expectation | None = None  # of the latest reading, if it was light enough to judge
        self._expectations = Expectations(state, site, learner, sources)
        name = state.events.string
        self._has_alike = site.alike or any(it.alike and it.holds(name) for it in site.groups.values())
        sources.shown.is_usable = (
            HARMLESS_KINDS.issuperset(state.events.entries) and not state.change.is_likely
        )

    @property
    def has_sensor(self) -> bool:
        """Whether its model is served an irradiance. A stray value does not make it so."""
        predictor = self.learner.predictor
        return predictor is not None and bool(
            predictor.model.time or self.state.sensors.irradiance.changes > 1
        )

    def assess(self, case: Case) -> tuple[State, str | None]:
        """The sample's state and reason."""
        state, outcome = self.state, self._outcome(case)
        if outcome in REASONS:
            seconds = case.seconds * (outcome != "too_dark" or state.light.is_midday)
            state.sight.see_unjudged(seconds, outcome, state.detector.around.snow.is_winter, state.events)
            return REASONS[outcome].state, outcome
        if outcome != "night" and self.expectation:
            state.sight.see_judged(case.seconds, self.expectation, state.events)
        return cast(State, outcome), None

    def _is_sound(self) -> bool:
        """Whether its siblings may be judged against it."""
        if self.state.sensors.scale.high_since and self.expectation is None and self.sources.is_seasoned:
            return False  # it shows light where nothing else does
        return not self.state.change.is_likely and HARMLESS_KINDS.issuperset(self.state.events.entries)

    def _outcome(self, case: Case) -> str:
        """Returns a state, or else the reason why the reading is not judged."""
        state, own, time, sight = self.state, case.own, case.time, self.state.sight
        is_paused, latitude = time < state.paused_until, self.site.latitude
        day_share = state.light.day_share(time, self.site)
        sensor_works = is_paused or state.sensors.check(
            case.seconds,
            case.step,
            case.measured,
            own,
            self.sources.peak,
            case.impossible,
            day_share,
            None if latitude is None else day_length(time, latitude),
            state.events,
        )
        was_night = state.light.is_dawn(time)
        self._expectations.add(case, sensor_works)
        expectation = case.expectation
        is_lit = expectation and expectation.amount.expected >= thresholds.JUDGED * expectation.peak
        self.expectation = expectation if is_lit else None
        state.detector.around.snow.see_weather(time, case.values, state.inputs)
        is_day = case.sun >= thresholds.NIGHT
        if was_night if is_day else abs(time - state.light.daylight.last_time) > thresholds.PASSING_DARK_S:
            self._end_day(time)  # at dawn too, for a source that is silent at night
        lacks_irradiance = case.x is None and self.has_sensor and (day_share is None or 0.0 < day_share < 1.0)
        if not (is_paused or state.sensors.broken.score or case.is_withheld):
            self._check_missing(case, lacks_irradiance)
        if state.sensors.includes_battery:
            state.detector.end_all(state.events)
            self.sources.shown.is_usable = False
            return "includes_battery"
        if not sight.has_produced:
            sight.has_produced = bool(
                self.sources.peak or (own and own.amount > state.meter.smallest_peak / 4)
            )
        if self._has_alike and own and not is_paused and (state.light.is_midday or not sight.has_produced):
            self._compare_with_alike(case)
        if not is_day:
            if lacks_irradiance:
                return "no_irradiance"
            return sight.in_the_dark(case.seconds, self._is_sun_up(time)) or "night"
        sight.dark_s = 0.0
        if own is None or state.sensors.scale.cusum.kind:
            is_bad = bool(case.impossible or case.is_withheld or own)
            self.sources.shown.is_usable &= not is_bad
            if state.sensors.missing.kind:
                self.learner.pause("pause")
            self._look_for(case, "reverse_current")
            return "bad_data" if is_bad else "no_output_value"
        if is_paused:
            self.sources.shown.is_usable = False
            if self.expectation is not None:
                self.sources.cross_check(time, own, self.expectation)
                now = compare(case, own, self.expectation, state, self.sources)
                state.detector.examine(now, state.events, is_paused=True)
            return "paused"
        if outcome := self._examine(case, own, sensor_works):
            return outcome
        if lacks_irradiance and not (expectation and expectation.knows_sky):
            return "no_irradiance"
        is_learning = self.learner.maturity == "learning" if case.x else not self.sources.peak
        if self.expectation is None:
            if sight.is_idle(case.seconds, True if case.x else self._is_sun_up(time)):
                return "never_produced"
            return "no_reference" if is_learning else "too_dark"
        return "learning" if is_learning else "ok"

    def _is_sun_up(self, time: float) -> bool | None:
        height = self.state.light.height
        return (
            self.sources.siblings.are_working(time) if height is None else height > thresholds.SUN_UP_HEIGHT
        )

    def _check_missing(self, case: Case, lacks_irradiance: bool) -> None:
        sensors, events = self.state.sensors, self.state.events
        if lacks_irradiance:
            sensors.check_missing(case.seconds, case.step, "irradiance", events)
        elif case.own is None and case.sun >= thresholds.BRIGHT:
            sensors.check_missing(case.seconds, case.step, "output", events)
        elif case.own and not sensors.missing.quiet and (case.x or not self.has_sensor):
            sensors.check_missing(case.seconds, case.step, None, events)

    def _examine(self, case: Case, own: Output, sensor_works: bool) -> str | None:
        """Detect, and then learn. Returns `limited`, or the reason why the reading cannot be judged."""
        state, sources = self.state, self.sources
        now = symptom = None
        if self.expectation is not None:
            is_denied = sources.cross_check(case.time, own, self.expectation)
            now = compare(case, own, self.expectation, state, sources)
        elif not sources.peak and own.amount > state.meter.smallest_peak:
            state.detector.end_outage(state.events)  # of a string whose healthy days are not on record
        state.sensors.see_output(case.time, case.seconds, case.step, own, sources.peak, now)
        is_stuck = state.sensors.output_is_suspect(case.step)
        if now is not None and not is_stuck and follow_change(now, own, state, sources):
            sources.drop_from(state.events.entries["sensor_shaded"].event.start)
            sources.shown.is_usable = False
            self._look_for(case, "reverse_current", "outage")
            return "plant_changed"
        if now is not None and not is_stuck:
            try:
                symptom = state.detector.examine(now, state.events)
            except WrongExpectation:
                self.forget("irradiance")
                return None
            if (is_denied or state.sources.refuted_s) and sources.is_refuted(
                case.seconds, is_denied, min(now.light, 1.0)
            ):
                self.forget(now.expectation.source)
                return None
        is_limited = symptom == "limit" or (now is None and quantities.is_on_limit(case.measured))
        if now is not None and (is_limited or "limited" in state.events.entries):
            is_limited |= now.power_ratio < thresholds.NOTICED_LIMIT
            state.accounts.held_back_wh += now.lost_wh(*now.held_back) * is_limited
        sources.shown.is_usable = not state.sensors.amount.is_doubted(case.step) and self._is_sound()
        sources.shown.is_limited = is_limited

        onset = state.detector.abnormal_since if state.events.entries else None
        if onset is not None:
            sources.drop_from(onset)
        elif not (is_stuck or is_limited):
            self._add_to_history(case, own, now, symptom)
        if case.x is not None:
            label = UNUSABLE
            if sensor_works and not (is_stuck or state.sensors.broken.kind):
                label = self.learner.label(
                    case.x, case.seconds, own, case.measured, now, case.prediction, symptom
                )
            self.learner.window.add(
                case.time, case.seconds, state.clock.step or 1.0, case.x, case.measured, label
            )
            if self.learner.is_outgrown:
                self.forget("irradiance")
        return "limited" if is_limited else "bad_data" if state.sensors.repeats_itself(own) else None

    def _look_for(self, case: Case, *symptoms: str) -> None:
        """In a reading that is otherwise not judged."""
        if case.own and self.expectation:
            now = compare(case, case.own, self.expectation, self.state, self.sources)
            self.state.detector.examine(now, self.state.events, only=symptoms)

    def _compare_with_alike(self, case: Case) -> None:
        state, alike = self.state, self.state.alike
        # Another event already tells of a loss, and books it.
        if state.events.entries.keys() <= {"no_data", "slow_loss", "sensor_shaded", alike.cusum.kind}:
            has_watts = quantities.watts(case.measured) is not None
            time = case.time - (state.clock.step or 0.0)  # the others have come this far, in any order
            alike.check(time, self.sources.shown, self.sources.siblings.alike(), has_watts, state.events)

    def _add_to_history(self, case: Case, own: Output, now: Observation | None, symptom: str | None) -> None:
        meter, sources = self.state.meter, self.sources
        if own.amount > max(thresholds.AWAKE * sources.peak, meter.smallest_peak / 4.0):
            meter.learn(case.seconds, case.measured, own.amount)
        # At a fine step, a cloud's edge is gone in a moment, and would only widen the band.
        if sources.wants_row(case.time) and not (
            now and now.step <= thresholds.FINE_STEP_S and now.is_at_cloud_edge
        ):
            has_model = (
                case.prediction and symptom != "surplus" and self.learner.maturity in ("young", "fitted")
            )
            sources.add_row(
                case.time,
                own,
                case.prediction.output if case.prediction and has_model else None,
                case.horizontal,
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
        """A source has turned out wrong, and so has whatever it raised."""
        self.state.detector.end_all(self.state.events)
        self.sources.forget(source)
        if source == "irradiance":
            self.learner.relearn()
