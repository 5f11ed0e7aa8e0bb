"""Sizes a stand-alone system by running its battery through every day and night of a weather table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pvedge.models.inputs import Array

MAX_SUPPLY = 200  # times the load, on average: no larger array or wind farm is tried
MAX_BATTERY_DAYS = 365
BLOCK_DAYS = 64  # days computed at once, which bounds the memory


@dataclass(frozen=True)
class Demand:
    """A load and each day's yield. A system is a row of array W, turbine W and usable battery Wh."""

    load_wh: float  # a day
    sun_hours: Array  # each day's Wh for a rated watt
    wind_hours: Array
    night_share: float = 0.5  # of the load
    efficiency: float = 1.0  # of the battery, in and out again

    def _flows(self, systems: Array) -> Iterator[Array]:
        """Each system's surplus (+) or deficit (-) in Wh: a row for each day, then one for its night."""
        for start in range(0, len(self.sun_hours), BLOCK_DAYS):
            block = slice(start, start + BLOCK_DAYS)
            half_wind = np.outer(self.wind_hours[block] / 2, systems[:, 1])
            day = np.outer(self.sun_hours[block], systems[:, 0]) - self.load_wh * (1 - self.night_share)
            surplus = np.stack([day + half_wind, half_wind - self.load_wh * self.night_share], axis=1)
            yield np.minimum(surplus, surplus * self.efficiency).reshape(-1, len(systems))

    def _run(self, systems: Array, charge: Array) -> tuple[Array, Array]:
        """The charge at the end, and the Wh that were not served."""
        capacity, unserved = systems[:, 2].copy(), np.zeros(len(systems))
        for flows in self._flows(systems):
            for row in flows:
                row += charge
                charge = np.minimum(np.maximum(row, 0.0), capacity)
            unserved -= np.minimum(flows, 0).sum(axis=0)
        return charge, unserved

    def loss_of_load(self, systems: Array) -> Array:
        """For each system, the share of the load's energy that it leaves unserved.

        The weather is taken to repeat, so the battery starts with the charge that it ends with. A first run
        finds that charge: from full if more flows in than out, and otherwise from empty.
        """
        gains = sum(flows.sum(axis=0) for flows in self._flows(systems))
        charge, _ = self._run(systems, np.where(gains >= 0, systems[:, 2], 0.0))
        return self._run(systems, charge)[1] / (self.load_wh * len(self.sun_hours))

    def is_met(self, systems: Array, llp: float) -> Array:
        return self.loss_of_load(systems) <= llp + 1e-12  # rounding must not fail an exact fit

    def largest_system(self) -> Array:
        means = (self.sun_hours.mean(), self.wind_hours.mean())
        supplies = [MAX_SUPPLY / max(mean, 0.01) if mean else 0.0 for mean in means]
        return self.load_wh * np.array([*supplies, MAX_BATTERY_DAYS])


def array_curve(demand: Demand, batteries_wh: Array, llp: float) -> Array:
    """The smallest array in W for each usable capacity, with no turbine. NaN where none is enough."""

    def is_met(arrays: Array) -> Array:
        return demand.is_met(np.column_stack([arrays, np.zeros(len(arrays)), batteries_wh]), llp)

    enough = np.full(len(batteries_wh), demand.largest_system()[0])
    possible, too_small = is_met(enough), enough * (1 - llp) / MAX_SUPPLY / 100
    for _ in range(14):  # geometric bisection, to within 0.1%
        met = is_met(middle := np.sqrt(too_small * enough))
        too_small, enough = np.where(met, too_small, middle), np.where(met, middle, enough)
    return np.where(possible, enough, np.nan)


def cheapest_mix(demand: Demand, sizes: Array, prices: Array, max_counts: Array, llp: float) -> Array | None:
    """How many modules, turbines and batteries of the given `sizes`, or None if the `max_counts` are too few.

    By branch and bound, so the answer is exact. More of anything never serves less: a box of counts is
    dropped if its largest mix falls short, or if its smallest costs no less than the best so far.
    """
    low, high = np.zeros((1, 3)), np.minimum(max_counts, np.ceil(demand.largest_system() / sizes))[None]
    best, best_price = None, np.inf
    while len(low):
        met = demand.is_met(high * sizes, llp)
        low, high = low[met], high[met]
        if len(high) and (high @ prices).min() < best_price:
            best = high[np.argmin(high @ prices)]
            best_price = best @ prices
        low, high = _split_boxes(low, high, prices)
        may_be_cheaper = low @ prices < best_price
        low, high = low[may_be_cheaper], high[may_be_cheaper]
    return best


def _split_boxes(low: Array, high: Array, prices: Array) -> tuple[Array, Array]:
    """Each box that holds more than one mix, halved along the sides with the widest price range."""
    several = (low < high).any(axis=1)
    low, high = low[several], high[several]
    for kind in range(3):
        spans = (high - low) * prices
        cut = spans[:, kind] > spans.max(axis=1) / 2
        upper_low, lower_high = low[cut], high.copy()
        lower_high[cut, kind] = (low[cut, kind] + high[cut, kind]) // 2
        upper_low[:, kind] = lower_high[cut, kind] + 1
        low, high = np.vstack([low, upper_low]), np.vstack([lower_high, high[cut]])
    return low, high
