"""Where a site's strings see each other's recent output. None of it is stored."""

from bisect import bisect_left
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from pvedge.monitor import quantities

KEPT = 32  # outputs before the latest judged one, for siblings whose readings arrive a little late
_TIME = attrgetter("time")


class Output(NamedTuple):
    time: float
    amount: float  # W, or A for a string that tells no power
    voltage: float | None

    @classmethod
    def of(cls, time: float, values: dict[str, float]) -> "Output | None":
        watts = quantities.watts(values)
        amount = values.get("i_dc") if watts is None else watts
        return None if amount is None else cls(time, amount, quantities.complete(values).get("v_dc"))


@dataclass(slots=True)
class Sibling:
    outputs: list[Output] = field(default_factory=list)
    step: float = 0.0
    is_fit: bool = True  # as a yardstick: not faulty, limited or stuck
    is_doubted: bool = False  # good enough to judge by, but not to learn from

    def post(self, output: Output) -> None:
        if not self.outputs or output.time > self.outputs[-1].time:
            self.outputs.append(output)

    def drop_old(self, time: float) -> None:
        del self.outputs[: max(0, bisect_left(self.outputs, time, key=_TIME) - KEPT)]

    def at(self, time: float) -> Output | None:
        after = bisect_left(self.outputs, time, key=_TIME)
        around = self.outputs[max(0, after - 1) : after + 1]
        nearest = min(around, key=lambda output: abs(output.time - time), default=None)
        # One step ago is a reading that went missing, and no stand-in for it.
        return nearest if nearest and abs(nearest.time - time) <= max(2.0, 0.95 * self.step) else None

    def is_due(self, time: float) -> bool:
        return bool(self.outputs) and 0.9 * self.step < time - self.outputs[-1].time < 2.5 * self.step


Board = dict[str, Sibling]
