"""One string's records, reduced to what the report draws: daily sums, and a curve of bounded length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvedge.models.inputs import Array
from pvedge.outputs.web.views import sums
from pvedge.readings import Event, Key
from pvedge.storage.records import rows
from pvedge.storage.records.additions import Standing
from pvedge.storage.records.reader import Period, Records
from pvedge.times import DAY_S, HOUR_S

_LIMITED_STATES = [rows.STATES.index("limited"), rows.STATES.index("paused")]


@dataclass(frozen=True)
class StringRecord:
    standing: Standing
    unit: str  # `A` for a string that has no power
    first: float  # local times
    last: float
    last_time: float  # `last` in Unix seconds
    offsets: set[int]
    days: Array  # a table of `sums`, with a row for each day
    curve: Array  # a table of `sums`, with a row for each `curve_step` seconds
    curve_step: int
    paused_s: float  # of daylight

    @classmethod
    def read(
        cls, records: Records, key: Key, period: Period, events: Sequence[Event], most_points: int
    ) -> "StringRecord | None":
        """None if it has no day in the period."""
        if not len(days := records.days(key, *period)):
            return None
        standing, table = records.standing(key), records.of_days(key, period)
        has_power = np.isfinite(rows.powers(table)).any(axis=0)
        unit = "W" if has_power.any() or days[:, rows.DAY_ENERGY].any() else "A"
        if has_power.any() and np.isfinite(table[: has_power.argmax(), rows.COLUMN["i_dc"]]).any():
            table = table[
                has_power.argmax() :
            ]  # drop the time when it had only current, which is another unit
            days = days[days[:, rows.DAY] >= rows.local_days(table).min()]
        by_day = _daily_sums(sums.merged(_as_sums(table, unit, events), DAY_S), days, unit)
        local, offsets = centred(table, standing)[:, [rows.TIME, rows.OFFSET]].T
        local = local + offsets
        # An older format left days with no intervals. Such a day counts from midnight to midnight.
        first, last = (
            pick(local) if len(local) and pick(rows.local_days(table)) == day else day * DAY_S + edge
            for pick, day, edge in ((np.min, days[0, rows.DAY], 0), (np.max, days[-1, rows.DAY], DAY_S - 1))
        )
        last_time = last - (offsets[-1] if len(offsets) else standing.utc_offset)
        if standing.last_time and abs(standing.last_time - last_time) < rows.INTERVAL_S:
            last, last_time = last + standing.last_time - last_time, standing.last_time
        span = min(last - first, len(days) * DAY_S)  # a gap takes no points
        step = max(min(sums.step_for(span, most_points), HOUR_S), rows.INTERVAL_S)
        return cls(
            standing,
            unit,
            min(first, last),
            last,
            last_time,
            {int(offset) for offset in np.unique(offsets)} or {standing.utc_offset},
            by_day,
            sums.merged(_as_sums(centred(table, standing), unit, events), step)[-most_points:],
            step,
            float(table[table[:, rows.STATE] == rows.STATES.index("paused"), rows.SECONDS].sum()),
        )

    @property
    def day_numbers(self) -> Array:
        return (sums.times(self.days) + 1e-3) // DAY_S


def centred(intervals: Array, standing: Standing) -> Array:
    """A copy, with each interval's time moved from its start to the middle of its readings."""
    intervals = intervals.copy()
    lengths = intervals[:, rows.SECONDS].clip(0, HOUR_S)
    intervals[:, rows.TIME] += (lengths - (standing.step_s or math.inf)).clip(0) / 2
    return intervals


def _as_sums(table: Array, unit: str, events: Sequence[Event]) -> Array:
    """A row of sums for each interval. While an event is open, a deviation is not the model's error."""

    def column(name: str) -> Array:
        return table[:, rows.COLUMN[name]]

    time, seconds, energy = column("time"), column("seconds"), column("energy_wh")
    measured, expected = rows.powers(table) if unit == "W" else (column("i_dc"), column("i_dc_expected"))
    if unit == "W":  # mean volts times mean amperes are not quite the mean power
        measured = np.where((energy > 0) & (seconds > 0), energy * HOUR_S / seconds.clip(1), measured)
    is_healthy = ~np.isin(column("state"), _LIMITED_STATES)
    for event in (event for event in events if event.kind != "slow_loss"):  # the model adapts to a slow loss
        first, end = np.searchsorted(time, [event.start - rows.INTERVAL_S + 1, event.end or math.inf])
        is_healthy[first:end] = False
    local = table.copy()
    local[:, rows.TIME] += table[:, rows.OFFSET]
    return sums.of_rows(local, measured, expected, is_healthy)


def _daily_sums(of_intervals: Array, days: Array, unit: str) -> Array:
    """A row for each of `days`. Where the intervals do not cover a day, its recorded totals are used."""
    seconds = days[:, rows.DAY_SECONDS].clip(1)
    made, expected = days[:, rows.DAY_ENERGY], days[:, rows.DAY_EXPECTED]
    result = np.zeros((len(days), sums.COLUMNS))
    places = np.searchsorted(days[:, rows.DAY], (sums.times(of_intervals) + 1e-3) // DAY_S)
    result[places.clip(0, len(days) - 1)] = of_intervals
    is_missing = result[:, sums.SECONDS] == 0
    if unit == "W":
        is_missing |= result[:, sums.MEASURED] < (0.99 * made - 1) * HOUR_S
    totals = np.zeros_like(result)
    totals[:, sums.SECONDS], totals[:, sums.TIME] = seconds, seconds * (days[:, rows.DAY] + 0.5) * DAY_S
    totals[:, sums.MEASURED_S], totals[:, sums.MEASURED] = seconds * (made > 0), made * HOUR_S
    is_paired = expected > made / 2
    totals[:, sums.PAIRED_MEASURED], totals[:, sums.PAIRED_EXPECTED] = is_paired * HOUR_S * (made, expected)
    return np.where(is_missing[:, None], totals, result)
