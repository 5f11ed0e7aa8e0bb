"""When a string's model is trained again."""

from dataclasses import dataclass, field

from river.drift import PageHinkley

FIRST_FIT_S = 600.0
FEWEST_ROWS = 3
LEARNING_S = 3600.0
LEAST_NEW_SHARE = 1 / 12  # of the window: less new data than this cannot validate a model
DRIFT_BLOCK_S = 300.0
DRIFT_SLACK = 0.015  # a bias in power that is not worth a training
DRIFT_THRESHOLD = 0.15  # the sum over blocks of the bias beyond that: half an hour at 4%
DRIFT_BLOCKS = 72
CEILING_SEARCH_S = 900.0


@dataclass(slots=True)
class Schedule:
    healthy_s: float = 0.0  # since the string was first seen or told to relearn
    healthy_rows: int = 0
    trained_s: float = 0.0  # `healthy_s` at the last training
    trained_rows: int = 0
    limited_s: float = 0.0  # held back by a limit that the model does not know
    searched_s: float = 0.0  # `limited_s` at the last training
    block_error: float = 0.0
    block_s: float = 0.0
    errors: list[float] = field(default_factory=list)  # the mean error of each block since then
    drifted: bool = False
    retry_s: float = 0.0  # after a training has failed, the next waits until `healthy_s` reaches this
    due: str | None = None  # the reason; it stays until the training is done

    @property
    def is_learning(self) -> bool:
        return self.healthy_s < LEARNING_S

    def add_healthy(self, seconds: float, power_error: float | None, window_s: float) -> None:
        self.healthy_s += seconds
        self.healthy_rows += 1
        if power_error is not None:
            self._look_for_drift(seconds, power_error)
        if not self._can_train():
            return
        new_s = self.healthy_s - self.trained_s
        if new_s >= window_s:
            self.due = "window"
        elif new_s >= max(FIRST_FIT_S, self.trained_s):
            self.due = "startup"  # each time that the data has doubled
        elif self.drifted and new_s >= 2 * LEAST_NEW_SHARE * window_s:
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

    def night(self, window_s: float) -> None:
        if self._can_train() and self.healthy_s - self.trained_s >= LEAST_NEW_SHARE * window_s:
            self.due = "dusk"

    def trained(self, healthy_s: float, healthy_rows: int) -> None:
        """Takes the counts as they were when the job was cut."""
        self.trained_s, self.trained_rows, self.searched_s = healthy_s, healthy_rows, self.limited_s
        self.errors, self.drifted, self.due = [], False, None

    def postpone(self) -> None:
        self.due, self.retry_s = None, self.healthy_s + FIRST_FIT_S

    def _can_train(self, fewest_rows: int = FEWEST_ROWS) -> bool:
        has_rows = self.healthy_rows - self.trained_rows >= fewest_rows
        return not self.due and has_rows and self.healthy_s >= self.retry_s

    def _look_for_drift(self, seconds: float, error: float) -> None:
        self.block_error += seconds * error
        self.block_s += seconds
        if self.block_s < DRIFT_BLOCK_S:
            return
        self.errors = [*self.errors, self.block_error / self.block_s][-DRIFT_BLOCKS:]
        self.block_error = self.block_s = 0.0
        if not self.drifted and max(map(abs, self.errors)) > DRIFT_SLACK:
            self.drifted = _has_drifted(self.errors)


def _has_drifted(errors: list[float]) -> bool:
    """The detector is built anew from the errors, since river can only save its state as a pickle."""
    detector = PageHinkley(min_instances=1, delta=DRIFT_SLACK, threshold=DRIFT_THRESHOLD)
    for error in [0.0] * 24 + errors:  # it compares with its own mean, which must start at no error
        detector.update(error)
        if detector.drift_detected:
            return True
    return False
