"""Keeps one string's model: what serves, what it learns from, and when it starts afresh."""

import math
from collections.abc import Collection
from dataclasses import replace

from pvedge.models.ceiling import PLATEAU
from pvedge.models.dataset import HEALTHY, UNUSABLE
from pvedge.models.inputs import Inputs
from pvedge.models.model import Model, Predictor
from pvedge.monitor import quantities
from pvedge.monitor.detect.detector import Detector, Footing
from pvedge.monitor.detect.residuals import Moment
from pvedge.monitor.learn.nameplate import from_nameplate
from pvedge.monitor.learn.reference import Reference
from pvedge.monitor.learn.schedule import Schedule
from pvedge.monitor.learn.training import Job, Learned, Ticket, Trained
from pvedge.monitor.learn.window import Window
from pvedge.monitor.settings import MonitorSettings, StringSettings
from pvedge.monitor.string_state import Live
from pvedge.readings import OUTPUT_FIELDS

SETTLED_S = 12 * 3600.0  # of healthy daylight; a younger model may well be the one that is wrong
YOUNG_S = 2 * 3600.0
YOUNG_ROWS = 24  # two hours are only eight readings at the slowest step
OUTGROWN_S = 6 * 3600.0  # longer than any shadow on a sensor
ESTABLISHED_S = 48 * 3600.0


class Learner:
    def __init__(self, live: Live, settings: MonitorSettings, nameplate: StringSettings) -> None:
        self.live, self.settings, self.nameplate = live, settings, nameplate
        self.window = Window(settings.training.window_hours * 3600)
        self.learned = Learned()
        self.learned_changed = True
        self.predictor: Predictor | None = None

    @property
    def footing(self) -> Footing:
        model = self.learned.model
        if model is not None and model.time is None:
            return "nameplate"
        if model is None or self.live.schedule.is_learning:
            return "learning"
        schedule = self.live.schedule
        return "young" if schedule.healthy_s < YOUNG_S or schedule.healthy_rows < YOUNG_ROWS else "fitted"

    @property
    def can_outgrow(self) -> bool:
        return self.live.schedule.healthy_s < ESTABLISHED_S

    def serve(self, learned: Learned) -> None:
        self.learned, self.learned_changed = learned, True
        self.predictor = None if learned.model is None else Predictor(learned.model)

    def start_from_nameplate(self, fields: Collection[str]) -> None:
        """Until the first fit, serve the nameplate's model of the fields that have come so far."""
        known = self.learned.model.physics.outputs.keys() if self.learned.model else set[str]()
        new = {name for name in OUTPUT_FIELDS if name in fields} - known
        physics = (
            from_nameplate(self.nameplate, new | known) if new and not self.live.owner_relearned else None
        )
        if physics is not None:
            self.serve(Learned(Model(physics)))

    def restore(self, learned: Learned) -> None:
        if learned.model is not None and learned.model.time is None:
            # The owner may have corrected the nameplate since.
            self.start_from_nameplate(learned.model.physics.outputs)
        else:
            self.serve(learned)

    def add_healthy(self, x: Inputs, moment: Moment) -> float:
        """Take a reading that raised no doubt, and return its label as training data."""
        live = self.live
        if x.low_sun < 0.5 and live.reference.wants(moment.sun, moment.seconds):
            live.reference.add_healthy(
                x, moment.power, moment.time, quantities.watts_per_unit(moment.physics)
            )
        is_near_fault = live.detector.current.band.is_near_fault or live.detector.voltage.band.is_near_fault
        if is_near_fault and live.schedule.trained_s > SETTLED_S:
            return UNUSABLE
        error = (moment.power - moment.offered) / (moment.offered + 0.1 * moment.physics.rated_power)
        live.schedule.add_healthy(moment.seconds, error, self.window.length_s)
        return HEALTHY

    def check_ceiling(self, moment: Moment) -> None:
        """What was taken for the ceiling may have been a limit that has since been lifted."""
        live, model = self.live, self.learned.model
        if moment.power <= moment.ceiling * (1 + PLATEAU) or model is None:
            live.over_ceiling_s = 0.0
            return
        live.over_ceiling_s += moment.seconds
        if live.over_ceiling_s > moment.patience:
            self.serve(
                replace(self.learned, model=replace(model, physics=replace(model.physics, ceiling=None)))
            )

    def outgrow(self, seconds: float) -> None:
        """A surplus that lasts means that a loss was learned, or else that the sensor is dirty.

        A model of a few days gives way. An established one stays, until the owner says otherwise.
        """
        self.live.outgrown_s += seconds
        if self.live.outgrown_s > OUTGROWN_S and self.can_outgrow:
            self.relearn()

    def relearn(self) -> None:
        """Forget what healthy looked like. Energy totals, and what is known of the sensors, stay."""
        live = self.live
        for watch in (*live.detector.watches(), live.reference.watch, live.sensors.broken):
            live.ledger.close_now(watch)
        live.detector, live.reference, live.schedule = Detector(), Reference(), Schedule()
        live.generation += 1
        live.outgrown_s = 0.0
        self.window.drop_after(-math.inf)
        self.serve(Learned())

    def rewind(self, time: float) -> None:
        """Readings from after `time` would pass for the newest, so they go. The model stays."""
        self.window.drop_after(time)
        model = self.learned.model
        if model is not None and model.time is not None and model.time > time:
            self.serve(replace(self.learned, model=replace(model, time=time)))

    def job(self) -> Job:
        live = self.live
        assert live.schedule.due is not None
        return Job(
            live.ledger.site,
            live.ledger.string,
            live.schedule.due,
            Ticket(live.generation, live.schedule.healthy_s, live.schedule.healthy_rows),
            self.window.dataset(),
            self.learned,
            self.settings.model,
            self.nameplate,
            self.settings.narx,
        )

    def finish(self, trained: Trained) -> None:
        live, ticket, model = self.live, trained.ticket, trained.learned.model
        if ticket.generation != live.generation:
            return
        if model is None:
            self.relearn()  # nothing could be learned from these readings, so they must not stay
            return
        live.schedule.trained(ticket.healthy_s, ticket.healthy_rows)
        self.serve(trained.learned)
        if trained.promoted:
            live.network_state = model.blank_state()
            live.detector.current.band.forget_level()
            live.detector.voltage.band.forget_level()
            live.reference.offer(model.physics, ticket.healthy_s)

    def abandon(self, ticket: Ticket) -> None:
        if ticket.generation == self.live.generation:
            self.live.schedule.postpone()
