"""The load and the battery of the house behind the inverter."""

import numpy as np

from pvedge.sources.simulator import sky
from pvedge.sources.simulator.sky import Array
from pvedge.times import DAY_S

GRID_S = 60
MIDNIGHT_CHARGE = 0.2  # every day starts from this, so that any hour can be simulated without those before


def load(time: Array, seed: int) -> Array:
    """In watts: a base load, and appliances that switch on and off."""
    return 300 + 700 * np.maximum(sky.smooth_noise(time, 1200, seed, 13), 0)


def charge(surplus: Array, capacity_wh: float) -> Array:
    """The battery's charge from 0 to 1, given the watts to spare at each minute of whole days."""
    charges, now = [], MIDNIGHT_CHARGE
    for minute, watts in enumerate(surplus.tolist()):
        now = MIDNIGHT_CHARGE if minute % (DAY_S // GRID_S) == 0 else now
        now = min(1.0, max(0.0, now + watts * GRID_S / 3600 / capacity_wh))
        charges.append(now)
    return np.array(charges)
