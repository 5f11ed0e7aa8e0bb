"""What a sibling's output says about this string's, from the times that were most like now.

Two strings' ratio depends on where the sun is and on how clear the sky is. The time of day tells the first,
and the sibling's own output the second. Ratios and their widths are natural logarithms.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvedge.models.inputs import DAY_S, Array
from pvedge.monitor.expect.history import AMOUNT, SIBLINGS, TIME, VOLTAGE, History, columns
from pvedge.monitor.expect.sun import apart

SAME_HOUR_S = 1860.0  # either side
SAME_LIGHT = 0.3  # between the sibling's outputs
LIGHT_STEP = 0.04  # a relation is worked out afresh when the sibling's output has moved by this much
FAMILIAR_DAYS = 2
ONE_OFF_DAYS = 4  # with this many, the lowest is left out: it may have been a fault
AMOUNT_MARGIN, VOLTAGE_MARGIN = 0.06, 0.025  # below the lowest ratio that is normal
BLIND_MARGIN = 0.08  # for voltage, where the sibling tells nothing of the cells' temperature
# How far temperature may take a sibling's voltage from its usual one. More is a shadow that came or went.
HEAT_EFFECT = (0.85, 1.05)
TURNED_AWAY = 0.5  # a ratio this far above the one in diffuse light
UNHEARD_OF = 3.0  # times a sibling's peak: more likely an error code than light
HAZE = 0.15  # of the squared distance from the ratio in diffuse light
FAINT, CLOUDED, SUNLIT = 0.01, 0.3, 0.5  # shares of a string's peak


class Span(NamedTuple):
    ratio: float
    width: float  # by which a healthy ratio may be lower


class Usual(NamedTuple):
    """The string's own output at this time on earlier days."""

    median: float
    best: float


class Relation(NamedTuple):
    amount: Span
    voltage: Span | None  # of the string's own voltage, while the sibling's is the usual one
    usual_voltage: float | None  # the sibling's
    is_familiar: bool


@dataclass(frozen=True, slots=True)
class _Pair:
    """Over all hours."""

    peak: float  # the sibling's
    diffuse: float  # the ratio where neither gets direct light
    amount: float  # how far the ratios range
    voltage: float | None


class Relations:
    """Each answer depends on the history and the question alone, so a restart changes none."""

    def __init__(self, history: History) -> None:
        self.peak = 0.0  # the string's own
        self.seconds = 0.0  # from its first row to its last
        self.usual: Usual | None = None
        self._history = history
        self._overall_key = self._minute_key = (0.0, 0.0, 0)
        self._pairs: list[_Pair | None] = []
        self._near = self._offsets = self._ages = np.empty(0)
        self._answers: dict[tuple[int, int], Relation | None] = {}

    def move_to(self, time: float, doubted_since: float) -> None:
        """Rows from `doubted_since` on are left out."""
        minute = time // 60 * 60
        key = (minute, min(minute, doubted_since), self._history.edits)
        if key == self._minute_key:
            return
        self._minute_key = key
        self._answers.clear()
        rows = self._history.rows(before=key[1])
        self.seconds = float(np.ptp(rows[:, TIME])) if len(rows) else 0.0
        offsets = apart(rows[:, TIME], minute)  # type: ignore[arg-type]
        is_near = np.abs(offsets) <= SAME_HOUR_S
        self._near, self._offsets = rows[is_near], offsets[is_near]  # type: ignore[index]
        self._ages = np.round((minute - self._near[:, TIME]) / DAY_S)
        if not len(self._near):  # an hour that is new: the latest rows are the best guess
            self._near = rows[-12:]
            self._offsets = self._ages = np.zeros(len(self._near))
        self.usual = self._usual()
        if self.seconds > 2 * DAY_S:  # by then an hour more changes little
            rows = rows[rows[:, TIME] < time // 3600 * 3600]
        overall_key = (rows[-1, TIME] if len(rows) else 0.0, len(rows), self._history.edits)
        if overall_key != self._overall_key or not self._pairs:
            self._overall_key = overall_key
            self.peak = _quantile(rows[:, AMOUNT], 0.99) if len(rows) else 0.0
            self._pairs = [_overall(rows, place, self.peak) for place in range(SIBLINGS)]

    def _usual(self) -> Usual | None:
        earlier = self._ages > 0
        halves = [self._near[earlier & side, AMOUNT] for side in (self._offsets <= 0, self._offsets >= 0)]
        if not all(len(half) for half in halves):
            return None
        # The lesser half, since the days may have grown shorter.
        return Usual(_quantile(np.concatenate(halves), 0.5), min(float(half.max()) for half in halves))

    def to(self, place: int, amount: float) -> Relation | None:
        pair = self._pairs[place]
        if pair is None or not FAINT * pair.peak <= amount <= UNHEARD_OF * pair.peak:
            return None
        key = (place, round(math.log(amount) / LIGHT_STEP))
        if key not in self._answers:
            self._answers[key] = self._relate(pair, place, math.exp(key[1] * LIGHT_STEP))
        return self._answers[key]

    def _relate(self, pair: _Pair, place: int, amount: float) -> Relation | None:
        amount_column, voltage_column = columns(place)
        known = self._near[:, amount_column] > 0
        rows, ages = self._near[known], self._ages[known]
        if not len(rows):
            return None
        unlike = np.abs(np.log(rows[:, amount_column] / amount))
        weights = 0.9**ages / ((1 + (self._offsets[known] / 600) ** 2) * (1 + (unlike / 0.15) ** 2) ** 2)
        days = np.where(unlike < SAME_LIGHT, ages, 0)  # 0 for rows that set no limit
        day_count = len(set(days.tolist()) - {0})
        is_familiar = day_count >= FAMILIAR_DAYS
        dimness = 1 + 0.05 * pair.peak / amount

        def span(ratios: Array, scatter: float, margin: float) -> Span:
            ratio = _weighted_median(ratios, weights)
            if is_familiar:
                lowest = _lowest_normal(ratios, days)
            else:  # the more the two differ at other times, the less is known of this one
                lowest = float(ratios.min()) - 1.5 * scatter - margin
            return Span(ratio, max(ratio - lowest, 0.0) + margin * dimness)

        amounts = span(np.log(rows[:, AMOUNT] / rows[:, amount_column]), pair.amount, AMOUNT_MARGIN)
        favour, width = amounts.ratio - pair.diffuse, amounts.width
        if is_familiar:  # a few days have not shown every sky
            width += pair.amount / 2 / day_count**2
        if amount < SUNLIT * pair.peak or favour > TURNED_AWAY:
            # A sibling that gets no direct light does not notice the cloud that takes this string's.
            width = max(width, favour + AMOUNT_MARGIN * dimness)
        # Where one lives on diffuse light and the other does not, haze moves their ratio too.
        amounts = Span(amounts.ratio, width + HAZE * favour**2)
        own, theirs = _filled(rows[:, VOLTAGE]), _filled(rows[:, voltage_column])
        if own is None or pair.voltage is None:
            return Relation(amounts, None, None, is_familiar)
        if theirs is None:
            return Relation(amounts, span(np.log(own), pair.voltage, BLIND_MARGIN), None, is_familiar)
        usual = _weighted_median(theirs, weights)
        voltages = np.log(own / np.clip(theirs / usual, *HEAT_EFFECT))
        return Relation(amounts, span(voltages, pair.voltage, VOLTAGE_MARGIN), usual, is_familiar)


def _overall(rows: Array, place: int, own_peak: float) -> _Pair | None:
    amount_column, voltage_column = columns(place)
    rows = rows[rows[:, amount_column] > 0]
    if not len(rows):
        return None
    peak = _quantile(rows[:, amount_column], 0.99)
    rows = rows[rows[:, amount_column] >= 3 * FAINT * peak]
    ratios = np.log(rows[:, AMOUNT] / rows[:, amount_column])
    clouded = ratios[_is_clouded(rows, own_peak)]
    if len(clouded) >= 6:
        diffuse = _quantile(clouded, 0.5)
    else:  # it is the ratio of their sizes, which their peaks tell unless one never gets the sun
        diffuse = math.log(own_peak / peak) if 1 / 3 < own_peak / peak < 3 else 0.0
    own, theirs = _filled(rows[:, VOLTAGE]), _filled(rows[:, voltage_column])
    return _Pair(
        peak,
        diffuse,
        _range(ratios),
        None if own is None else _range(np.log(own if theirs is None else own / theirs)),
    )


def _is_clouded(rows: Array, own_peak: float) -> NDArray[np.bool_]:
    """Whether the string made little at an hour when the sun can shine on it."""
    hours, best = (rows[:, TIME] % DAY_S // 3600).astype(np.intp), np.zeros(24)
    np.maximum.at(best, hours, rows[:, AMOUNT])
    return (best[hours] > 0.75 * own_peak) & (rows[:, AMOUNT] < CLOUDED * own_peak)


def _filled(voltages: Array) -> Array | None:
    known = voltages > 0
    if known.all():
        return voltages
    return np.where(known, voltages, _quantile(voltages[known], 0.5)) if known.any() else None


def _lowest_normal(ratios: Array, days: Array) -> float:
    """The lowest ratio that has been seen on two days, or on one while there are few."""
    lowest: dict[float, float] = {}
    for ratio, day in sorted(zip(ratios.tolist(), days.tolist(), strict=True)):
        if day:
            lowest.setdefault(day, ratio)
    return list(lowest.values())[len(lowest) >= ONE_OFF_DAYS]


def _quantile(values: Array, share: float) -> float:
    index = round(share * (len(values) - 1))
    return float(np.partition(values, index)[index])


def _range(values: Array) -> float:
    return _quantile(values, 0.95) - _quantile(values, 0.05)


def _weighted_median(values: Array, weights: Array) -> float:
    order = values.argsort()
    sums = weights[order].cumsum()
    return float(values[order[sums.searchsorted(sums[-1] / 2)]])
