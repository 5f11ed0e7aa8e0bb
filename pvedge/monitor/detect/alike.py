"""Compares a string with those that the owner says are alike. That needs no healthy past of its own."""

from dataclasses import dataclass, field
from statistics import median

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.episode import Moments
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.expect.history import ROW_S
from pvedge.monitor.expect.outputs import Sibling
from pvedge.times import HOUR_S

LINE = 0.88  # of the others' median; modules, meters and wiring differ by less
EVIDENCE_S = 3 * HOUR_S  # under a high sun, which a row's shadow does not last
DEAD = 0.05


@dataclass(slots=True)
class Alike:
    cusum: Cusum = field(default_factory=Cusum)
    time: float = 0.0  # of the last comparison
    ratio: Moments = field(default_factory=Moments)
    accepted: float = 1.0  # the ratio that the owner has called normal

    def accept(self, events: OpenEvents) -> None:
        if self.cusum.kind:
            self.accepted *= self.ratio.mean
            events.close_now(self.cusum)

    def check(
        self, time: float, own: Sibling, others: list[Sibling], has_watts: bool, events: OpenEvents
    ) -> None:
        """Compare one reading, which must be under a high sun."""
        cusum, seconds = self.cusum, min(abs(time - self.time), max(2 * ROW_S, own.step))
        if seconds < ROW_S or self.accepted < DEAD:
            return
        self.time, made = time, own.at(time)
        outputs = [(one, it) for one in others if one.is_usable and (it := one.at(time))]
        lit = [it for one, it in outputs if it.amount > thresholds.BRIGHT * one.peak > 0.0]
        if made is None or not lit or own.is_limited or any(one.is_limited for one, _ in outputs):
            return
        usual = self.accepted * median(it.amount * (it.voltage or 1.0) for it in lit)
        ratio = max(made.amount * (made.voltage or 1.0) / usual, 0.0)
        self.ratio.add(ratio, 1.0 if cusum.quiet else 0.2)
        # The event ends once half of the loss is gone.
        vote = 1.0 if ratio < (LINE if cusum.kind is None else (1.0 + LINE) / 2) else -1.0
        lost_wh = usual * (1.0 - ratio) * seconds / 3600 * has_watts
        cusum.vote(vote, time, seconds, lost_wh)
        events.add_loss(cusum, lost_wh)
        if cusum.score < EVIDENCE_S:
            return
        if cusum.kind:
            events.close(cusum)
        elif self.ratio.mean < DEAD:
            events.open(
                cusum,
                "below_alike",
                translatable("The string makes next to no power, while those that are alike work."),
                1.0,
            )
        else:
            size = 1.0 - self.ratio.mean
            events.open(
                cusum,
                "below_alike",
                translatable("Power is {size:.0%} below the strings that are alike.").format(size=size),
                size,
            )
