"""The size, kind and cost of a loss, against the healthy days before its onset."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvedge.language import translatable
from pvedge.models.inputs import Array
from pvedge.review import expect
from pvedge.review.onset import DEAD, HIGH_SUN, LEAST_FALL, LEAST_VOLTAGE_FALL, Onset
from pvedge.review.sky import HALF_DAY
from pvedge.review.view import View

BASELINE_DAYS = 24
AROUND_DAYS = 6  # with no reference, a day's loss is measured on the clearest days within this many
LEAST_SEEN_ALONE = 0.08
RECURRING = translatable("Output drops for some hours at a time, which takes {size:.0%} of it.")
_SIBLINGS = translatable("what the rest of the site suggests")


class Loss(NamedTuple):
    cause: str
    finding: str
    size: float
    by_day: Array  # the energy lost


def assess(view: View, onset: Onset, days: Array, in_watts: bool, may_be_dead: bool) -> Loss:
    """`days` are the view's columns to assess: the days since the onset, or the latest of them."""
    first = np.array([view.sky.day_of(onset.hour) - view.days[0]])
    baseline = expect.days_before(view.healthy_days, first, 0, BASELINE_DAYS).repeat(len(days), 0)
    made = np.where(view.hours(days) >= onset.hour, view.power[:, days], np.nan)
    clear = expect.by_clear_days(view, days, baseline)[0]
    light = clear / np.fmax.reduce(clear)
    is_dead = (made < DEAD * clear) & (light > HIGH_SUN / 2)
    voltage_fall = _voltage_fall(view, days, baseline, made)

    found = _by_references(view, days, baseline, made)
    if found is None and voltage_fall > LEAST_VOLTAGE_FALL:
        found = made / (1 - min(voltage_fall, 0.9)), translatable("what it was")
    expected, against = found or (
        _by_clear_days(view, days, baseline, made, clear),
        translatable("its own clear days"),
    )
    lost = np.nan_to_num(expected - made)
    size = float(np.clip(lost[:, -7:].sum() / (np.nansum((made + lost)[:, -7:]) + 1e-9), 0, 1))

    def loss(cause: str, finding: str, **fields: float) -> Loss:
        finding = finding.format(**{"size": size, "reference": against} | fields)
        return Loss(cause, finding, size, lost.sum(axis=0) * in_watts)

    if may_be_dead and is_dead.T[(np.isfinite(made) & (light > HIGH_SUN / 2)).T][-2:].all() and is_dead.any():
        size = 1.0
        if against == _SIBLINGS:
            return loss("string_open", translatable("The string makes next to no power while others work."))
        return loss("no_output", translatable("The string makes next to no power in daylight."))
    is_late = np.logical_and.accumulate(~(made >= DEAD * clear) | (light < HIGH_SUN / 2)) & is_dead
    is_late &= (made > HIGH_SUN * clear)[HALF_DAY:].any(axis=0)
    if (mornings := is_late.any(axis=0).sum()) > 1 and lost[is_late].sum() > lost.sum() / 4:
        return loss(
            "late_starts",
            translatable("The string has started hours late on {mornings} mornings."),
            mornings=mornings,
        )
    if lost[made < min(0.6, 1 - 2 * size) * expected].sum() > 0.6 * lost.sum() > 0:
        return loss("recurring_loss", RECURRING)
    if voltage_fall > max(size / 2, LEAST_VOLTAGE_FALL / 2):
        return loss(
            "lasting_low_voltage",
            translatable("Voltage has stayed {size:.0%} below what it was."),
            size=voltage_fall,
        )
    if voltage_fall < -LEAST_VOLTAGE_FALL:
        return loss(
            "wrong_peak",
            translatable("The inverter's tracking holds the voltage too high, and power is {size:.0%} low."),
        )
    if onset.is_gradual:
        return loss("creeping_loss", translatable("Output has crept {size:.0%} below {reference}."))
    if np.isfinite(voltage_fall) or not in_watts:
        return loss("lasting_low_current", translatable("Current has stayed {size:.0%} below {reference}."))
    return loss("lasting_low_power", translatable("Power has stayed {size:.0%} below {reference}."))


def _by_references(view: View, days: Array, baseline: Array, made: Array) -> tuple[Array, str] | None:
    """The healthy output by the first reference that shows the loss, and that reference in words."""
    outside = (
        translatable("what the irradiance suggests")
        if view.has_sensor
        else translatable("what nearby sites suggest")
    )
    for references, words in ((view.outside, outside), (view.siblings, _SIBLINGS)):
        if not len(references):
            continue
        expected = expect.power_beside(view, references, days, baseline).value
        is_known = np.isfinite(expected * made)
        left = made[is_known].sum() / expected[is_known].sum()
        if left < 1 - LEAST_FALL / 2 and is_known.sum() > np.isfinite(made).sum() / 4:
            return np.where(is_known, expected, made / max(left, 0.1)), words
    return None


def _voltage_fall(view: View, days: Array, baseline: Array, made: Array) -> float:
    """The share by which the voltage of the last three days is low. NaN where it is not known."""
    days, baseline, made = days[-3:], baseline[-3:], made[:, -3:]
    if np.isnan(view.voltage[:, days]).all():
        return np.nan

    def fall(references: Array) -> float:
        expected = expect.voltage_beside(view, references, days, baseline)
        residual, weight = expected.residual(view.voltage[:, days]), made / expected.variance
        is_known = np.isfinite(residual * weight)
        return float(1 - np.exp((residual * weight)[is_known].sum() / weight[is_known].sum()))

    # Siblings cancel the effect of temperature, but would hide a loss that they share.
    own, beside = fall(view.sibling_voltages[:0]), fall(view.sibling_voltages)
    return own if own > LEAST_SEEN_ALONE or np.isnan(beside) else beside


def _by_clear_days(view: View, days: Array, baseline: Array, made: Array, clear: Array) -> Array:
    """The healthy output with no reference: scaled up by the share that the clearest hours lack."""
    past = view.clearness[:, baseline[0]] * view.clear[:, days[-1:]]
    usual = np.nansum(past, axis=1) / np.isfinite(past).sum(axis=1) / view.clear[:, days[-1]]
    is_high = clear > HIGH_SUN * np.fmax.reduce(clear)

    def tops(ratios: Array) -> Array:
        return expect.quantiles(ratios.T, 0.75, least=1)[0]

    top = tops(np.where(is_high, made / clear, np.nan))
    healthy_top = expect.quantiles(tops(np.where(is_high[:, -1:], past / clear[:, -1:], np.nan)), 0.8)[0]
    around = sliding_window_view(np.pad(top, AROUND_DAYS, constant_values=np.nan), 2 * AROUND_DAYS + 1)
    left = np.fmin(expect.quantiles(around, 0.8, least=1)[0] / healthy_top, 1).clip(0.1)
    # A loss of a few hours does not lower the clearest ones. It shows as a deep gap in a bright day.
    is_gap = (left > 1 - LEAST_SEEN_ALONE) & (top > 0.75) & (made < 0.45 * top * clear) & is_high
    expected = np.where(is_gap, top * clear, made / left)
    return np.where(made < DEAD * clear, usual[:, None] * view.clear[:, days], expected)
