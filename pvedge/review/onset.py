"""When a loss began, by plain arithmetic on the last weeks' residuals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvedge.models.inputs import Array
from pvedge.review import expect
from pvedge.review.expect import Expected
from pvedge.review.view import View

SEARCHED_DAYS = 50
# Weather alone moves the ratio to a reference by up to this much over some weeks.
LEAST_FALL, LEAST_VOLTAGE_FALL = 0.03, 0.04
CLEAR_ENOUGH = 0.9  # of its clear days: a string that reached this was still healthy
DEAD = 0.02  # of a clear day's hour
HIGH_SUN = 0.4  # of a clear noon


class Onset(NamedTuple):
    hour: int
    is_gradual: bool = False


def find_onset(view: View) -> Onset:
    """By the first reference that shows a fall, and else by the string's own clear days."""
    today = len(view.days) - 1
    days = np.arange(max(today - SEARCHED_DAYS, 1), today + 1)
    baseline = expect.days_before(view.healthy_days, days[-1:], 15, 30).repeat(len(days), 0)
    hours = view.hours(days).T
    # Leave out the hours of an earlier alarm, which may have had another cause.
    power, voltage = (np.where(view.in_fault, np.nan, it)[:, days] for it in (view.power, view.voltage))
    for expected, measured, least in _references(view, days, baseline, power, voltage):
        residual, weight = expected.residual(measured).T, 1 / (expected.variance.T + least**2 / 4)
        is_known = np.isfinite(residual * weight)
        if onset := _change(hours[is_known], residual[is_known], weight[is_known], least):
            return onset
    clear = expect.by_clear_days(view, days, baseline)[0]
    ratio = np.where(clear > HIGH_SUN * np.fmax.reduce(clear), power / clear, np.nan).T
    hours, ratio = hours[np.isfinite(ratio)], ratio[np.isfinite(ratio)]
    if len(ratio) < 2:
        return Onset(view.until - 1)
    # One bright hour can be a cloud's edge, so it takes two in a row.
    is_well = ratio > DEAD if ratio[-1] < DEAD else np.minimum(ratio, np.roll(ratio, 1)) > CLEAR_ENOUGH
    return Onset(int(hours[is_well][-1] + 1 if is_well.any() else hours[len(hours) // 2]))


def _references(
    view: View, days: Array, baseline: Array, power: Array, voltage: Array
) -> Iterator[tuple[Expected, Array, float]]:
    for references in (view.outside, view.siblings):
        if len(references):
            yield expect.power_beside(view, references, days, baseline), power, LEAST_FALL
    if np.isfinite(voltage).any():
        least = LEAST_VOLTAGE_FALL / (2 if len(view.sibling_voltages) else 1)
        yield expect.voltage_beside(view, view.sibling_voltages, days, baseline), voltage, least


def _change(hours: Array, residual: Array, weight: Array, least: float) -> Onset | None:
    """The downward step or ramp that fits the residuals best, by weighted least squares."""
    if len(hours) < 12:
        return None
    age = (hours - hours[-1]) / 24
    residual = residual - np.average(residual, weights=weight)

    def after(values: Array) -> Array:
        """Weighted sums over all that follows each hour."""
        return (values * weight)[::-1].cumsum()[::-1][1:]

    total, count, ages, start = weight.sum(), after(np.ones(len(age))), after(age), age[:-1]
    step = after(residual) / (count - count**2 / total)
    step_gain = np.where(step < -least, step * after(residual), 0)
    lean, fall = ages - start * count, after(residual * age) - start * after(residual)
    slope = fall / (after(age**2) - 2 * start * ages + start**2 * count - lean**2 / total)
    ramp_gain = np.where((slope * start > least) & (start < -7), slope * fall, 0)
    is_gradual = ramp_gain.max() > step_gain.max()
    gain = ramp_gain if is_gradual else step_gain
    return Onset(int(hours[gain.argmax()]) + 1, bool(is_gradual)) if gain.max() > 25 else None  # five sigma
