"""Turns a stream of weather into the inputs of every model. No measured output enters here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvedge.times import DAY_S

Array = NDArray[Any]
Values = Any  # a float for one reading or an array for many: the models' arithmetic serves both

LAGS_S = (2, 10, 300, 900)  # of the light; the wind has the third
DARKEST_SUN = 0.005  # kW/m²; keeps the logarithm finite
TYPICAL_AIR = 20.0  # °C, for a site with no thermometer
TYPICAL_WIND = 2.0  # m/s, for a site with no anemometer
MODULE_HOLD_S = 120.0  # a module's temperature moves within minutes, the air's within hours
AIR_HOLD_S = 3600.0
AIR_SLOTS = 12.0  # of a day, each with its usual temperature
USUAL_AIR_S = 3 * DAY_S / AIR_SLOTS  # the memory of a slot: three days' worth
AIR_JUMP = 8.0  # K; a change this large is taken for a garbled reading until it has lasted
AIR_JUMP_S = 600.0


@dataclass(slots=True)  # its fields are read several times faster than a named tuple's
class Inputs:
    sun: Values  # irradiance, kW/m²
    sun_2s: Values  # the same through first-order lags: a cloud's edge crosses an array in seconds...
    sun_10s: Values
    sun_5min: Values  # ...and modules heat up in minutes
    sun_15min: Values
    log_sun: Values
    air: Values  # °C
    module: Values  # °C; counts only where has_module is 1
    has_module: Values
    wind: Values  # m/s, lagged like the heat it carries off
    day_sin: Values  # the time of day, as an angle
    day_cos: Values
    low_sun: Values  # from 0 under a high sun to 1 near the horizon

    def __iter__(self) -> Iterator[Values]:
        return iter(_in_order(self))


INPUTS = tuple(one.name for one in fields(Inputs))
_in_order = attrgetter(*INPUTS)


def share(seconds: float, time_constant: float) -> float:
    """How far a first-order lag moves toward its input in this time."""
    return 1.0 - math.exp(-seconds / time_constant)


@lru_cache(maxsize=256)
def _shares(tenths_of_seconds: int) -> tuple[float, ...]:
    return tuple(share(max(tenths_of_seconds, 1) / 10, time_constant) for time_constant in LAGS_S)


@dataclass(slots=True)
class InputFilter:
    """The lags and held values behind `Inputs`. Time constants are in seconds, so any step will do."""

    time: float = 0.0
    sun_2s: float = 0.0
    sun_10s: float = 0.0
    sun_5min: float = 0.0
    sun_15min: float = 0.0
    wind: float = TYPICAL_WIND
    air: float = TYPICAL_AIR
    air_time: float = 0.0
    air_jump_s: float = 0.0
    module: float = 0.0
    module_time: float = 0.0
    usual_air: dict[int, float] = field(default_factory=dict)  # by time of day, if the thermometer fails

    def update(
        self,
        time: float,
        sun: float,
        air: float | None,
        module: float | None,
        wind: float | None,
        low_sun: float,
    ) -> Inputs:
        gap = abs(time - self.time)
        self.time = time
        fast, medium, thermal, slow = _shares(math.floor(gap * 10.0 + 0.5))
        self.sun_2s += fast * (sun - self.sun_2s)
        self.sun_10s += medium * (sun - self.sun_10s)
        self.sun_5min += thermal * (sun - self.sun_5min)
        self.sun_15min += slow * (sun - self.sun_15min)
        self.wind += thermal * ((TYPICAL_WIND if wind is None else wind) - self.wind)
        of_day = time % DAY_S / DAY_S
        self._update_air(air, gap, math.floor(of_day * AIR_SLOTS))
        if module is not None:
            self.module, self.module_time = module, time
        angle = of_day * math.tau
        return Inputs(
            sun,
            self.sun_2s,
            self.sun_10s,
            self.sun_5min,
            self.sun_15min,
            math.log(sun if sun > DARKEST_SUN else DARKEST_SUN),
            self.air,
            self.module,
            float(self.has_module),
            self.wind,
            math.sin(angle),
            math.cos(angle),
            low_sun,
        )

    def _update_air(self, air: float | None, gap: float, slot: int) -> None:
        if air is None and len(self.usual_air) == 1:  # a stray value, and no thermometer
            self.air, self.air_time, self.usual_air = TYPICAL_AIR, 0.0, {}
        is_jump = air is not None and self.air_time != 0.0 and abs(air - self.air) > AIR_JUMP
        self.air_jump_s = self.air_jump_s + min(gap, AIR_JUMP_S / 2.0) if is_jump else 0.0
        is_dead = is_jump and air == 0.0  # a failed sensor jumps to 0; real frost comes gradually
        if air is None or is_dead or 0.0 < self.air_jump_s < AIR_JUMP_S:
            self.air += share(gap, AIR_HOLD_S) * (self.usual_air.get(slot, self.air) - self.air)
            return
        self.air, self.air_time = air, self.time
        usual = self.usual_air.get(slot, air)
        self.usual_air[slot] = usual + (gap if gap < 900.0 else 900.0) / USUAL_AIR_S * (air - usual)

    @property
    def has_module(self) -> bool:
        return abs(self.time - self.module_time) <= MODULE_HOLD_S

    @property
    def has_air(self) -> bool:
        return abs(self.time - self.air_time) <= AIR_HOLD_S


def steady_inputs(poa_global: Array, temp_air: Array | None, temp_module: Array | None) -> Inputs:
    """Inputs for weather that has held for a long time, at no time of day in particular."""
    sun = np.maximum(np.asarray(poa_global, dtype=float), 0) / 1000
    return Inputs(
        sun,
        sun,
        sun,
        sun,
        sun,
        log_sun=np.log(np.maximum(sun, DARKEST_SUN)),
        air=TYPICAL_AIR if temp_air is None else temp_air,
        module=0.0 if temp_module is None else temp_module,
        has_module=float(temp_module is not None),
        wind=TYPICAL_WIND,
        day_sin=0.0,
        day_cos=0.0,
        low_sun=0.0,
    )
