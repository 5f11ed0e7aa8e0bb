"""How the outlook does on days that it was not trained on, beside simpler forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pvedge.forecast.forecaster import LAGS, Forecast, covers_all_seasons, forecast, harmonics, lagged
from pvedge.models.inputs import Array
from pvedge.studies.scores import Errors

NETWORK = "polynomial network"


@dataclass(frozen=True)
class Trial:
    forecast: Forecast
    scores: dict[str, Errors]  # by method, all on the same days
    days: int
    coverage: float  # the share of them that lay within the interval


def _regression(inputs: list[Array], series: Array, trained_days: int) -> Array:
    matrix = np.column_stack(inputs)
    rows = np.flatnonzero(~np.isnan(matrix.sum(axis=1) + series)[:trained_days])
    return matrix @ np.linalg.lstsq(matrix[rows], series[rows])[0]


def baselines(series: Array, trained_days: int) -> dict[str, Array]:
    """Each day's forecast by each simple method. A lag that falls in a gap takes the last known value."""
    bridged = series[np.maximum.accumulate(np.where(np.isnan(series), 0, np.arange(len(series))))]
    lags = [lagged(bridged, lag) for lag in range(1, LAGS + 1)]
    autoregression = _regression([np.ones(len(series)), *lags], series, trained_days)
    methods = {"persistence": lags[0], "autoregression": autoregression}
    if covers_all_seasons(np.flatnonzero(~np.isnan(series[:trained_days]))):
        seasons = list(harmonics(len(series), 2).T)
        methods["climatology"] = _regression(seasons, series, trained_days)
        methods["seasonal autoregression"] = _regression([*seasons, *lags], series, trained_days)
    return methods


def trial(table: Mapping[str, Array], name: str, trained_days: int, tested_from: int, seed: int) -> Trial:
    """Fit once to the first `trained_days`, then forecast each tested day from the days before it."""
    series, made = table[name], forecast(table, name, trained_days=trained_days, seed=seed)
    days = tested_from + np.flatnonzero(~np.isnan(series[tested_from:]))
    methods, measured = {NETWORK: made.value, **baselines(series, trained_days)}, series[days]
    scores = {method: Errors.of(values[days], measured) for method, values in methods.items()}
    inside = (made.low[days] <= measured) & (measured <= made.high[days])
    return Trial(made, scores, len(days), float(inside.mean()))
