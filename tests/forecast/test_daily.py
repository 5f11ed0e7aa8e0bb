import re
from argparse import Namespace

import numpy as np
import pytest

from pvedge.errors import UserError
from pvedge.studies.daily import read_daily
from pvedge.studies.daily_columns import IRRADIATION_UNITS, field_of
from tests.studies.weather import by_day, greensboro, write_table


def read(path, maps=(), units=()):
    return read_daily(Namespace(file=path, map=list(maps), unit=list(units)))


@pytest.mark.parametrize(
    ("field", "titles"),
    [
        (
            "irradiation",
            "strahl,GHI,ALLSKY_SFC_SW_DWN,shortwave_radiation_sum (MJ/m²),solar radiation energy",
        ),
        ("temp_air", "t,T2M,tavg,temperature_2m_mean (°C),Lufttemperatur"),
        ("relative_humidity", "rel,RH2M,humidity"),
        ("wind_speed", "vv,WS10M,windspeed,wind_speed_10m_mean (km/h)"),
        ("energy", "Tagesertrag [kWh],Yield,energy_wh"),
        (None, "station,tmax,T2M_MIN,T2MDEW,CLRSKY_SFC_SW_DWN,wind_gusts,wind direction,diffuse radiation"),
    ],
)
def test_titles(field, titles):
    assert {title: field_of(title) for title in titles.split(",")} == dict.fromkeys(titles.split(","), field)


@pytest.mark.parametrize(
    ("title", "value"),
    [
        ("GHI (kW-hr/m^2/day)", 5),
        ("radiation [MJ m-2 d-1]", 18),
        ("strahl", 1800),
        ("ghi_wh_m2", 5000),
        ("radiation [W/m²]", 208.333),
        ("radiation [langley]", 430.21),
    ],
)
def test_each_of_these_is_five_kilowatt_hours(tmp_path, title, value):
    column = read(write_table(tmp_path / "a.csv", {title: [value] * 3})).columns["irradiation"]
    assert column.values[0] * IRRADIATION_UNITS[column.unit] == pytest.approx(5000, rel=1e-4)


@pytest.mark.parametrize("unit", IRRADIATION_UNITS)
def test_a_year_tells_its_unit_and_a_season_does_not(tmp_path, unit):
    light = by_day(greensboro()[0].ghi).sum(axis=1) / IRRADIATION_UNITS[unit]
    assert read(write_table(tmp_path / "a.csv", {"ghi": light})).columns["irradiation"].unit == unit
    assert read(write_table(tmp_path / "a.csv", {"ghi": light[:90]})).columns["irradiation"].unit == ""


def test_weather_is_converted(tmp_path):
    columns = {"tmin [°F]": [32, 41], "tmax [°F]": [68, 59], "wind_kmh": [36, 18], "rh": [0.5, 0.75]}
    series = read(write_table(tmp_path / "a.csv", columns)).series()
    assert {name: values.round(6).tolist() for name, values in series.items()} == {
        "temp_air": [10, 10],
        "wind_speed": [10, 5],
        "relative_humidity": [50, 75],
    }


def test_gaps_error_codes_order_and_repeats(tmp_path):
    path = tmp_path / "a.csv"
    rows = (
        "18.03.2024;4,5",
        "13.03.2024;1,5",
        "14.03.2024;-999",
        "15.03.2024;",
        "16.03.2024;?x",
        "18.03.2024;4,5",
    )
    path.write_text("\n".join(["Datum;Globalstrahlung [kWh/m²]", *rows]), "utf-8-sig")
    table = read(path)
    np.testing.assert_array_equal(table.series()["irradiation"], [1.5, *[np.nan] * 4, 4.5])
    for words in ("2024-03-13 to 2024-03-18", "2 days, 4 missing", "such as -999", "a.csv:6"):
        assert words in table.summary()


def test_map_and_unit_overrule_the_titles(tmp_path):
    path = write_table(tmp_path / "a.csv", {"Q": [900, 800], "ghi": [1, 2], "wind": [3, 4]})
    table = read(path, ["irradiation=q", "wind_speed="], ["irradiation=J/cm2"])
    assert list(table.columns) == ["irradiation"]
    assert (table.columns["irradiation"].unit, table.series()["irradiation"].tolist()) == (
        "J/cm²",
        [900, 800],
    )


@pytest.mark.parametrize(
    ("columns", "maps", "words"),
    [
        ({"a": [1, 2]}, [], "no column is known"),
        ({"ghi": [1, 2], "poa": [1, 2]}, [], "could be 'ghi' or 'poa'"),
        ({"ghi": [1, 2]}, ["irradiation=sun"], "no column is called 'sun'"),
        ({"ghi": [1, 2]}, ["sun=ghi"], "before the = comes one of"),
        ({"ghi [lux]": [1, 2]}, [], "--unit irradiation="),
        ({"ghi [kWh/m2]": [1500, 2500]}, [], "--unit irradiation="),
        ({"temp": [71, 65]}, [], "--unit temp_air="),
        ({"wind [bft]": [1, 2]}, [], "--unit wind_speed="),
        ({"yield": range(40)}, [], "running total"),
    ],
)
def test_refusals(tmp_path, columns, maps, words):
    with pytest.raises(UserError, match=re.escape(words)):
        read(write_table(tmp_path / "a.csv", columns), maps)


def test_an_hourly_table_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("time,ghi\n2024-03-01T11:00,500\n2024-03-01T12:00,600\n")
    with pytest.raises(UserError, match="2024-03-01 comes more than once"):
        read(tmp_path / "a.csv")
