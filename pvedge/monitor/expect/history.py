"""What a string and its siblings made at the same moments, over its last two weeks of production."""

import math
from array import array

import numpy as np

from pvedge.models.inputs import DAY_S, Array
from pvedge.monitor.expect.sibling_outputs import Output

SIBLINGS = 5
# A row is the second of its UTC day, then amount and voltage: the string's own, and each sibling's.
WIDTH = 3 + 2 * SIBLINGS
TIME, AMOUNT, VOLTAGE = 0, 1, 2
ROW_S = 290.0  # a little under five minutes, so that a five-minute logger's jitter skips no row
DAYS_KEPT = 15


def columns(place: int) -> tuple[int, int]:
    """Of the amount and the voltage of the sibling in this place."""
    return 3 + 2 * place, 4 + 2 * place


class History:
    def __init__(self) -> None:
        self.days: dict[int, array[float]] = {}
        self.changed: set[int] = set()  # since they were saved
        self.edits = 0  # other than adding a row

    @property
    def last_time(self) -> float:
        day = max(self.days, default=None)
        return -math.inf if day is None else day * DAY_S + self.days[day][-WIDTH]

    def add(self, own: Output, siblings: list[Output | None]) -> None:
        if own.time - self.last_time < ROW_S:
            return
        day, second = divmod(own.time, DAY_S)
        rows = self.days.setdefault(int(day), array("f"))
        rows.append(second)
        for output in (own, *siblings, *[None] * (SIBLINGS - len(siblings))):
            rows.extend((output.amount, output.voltage or math.nan) if output else (math.nan, math.nan))
        self.changed.add(int(day))
        if len(self.days) > DAYS_KEPT:
            self._replace(min(self.days), np.empty(0))

    def rows(self, before: float) -> Array:
        """With Unix seconds as the time."""
        tables = [self._table(day) for day in sorted(self.days)]
        table = np.concatenate([np.empty((0, WIDTH)), *tables])
        return table[table[:, TIME] < before]

    def drop_from(self, time: float) -> None:
        for day in [day for day in self.days if (day + 1) * DAY_S > time]:
            table = self._table(day)
            self._replace(day, table[table[:, TIME] < time])

    def drop_sibling(self, place: int) -> None:
        for day in list(self.days):
            table = self._table(day)
            table[:, columns(place)] = math.nan
            self._replace(day, table)

    def _table(self, day: int) -> Array:
        table = np.array(self.days[day], np.float64).reshape(-1, WIDTH)
        table[:, TIME] += day * DAY_S
        return table

    def _replace(self, day: int, table: Array) -> None:
        if table.size:
            table[:, TIME] -= day * DAY_S
            self.days[day] = array("f", table.astype(np.float32).tobytes())
        else:
            del self.days[day]
        self.changed.add(day)
        self.edits += 1
