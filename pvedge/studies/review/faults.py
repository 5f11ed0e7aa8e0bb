"""Makes up faults, and harmless changes that look like them, as shares of each hour's output."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pvedge.models.inputs import Array


@dataclass(frozen=True)
class Spell:
    """The hours that something lasts."""

    rng: Generator
    age: Array  # days since it began
    hour: Array  # from noon to the hour's start
    light: Array  # the healthy output, as a share of the peak

    def between(self, low: float, high: float) -> float:
        """A log-uniform random number."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def daily(self, low: float, high: float) -> Array:
        """A number for each day."""
        day = np.cumsum(np.diff(self.hour, prepend=0) < 0)
        return self.rng.uniform(low, high, day[-1] + 1)[day]

    def within(self, start: Array | float, hours: Array | float) -> Array:
        """The share of each hour that lies in this time of day."""
        return (np.minimum(self.hour + 1, start + hours) - np.maximum(self.hour, start)).clip(0)


Loss = tuple[Array | float, Array | float]  # of the current, and of the voltage
Kind = Callable[[Spell], Loss]
Kinds = dict[Kind, tuple[float, float, float]]  # how often each is drawn, and its least and most days


def stopped(it: Spell) -> Loss:
    return 1.0, it.rng.choice([-0.2, -0.12, -0.15, 1.0])


def low_current(it: Spell) -> Loss:
    return it.between(0.07, 0.75), it.rng.normal(0, 0.003)


def large_share(it: Spell) -> Loss:
    """One of two to six parallel strings, or of as many inverters behind one meter."""
    return it.rng.uniform(0.9, 1.1) / it.rng.integers(2, 7), 0.0


def low_voltage(it: Spell) -> Loss:
    return 0.0, it.between(0.028, 0.25)


def resistance(it: Spell) -> Loss:
    return 0.0, it.between(0.05, 0.25) * it.light


def creep(it: Spell) -> Loss:
    depth = np.minimum(it.age * it.between(0.0025, 0.015), it.rng.uniform(0.15, 0.6))
    return (depth, 0.0) if it.rng.random() < 0.8 else (0.3 * depth, 0.5 * depth)


def steps(it: Spell) -> Loss:
    """Modules or optimisers fail one after another."""
    return np.minimum(it.between(0.07, 0.15) * (1 + it.age // it.between(3, 20)), 0.7), 0.0


def shunt(it: Spell) -> Loss:
    """A leak takes most in dim light."""
    return np.minimum(it.between(0.04, 0.2) / (it.light + 0.2), 0.9), 0.02


def wrong_peak(it: Spell) -> Loss:
    is_stuck = it.daily(0, 1) < it.rng.uniform(0.5, 1.5)
    return it.rng.uniform(0.25, 0.7) * is_stuck, it.rng.choice([-0.1, 0.3]) * is_stuck


def trips(it: Spell) -> Loss:
    """Some hours of some days."""
    length = it.rng.uniform(2, 4.5) * it.daily(0.85, 1.15)
    is_struck = it.daily(0, 1) < it.rng.uniform(0.25, 0.8)
    depth = min(it.rng.uniform(0.45, 1.2), 1.0)
    share = it.within(it.daily(-4, 1.5), length) * is_struck
    return depth * share, -0.15 * (depth == 1) * share


def days_off(it: Spell) -> Loss:
    return min(it.rng.uniform(0.3, 1.4), 1.0) * (it.daily(0, 1) < it.rng.uniform(0.25, 0.7)), 0.0


def late_starts(it: Spell) -> Loss:
    """Wet insulation keeps the inverter off until it has dried."""
    share = it.within(-12, it.daily(8.5, 12)) * (it.daily(0, 1) < it.rng.uniform(0.4, 1.1))
    return share, -0.15 * share


def obstacle(it: Spell) -> Loss:
    """Something new shades it at the same hours of each sunny day."""
    share = it.within(it.rng.uniform(-4, 1.5), it.rng.uniform(2, 5)) * (2 * it.light).clip(0, 1)
    return it.rng.uniform(0.3, 0.8) * share, it.rng.uniform(-0.02, 0.1) * share


def stalled_tracker(it: Spell) -> Loss:
    off = abs(it.hour + 0.5 - it.rng.uniform(-3, 3)) / 5
    return (it.rng.uniform(0.3, 0.7) * off**1.5 * (2 * it.light).clip(0, 1)).clip(0, 0.8), 0.0


FAULTS: Kinds = {
    stopped: (6, 1, 20),
    low_current: (4, 4, 90),
    large_share: (5, 4, 90),
    low_voltage: (4, 7, 90),
    resistance: (2, 10, 90),
    creep: (3, 35, 150),
    steps: (0.5, 20, 90),
    shunt: (0.5, 15, 90),
    wrong_peak: (0.5, 3, 30),
    trips: (5, 8, 40),
    days_off: (0.7, 8, 40),
    late_starts: (1, 8, 40),
    obstacle: (0.7, 10, 60),
    stalled_tracker: (0.5, 5, 40),
}
OF_VOLTAGE = (low_voltage, resistance)


def limit(it: Spell) -> Loss:
    """Harmless: an inverter holds its output at a ceiling, or at what the house takes."""
    ceiling = it.rng.uniform(0.45, 0.9) * (
        1 + it.rng.choice([0, 0, 0.1]) * it.rng.uniform(-1, 1, len(it.age))
    )
    shed = (1 - ceiling / np.maximum(it.light, 1e-3)).clip(0)
    rise = 0.2 * np.sqrt(shed)
    return 1 - (1 - shed) / (1 + rise), -rise


def seasonal_shadow(it: Spell) -> Loss:
    """Harmless: a shadow grows into the morning or the evening over weeks, and leaves as slowly."""
    reach = it.rng.uniform(1, 4) * np.sin(np.pi * it.age / (it.age[-1] + 1))
    share = it.within(-12, 6.5 + reach) if it.rng.random() < 0.5 else it.within(5.5 - reach, 12)
    return it.rng.uniform(0.3, 0.8) * share * (3 * it.light).clip(0, 1), 0.0


def dust(it: Spell) -> Loss:
    """Harmless: too little for a call-out, until rain washes it off. On a sensor, that looks like a loss."""
    return it.rng.uniform(0.01, 0.05) * it.age / (it.age[-1] + 1), 0.0


def shift(it: Spell) -> Loss:
    """Harmless: a meter drifts, the wind turns, or a tracker settles a little elsewhere."""
    return it.rng.uniform(-0.035, 0.035), it.rng.uniform(-0.012, 0.012)


def blip(it: Spell) -> Loss:
    """Harmless, as it does not come again: a short stop, or a cloud over one roof alone."""
    return it.rng.uniform(0.1, 0.8) * it.within(it.rng.uniform(-5, 4), it.rng.uniform(0.5, 2)), 0.0


HARMLESS: Kinds = {
    limit: (2, 2, 40),
    seasonal_shadow: (1, 70, 200),
    dust: (2, 20, 90),
    shift: (2, 3, 90),
    blip: (4, 0.9, 1),
}


def snow(it: Spell) -> Loss:
    """Harmless: it covers all, and then slides off in parts."""
    left = ((1 - it.age / (it.age[-1] + 0.01)) * it.rng.uniform(1, 5)).clip(0, 1)
    return min(it.rng.uniform(0.8, 1.1), 1.0) * left, it.rng.uniform(0, 1.5) * left * (1 - left)
