"""The single-diode model of a 60-cell module, scaled with light and temperature as De Soto et al. do."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pvedge.sources.simulator.sky import Array

# An invented but typical module of about 265 W, at 1000 W/m² and 25 °C.
PHOTOCURRENT = 9.0  # A
SATURATION_CURRENT = 1e-10  # A
SERIES_RESISTANCE = 0.3  # Ω
SHUNT_RESISTANCE = 400.0  # Ω
THERMAL_VOLTAGE = 1.52  # V: ideality factor × cells × kT/q
CURRENT_PER_KELVIN = 0.0045  # A/K

_BAND_GAP = 1.121  # eV
_BAND_GAP_PER_KELVIN = -0.0002677
_BOLTZMANN = 8.617333e-5  # eV/K
_REFERENCE_K = 298.15


def _bisect(too_low: Callable[[Array], NDArray[np.bool_]], low: Array, high: Array) -> Array:
    middle, stride = (low + high) / 2, (high - low) / 4
    for _ in range(20):
        middle = middle + np.where(too_low(middle), stride, -stride)
        stride = stride / 2
    return middle


def operating_point(
    light: Array, temp_cell: Array, extra_ohms: Array, max_power: Array
) -> tuple[Array, Array]:
    """One module's current and voltage at its best power, or at `max_power` if that is less.

    An inverter sheds power by raising the voltage, so a `max_power` of zero is an open circuit.
    Both quantities are explicit in the voltage across the diode, so that is what is searched.
    """
    kelvin = temp_cell + 273.15
    band_gap = _BAND_GAP * (1 + _BAND_GAP_PER_KELVIN * (kelvin - _REFERENCE_K))
    photo = light / 1000 * (PHOTOCURRENT + CURRENT_PER_KELVIN * (kelvin - _REFERENCE_K))
    saturation = SATURATION_CURRENT * (kelvin / _REFERENCE_K) ** 3
    saturation *= np.exp((_BAND_GAP / _REFERENCE_K - band_gap / kelvin) / _BOLTZMANN)
    thermal = THERMAL_VOLTAGE * kelvin / _REFERENCE_K
    leak = light / 1000 / SHUNT_RESISTANCE
    series = SERIES_RESISTANCE + extra_ohms

    def terminals(v_diode: Array) -> tuple[Array, Array]:
        current = photo - saturation * np.expm1(v_diode / thermal) - v_diode * leak
        return current, v_diode - current * series

    def below_operating_point(v_diode: Array) -> NDArray[np.bool_]:
        current, voltage = terminals(v_diode)
        conductance = saturation / thermal * np.exp(v_diode / thermal) + leak
        power_rises = current * (1 + conductance * series) > voltage * conductance
        return np.logical_or(power_rises, current * voltage > max_power)

    highest = thermal * np.log1p(photo / saturation)
    current, voltage = terminals(_bisect(below_operating_point, np.zeros_like(light), highest))
    return np.where(max_power > 0, np.maximum(current, 0), 0), np.maximum(voltage, 0)
