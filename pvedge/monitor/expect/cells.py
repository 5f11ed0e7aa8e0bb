"""Statistics of a history by the time of day and the light."""

from functools import lru_cache
from statistics import median

import numpy as np

from pvedge.models.inputs import Array
from pvedge.times import DAY_S

SLOT_S = 1800.0
SLOTS = int(DAY_S / SLOT_S)


def slots(times: Array) -> Array:
    return (times / SLOT_S).astype(np.intp) % SLOTS


@lru_cache(maxsize=16)  # the strings of a site ask at the same time
def between_slots(time: float) -> tuple[int, int, float]:
    """The two slots whose middles lie around this time, and how far it is from the first to the second."""
    slot, along = divmod((time - SLOT_S / 2) % DAY_S / SLOT_S, 1)
    return int(slot), (int(slot) + 1) % SLOTS, along


def quantiles(cells: Array, values: Array, count: int, shares: tuple[float, ...]) -> tuple[Array, Array]:
    """The number of values in each of `count` cells, and their quantiles. An empty cell's are 0."""
    # One integer sort does all cells: a key's high bits are the cell, and its low bits v / (1 + v).
    values, steps = values.clip(0, 1e4), 2**32 // count
    keys = np.append(np.sort((cells * steps + np.rint(values / (1 + values) * steps)).astype(np.uint32)), 0)
    sizes = np.bincount(cells, minlength=count)
    picks = sizes.cumsum() - sizes + np.rint(np.multiply.outer(shares, sizes - 1)).astype(np.intp)
    squeezed = keys[picks] % steps / steps * (sizes > 0)
    return sizes, squeezed / (1 - squeezed)


def rows_a_day(times: Array) -> float:
    """The rows that one slot gets in a day."""
    return SLOT_S / min(median(np.diff(times[-50:]).tolist()), SLOT_S) if len(times) > 1 else 1.0
