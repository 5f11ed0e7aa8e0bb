"""Forecasts a daily series as the seasonal normal plus the network's anomaly, with an interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvedge.forecast import epnn
from pvedge.models.inputs import Array

YEAR_DAYS = 365.2422
MIN_DAYS = 30
COVERAGE = 0.8  # the share of days that should fall inside the interval
LAGS = 3
RECENT_DAYS = 12  # the time constant of the running mean
SHRINKAGE_DAYS = 60  # the anomaly is halved when fitted to this many days, since short records overfit
MAX_CALENDAR_GAP_DAYS = 40  # if a longer part of the year has no data, no seasonal normal is fitted
ANALOGUE_DAYS = 120  # the number of similar days whose errors give the interval
SEASON_SCALE_DAYS = 45  # for similarity, this many days weigh as much as one standard deviation of forecast

PROPORTIONAL = ("irradiation", "energy")  # their scatter grows with their level
BOUNDS = {"temp_air": (-np.inf, np.inf), "relative_humidity": (0.0, 100.0)}  # the rest are zero or more


@dataclass(frozen=True)
class Forecast:
    """Each array has a value for every day of the table, and for `lead` days after it."""

    value: Array
    low: Array  # NaN for the days that were trained on
    high: Array
    normal: Array
    network: epnn.Network
    inputs: list[str]  # the names of those that the network uses


def harmonics(days: int, count: int) -> Array:
    """A constant, then the sines and the cosines of the day of the year."""
    angles = np.outer(np.arange(days), np.arange(1, count + 1)) * 2 * np.pi / YEAR_DAYS
    return np.column_stack([np.ones(days), np.sin(angles), np.cos(angles)])


def lagged(series: Array, days: int) -> Array:
    return np.concatenate([np.full(days, np.nan), series])[: len(series)]


def covers_all_seasons(known: NDArray[np.intp]) -> bool:
    """`known` are the numbers of days that have a value."""
    calendar = np.sort(known % YEAR_DAYS)
    return bool(np.diff(calendar, append=calendar[0] + YEAR_DAYS).max() <= MAX_CALENDAR_GAP_DAYS)


def _running_mean(series: Array) -> Array:
    """The exponential mean up to and including each day. Missing days are skipped."""
    means, mean, count = np.empty(len(series)), np.nan, 0
    for day, value in enumerate(series.tolist()):
        if not math.isnan(value):
            count = min(count + 1, RECENT_DAYS)
            mean = value if count == 1 else mean + (value - mean) / count
        means[day] = mean
    return means


@dataclass(frozen=True)
class _Anomalies:
    """A series minus its normal, divided by its scale."""

    normal: Array
    scale: Array
    values: Array
    seasonal: bool

    @classmethod
    def of(cls, name: str, series: Array, trained_days: int, lead: int) -> "_Anomalies":
        known = np.flatnonzero(~np.isnan(series[:trained_days]))
        if seasonal := covers_all_seasons(known):
            terms = harmonics(len(series), 1 if len(known) < 1.5 * YEAR_DAYS else 2)
            normal = terms @ np.linalg.lstsq(terms[known], series[known])[0]
        else:
            normal = lagged(_running_mean(series), lead)
        if name in PROPORTIONAL:  # the floor is for a polar winter
            scale = np.maximum(normal, 0.1 * series[known].mean() or 1.0)
        else:
            scale = np.full(len(series), series[known].std() or 1.0)
        return cls(normal, scale, (series - normal) / scale, seasonal)


def _inputs(name: str, anomalies: Mapping[str, _Anomalies], lead: int) -> dict[str, Array]:
    own = anomalies[name]
    inputs = {f"{name}(t-{lag})": lagged(own.values, lag) for lag in range(lead, lead + LAGS)}
    inputs |= {f"{other}(t-{lead})": lagged(d.values, lead) for other, d in anomalies.items()}
    if own.seasonal:
        _, inputs["sin(day)"], inputs["cos(day)"] = harmonics(len(own.values), 1).T
        inputs[f"recent {name}"] = lagged(_running_mean(own.values), lead)
    return {label: np.nan_to_num(values) for label, values in inputs.items()}  # unknown counts as normal


def _margins(day: int, predicted: Array, errors: Array, rows: Array, seasonal: bool) -> Array:
    """Quantiles of the errors on the training days most like this one: in season, and in their forecast."""
    days_apart = day - rows
    if seasonal:
        days_apart = (days_apart + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2
    difference = (predicted[rows] - predicted[day]) / (predicted[rows].std() + 1e-6)
    distance = np.hypot(days_apart / SEASON_SCALE_DAYS, difference)
    analogues = np.argsort(distance, kind="stable")[:ANALOGUE_DAYS]
    # Weibull's plotting positions keep the coverage unbiased, even with few errors.
    return np.quantile(errors[analogues], [0.5 - COVERAGE / 2, 0.5 + COVERAGE / 2], method="weibull")


def known_days(series: Array) -> int:
    return int(np.count_nonzero(~np.isnan(series)))


def forecast(
    table: Mapping[str, Array], name: str, *, trained_days: int | None = None, lead: int = 1, seed: int = 0
) -> Forecast:
    """Forecast `name` for each day, `lead` days ahead, with a model fitted to the first `trained_days`.

    `table` has a value for every day in turn, with NaN for a gap. `name` needs MIN_DAYS to train on.
    """
    trained_days = trained_days or len(table[name])
    anomalies = {
        other: _Anomalies.of(other, np.append(series, np.full(lead, np.nan)), trained_days, lead)
        for other, series in table.items()
        if known_days(series[:trained_days]) >= MIN_DAYS
    }
    own, inputs = anomalies[name], _inputs(name, anomalies, lead)
    matrix = np.column_stack(list(inputs.values()))
    rows = np.flatnonzero(~np.isnan(own.values[:trained_days]))
    network = epnn.evolve(matrix[rows], own.values[rows], own.scale[rows] ** 2, seed)
    predicted = network.predict(matrix) * len(rows) / (len(rows) + SHRINKAGE_DAYS)
    errors, margins = own.values[rows] - predicted[rows], np.full((len(predicted), 2), np.nan)
    for day in range(trained_days, len(predicted)):
        margins[day] = _margins(day, predicted, errors, rows, own.seasonal)
    value, low, high = (
        np.clip(own.normal + own.scale * (predicted + margin), *BOUNDS.get(name, (0.0, np.inf)))
        for margin in (0.0, np.minimum(margins[:, 0], 0), np.maximum(margins[:, 1], 0))
    )
    used = [list(inputs)[column] for column in network.used_inputs()]
    return Forecast(value, low, high, own.normal, network, used)
