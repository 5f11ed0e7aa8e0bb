"""Size a stand-alone system from a daily weather table.

  pvedge size weather.csv --load 2.5 --llp 1% --latitude 47 --tilt 60

It prints the array that each size of battery needs, and the cheapest mix of modules, wind turbines and
batteries. The default prices are examples: give your own, with upkeep and replacements included.
"""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pvedge.errors import UserError
from pvedge.forecast.forecaster import covers_all_seasons
from pvedge.models.inputs import Array
from pvedge.outputs.web.drawing import html
from pvedge.outputs.web.drawing.axes import number_axis
from pvedge.outputs.web.drawing.charts import Dots, Line, chart
from pvedge.studies import daily, supply
from pvedge.studies.daily import Daily
from pvedge.studies.daily_columns import IRRADIATION_UNITS
from pvedge.studies.sizing import Demand, array_curve, cheapest_mix
from pvedge.studies.tables import Table, figure, write_results

BATTERY_DAYS = np.array([0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 15])  # usable capacity, in days of load
MIN_KNOWN_SHARE = 0.5  # of the days; a table with fewer is probably weekly or monthly


def _between(minimum: float, maximum: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = float(text[:-1]) / 100 if text.endswith("%") and maximum <= 1 else float(text)
        if not minimum <= value <= maximum:
            shares = f", or {minimum * 100:g}% to {maximum * 100:g}%" if maximum <= 1 else ""
            raise argparse.ArgumentTypeError(f"must be from {minimum:g} to {maximum:g}{shares}")
        return value

    return number


_SIZE, _PRICE, _COUNT = _between(0.001, 1e7), _between(0.001, 1e12), _between(0, math.inf)
# Each flag's unit, its parser, its default and its help.
_FLAGS: dict[str, dict[str, tuple[str, Callable[[str], float], float | None, str]]] = {
    "the load": {
        "load": ("KWH", _SIZE, 1, "kWh a day"),
        "llp": ("SHARE", _between(0, 0.5), 0.01, "loss-of-load probability: the share that may go unserved"),
        "night-share": ("SHARE", _between(0, 1), 0.5, "of the load, drawn while there is no sun"),
        "losses": ("SHARE", _between(0, 0.9), 0.15, "of all that is made: dirt, wires and electronics"),
    },
    "modules": {
        "latitude": ("DEGREES", _between(-90, 90), None, "north, for --tilt"),
        "tilt": ("DEGREES", _between(0, 90), None, "turns horizontal light into the array's"),
        "azimuth": ("DEGREES", _between(0, 360), None, "east of north; by default toward the equator"),
        "module-watts": ("W", _SIZE, 400, "rated power"),
        "module-price": ("PRICE", _PRICE, 200, "each"),
        "max-modules": ("COUNT", _COUNT, None, "the most there is room for"),
    },
    "wind turbines": {
        "turbine-watts": ("W", _SIZE, 500, "rated power"),
        "turbine-speed": ("M/S", _between(5, 20), 11, "the wind that gives that power"),
        "hub-height": ("M", _between(1, 200), 10, "above the ground"),
        "turbine-price": ("PRICE", _PRICE, 1000, "each"),
        "max-turbines": ("COUNT", _COUNT, None, "0 for none"),
    },
    "batteries": {
        "battery-kwh": ("KWH", _SIZE, 1.2, "nominal capacity"),
        "depth": ("SHARE", _between(0.05, 1), 0.8, "of discharge: the share of it that may be used"),
        "efficiency": ("SHARE", _between(0.1, 1), 0.9, "in and out again"),
        "battery-price": ("PRICE", _PRICE, 400, "each"),
        "max-batteries": ("COUNT", _COUNT, None, "the most there is room for"),
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    daily.add_arguments(parser)
    parser.add_argument("--days", type=daily.period, help="use only these, such as 2015-2018")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write curve.csv and sizing.html here")
    for title, flags in _FLAGS.items():
        group = parser.add_argument_group(title)
        for flag, (unit, reader, default, text) in flags.items():
            text += "" if default is None else f" (default {default:g})"
            group.add_argument(f"--{flag}", type=reader, default=default, metavar=unit, help=text)


def _plane_irradiation(table: Daily, args: argparse.Namespace) -> tuple[Array, Array]:
    """The rows that have irradiation, and the Wh/m² in the plane of the array for each."""
    if (column := table.columns.get("irradiation")) is None:
        raise UserError(f"{table.path}: sizing needs irradiation; name it with --map irradiation=COLUMN")
    if not column.unit:
        choices = ", ".join(IRRADIATION_UNITS)
        raise UserError(
            f"{table.path}: the unit of {column.title!r}? Give --unit irradiation= one of {choices}"
        )
    rows = np.flatnonzero(~np.isnan(column.values))
    if len(rows) < MIN_KNOWN_SHARE * len(column.values):
        raise UserError(f"{table.path}: most days have no irradiation; choose a run of days with --days")
    light = column.values[rows] * IRRADIATION_UNITS[column.unit]
    if args.tilt is not None:
        azimuth = (180 if args.latitude >= 0 else 0) if args.azimuth is None else args.azimuth
        light = supply.on_plane(light, table.period.first + rows, args.latitude, args.tilt, azimuth)
    return rows, light


def _demand(table: Daily, args: argparse.Namespace) -> tuple[Demand, list[str]]:
    """Also returns the assumptions, as sentences."""
    rows, light = _plane_irradiation(table, args)
    series, unknown = table.series(), np.full(rows[-1] + 1, np.nan)
    temp_air, wind = (series.get(name, unknown)[rows] for name in ("temp_air", "wind_speed"))
    sun_hours = supply.sun_hours(light, temp_air, args.losses)
    wind_hours = supply.wind_hours(wind, args.turbine_speed, args.hub_height, args.losses)
    plane = "as in the table: flat modules, if it is horizontal"
    if args.tilt is not None:
        plane = "on the tilted array"
    notes = [
        f"Load: {args.load:g} kWh a day, {args.night_share:.0%} of it at night; "
        f"{args.llp * 100:g}% of it may go unserved.",
        f"Light: {figure(light.mean() / 1000)} kWh/m² a day over {len(rows)} days, {plane}.",
        f"Yield: a rated kW makes {figure(sun_hours.mean())} kWh a day as modules, and "
        f"{figure(wind_hours.mean())} as turbines, after losses of {args.losses:.0%}.",
        f"Battery: {args.depth:.0%} of it is used, and it returns {args.efficiency:.0%} of its charge.",
    ]
    if calm := np.isnan(wind).sum():
        notes.append(f"Wind: {calm} days have none in the table, and count as calm.")
    if not covers_all_seasons(rows):
        notes.append("Warning: the table lacks part of the year, so these sizes hold for its season alone.")
    if "forecast" in table.columns["irradiation"].title.lower():
        notes.append(
            "Warning: forecasts lack the darkest spells, so these sizes are too small for real weather."
        )
    return Demand(args.load * 1000, sun_hours, wind_hours, args.night_share, args.efficiency), notes


def _mix(demand: Demand, args: argparse.Namespace) -> Table:
    sizes = np.array([args.module_watts, args.turbine_watts, args.battery_kwh * 1000 * args.depth])
    prices = np.array([args.module_price, args.turbine_price, args.battery_price])
    given_limits = args.max_modules, args.max_turbines, args.max_batteries
    limits = np.floor([math.inf if limit is None else limit for limit in given_limits])
    if (counts := cheapest_mix(demand, sizes, prices, limits, args.llp)) is None:
        advice = " or a --max- flag" if np.isfinite(limits).any() else ", or check the table"
        raise UserError(f"no mix serves this load; raise --llp{advice}")
    kinds = (
        f"modules of {args.module_watts:g} W",
        f"turbines of {args.turbine_watts:g} W",
        f"batteries of {args.battery_kwh:g} kWh",
    )
    rows = [
        [kind, f"{count:.0f}", f"{price:.2f}", f"{count * price:.2f}"]
        for kind, count, price in zip(kinds, counts, prices, strict=True)
    ]
    unserved = demand.loss_of_load((counts * sizes)[None])[0]
    note = f"It leaves {unserved:.2%} of the load unserved. A price that you did not give is an example."
    rows.append(["total", "", "", f"{counts @ prices:.2f}"])
    return Table("Cheapest mix", ["", "count", "each", "cost"], rows, note)


def _curve(demand: Demand, args: argparse.Namespace) -> dict[str, Array]:
    watts = array_curve(demand, BATTERY_DAYS * demand.load_wh, args.llp)
    return {
        "battery_days": BATTERY_DAYS,
        "battery_kwh": BATTERY_DAYS * args.load / args.depth,
        "array_watts": watts,
        "array_over_load": watts * demand.sun_hours.mean() / demand.load_wh,
    }


def _curve_table(curve: dict[str, Array]) -> Table:
    rows = [["-" if np.isnan(x) else figure(x) for x in row] for row in zip(*curve.values(), strict=True)]
    note = "A dash: with that battery, no array is enough." if np.isnan(curve["array_watts"]).any() else ""
    titles = ["battery, days", "battery, kWh", "array, W", "array's yield / load"]
    return Table("Array against battery, with no turbine", titles, rows, note)


def _write(folder: Path, title: str, notes: list[str], curve: dict[str, Array], mix: Table) -> None:
    kwh, watts = curve["battery_kwh"], curve["array_watts"]
    layers = [Line("smallest array", kwh, watts), Dots("worked out", kwh, watts)]
    plot = chart("Array", "W", number_axis(0, kwh[-1], "battery, kWh"), layers)
    parts = html.section("Assumed", *map(html.paragraph, notes)), _curve_table(curve).html(plot), mix.html()
    cells = {name: ["" if np.isnan(x) else f"{x:.6g}" for x in values] for name, values in curve.items()}
    write_results(folder / "curve.csv", cells, folder / "sizing.html", html.page(title, *parts))


def run(args: argparse.Namespace) -> int:
    if (args.tilt is None) != (args.latitude is None) or (args.tilt is None and args.azimuth is not None):
        raise UserError("to turn horizontal light into the array's, give both --latitude and --tilt")
    table = daily.read_daily(args)
    table = table.within(args.days or table.period)
    print(table.summary())
    demand, notes = _demand(table, args)
    print("", *notes, sep="\n")
    curve = _curve(demand, args)
    print(_curve_table(curve).text())
    mix = _mix(demand, args)
    print(mix.text())
    if args.out:
        _write(args.out, f"Sizing from {table.path.name}", notes, curve, mix)
    return 0
