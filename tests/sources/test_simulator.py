import numpy as np
import pandas as pd
import pvlib
import pytest

from pvedge.sources.simulator import Fault, Plant, diode, simulate, sky

QUIET = Plant(noise=0)
NOON = 12 * 60  # the row of a one-minute run


def at_noon(*faults, plant=QUIET):
    run = simulate(plant, sky="clear", faults=faults, fields=["poa_global", "i_dc", "v_dc", "p_limit"])
    return {name: column[NOON] for name, column in run.values.items()}, run


@pytest.mark.parametrize(("latitude", "longitude"), [(52, 13), (-34, 151), (0, -78)])
def test_sun_agrees_with_pvlib(latitude, longitude):
    time = 1_735_689_600 + np.arange(0, 365 * 86_400, 100_003.0)
    sun = sky.sun_at(time, latitude, longitude)
    known = pvlib.solarposition.spa_python(pd.to_datetime(time, unit="s", utc=True), latitude, longitude)
    zenith, azimuth = np.radians(known.zenith), np.radians(known.azimuth)
    assert np.allclose(sun.up, np.cos(zenith), atol=1e-3)
    assert np.allclose(sun.east, np.sin(zenith) * np.sin(azimuth), atol=1e-3)
    assert np.allclose(sun.north, np.sin(zenith) * np.cos(azimuth), atol=1e-3)


def test_module_agrees_with_pvlib():
    light, heat = np.array([20.0, 200, 1000, 1200]), np.array([-10.0, 20, 25, 70])
    parameters = pvlib.pvsystem.calcparams_desoto(light, heat, 0.0045, 1.52, 9.0, 1e-10, 400, 0.3)
    known = pvlib.pvsystem.singlediode(*parameters)
    current, voltage = diode.operating_point(light, heat, light * 0, light * np.inf)
    assert np.allclose(current, known["i_mp"], rtol=1e-4)
    assert np.allclose(voltage, known["v_mp"], rtol=1e-4)


def test_a_run_is_the_same_whole_in_pieces_and_at_another_step():
    options = {"sky": ["clear", "broken"], "faults": [Fault("stuck_sensor", 34, 3)], "seed": 4}
    whole = simulate(hours=48, step=60, **options)
    piece = simulate(from_h=35, hours=3, step=1, **options)
    for name, column in piece.values.items():
        assert np.allclose(column[::60], whole.values[name][35 * 60 : 38 * 60], atol=1e-9)
    other = simulate(hours=48, step=60, **options | {"seed": 5})
    assert not np.allclose(other.values["poa_global"], whole.values["poa_global"], atol=100)


def test_skies_and_seasons_order_the_yield():
    def kwh(plant=QUIET, **options):
        return simulate(plant, **options).healthy["p_dc"].sum() / 60_000

    assert 23 > kwh(sky="clear") > kwh(sky="broken") > kwh(sky="overcast") > 2
    assert kwh(sky="clear", start="2025-12-21") < 0.6 * kwh(sky="clear")
    south = Plant(latitude=-40, longitude=150)
    assert kwh(south, sky="clear", start="2025-12-01") == pytest.approx(kwh(sky="clear"), rel=0.05)


def test_clouds_reach_sensor_and_array_apart():
    def mismatch(delay):
        values = simulate(Plant(noise=0, cloud_delay_s=delay), from_h=10, hours=4, step=1).values
        return np.std(np.diff(values["i_dc"] / values["poa_global"]))

    assert mismatch(4) > 10 * mismatch(0)


def test_a_sensor_turned_west_reads_high_in_the_afternoon():
    true, turned = (
        simulate(Plant(sensor_azimuth_error=error), sky="clear").values["poa_global"] for error in (0, 10)
    )
    assert turned[16 * 60] > 1.05 * true[16 * 60]
    assert turned[8 * 60] < 0.95 * true[8 * 60]


@pytest.mark.parametrize(
    ("fault", "current", "voltage"),
    [
        (Fault("outage", 11, 2), 0, 1.24),
        (Fault("shorted_modules", 11, 2, 2), 1, 0.8),
        (Fault("series_resistance", 11, 2, 4), 0.98, 0.9),
        (Fault("covered", 11, 2, 0.2), 0.8, 1),
        (Fault("creep", -228, size=0.01), 0.9, 1),
        (Fault("curtailment", 11, 2, 0.3), 0.27, 1.21),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_fault_signature_and_cost(fault, current, voltage):
    healthy, _ = at_noon()
    faulty, run = at_noon(fault)
    assert faulty["i_dc"] / healthy["i_dc"] == pytest.approx(current, abs=0.02)
    assert faulty["v_dc"] / healthy["v_dc"] == pytest.approx(voltage, abs=0.02)
    missing_wh = (run.healthy["p_dc"] - run.values["i_dc"] * run.values["v_dc"]).sum() / 60
    assert run.lost_wh == [pytest.approx(missing_wh, rel=0.002)]


def test_the_inverter_holds_its_ceiling_and_reports_a_limit():
    assert simulate(Plant(noise=0, p_ac_max=1500), sky="clear").values["p_ac"].max() == 1500
    assert at_noon(Fault("curtailment", 11, 2, 0.5))[0]["p_limit"] == pytest.approx(1322.6, abs=0.1)


def test_sensor_faults_cost_nothing():
    healthy, _ = at_noon()
    shaded, run = at_noon(Fault("shaded_sensor", 11, 2))
    assert shaded["poa_global"] < 0.3 * healthy["poa_global"]
    assert (shaded["i_dc"], run.lost_wh) == (healthy["i_dc"], [0])
    stuck = simulate(faults=[Fault("stuck_sensor", 11, 2)]).values["poa_global"]
    assert len(set(stuck[11 * 60 : 13 * 60])) == 1


def test_a_dropout_sends_nothing():
    readings = list(simulate(faults=[Fault("dropout", 11, 2)]).readings())
    assert len(readings) == 22 * 60
    assert readings[11 * 60].time - readings[11 * 60 - 1].time == 2 * 3600 + 60


def test_a_shadow_returns_each_afternoon_and_snow_is_cold():
    run = simulate(QUIET, hours=72, sky="clear", faults=[Fault("shadow", 0), Fault("snow", 48, 24)])
    share = run.values["i_dc"] / np.maximum(run.healthy["i_dc"], 1e-9)
    assert share[[14 * 60, 38 * 60]] == pytest.approx(1, abs=0.001)
    assert (share[[16 * 60, 40 * 60]] < 0.5).all()
    assert share[60 * 60] < 0.05
    assert run.values["temp_air"][60 * 60] < 0
