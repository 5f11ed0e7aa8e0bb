"""Decides what a daylight reading shows, whatever its expectation rests on. `table.py` has the rules."""

import math
from collections.abc import Container
from dataclasses import dataclass, field

from pvedge.monitor import thresholds
from pvedge.monitor.detect.explanations import Surroundings
from pvedge.monitor.detect.observation import HEALTHY, Observation
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.detect.table import FAULT, KINDS, SYMPTOMS
from pvedge.monitor.detect.tracker import Tracker
from pvedge.readings import FAULT_KINDS

WRONG_MODEL = "wrong_model"  # a gradual loss against a model so new that it is more likely the model's error


@dataclass(slots=True)
class Detector:
    trackers: dict[str, Tracker] = field(default_factory=dict)  # by symptom
    around: Surroundings = field(default_factory=Surroundings)
    awake_time: float = 0.0  # when the string last made a fair output

    def __post_init__(self) -> None:
        if unknown := self.trackers.keys() - SYMPTOMS.keys():  # an open event with no tracker could never end
            raise ValueError(f"there is no symptom {min(unknown)!r}")
        self.trackers = {name: self.trackers.get(name) or Tracker() for name in SYMPTOMS}

    def examine(
        self, now: Observation, events: OpenEvents, is_paused: bool = False, only: Container[str] = SYMPTOMS
    ) -> str | None:
        """Raise and end events. Returns the exclusive symptom that the reading shows, `WRONG_MODEL` or None.

        During a pause, open faults go on costing and can end, and only a danger is raised.
        """
        self.around.snow.see_output(now)
        # At slow steps, a storm between two readings can pass for an outage unless the light is bright.
        is_sure = now.step <= thresholds.FINE_STEP_S or now.expectation.knows_sky
        if now.amount > (thresholds.BRIGHT if is_sure else thresholds.SUNLIT) * now.expectation.peak:
            self.awake_time = now.time
        for name, symptom in SYMPTOMS.items():
            if now.at_ceiling and not symptom.is_exclusive:
                return "limit"
            finding, tracker = symptom.examine(now) if name in only else None, self.trackers[name]
            if finding is None or (finding is HEALTHY and tracker.episode is None):
                continue
            is_followed = not is_paused or symptom.is_dangerous or tracker.cusum.kind in FAULT_KINDS
            if is_followed and tracker.update(symptom, now, finding, self.around, events):
                return WRONG_MODEL
            if symptom.is_exclusive and finding is not HEALTHY:
                return name
        if self.around.shadows.known and self.is_quiet and now.power_ratio > 1.0 - thresholds.CURRENT_MARGIN:
            self.around.shadows.see_health(now)
        return None

    def levels(self, symptom: str, time: float) -> tuple[float, float]:
        """The ratio to expect now of a healthy string, and the same with the symptom's open loss."""
        tracker = self.trackers[symptom]
        healthy, has_loss = tracker.healthy(time), tracker.cusum.kind not in (None, "limited")
        return healthy, healthy - tracker.episode.size if has_loss and tracker.episode else healthy

    @property
    def voltage_noise(self) -> float:
        steps, smallest = self.trackers["low_voltage"].steps, thresholds.SMALLEST_VOLTAGE_STEP
        return (steps.width(smallest) if steps else smallest) / 2.0

    def end_outage(self, events: OpenEvents) -> None:
        for tracker in self.trackers.values():
            if tracker.cusum.kind == "outage":
                tracker.close(self.around, events)

    @property
    def abnormal_since(self) -> float | None:
        """The onset of the earliest open event whose readings must not enter the history."""
        onsets = [
            tracker.episode.onset
            for tracker in self.trackers.values()
            if tracker.episode and tracker.cusum.kind and not KINDS.get(tracker.cusum.kind, FAULT).is_normal
        ]
        return min(onsets, default=None)

    @property
    def doubted_since(self) -> float:
        """The onset of the earliest evidence that has begun to matter."""
        onsets = (
            tracker.episode.onset
            for name, tracker in self.trackers.items()
            if tracker.episode
            and (tracker.cusum.kind or tracker.cusum.score > thresholds.DOUBT * SYMPTOMS[name].evidence)
        )
        return min(onsets, default=math.inf)

    @property
    def is_quiet(self) -> bool:
        """Whether there is neither an event nor any evidence for one."""
        for tracker in self.trackers.values():  # `any` is slower, at every judged reading
            if tracker.episode or (tracker.steps and tracker.steps.candidate):
                return False
        return True

    @property
    def loss_is_flat(self) -> bool:
        episode = self.trackers["low_current"].episode
        return episode is not None and episode.is_flat

    @property
    def has_step(self) -> bool:
        """Whether there is a sudden loss, or a candidate for one."""
        return any(
            (tracker.episode and tracker.episode.is_sudden) or (tracker.steps and tracker.steps.candidate)
            for tracker in self.trackers.values()
        )

    def restart_levels(self) -> None:
        for tracker in self.trackers.values():
            if tracker.steps:
                tracker.steps.restart()

    def end_day(self, events: OpenEvents) -> None:
        for tracker in self.trackers.values():
            if KINDS.get(tracker.cusum.kind or "", FAULT).ends_at_night:
                tracker.close(self.around, events)

    def end_all(self, events: OpenEvents) -> None:
        for tracker in self.trackers.values():
            events.close_now(tracker.cusum)
        self.trackers = {name: Tracker() for name in SYMPTOMS}
