"""Follows one string, a reading at a time: check the values, expect, detect, and then learn."""

from dataclasses import replace

from pvedge.models.dataset import UNUSABLE
from pvedge.monitor import quantities, thresholds
from pvedge.monitor.comparison import compare
from pvedge.monitor.detect.detector import Detector
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.detect.tracker import WrongExpectation
from pvedge.monitor.expect.expectation import Expectation
from pvedge.monitor.expect.siblings import Site
from pvedge.monitor.expect.sources import Sources
from pvedge.monitor.expect.sun import Daylight
from pvedge.monitor.expectations import Case, Expectations
from pvedge.monitor.learn.learner import Learner
from pvedge.monitor.learn.nameplate import rated_power
from pvedge.monitor.learn.reference import Reference
from pvedge.monitor.quantities import Output
from pvedge.monitor.settings import MonitorSettings, SiteSettings, StringSettings
from pvedge.monitor.string_state import StringState
from pvedge.monitor.weather import SiteWeather
from pvedge.readings import FAULT_KINDS, Event, Reading, Sample, State

# With one of these open, a string still shows its siblings the least that the light offers.
HARMLESS_KINDS = frozenset({"slow_loss", "sensor_shaded", "no_data", "limited", "shading"})
_NO_SITE_SETTINGS, _NO_NAMEPLATE = SiteSettings(), StringSettings()


class StringMonitor:
    def __init__(self, state: StringState, settings: MonitorSettings, siblings: Site) -> None:
        name = state.events.string
        self.state, self.site = state, settings.sites.get(state.events.site) or _NO_SITE_SETTINGS
        nameplate = self.site.strings.get(name) or _NO_NAMEPLATE
        self.learner = Learner(state.learning, state.detector, state.events, settings, nameplate)
        self.sources = Sources((state.events.site, name), state.sources, self.site, siblings)
        self.sources.shown.step = state.clock.step or 0.0
        self.sources.shown.is_usable = not state.events.entries.keys() - HARMLESS_KINDS
        self.sample: Sample | None = None
        self.seconds = 0.0  # that it stands for
        self.expectation: Expectation | None = None  # of the latest reading, if it was light enough to judge
        self._expectations = Expectations(state, self.site, self.learner, self.sources)
        self._rated = rated_power(nameplate) or 0.0, nameplate.i_mp or 0.0  # the amount in W, and in A

    @property
    def has_sensor(self) -> bool:
        """Whether its model is served an irradiance. A stray value does not make it so."""
        predictor = self.learner.predictor
        return predictor is not None and bool(
            predictor.model.time or self.state.sensors.irradiance.changes > 1
        )

    @property
    def model(self) -> str | None:
        state = self.state
        has_irradiance = state.inputs.time == state.clock.time
        if not has_irradiance and self.expectation and self.expectation.source == "siblings":
            return "siblings"
        if has_irradiance or self.has_sensor:
            return self.learner.predictor.name if self.learner.predictor else None
        return "siblings" if state.sources.siblings else "clear_sky" if state.sources.best else None

    def show(self, time: float, values: dict[str, float]) -> None:
        """Let the siblings see a reading ahead of `observe`."""
        if not self.state.sources.siblings or self.state.plausibility.is_surprise(values):
            return
        if own := self.state.meter.output(quantities.complete(values)):
            self.sources.shown.post(time, own)

    def observe(self, reading: Reading, weather: SiteWeather | None) -> tuple[Sample, list[Event]]:
        state, time = self.state, reading.time
        if state.clock.time is None and state.sources.choice_time:
            self._resume(time)
        seconds = self.seconds = state.clock.advance(time)
        state.events.time, state.events.utc_offset = time, reading.utc_offset
        values, impossible = reading.values.copy(), list(reading.impossible)
        # Nothing can be judged faster than the irradiance is refreshed.
        weather_step = weather.fill(time, values, impossible) if weather else 0.0
        step, refresh_s = state.clock.step or 1.0, state.sensors.irradiance.refresh_s
        if weather_step > step or refresh_s > step:
            step = max(step, weather_step, min(refresh_s, 900.0))
        is_known = state.sources.best > 0.0 or self.learner.predictor is not None
        doubted = state.plausibility.take_unconfirmed(values, is_known)
        measured = quantities.complete(values)
        own = state.meter.output(measured)
        impossible += doubted
        case = Case(time, seconds, step, values, measured, impossible, own)
        self._update_sources(case)
        result = self._assess(case)
        if state.relearn_is_due:
            self.relearn()
        if state.events.entries and state.events.has_fault:
            result = "fault"
        state.accounts.add(seconds, values, doubted)
        if doubted and not is_known:
            values |= doubted
        self.sample = Sample(
            reading.site, reading.string, time, result, self.model, values, reading.utc_offset
        )
        return self.sample, self.take_news()

    def take_news(self) -> list[Event]:
        return self.state.events.take_news()

    def _update_sources(self, case: Case) -> None:
        state, sources, time = self.state, self.sources, case.time
        if state.meter.see_fields(case.measured):
            case.own = state.meter.output(case.measured)
            self._forget_history()
            if (model := self.learner.learned.model) and model.time:  # it was fitted in the other unit
                self.learner.relearn()
        if sources.is_stale(time):
            sources.fit(time, state.detector.doubted_since)
            state.detector.restart_levels()
        sources.see(time, state.clock.step or 0.0, case.own)
        self._set_peak()

    def _set_peak(self) -> None:
        state = self.state
        rated = 0.0 if state.learning.owner_relearned else self._rated[bool(state.meter.in_amperes)]
        self.sources.set_peak(rated, state.meter.smallest_peak)

    def finish_restore(self) -> None:
        """Once the history is filled: work out what is not stored, which the first reading would wait for."""
        self.sources.make_record(self.state.clock.time or 0.0)
        self._set_peak()

    def _assess(self, case: Case) -> State:
        state, own, time = self.state, case.own, case.time
        was_broken, is_paused = state.sensors.broken.kind, time < state.paused_until
        day_share = state.light.day_share(time, self.site)
        sensor_works = is_paused or state.sensors.check(
            case.seconds,
            case.step,
            case.measured,
            own,
            self.sources.peak,
            case.impossible,
            day_share,
            self.sources.has_seen_a_day,
            state.events,
        )
        if state.sensors.broken.kind and not was_broken:
            self._unlearn(state.sensors.broken.since)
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
        if not (is_paused or state.sensors.broken.score):
            self._check_missing(case, lacks_irradiance)
        if state.sensors.includes_battery:
            state.detector.end_all(state.events)
            self.sources.shown.is_usable = False
            return "no_data"
        if not is_day:
            return "no_data" if lacks_irradiance else "night"
        if own is None:
            self.sources.shown.is_usable &= not case.impossible
            if state.sensors.missing.kind:
                self.learner.pause("pause")
            return "no_data"
        if is_paused:
            self.sources.shown.is_usable = False
            if self.expectation is not None:
                self.sources.cross_check(time, own, self.expectation)
                now = compare(case, own, self.expectation, state, self.sources)
                state.detector.examine(now, state.events, is_paused=True)
            return "limited"
        if self._judge(case, own, sensor_works):
            return "limited"
        if lacks_irradiance and not (expectation and expectation.knows_sky):
            return "no_data"
        return (
            "learning" if (self.learner.maturity == "learning" if case.x else not self.sources.peak) else "ok"
        )

    def _check_missing(self, case: Case, lacks_irradiance: bool) -> None:
        sensors, events = self.state.sensors, self.state.events
        if lacks_irradiance:
            sensors.check_missing(case.seconds, case.step, "irradiance", events)
        elif case.own is None and case.sun >= thresholds.BRIGHT:
            sensors.check_missing(case.seconds, case.step, "measurement of the output", events)
        elif case.own and not sensors.missing.quiet and (case.x or not self.has_sensor):
            sensors.check_missing(case.seconds, case.step, None, events)

    def _judge(self, case: Case, own: Output, sensor_works: bool) -> bool:
        """Detect, and then learn. Returns whether the output is limited."""
        state, sources = self.state, self.sources
        now = symptom = None
        if self.expectation is not None:
            is_denied = sources.cross_check(case.time, own, self.expectation)
            now = compare(case, own, self.expectation, state, sources)
        elif not sources.peak and own.amount > state.meter.smallest_peak:
            state.detector.end_outage(state.events)  # of a string whose healthy days are not on record
        state.sensors.see_output(case.time, case.seconds, case.step, own, sources.peak, now)
        is_stuck = state.sensors.output_is_suspect(case.step)
        if now is not None and not is_stuck:
            try:
                symptom = state.detector.examine(now, state.events)
            except WrongExpectation:
                self._forget("irradiance")
                return False
            if (is_denied or state.sources.refuted_s) and sources.is_refuted(
                case.seconds, is_denied, min(now.light, 1.0)
            ):
                self._forget(now.expectation.source)
                return False
        is_limited = symptom == "limit" or (now is None and quantities.is_on_limit(case.measured))
        if now is not None and (is_limited or "limited" in state.events.entries):
            is_limited |= now.power_ratio < thresholds.NOTICED_LIMIT
            state.accounts.held_back_wh += now.lost_wh(*now.held_back) * is_limited
        sources.shown.is_usable = not (
            state.sensors.amount.is_doubted(case.step) or not HARMLESS_KINDS.issuperset(state.events.entries)
        )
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
                self._forget("irradiance")
        return is_limited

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
            )

    def _end_day(self, time: float) -> None:
        state = self.state
        state.detector.end_day(state.events)
        state.detector.around.snow.is_winter = state.light.is_winter(time, self.site)
        state.sensors.missing.reset_if_closed()
        self.learner.end_day()

    def notice_silence(self, silent_s: float, weather: SiteWeather | None) -> list[Event]:
        state, last_time = self.state, self.state.clock.time
        if state.sensors.missing.kind or last_time is None or last_time + silent_s < state.paused_until:
            return []
        if silent_s < max(thresholds.SILENT_S, 4 * (state.clock.step or 900.0)):
            return []
        now = last_time + silent_s
        if silent_s > thresholds.LONGEST_NIGHT_S or self._should_report(now, weather):
            state.events.time = now
            state.sensors.report_silence(last_time, state.events)
        return self.take_news()

    def _should_report(self, time: float, weather: SiteWeather | None) -> bool:
        """Whether it is light enough that the string should be reporting."""
        values: dict[str, float] = {}
        if weather is not None:
            weather.fill(time, values, [])
        if (irradiance := values.get("poa_global", values.get("ghi"))) is not None:
            return irradiance / 1000 >= thresholds.BRIGHT
        light = self.state.light
        return light.sun >= thresholds.BRIGHT or 0.3 < (light.day_share_at(time, self.site) or 0.0) < 0.7

    def band(self) -> float | None:
        """The share of expected power by which the latest reading may be off for long, and be healthy."""
        expectation = self.expectation
        return min(expectation.amount.width, 1.0) if expectation and expectation.knows_sky else None

    def rewind(self, time: float) -> None:
        self.state.clock.time = None
        self.state.light.daylight = Daylight(last_time=time)  # its dawns and dusks were by the old clock
        self.learner.rewind(time)
        self.sources.drop_from(time)
        self.sources.shown.clear()

    def relearn(self) -> None:
        """The owner has changed the plant, and may have taken its irradiance sensor away.

        Nothing can be learned of a dead string, so this waits for the end of an outage.
        """
        self.state.relearn_is_due = "outage" in self.state.events.entries
        if self.state.relearn_is_due:
            return
        self.state.relearned = self.state.clock.time or 0.0
        self.state.learning.owner_relearned = True
        self.learner.relearn()
        self._forget_history()
        self.state.sensors.end_faults(self.state.events)
        self.state.events.close_now(self.state.review)

    def dismiss_drift(self) -> None:
        """The review sees no loss. One that crept in over a week ago was then the expectation's error."""
        detector, old = self.state.detector, self.state.events.time - thresholds.LONGEST_DOUBT_S
        faults = [it for it in detector.trackers.values() if it.cusum.kind in FAULT_KINDS]
        if faults and all(
            it.steps and it.episode and not it.episode.is_sudden and it.episode.onset < old for it in faults
        ):
            self._forget("irradiance" if self.has_sensor else "siblings")

    def keep_only_learning(self) -> None:
        """Drop events, totals, evidence and all that depends on the step. Save it, and feed it no more."""
        old, sources = self.state, self.state.sources
        self.sources.drop_from(old.detector.doubted_since)
        sources.fit_time = sources.fit_until = sources.row_time  # so that the first live row brings a new fit
        self.state = StringState(
            OpenEvents(old.events.site, old.events.string),
            plausibility=old.plausibility,
            meter=replace(old.meter, deadband=0.0),
            inputs=old.inputs,
            light=old.light,
            sources=sources,
            detector=Detector(around=old.detector.around),
            learning=replace(old.learning, reference=Reference(old.learning.reference.physics)),
        )

    def _resume(self, time: float) -> None:
        """At the first reading after a history. Siblings have not been missing while nobody listened."""
        state = self.state
        state.sources.siblings[:] = [(name, time) for name, _ in state.sources.siblings]
        if time - state.light.daylight.last_time > thresholds.CLEAR_DAYS_S:  # the days have another length
            state.light.daylight = Daylight()

    def _unlearn(self, since: float) -> None:
        self.learner.window.retract(since)
        self.sources.drop_from(since)

    def _forget(self, source: str) -> None:
        """A source has turned out wrong, and so has whatever it raised."""
        self.state.detector.end_all(self.state.events)
        self.sources.forget(source)
        if source == "irradiance":
            self.learner.relearn()

    def _forget_history(self) -> None:
        self.state.detector.end_all(self.state.events)
        self.sources.restart()
