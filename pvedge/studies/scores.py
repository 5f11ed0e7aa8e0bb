"""Errors of a prediction, and whether two predictions really differ."""

import math
from dataclasses import dataclass

import numpy as np

from pvedge.models.inputs import Array


@dataclass(frozen=True)
class Errors:
    rmse: float
    mae: float
    mbe: float  # above zero, the prediction is too high
    r2: float  # the coefficient of determination; NaN if the measurement is constant
    r: float  # the correlation; NaN if either is constant

    @classmethod
    def of(cls, predicted: Array, measured: Array) -> "Errors":
        errors, variance = predicted - measured, float(measured.var())
        mse = float(np.mean(errors**2))
        r2 = 1 - mse / variance if np.ptp(measured) else math.nan
        r = np.corrcoef(predicted, measured)[0, 1] if np.ptp(predicted) and np.ptp(measured) else math.nan
        return cls(math.sqrt(mse), float(np.abs(errors).mean()), float(errors.mean()), r2, r)


@dataclass(frozen=True)
class Difference:
    statistic: float  # below zero, the first prediction is the better one
    p: float  # two-sided


def bandwidth(count: int, correlated_rows: float) -> int:
    """Newey-West lags by Lazarus, Lewis, Stock and Watson (2018), and at least `correlated_rows`."""
    return max(1, round(min(max(1.3 * math.sqrt(count), correlated_rows), count / 2)))


def diebold_mariano(errors: Array, other_errors: Array, width: int) -> Difference:
    """The test on squared errors, with Newey and West's variance over lags below `width`.

    That variance is itself uncertain when `width` is large, so the p-value comes from Student's t, with the
    Bartlett window's equivalent degrees of freedom.
    """
    from scipy.special import stdtr  # it takes a second to import, which `pvedge --help` should not wait for

    loss = errors**2 - other_errors**2
    count = len(loss)
    # Bartlett's weighted sum of autocovariances equals the mean square of moving sums, which is O(n).
    totals = np.cumsum(np.pad(loss - loss.mean(), (width, width - 1)))
    variance = np.sum((totals[width:] - totals[:-width]) ** 2) / (width * count)
    if variance == 0:
        return Difference(math.copysign(math.inf, loss[0]), 0.0) if loss.any() else Difference(0.0, 1.0)
    statistic = float(loss.mean() / math.sqrt(variance / count))
    return Difference(statistic, float(2 * stdtr(1.5 * count / width, -abs(statistic))))
