"""Follows one string, a reading at a time: screens its values, has them judged, and keeps its totals."""

from dataclasses import replace

from pvedge.monitor import quantities, thresholds
from pvedge.monitor.detect.change import Change
from pvedge.monitor.detect.detector import Detector
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.expect.expectation import Expectation
from pvedge.monitor.expect.siblings import Site
from pvedge.monitor.expect.sources import Sources
from pvedge.monitor.expect.sun import Daylight
from pvedge.monitor.judge import Judge
from pvedge.monitor.learn.learner import Learner
from pvedge.monitor.learn.nameplate import rated_power
from pvedge.monitor.learn.reference import Reference
from pvedge.monitor.prepared import PreparedReading
from pvedge.monitor.quantities import Output
from pvedge.monitor.screening import is_false, without_output
from pvedge.monitor.settings import MonitorSettings, SiteSettings
from pvedge.monitor.sight import Sight
from pvedge.monitor.string_state import StringState
from pvedge.monitor.weather import SiteWeather
from pvedge.readings import FAULT_KINDS, Event, Reading, Sample
from pvedge.times import DAY_S

_NO_SITE_SETTINGS = SiteSettings()


class StringMonitor:
    def __init__(self, state: StringState, settings: MonitorSettings, siblings: Site) -> None:
        name = state.events.string
        self.state, self.site = state, settings.sites.get(state.events.site) or _NO_SITE_SETTINGS
        nameplate = self.site.nameplate(name)
        self.learner = Learner(state.learning, state.detector, state.events, settings, nameplate)
        self.sources = Sources((state.events.site, name), state.sources, self.site, siblings)
        self.sources.published_output.relearned = state.relearned
        self.sources.published_output.step = state.clock.step or 0.0
        self._judge = Judge(state, self.site, self.learner, self.sources)
        self.sample: Sample | None = None
        self.seconds = 0.0  # that the sample stands for
        self._rated = rated_power(nameplate) or 0.0, nameplate.i_mp or 0.0  # the amount in W, and in A

    @property
    def has_sensor(self) -> bool:
        return self._judge.has_sensor

    @property
    def expectation(self) -> Expectation | None:
        return self._judge.expectation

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
            self.sources.published_output.post(time, own)

    def observe(self, reading: Reading, weather: SiteWeather | None) -> tuple[Sample, list[Event]]:
        state, time = self.state, reading.time
        if state.clock.time is None and state.sources.choice_time:
            self._resume(time)
        earlier = state.clock.time or 0.0
        seconds = self.seconds = state.clock.advance(time)
        state.events.time, state.events.utc_offset = time, reading.utc_offset
        values, impossible = reading.values.copy(), list(reading.impossible)
        # Nothing can be judged faster than the irradiance is refreshed.
        weather_step = weather.fill(time, values, impossible) if weather else 0.0
        step, refresh_s = state.clock.step or 1.0, state.sensors.irradiance.refresh_s
        if weather_step > step or refresh_s > step:
            step = max(step, weather_step, min(refresh_s, 900.0))
        is_known = state.sources.best > 0.0 or self.learner.predictor is not None
        had_fault = "sensor" in state.events.entries
        if is_withheld := is_false(values, seconds, step, state, self.sources, self.site, self.expectation):
            values = without_output(values)
        doubted = state.plausibility.take_unconfirmed(values, is_known)
        measured = quantities.complete(values)
        own = self._update_sources(time, measured)
        impossible += doubted
        prepared = PreparedReading(time, seconds, step, values, measured, impossible, own, is_withheld)
        prepared = self._in_step_with_siblings(prepared, earlier)
        result, reason = self._judge.assess(prepared)
        if prepared.time != time:
            quantities.carry_expected(prepared.measured, values)
        if state.sensors.repeats_itself(own):
            values = without_output(values)
        if state.events.entries:
            if not had_fault and "sensor" in state.events.entries:
                event = state.events.entries["sensor"].event
                # With a wrong scale, the previous night's noise was taken for output too.
                self._judge.unlearn(event.start - DAY_S / 2 * (event.cause == "wrong_scale"))
            if time < state.paused_until:  # a pause is how the owner says that the plant was not changed
                state.events.close_now(state.change.cusum)
            elif state.change.is_accepted(state.events):
                self.relearn()
        if state.relearn_is_due:
            self.relearn()
        if state.events.entries and state.events.has_fault:
            result = "fault"
        state.accounts.add(
            seconds, values | reading.values if state.books_all and not doubted else values, doubted
        )
        if doubted and not is_known:
            values |= doubted
        self.sample = Sample(
            reading.site, reading.string, time, result, self.model, values, reading.utc_offset, reason
        )
        return self.sample, self.take_news()

    def take_news(self) -> list[Event]:
        return self.state.events.take_news()

    def _update_sources(self, time: float, measured: dict[str, float]) -> Output | None:
        """Returns the string's output."""
        state, sources = self.state, self.sources
        own = state.meter.output(measured)
        if state.meter.see_fields(measured):
            own = state.meter.output(measured)
            self._forget_history()
            if (model := self.learner.learned.model) and model.time:  # it was fitted in the other unit
                self.learner.relearn()
        if sources.is_stale(time):
            sources.fit(time, state.detector.doubted_since)
            state.detector.restart_levels()
        sources.see(time, state.clock.step or 0.0, own)
        self._set_peak()
        return own

    def _in_step_with_siblings(self, prepared: PreparedReading, earlier: float) -> PreparedReading:
        """If the siblings have only reached the previous reading's time, that reading is judged instead."""
        state = self.state
        before, has_light = state.last_measured, "poa_global" in prepared.values or "ghi" in prepared.values
        state.last_measured = prepared.measured if state.sources.siblings and not has_light else {}
        is_comparable = before and state.last_measured and prepared.time - earlier <= 2.5 * prepared.step
        if is_comparable and self.sources.siblings.are_behind(prepared.time, earlier):
            return replace(prepared, time=earlier, measured=before, own=state.meter.output(before))
        return prepared

    def _set_peak(self) -> None:
        state = self.state
        rated = 0.0 if state.learning.owner_relearned else self._rated[bool(state.meter.in_amperes)]
        self.sources.set_peak(rated, state.meter.smallest_peak)

    def finish_restore(self) -> None:
        """Compute what is not stored, so that the first reading need not. Call it after the history."""
        self.sources.make_record()
        self._set_peak()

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
        self.sources.published_output.clear()

    def relearn(self) -> None:
        """The owner has changed the plant, and may have taken its irradiance sensor away.

        Nothing can be learned of a dead string, so this waits for the end of an outage.
        """
        self.state.relearn_is_due = "outage" in self.state.events.entries
        if self.state.relearn_is_due:
            return
        self.sources.published_output.relearned = self.state.relearned = self.state.clock.time or 0.0
        self.state.learning.owner_relearned = True
        self.learner.relearn()
        self._forget_history()
        self.state.sensors.end_faults(self.state.events)
        for cusum in (self.state.review, self.state.change.cusum):
            self.state.events.close_now(cusum)
        self.state.change = Change()
        self.state.plausibility.largest.clear()

    def accept(self) -> None:
        """The owner calls an alarm false: all events end, and what the string does now is learned."""
        state, was_dead = self.state, "outage" in self.state.events.entries
        state.detector.end_all(state.events)
        state.events.close_now(state.review)
        state.alike.accept(state.events)
        self.relearn()
        state.sources.may_be_dead = was_dead

    def dismiss_drift(self) -> None:
        """The review sees no loss, so a gradual one over a week old was the expectation's error. End it."""
        detector, old = self.state.detector, self.state.events.time - thresholds.LONGEST_DOUBT_S
        faults = [it for it in detector.trackers.values() if it.cusum.kind in FAULT_KINDS]
        if faults and all(
            it.steps and it.episode and not it.episode.is_sudden and it.episode.onset < old for it in faults
        ):
            self._judge.forget("irradiance" if self.has_sensor else "siblings")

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
            sight=Sight(sharpness=old.sight.sharpness, sharpness_s=old.sight.sharpness_s),
            sources=sources,
            detector=Detector(around=old.detector.around),
            learning=replace(old.learning, reference=Reference(old.learning.reference.physics)),
        )

    def _resume(self, time: float) -> None:
        """Called at the first reading after an imported history. The gap does not count against siblings."""
        state = self.state
        state.sources.siblings[:] = [(name, time) for name, _ in state.sources.siblings]
        if time - state.light.daylight.last_time > thresholds.CLEAR_DAYS_S:  # the days have another length
            state.light.daylight = Daylight()

    def _forget_history(self) -> None:
        self.state.detector.end_all(self.state.events)
        self.sources.restart()
