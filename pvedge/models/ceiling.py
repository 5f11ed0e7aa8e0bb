"""Finds the inverter's ceiling: a level that the output reaches, never passes, and is held at."""

import numpy as np

from pvedge.models.dataset import Dataset
from pvedge.models.fitting import fit_physics
from pvedge.models.physics import Physics

PLATEAU = 0.04  # readings this close to the ceiling are on it
MAX_SCATTER = 0.015
CLIPPING_RATIO = 1.04  # a reading is clipped if the model gives this many times its power
MIN_SUN = 0.5  # kW/m²; no one sizes an inverter at less than half its array
MIN_ROWS = 3
MIN_DURATION_S = 180.0


def below_ceiling(data: Dataset, outputs: tuple[str, ...], ceiling: float | None) -> Dataset:
    """The data without the readings on the ceiling, unless there are no others."""
    if ceiling is None:
        return data
    unlimited = data.where(~(data.power(outputs) > ceiling * (1 - PLATEAU)))
    return unlimited if unlimited.healthy.any() else data


def find_ceiling(data: Dataset, outputs: tuple[str, ...], serving: Physics | None) -> float | None:
    """The ceiling that the data shows; or else the serving one, unless the data exceeds it."""
    known = serving.ceiling if serving else None
    power = np.nan_to_num(data.power(outputs)) * (data.weight > 0)
    ranked = np.sort(power[power > 0])
    if len(ranked) < 4 * MIN_ROWS:
        return known
    top = float(ranked[-max(MIN_ROWS, len(ranked) // 100)])
    if known is not None and top > known * (1 + PLATEAU):
        known = None
    near_top = power > top * (1 - PLATEAU)
    below = data.where(~near_top)
    if below.healthy.sum() < MIN_ROWS or data.inputs.sun[near_top].max() < MIN_SUN:
        return known

    physics = fit_physics(below, outputs, serving if serving and serving.hours else None)
    current, voltage = physics.maximum_power_point(data.inputs, physics.cell_temperature(data.inputs))
    clipped = near_top & (current * voltage > power * CLIPPING_RATIO)
    if "v_dc" in outputs:
        clipped &= data.measured["v_dc"] > voltage * 1.02
    if clipped.sum() < MIN_ROWS or data.weight[clipped].sum() < MIN_DURATION_S:
        return known
    level = float(np.median(power[clipped]))
    scatter = np.median(np.abs(power[clipped] / level - 1))
    available = (current * voltage)[clipped] / level
    # Any noisy output has a few low readings near its top; a ceiling holds while the light varies.
    if scatter > MAX_SCATTER or np.ptp(available) < 6 * scatter or np.median(available) < 1 + 4 * scatter:
        return known
    # A lower plateau is curtailment, and does not replace the known ceiling.
    return known if known is not None and level < known * (1 - PLATEAU) else level
