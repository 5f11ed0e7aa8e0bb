"""Fits the physical model to healthy readings, with robust weights and priors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pvedge.models.dataset import Dataset
from pvedge.models.inputs import Array, Inputs, Values
from pvedge.models.optimizers import levenberg_marquardt
from pvedge.models.physics import Physics
from pvedge.times import DAY_S

# How far each parameter is likely to be from its default, as a standard deviation. Half a day cannot
# tell heat from light or light from the time of day; these priors settle what the data leaves open.
PRIOR_SPREAD = {
    "i_offset": 0.005,
    "i_low_light": 0.02,
    "i_low_sun": 0.03,
    "i_per_kelvin": 0.0003,
    "lag_2s": 0.4,
    "lag_10s": 0.1,
    "facing": 0.02,
    "facing_sin": 0.05,
    "facing_cos": 0.05,
    "v_per_kelvin": 0.0004,
    "v_log": 0.015,
    "v_log_squared": 0.004,
    "heat_5min": 6.0,
    "heat_15min": 6.0,
    "wind_cooling": 0.08,
    "cell_over_module": 3.0,
}
INDEPENDENT_S = 720.0  # errors last about this long, so faster readings are not more evidence
MIN_CURRENT, MIN_POWER = 0.5, 8.0  # A and W of a rated string
MIN_SPREAD = 0.003
OUTLIER_SPREADS = 3.0
NUDGE = 1e-5


def current_scale(physics: Physics, x: Inputs) -> Array:
    """What a current's error is measured against: it grows with the light, and under a low sun."""
    return physics.i_ref * (x.sun + 0.1 + 0.3 * x.low_sun)


def voltage_trust(sun: Array) -> Array:
    """Trackers wander in dim light, where the voltage hardly matters."""
    return np.minimum(1.0, sun / 0.15)


def typical_size(errors: Array) -> float:
    """A robust standard deviation, from the median absolute error."""
    known = np.sort(np.abs(errors[np.isfinite(errors)]))  # `np.median` takes several times as long
    middle = len(known) // 2
    return max(MIN_SPREAD, 1.48 * float(known[middle] + known[~middle]) / 2) if known.size else 1.0


def robust_weights(errors: Array) -> Array:
    """Cauchy's weights, on the errors' own scale; zero for an error that is missing."""
    spread = typical_size(errors)
    return np.asarray(np.fmax(1 / np.sqrt(spread**2 + (errors / OUTLIER_SPREADS) ** 2), 0))


def fit_physics(data: Dataset, outputs: tuple[str, ...], near: Physics | None = None) -> Physics:
    """Needs at least one healthy row. The result has no ceiling. `near`, a fit to like data, saves time."""
    rows = data.healthy
    x = Inputs(*(column[rows] for column in data.inputs))
    first = _first_guess(data, outputs)
    evidence = np.sqrt(np.minimum(data.weight[rows] / INDEPENDENT_S * _early_data_boost(data), 1.0))
    has_air = np.ptp(x.air) > 0

    def physics_at(point: Array) -> Physics:
        """Given columns of points, its parameters are columns too, and it predicts for all at once."""
        moved: dict[str, Any] = {
            name: getattr(first, name) + spread * shift
            for (name, spread), shift in zip(PRIOR_SPREAD.items(), point[2:], strict=True)
        }
        i_ref, v_ref = first.i_ref * _bounded_exp(point[0]), first.v_ref * _bounded_exp(point[1])
        return replace(first, i_ref=i_ref, v_ref=v_ref if "v_dc" in outputs else 1.0, **moved)

    primary = data.measured[next(name for name in outputs if name != "v_dc")][rows]
    measured_voltage = data.measured["v_dc"][rows] if "v_dc" in outputs else np.full(len(primary), np.nan)
    measured_module = np.where((x.has_module > 0) & has_air, x.module, np.nan)

    scale, trust = current_scale(first, x), voltage_trust(x.sun)

    def errors(point: Array) -> Array:
        physics = physics_at(point)
        module = physics.module_from_air(x)
        current, voltage = physics.maximum_power_point(x, physics.cell_temperature(x, module))
        primary_error = (
            current - primary if "i_dc" in outputs else (current * voltage - primary) / first.v_ref
        )
        voltage_error = (voltage - measured_voltage) / first.v_ref * trust
        # Learn the heating too, in case the module's thermometer fails.
        heat_error = (module - measured_module) * first.v_per_kelvin
        return np.stack([primary_error / scale, voltage_error, heat_error], axis=-2)

    def residuals(weights: Array, point: Array) -> Array:
        found = errors(point) * weights
        return found.reshape(*found.shape[:-2], -1).take(np.flatnonzero(weights), axis=-1)

    def jacobian(weights: Array, point: Array) -> Array:
        nudged = point[:, None] + NUDGE * np.eye(len(point), len(point) + 1)  # the last column is the point
        found = residuals(weights, nudged[..., None])
        return (found[:-1] - found[-1]).T / NUDGE

    point = np.zeros(2 + len(PRIOR_SPREAD))
    if near is not None:
        point[:2] = np.log([near.i_ref / first.i_ref, near.v_ref / first.v_ref if "v_dc" in outputs else 1.0])
        point[2:] = [
            (getattr(near, name) - getattr(first, name)) / spread for name, spread in PRIOR_SPREAD.items()
        ]
    for _ in range(4 if near is None else 2):  # the model is nearly linear, so one step settles a round
        weights = np.stack([robust_weights(row) * evidence for row in errors(point)])
        point = levenberg_marquardt(
            partial(residuals, weights), partial(jacobian, weights), point, 1, decay=1.0
        )
    hours = np.unique(data.time[rows] % DAY_S // 3600).astype(int)
    fitted = physics_at(point)
    numbers: dict[str, Any] = {
        name: float(getattr(fitted, name)) for name in ("i_ref", "v_ref", *PRIOR_SPREAD)
    }
    return replace(first, **numbers, outputs=_output_lines(data, outputs), hours=tuple(hours.tolist()))


def follows_light(data: Dataset, outputs: tuple[str, ...]) -> bool:
    """Whether the output is that of a working string, and not a sensor's noise and offset."""
    rows = data.healthy & np.isfinite(data.power(outputs))
    physics = fit_physics(data, outputs)
    current, voltage = physics.maximum_power_point(data.inputs, physics.cell_temperature(data.inputs))
    scatter = np.median(np.abs(data.power(outputs)[rows] / (current * voltage)[rows] - 1))
    smallest = MIN_CURRENT if "i_dc" in outputs else MIN_POWER / physics.v_ref
    return bool(scatter < 0.2 and physics.i_ref > smallest)


def _bounded_exp(logarithm: Values) -> Values:
    return np.exp(np.minimum(np.maximum(logarithm, -10.0), 10.0))


def _early_data_boost(data: Dataset) -> float:
    """The first minutes count as a few independent readings, or the priors would outweigh all."""
    return max(1.0, 5 * INDEPENDENT_S / float(data.weight[data.healthy].sum()))


def _first_guess(data: Dataset, outputs: tuple[str, ...]) -> Physics:
    unit = Physics(1.0, 1.0, outputs=dict.fromkeys(outputs, (1.0, 0.0)))
    current, voltage = unit.maximum_power_point(data.inputs, unit.cell_temperature(data.inputs))
    measured_current, measured_voltage = data.operating_point(outputs, voltage)

    def ratio(measured: Array, modelled: Array) -> float:
        known = data.healthy & (measured > 0) & (modelled > 0)
        return float(np.median(measured[known] / modelled[known])) if known.any() else 1.0

    return replace(unit, i_ref=ratio(measured_current, current), v_ref=ratio(measured_voltage, voltage))


def _output_lines(data: Dataset, outputs: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    """Each reported power as a line in the model's power: the inverter's efficiency and its own use."""
    lines = dict.fromkeys(outputs, (1.0, 0.0))
    power = data.power(outputs)
    for name in {"p_dc", "p_ac"}.intersection(outputs):
        known = data.healthy & (power > 0) & np.isfinite(data.measured[name])
        if not known.any():
            del lines[name]
            continue
        x, y = power[known], data.measured[name][known]
        slope, offset = float(np.median(y / x)), 0.0
        for _ in range(3 if x.max() > 2 * x.min() else 0):
            weights = robust_weights((y - slope * x - offset) / (abs(slope) * x.max() + 1e-9))
            slope, offset = map(float, np.polyfit(x, y, 1, w=weights))
        lines[name] = (slope, offset)
    return lines
