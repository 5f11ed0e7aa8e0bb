"""Forecast tomorrow's weather from a daily table, and show how good such forecasts are.

  pvedge outlook weather.csv
  pvedge outlook weather.csv --train 2015-2018 --test 2019 --out results

It takes irradiation, temperature, humidity, wind and a plant's energy, whichever the table has.
"""

import argparse
from pathlib import Path

import numpy as np

from pvedge.errors import UserError
from pvedge.forecast.forecaster import COVERAGE, MIN_DAYS, forecast, known_days
from pvedge.outputs.web.drawing import html
from pvedge.outputs.web.drawing.axes import time_axis
from pvedge.outputs.web.drawing.charts import Band, Dots, Line, chart
from pvedge.studies import daily
from pvedge.studies.daily import Daily, Period
from pvedge.studies.skill import Trial, trial
from pvedge.studies.tables import Table, figure, write_results
from pvedge.times import DAY_S, date_of

MIN_TEST_DAYS = 7


def add_arguments(parser: argparse.ArgumentParser) -> None:
    daily.add_arguments(parser)
    add = parser.add_argument
    add(
        "--train", type=daily.period, metavar="DAYS", help="such as 2015-2018; by default all before the test"
    )
    add(
        "--test",
        type=daily.period,
        metavar="DAYS",
        help="such as 2019 or 2019-03-01..2019-06-30; by default the last quarter of the days, up to a year",
    )
    add("--out", type=Path, metavar="DIR", help="write forecast.csv and outlook.html here")
    add("--seed", type=int, default=0, help="of the genetic algorithm (default 0)")


def _periods(table: Daily, train: Period | None, test: Period | None) -> tuple[Period, Period]:
    first, last = table.period.first, table.period.last
    if test is None:
        start = train.last + 1 if train else last - min((last - first) // 4, 364)
        test = Period(start, start + 364)
    test = table.within(test).period
    train = table.within(train).period if train else Period(first, test.first - 1)
    if train.last >= test.first:
        raise UserError("the days of --train must come before those of --test")
    return train, test


def _tomorrow(table: Daily, seed: int) -> Table:
    rows, series = [], table.series()
    for name, column in table.columns.items():
        if known_days(column.values) < MIN_DAYS:
            print(f"  {name} is left out: it needs {MIN_DAYS} days")
            continue
        made = forecast(series, name, seed=seed)
        value, low, high, usual = (figure(x[-1]) for x in (made.value, made.low, made.high, made.normal))
        rows.append([name, column.unit, value, f"{low} to {high}", usual])
    if not rows:
        raise UserError(f"{table.path}: an outlook needs at least {MIN_DAYS} days with a value")
    titles = ["", "unit", "forecast", f"{COVERAGE:.0%} interval", "normal"]
    return Table(f"Outlook for {date_of(table.period.last + 1)}", titles, rows)


def _trials(table: Daily, train: Period, test: Period, seed: int) -> dict[str, Trial]:
    series = table.within(Period(train.first, test.last)).series()
    trained, tested = train.last - train.first + 1, test.first - train.first
    return {
        name: trial(series, name, trained, tested, seed)
        for name, values in series.items()
        if known_days(values[:trained]) >= MIN_DAYS and known_days(values[tested:]) >= MIN_TEST_DAYS
    }


def _scores(name: str, unit: str, result: Trial) -> Table:
    rows = [
        [method, figure(score.rmse), figure(score.mae), figure(score.mbe), f"{score.r:.2f}"]
        for method, score in result.scores.items()
    ]
    nodes, inputs = len(result.forecast.network.used_nodes()), ", ".join(result.forecast.inputs) or "no input"
    note = f"The interval held {result.coverage:.0%} of {result.days} days. Nodes: {nodes}, on {inputs}."
    return Table(f"{name}, {unit}".removesuffix(", "), ["method", "RMSE", "MAE", "bias", "r"], rows, note)


def _write(folder: Path, tested: Daily, trials: dict[str, Trial], tomorrow: Table, heading: str) -> None:
    days = np.arange(tested.period.first, tested.period.last + 1)
    time, cells = (days + 0.5) * DAY_S, {"date": [str(date_of(day)) for day in days.tolist()]}
    parts = [tomorrow.html(), html.paragraph(heading)]
    for name, result in trials.items():
        column, made = tested.columns[name], result.forecast
        value, low, high = (x[-len(days) - 1 : -1] for x in (made.value, made.low, made.high))
        for kind, values in (("forecast", value), ("low", low), ("high", high)):
            cells[f"{name}_{kind} [{column.unit}]".removesuffix(" []")] = [f"{x:.6g}" for x in values]
        band = Band(f"{COVERAGE:.0%} interval", time, low, high)
        layers = (band, Line("forecast", time, value, "expected"), Dots("measured", time, column.values))
        plot = chart("A day ahead", column.unit, time_axis(time[0], time[-1], whole_days=True), layers)
        parts.append(_scores(name, column.unit, result).html(plot))
    page = html.page(f"Outlook from {tested.path.name}", *parts)
    write_results(folder / "forecast.csv", cells, folder / "outlook.html", page)


def run(args: argparse.Namespace) -> int:
    if args.seed < 0:
        raise UserError("--seed must be zero or more")
    table = daily.read_daily(args)
    print(table.summary())
    train, test = _periods(table, args.train, args.test)
    tomorrow = _tomorrow(table, args.seed)
    print(tomorrow.text())
    if not (trials := _trials(table, train, test, args.seed)):
        lack = f"a test needs {MIN_DAYS} days to train on and {MIN_TEST_DAYS} after them"
        if args.train or args.test or args.out:
            raise UserError(f"{table.path}: {lack}")
        print(f"\nNot tested: {lack}.")
        return 0
    heading = f"Trained on {train}, and tested a day ahead on {test}."
    print(f"\n{heading}")
    for name, result in trials.items():
        print(_scores(name, table.columns[name].unit, result).text())
    if args.out:
        _write(args.out, table.within(test), trials, tomorrow, heading)
    return 0
