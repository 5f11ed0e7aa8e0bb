"""Keeps one string's model: what serves, what it learns from, and when it starts afresh."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal

from pvedge.models.dataset import HEALTHY, LIMITED, UNUSABLE
from pvedge.models.inputs import Inputs
from pvedge.models.model import Model, Predictor
from pvedge.monitor import quantities, thresholds
from pvedge.monitor.detect.detector import Detector
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.expect.irradiance import Prediction
from pvedge.monitor.learn.nameplate import from_nameplate
from pvedge.monitor.learn.reference import Reference
from pvedge.monitor.learn.schedule import Schedule
from pvedge.monitor.learn.training import AUTO_NETWORKS, Job, Learned, Ticket, Trained
from pvedge.monitor.learn.window import Window
from pvedge.monitor.quantities import Output
from pvedge.monitor.settings import MonitorSettings, StringSettings
from pvedge.readings import OUTPUT_FIELDS

SETTLED_S = 12 * 3600.0  # of healthy daylight; a younger model may well be the one that is wrong
YOUNG_S = 2 * 3600.0
YOUNG_ROWS = 24  # two hours are only eight readings at the slowest step
FIRST_SUN = 0.05  # kW/m²; the first model is fitted to no less
# A surplus that outlasts a third of a model's age, within these bounds, means that the model is wrong.
OUTGROWN_S = (6 * 3600.0, 60 * 3600.0)
LEARNED_LOSS = 0.055  # of current; a reading that is lower may be no fault, but is too like one to be learned
LEARNED_VOLTAGE_LOSS = 0.04

# What the model rests on: a nameplate alone, a fit to the first hour, to the second, or to more.
Maturity = Literal["nameplate", "learning", "young", "fitted"]


@dataclass(slots=True)
class LearningState:
    network_state: list[float] = field(default_factory=list)
    reference: Reference = field(default_factory=Reference)
    schedule: Schedule = field(default_factory=Schedule)
    generation: int = 0  # how often the model has been learned afresh
    owner_relearned: bool = False  # then the nameplate no longer applies
    outgrown_s: float = 0.0  # of daylight with far more output than the model allows


class Learner:
    def __init__(
        self,
        state: LearningState,
        detector: Detector,
        events: OpenEvents,
        settings: MonitorSettings,
        nameplate: StringSettings,
    ) -> None:
        self.state, self.settings, self.nameplate = state, settings, nameplate
        self._detector, self._events = detector, events
        self.window = Window(settings.training.window_hours * 3600)
        self.learned = Learned()
        self.learned_changed = True
        self.predictor: Predictor | None = None

    @property
    def maturity(self) -> Maturity:
        model = self.learned.model
        if model is not None and model.time is None:
            return "nameplate"
        if model is None or self.state.schedule.is_learning:
            return "learning"
        schedule = self.state.schedule
        return "young" if schedule.healthy_s < YOUNG_S or schedule.healthy_rows < YOUNG_ROWS else "fitted"

    @property
    def is_young(self) -> bool:
        return self.state.schedule.healthy_s < 1.5 * SETTLED_S

    @property
    def is_outgrown(self) -> bool:
        """A surplus that lasts means that a loss was learned, or that the sensor has changed for good."""
        shortest, longest = OUTGROWN_S
        return self.state.outgrown_s > min(max(self.state.schedule.healthy_s / 3.0, shortest), longest)

    def serve(self, learned: Learned) -> None:
        self.learned, self.learned_changed = learned, True
        self.predictor = None if learned.model is None else Predictor(learned.model)

    def start_from_nameplate(self, fields: Collection[str]) -> None:
        """Until the first fit, serve the nameplate's model of the fields that have come so far."""
        known = self.learned.model.physics.outputs.keys() if self.learned.model else set[str]()
        new = {name for name in OUTPUT_FIELDS if name in fields} - known
        physics = (
            from_nameplate(self.nameplate, new | known) if new and not self.state.owner_relearned else None
        )
        if physics is not None:
            self.serve(Learned(Model(physics)))

    def restore(self, learned: Learned) -> None:
        if learned.model is not None and learned.model.time is None:
            # The owner may have corrected the nameplate since.
            self.start_from_nameplate(learned.model.physics.outputs)
        else:
            self.serve(learned)

    def label(
        self,
        x: Inputs,
        seconds: float,
        own: Output,
        measured: dict[str, float],
        now: Observation | None,
        prediction: Prediction | None,
        symptom: str | None,
    ) -> float:
        """Take in a reading that the detector has seen, and return its label as training data."""
        state = self.state
        if self.predictor is None:
            if x.sun < FIRST_SUN or own.amount <= 0 or quantities.is_on_limit(measured):
                return UNUSABLE
            state.schedule.add_healthy(seconds, None, self.window.length_s)
            return HEALTHY
        if now is None or prediction is None:
            return UNUSABLE
        power = own.amount * (own.voltage or 1.0)
        if "sensor_shaded" in self._events.entries:
            state.outgrown_s += seconds
        # Such readings teach the model nothing, but show where the inverter's ceiling is.
        if symptom == "limit" or "limited" in self._events.entries or self._detector.loss_is_flat:
            if not (now.at_ceiling or now.at_limit):
                state.schedule.add_limited(seconds)
            return LIMITED
        # A gradual loss against a first fit is usually the fit's error, so it is learned.
        is_doubted = (
            self._detector.has_step if now.expectation.is_provisional else not self._detector.is_quiet
        )
        if symptom or is_doubted or self._events.has_fault or x.sun < thresholds.JUDGED:
            return UNUSABLE
        if x.sun > thresholds.BRIGHT:
            state.outgrown_s = 0.0
        physics = self.predictor.model.physics
        if x.low_sun < 0.5 and state.reference.wants(x.sun, seconds):
            state.reference.add_healthy(x, power, now.time, quantities.watts_per_unit(physics))
        model, slack = prediction.output, 1.0 + (0.3 if now.sun_is_low else 0.03) / x.sun
        is_low = own.amount < model.amount * (1.0 - LEARNED_LOSS * slack) or (
            own.voltage
            and model.voltage
            and own.voltage < model.voltage * (1.0 - LEARNED_VOLTAGE_LOSS * slack)
        )
        if is_low and state.schedule.trained_s > SETTLED_S:
            return UNUSABLE
        offered = model.amount * (model.voltage or 1.0)
        error = (power - offered) / (offered + 0.1 * physics.rated_power)
        state.schedule.add_healthy(seconds, error, self.window.length_s)
        return HEALTHY

    def pause(self, reason: str) -> None:
        self.state.schedule.pause(reason, self.window.length_s)

    def end_day(self) -> None:
        self.state.reference.end_day(self._events)
        self.pause("dusk")
        if self.predictor is not None:
            self.state.network_state = self.predictor.model.blank_state()

    def relearn(self) -> None:
        """Forget the model, and all that it was trained on."""
        state = self.state
        state.reference.end_notice(self._events)
        state.reference, state.schedule = Reference(), Schedule()
        state.generation += 1
        state.outgrown_s = 0.0
        self.window.drop_after(-math.inf)
        self.serve(Learned())

    def rewind(self, time: float) -> None:
        """Readings from after `time` would pass for the newest, so they go. The model stays."""
        self.window.drop_after(time)
        model = self.learned.model
        if model is not None and model.time is not None and model.time > time:
            self.serve(replace(self.learned, model=replace(model, time=time)))

    def job(self) -> Job:
        state = self.state
        assert state.schedule.due is not None
        resting = tuple(
            name
            for place, name in enumerate(AUTO_NETWORKS)
            if name != self.learned.leader and not state.schedule.has_turn(place / len(AUTO_NETWORKS))
        )
        return Job(
            self._events.site,
            self._events.string,
            state.schedule.due,
            Ticket(state.generation, state.schedule.healthy_s, state.schedule.healthy_rows),
            self.window.extract(),
            self.learned,
            self.settings.model,
            self.nameplate,
            self.settings.narx,
            resting,
        )

    def finish(self, trained: Trained) -> None:
        state, ticket, model = self.state, trained.ticket, trained.learned.model
        if ticket.generation != state.generation:
            return
        if model is None:
            self.relearn()  # nothing could be learned from these readings, so they must not stay
            return
        state.schedule.trained(ticket.healthy_s, ticket.healthy_rows)
        self.serve(trained.learned)
        if trained.promoted:
            state.network_state = model.blank_state()
            self._detector.restart_levels()
            state.reference.offer(model.physics, ticket.healthy_s)

    def abandon(self, ticket: Ticket) -> None:
        if ticket.generation == self.state.generation:
            self.state.schedule.postpone()
