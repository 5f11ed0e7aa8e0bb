"""Turns a string's intervals into the hours that the review reads."""

import numpy as np

from pvedge.models.inputs import Array
from pvedge.monitor.thresholds import FULL_BATTERY
from pvedge.storage.records.rows import COLUMN, SECONDS, STATE, STATES, TIME, first_known, powers
from pvedge.times import HOUR_S

LEAST_S = 2400  # of readings, for an hour's mean
LEAST_ROWS = 3  # for its crest
MOST_LIMITED_S = 600
HEATING = 0.028  # K of the modules over the air, for each W/m²
_NOT_FREE = [STATES.index("limited"), STATES.index("paused")]


def hourly_means(rows: Array, in_watts: bool = True) -> tuple[int, dict[str, Array]]:
    """The first hour, and the channels of `Hours` from it on."""
    first = int(rows[0, TIME] // HOUR_S)
    places = (rows[:, TIME] // HOUR_S).astype(int) - first

    def column(name: str) -> Array:
        return rows[:, COLUMN[name]]

    def mean(values: Array) -> Array:
        seconds = rows[:, SECONDS] * np.isfinite(values)
        total = np.bincount(places, seconds)
        return np.bincount(places, np.nan_to_num(values) * seconds) / np.where(
            total >= LEAST_S, total, np.nan
        )

    is_limited = np.isin(rows[:, STATE], _NOT_FREE) | (column("battery_soc") >= FULL_BATTERY)
    is_free = np.bincount(places, rows[:, SECONDS] * is_limited) <= MOST_LIMITED_S
    light = first_known(column("poa_global"), column("ghi"))
    power = (powers(rows)[0] if in_watts else column("i_dc")).clip(0)
    hourly, peak = np.where(is_free, mean(power), np.nan), np.zeros(len(is_free))
    np.fmax.at(peak, places, power)
    return first, {
        "power": hourly,
        "crest": peak / np.where((np.bincount(places) >= LEAST_ROWS) & (hourly > 0), hourly, np.nan),
        "voltage": np.where(is_free, mean(column("v_dc")), np.nan),
        "light": mean(light),
        "heat": mean(first_known(column("temp_module"), column("temp_air") + HEATING * light)),
    }
