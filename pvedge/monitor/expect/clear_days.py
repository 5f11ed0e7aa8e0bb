"""What a string makes at each time of day, by its own last weeks: the source that needs nothing else."""

from array import array
from dataclasses import dataclass, field

import numpy as np

from pvedge.models.inputs import Array
from pvedge.monitor import thresholds
from pvedge.monitor.expect.cells import SLOT_S, SLOTS, between_slots, quantiles, rows_a_day, slots
from pvedge.monitor.expect.history import ROW_S

SEASONED_DAYS = 3  # by then a string has most likely seen some sun


class ClearDays:
    def __init__(self, times: Array, amounts: Array, top: float) -> None:
        self.days = 0.0  # the days of history in the fullest slot
        self._clear = self._usual = self._darkest = array("d")  # by slot
        if top:
            recent = times > times[-1] - thresholds.CLEAR_DAYS_S
            cells, values = slots(times[recent]), amounts[recent] / top
            if len(times) > 1 and np.median(np.diff(times)) > 1.2 * SLOT_S:  # a row then stands for two slots
                cells, values = np.append(cells, (cells + 1) % SLOTS), np.tile(values, 2)
            shares = (0.9, 0.5, thresholds.LOW_QUANTILE)
            sizes, found = quantiles(cells, values, SLOTS, shares)
            self.days = float(sizes.max() / rows_a_day(times))
            # An hour that few of the days had light at is dark on the usual one.
            found[1:] *= sizes >= sizes.max() / 3
            self._clear, self._usual, self._darkest = (array("d", row) for row in (found * top).tolist())

    def at(self, time: float) -> tuple[float, float, float]:
        """The amount under a clear sky, under the usual one, and under thick cloud."""
        if not self._clear:
            return 0.0, 0.0, 0.0
        slot, following, along = between_slots(time)
        clear, usual, darkest = self._clear, self._usual, self._darkest
        return (
            clear[slot] + along * (clear[following] - clear[slot]),
            min(usual[slot], usual[following]),
            min(darkest[slot], darkest[following]),
        )


@dataclass(slots=True)
class LastSamples:
    """What the string made some minutes ago, for its first days."""

    time: float = 0.0
    amounts: list[float] = field(default_factory=list)

    def add(self, time: float, amount: float) -> None:
        if abs(time - self.time) >= ROW_S:
            self.time, self.amounts = time, [*self.amounts[-1:], amount]
