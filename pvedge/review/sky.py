"""The sun's course over a string: solar noon from its output, and the latitude too if none is set."""

from dataclasses import dataclass
from statistics import quantiles

import numpy as np

from pvedge.models.inputs import Array
from pvedge.monitor.expect.sun import YEAR_DAYS
from pvedge.review.hours import Hours

HALF_DAY = 7  # hours on each side of noon that are judged
USUAL_TILT = 25.0  # degrees, toward the equator
USUAL_LATITUDE = 40.0  # degrees; with no location, until the days' length tells
EQUINOX_DAY = 78.7  # of 1970


def season(days: Array) -> Array:
    """Radians since the March equinox."""
    return (days - EQUINOX_DAY) * (2 * np.pi / YEAR_DAYS)


def declination(days: Array) -> Array:
    return np.radians(23.44) * np.sin(season(days))


@dataclass(frozen=True)
class Sky:
    noon: float  # the hour in UTC around which the output centres: earlier on an east roof
    latitude: float  # degrees north
    is_located: bool

    @classmethod
    def of(cls, hours: Hours, latitude: float | None) -> "Sky":
        power = np.fmax(hours.channels["power"], 0)
        by_hour = np.bincount(np.arange(hours.first, hours.end) % 24, np.sqrt(power), 24)
        noon = float(np.angle(by_hour @ np.exp((np.arange(24) + 0.5) * 2j * np.pi / 24)) * 12 / np.pi % 24)
        if latitude is not None:
            return cls(noon, latitude, True)
        return cls(noon, _latitude(hours, round(noon)), False)

    def noon_of(self, day: int) -> int:
        """The hour that begins that day's afternoon."""
        return 24 * day + round(self.noon)

    def day_of(self, hour: float) -> int:
        return int(hour - round(self.noon) + 12) // 24

    def afternoon_hours(self, days: Array) -> Array:
        """Whole hours from noon to sunset. The review runs then, since many loggers go silent after it."""
        cosine = -np.tan(np.radians(self.latitude)) * np.tan(declination(days))
        sunset = np.arccos(cosine.clip(-1, 1)) * 12 / np.pi + self.noon - round(self.noon)
        return np.floor(sunset - 0.5).clip(2, HALF_DAY).astype(int)

    def half_day_ends(self, days: Array) -> Array:
        """In hours since 1970, by [day, half]."""
        return self.noon_of(0) + 24 * days[:, None] + np.outer(self.afternoon_hours(days), [0, 1])

    def height(self, days: Array, tilt: float = 0.0) -> Array:
        """The sine of the sun's height over a plane that faces the equator, by hour and day."""
        hours = np.arange(-HALF_DAY, HALF_DAY)[:, None] + 0.5 + round(self.noon) - self.noon
        latitude, angle = np.radians(self.latitude - np.copysign(tilt, self.latitude)), declination(days)
        sine = np.sin(latitude) * np.sin(angle) + np.cos(latitude) * np.cos(angle) * np.cos(
            hours * np.pi / 12
        )
        return sine.clip(0)

    def clear(self, days: Array, tilt: float = USUAL_TILT) -> Array:
        """A cloudless sky's light on that plane in kW/m², by hour and day."""
        height = self.height(days)
        beam = np.exp(-0.14 / (height + 0.01)) * self.height(days, tilt)
        return (beam + 0.1 * np.sqrt(height) + 1e-3).astype("f4")


def _latitude(hours: Hours, noon: int) -> float:
    """By ridge regression on the sunrise equation: cos(half the day) = -tan(latitude) tan(declination)."""
    days = np.arange(hours.first // 24, hours.end // 24 + 1)
    power = hours.between("power", 24 * days[0] + noon - 12, 24 * days[-1] + noon + 12).reshape(-1, 24)
    power = np.fmax(power, 0)
    top = power.max(axis=1, keepdims=True)
    is_bright = top[:, 0] > 0.3 * quantiles(top[:, 0].tolist(), n=10, method="inclusive")[-1]
    lit = (power[is_bright] / (0.03 * top[is_bright]) - 0.2).clip(0, 1)  # an hour at dawn counts in part
    # From the first light to the last, since hours in between may be missing.
    length = np.minimum(np.maximum.accumulate(lit, 1), np.maximum.accumulate(lit[:, ::-1], 1)[:, ::-1]).sum(1)
    # The second column is for an inverter that wakes late, or hills.
    x = np.column_stack([-np.tan(declination(days[is_bright])), np.ones(len(length))])
    ridge, prior = np.diag([0.05, 20.0]), [np.tan(np.radians(USUAL_LATITUDE)), 0.08]
    slope, _ = np.linalg.solve(x.T @ x + ridge, x.T @ np.cos(length * np.pi / 24) + ridge @ prior)
    return float(np.degrees(np.arctan(slope)).clip(-50, 65))
