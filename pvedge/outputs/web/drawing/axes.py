"""Axes with round ticks. Times are local seconds: Unix time plus the offset."""

import math
from dataclasses import dataclass, replace
from time import gmtime, strftime

import numpy as np

from pvedge.language import number
from pvedge.models.inputs import Array
from pvedge.outputs import formatting
from pvedge.outputs.periods import CalendarPeriod
from pvedge.times import DAY_S, HOUR_S

MAX_TICKS = 8  # a narrow chart shows every second label
PIXELS_PER_DAY = 260
SCROLLED_FROM_S = 4 * DAY_S
_TICK_STEPS = (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, *(hours * HOUR_S for hours in (1, 2, 3, 6, 12)))
_DAY_STEPS = (1, 2, 4, 7, 14)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: list[tuple[float, str]]
    lines: list[float]
    step: float  # the smallest difference that is drawn
    label: str = ""
    is_time: bool = False
    by_month: bool = False  # whether each bar is a month
    pixels: int | None = None  # the least width, beyond which the chart scrolls

    def share(self, value: float) -> float:
        return min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)


def number_axis(low: float, high: float, label: str = "") -> Axis:
    if not high > low:
        high = low + 1
    rough = (high - low) / 5.5
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= rough)
    values = _multiples(low, high, step)
    ticks = [(value, number(f"{value:z,.10g}")) for value in values]
    return Axis(low, high, ticks, values, (high - low) / 2000, label)


def time_axis(start: float, end: float, *, scroll: bool = False, whole_days: bool = False) -> Axis:
    """With `scroll`, a long time is spread out so that each day can be read."""
    end = max(end, start + 10)
    scroll = scroll and end - start > SCROLLED_FROM_S
    if scroll or whole_days:
        start, end = start // DAY_S * DAY_S, (end // DAY_S + 1) * DAY_S
    span = end - start
    step = next((step for step in _TICK_STEPS if span / step <= MAX_TICKS), None)
    if step and not whole_days:
        ticks = [(time, _time_label(time, step)) for time in _multiples(start, end, step)]
        return Axis(start, end, ticks, [time for time, _ in ticks], max(span // 4000, 1), is_time=True)
    days = 1 if scroll else next((n for n in _DAY_STEPS if span / DAY_S / n <= MAX_TICKS), None)
    if days:
        lines = _multiples(start, end, days * DAY_S)
        ticks = [(time + DAY_S / 2, formatting.day(time)) for time in lines if time + DAY_S / 2 < end]
    else:
        lines = _months(start, end - 1)
        ticks = [(time, formatting.dated(time, "LLL" if gmtime(time).tm_mon > 1 else "y")) for time in lines]
    pixels = round(span / DAY_S * PIXELS_PER_DAY) if scroll else None
    resolution = DAY_S / 2 if whole_days else 60 if scroll else span // 4000
    return Axis(start, end, ticks, [] if whole_days else lines, resolution, is_time=True, pixels=pixels)


def month_axis(first_day: float, last_day: float) -> Axis:
    """An axis over the whole months that hold those days."""
    start, end = (CalendarPeriod.around(day, "month").days for day in (first_day, last_day))
    return replace(time_axis(start[0] * DAY_S, end[1] * DAY_S - 1, whole_days=True), by_month=True)


def _multiples(start: float, end: float, step: float) -> list[float]:
    return [n * step for n in range(math.ceil(start / step), math.floor(end / step) + 1)]


def _time_label(time: float, step: float) -> str:
    if step < 60:
        return strftime("%H:%M:%S", gmtime(time))
    return formatting.clock(time) if time % DAY_S else formatting.day(time)


def _months(start: float, end: float) -> list[float]:
    firsts = [time for time in _multiples(start, end, DAY_S) if gmtime(time).tm_mday == 1]
    every = next((n for n in (1, 2, 3, 6) if len(firsts) / n <= MAX_TICKS), 12)
    firsts = [time for time in firsts if (gmtime(time).tm_mon - 1) % every == 0]
    return firsts[:: max(math.ceil(len(firsts) / MAX_TICKS), 1)]


def with_gaps(time: Array, max_step: float | Array, *series: Array) -> tuple[Array, ...]:
    """The same arrays with NaN wherever time jumps, so that no line is drawn across a gap."""
    at = np.flatnonzero(np.diff(time) > max_step) + 1
    return tuple(np.insert(np.asarray(values, float), at, np.nan) for values in (time, *series))
