"""Real plants, from the files that the pvanalytics package ships (NREL and Sandia; MIT licence)."""

from importlib.metadata import distribution

import numpy as np
import pandas as pd
import pytest

from pvedge.incidents import incidents
from pvedge.readings import Reading
from tests.monitor.driver import KEY, watch, without

SNOW = {
    "poa_global": "POA [W/m²]",
    "v_dc": "INV1 CB2 Voltage [V]",
    "i_dc": "INV1 CB2 Current [A]",
    "temp_module": "Module Temp [C]",
    "temp_air": "Ambient Temp [C]",
}
SERF_WEST = {
    "poa_global": "poa_irradiance__771",
    "v_dc": "dc_pos_voltage__774",
    "i_dc": "dc_pos_current__775",
    "temp_module": "module_temp_1__781",
    "temp_air": "ambient_temp__780",
}
RSF = {
    "poa_global": "poa_irradiance_refcell__1054",
    "v_dc": "inv2_dc_voltage__1048",
    "i_dc": "inv2_dc_current__1049",
    "temp_module": "module_temp__1056",
    "temp_air": "ambient_temp__1053",
}


def moment(text):
    return pd.Timestamp(text, tz="UTC").timestamp()


def load(name, columns):
    path = distribution("pvanalytics").locate_file(f"pvanalytics/data/{name}")
    table = pd.read_csv(path, index_col=0)[list(columns.values())].set_axis(list(columns), axis=1)
    return [Reading(*KEY, moment(time), row.dropna().to_dict()) for time, row in table.iterrows()]


def test_snow_is_a_notice_and_is_not_learned():
    """Snow fell on 7 and 8 January."""
    outcome = watch(load("snow_data.csv", SNOW), "auto")
    assert outcome.faults == []
    [snow] = incidents(outcome.of_kind("snow"))
    assert moment("2022-01-07") < snow.events[0].raised < moment("2022-01-07 15:00")
    assert (snow.end or np.inf) > moment("2022-01-09")
    assert outcome.learned_between(moment("2022-01-07 13:30"), moment("2022-01-09")) == 0


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("serf_west_15min.csv", SERF_WEST),
        (
            "serf_west_15min.csv",
            {"poa_global": "poa_irradiance__771", "temp_air": "ambient_temp__780", "p_ac": "ac_power__773"},
        ),
        ("nrel_RSF_II.csv", RSF),
    ],
)
def test_a_winter_week_raises_no_alarm(name, columns):
    """Both plants make next to nothing on 6 January, at -15 °C."""
    outcome = watch(load(name, columns), "auto")
    assert outcome.faults == []
    assert outcome.of_kind("snow")[-1].start > moment("2022-01-06")


@pytest.mark.parametrize(
    ("field", "factor", "kind"),
    [("i_dc", 0, "outage"), ("i_dc", 0.5, "current_loss"), ("v_dc", 0.8, "voltage_loss")],
)
def test_a_fault_scaled_into_real_readings_is_found(field, factor, kind):
    readings, start = load("nrel_RSF_II.csv", RSF), moment("2022-01-04 13:00")
    for reading in readings:
        if start <= reading.time < start + 7200:
            reading.values[field] *= factor
    [event] = watch(readings, "auto").faults
    assert (event.kind, event.start) == (kind, start)
    assert event.raised <= start + 3600


def test_the_next_day_from_one_day():
    readings = [
        r
        for r in load("serf_west_15min.csv", SERF_WEST)
        if moment("2022-01-04") < r.time < moment("2022-01-06")
    ]
    hidden = [without(r, "i_dc", "v_dc") if r.time > moment("2022-01-05") else r for r in readings]
    rows = [r.time > moment("2022-01-05") and r.values["poa_global"] > 800 for r in readings]
    measured = np.array([r.values["i_dc"] for r in readings])[rows]
    assert watch(hidden, "auto").column("i_dc_expected")[rows].mean() == pytest.approx(
        measured.mean(), rel=0.05
    )
