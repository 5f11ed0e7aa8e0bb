"""When a string's model is trained again."""

import math
from dataclasses import dataclass, field

from pvedge.monitor.learn.drift import Drift

FIRST_FIT_S = 600.0
FEWEST_ROWS = 3
LEARNING_S = 3600.0
LEAST_NEW_SHARE = 1 / 12  # of the window: less new data than this cannot validate a model
CEILING_SEARCH_S = 900.0
LONGEST_REST_S = 64 * 3600.0  # of healthy daylight: a week or two, in which a shadow moves little


@dataclass(slots=True)
class Schedule:
    healthy_s: float = 0.0  # since the string was first seen or told to relearn
    healthy_rows: int = 0
    trained_s: float = 0.0  # `healthy_s` at the last training
    trained_rows: int = 0
    limited_s: float = 0.0  # held back by a limit that the model does not know
    searched_s: float = 0.0  # `limited_s` at the last training
    drift: Drift = field(default_factory=Drift)
    retry_s: float = 0.0  # after a training has failed, the next waits until `healthy_s` reaches this
    due: str | None = None  # the reason; it stays until the training is done

    @property
    def is_learning(self) -> bool:
        return self.healthy_s < LEARNING_S

    def add_healthy(self, seconds: float, power_error: float | None, window_s: float) -> None:
        self.healthy_s += seconds
        self.healthy_rows += 1
        if power_error is not None:
            self.drift.add(seconds, power_error)
        if not self._can_train():
            return
        new_s = self.healthy_s - self.trained_s
        if new_s >= window_s:
            self.due = "window"
        elif new_s >= max(FIRST_FIT_S, self.trained_s):
            self.due = "startup"  # each time that the data has doubled
        elif self.drift.found and new_s >= 2 * LEAST_NEW_SHARE * window_s:
            self.due = "drift"

    def add_limited(self, seconds: float) -> None:
        """Look for a ceiling soon, and then ever more rarely."""
        self.limited_s += seconds
        if (
            self._can_train(fewest_rows=0)
            and self.trained_s
            and self.limited_s >= 2 * self.searched_s + CEILING_SEARCH_S
        ):
            self.due = "drift"

    def pause(self, reason: str, window_s: float) -> None:
        """No more daylight is coming today, so train on what there is."""
        if self._can_train() and self.healthy_s - self.trained_s >= LEAST_NEW_SHARE * window_s:
            self.due = reason

    def has_turn(self, place: float) -> bool:
        """Whether a network that is behind is tried again now. `place`, from 0 to 1, staggers several.

        Its rests double as the model ages, and so last from a quarter to half of that age.
        """
        rest_s = LONGEST_REST_S / 2 ** max(math.ceil(math.log2(2 * LONGEST_REST_S / (self.healthy_s + 1))), 0)
        return math.floor(self.healthy_s / rest_s - place) > math.floor(self.trained_s / rest_s - place)

    def trained(self, healthy_s: float, healthy_rows: int) -> None:
        """Takes the counts as they were when the job was made."""
        self.trained_s, self.trained_rows, self.searched_s = healthy_s, healthy_rows, self.limited_s
        self.drift, self.due = Drift(), None

    def postpone(self) -> None:
        self.due, self.retry_s = None, self.healthy_s + FIRST_FIT_S

    def _can_train(self, fewest_rows: int = FEWEST_ROWS) -> bool:
        has_rows = self.healthy_rows - self.trained_rows >= fewest_rows
        return not self.due and has_rows and self.healthy_s >= self.retry_s
