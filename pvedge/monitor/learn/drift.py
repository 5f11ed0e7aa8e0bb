"""Notices a lasting bias in the serving model, with river's Page-Hinkley test."""

from dataclasses import dataclass, field

BLOCK_S = 300.0
BLOCKS_KEPT = 72
SLACK = 0.015  # a bias in power that is not worth a training
THRESHOLD = 0.15  # the sum over blocks of the bias beyond that: half an hour at 4%


@dataclass(slots=True)
class Drift:
    found: bool = False
    errors: list[float] = field(default_factory=list)  # the mean of each block since the last training
    block_error: float = 0.0
    block_s: float = 0.0

    def add(self, seconds: float, error: float) -> None:
        self.block_error += seconds * error
        self.block_s += seconds
        if self.block_s < BLOCK_S:
            return
        self.errors = [*self.errors, round(self.block_error / self.block_s, 4)][-BLOCKS_KEPT:]
        self.block_error = self.block_s = 0.0
        if not self.found and abs(self.errors[-1]) > SLACK:
            self.found = self._test()

    def _test(self) -> bool:
        """The detector is built anew from the errors, since river can only save its state as a pickle."""
        from river.drift import PageHinkley  # only when needed, since it takes a second and 70 MB

        detector = PageHinkley(min_instances=1, delta=SLACK, threshold=THRESHOLD)
        for error in [0.0] * 24 + self.errors:  # it compares with its own mean, which must start at no error
            detector.update(error)
            if detector.drift_detected:
                return True
        return False
