"""What long records hold: dim light, snow, moving shadows and wrong sources. All data is simulated."""

import numpy as np
import pytest

from pvedge.sources.simulator import Fault, Plant, simulate
from tests.monitor.driver import KEY, MIXED, NO_MODULE, POWER_ALONE, at, plant, watch
from tests.monitor.site import AC, DC, LOCATION, START, hour, string, watch_site

NORTH = {"latitude": 56.0, "longitude": 0.0}
LIT = ("poa_global", "temp_air", *DC)


def in_winter(name, *faults, days=16, sky=("clear", "overcast", "overcast", "broken"), fields=DC):
    run = simulate(
        Plant(**NORTH),
        start="2025-01-20",
        hours=24 * days,
        step=300,
        sky=sky,
        faults=faults,
        fields=fields,
        string=ord(name) % 8,
    )
    return list(run.readings("home", name)), run.lost_wh


def change(strings, field, how):
    for readings, _ in strings:
        for reading in readings:
            reading.values[field] = how(reading.values[field], reading.time)


def test_an_inverter_that_reads_zero_in_dim_light_has_no_outage():
    a, b = in_winter("a"), in_winter("b")
    change([a], "i_dc", lambda amps, _: amps * (amps > 0.3))
    assert watch_site(a, b, **NORTH).events == []


def test_a_loss_of_a_few_watt_hours_is_no_fault():
    dips = [Fault("shorted_modules", 24 * day + 11, 1, 1.5) for day in (5, 9, 13)]
    a = in_winter("a", *dips)
    assert max(a[1]) < 50
    assert watch_site(a, in_winter("b"), **NORTH).faults == []


def test_snow_is_a_notice_with_no_thermometer():
    snow = [Fault("snow", 9 * 24 + 20, 24 * days, 0.995) for days in (2, 3)]
    outcome = watch_site(in_winter("a", snow[0]), in_winter("b", snow[1]), **NORTH)
    assert outcome.faults == []
    assert outcome.of_kind("snow") != []


def test_a_steady_loss_in_winter_is_a_fault():
    outcome = watch_site(in_winter("a", Fault("covered", 9 * 24 + 20, size=0.5)), in_winter("b"), **NORTH)
    assert [(event.string, event.kind, event.end) for event in outcome.faults] == [
        ("a", "current_loss", None)
    ]


def test_a_morning_shadow_that_moves_with_the_season_is_no_fault():
    def shaded(amps, time):
        day, hours = divmod(hour(time), 24)
        return amps * (0.4 if abs(hours - 7.2 - day / 20) < 0.6 else 1)

    a, b = string("a", days=40), string("b", days=40)
    change([a], "i_dc", shaded)
    outcome = watch_site(a, b, **LOCATION)
    assert outcome.faults == []
    assert len(outcome.events) <= 4


def test_a_logger_that_writes_zero_after_six_has_no_outage():
    run = plant(days=10, step=300, sky=MIXED, fields=POWER_ALONE, azimuth=230)
    run.values["p_ac"][(run.time - run.start) % 86_400 >= 18 * 3600] = 0
    assert [event for event in watch(run).faults if event.raised > at(run, 24)] == []


@pytest.mark.parametrize("names", ["a", "ab"])
def test_a_sensor_that_read_low_at_first_is_put_right(names):
    strings = [string(name, days=16, fields=LIT) for name in names]
    change(strings, "poa_global", lambda light, time: light / 4 if hour(time) < 12 * 24 else light)
    outcome = watch_site(*strings, **LOCATION)
    assert all(event.end and hour(event.end) < 13 * 24 for event in outcome.faults)
    assert outcome.monitor.status("home", "a").lost_wh < 5000
    last_noon = next(s for s in outcome.samples if hour(s.time) == 14 * 24 + 12)
    assert last_noon.values["i_dc_expected"] == pytest.approx(last_noon.values["i_dc"], rel=0.05)


def test_when_every_string_shifts_against_the_sensor_the_sensor_is_suspected():
    strings = [string(name, days=12, fields=LIT) for name in "ab"]
    change(strings, "poa_global", lambda light, time: light * (1.25 if hour(time) > 7 * 24 else 1))
    outcome = watch_site(*strings, **LOCATION)
    assert outcome.faults == []
    last_noon = next(s for s in outcome.samples if hour(s.time) == 11 * 24 + 12)
    assert last_noon.values["i_dc_expected"] == pytest.approx(last_noon.values["i_dc"], rel=0.05)


def test_a_loss_that_every_string_shares_is_a_fault_once_their_clear_days_show_it():
    strings = [string(name, Fault("covered", 7 * 24, size=0.4), days=9, fields=LIT) for name in "ab"]
    faults = watch_site(*strings, **LOCATION).faults
    assert [(event.kind, event.end, event.incident) for event in faults] == [
        ("current_loss", None, faults[0].id)
    ] * 2


def test_siblings_watch_a_string_whose_sensor_has_gone():
    strings = (
        string("a", Fault("covered", 7 * 24 + 11, size=0.4), days=8, fields=LIT),
        string("b", days=8, fields=LIT),
    )
    for reading in (
        reading for readings, _ in strings for reading in readings if hour(reading.time) > 6 * 24
    ):
        del reading.values["poa_global"]
    outcome = watch_site(*strings, **LOCATION)
    assert [(event.string, event.kind) for event in outcome.faults] == [("a", "current_loss")]
    assert {event.string for event in outcome.of_kind("no_data")} == {"a", "b"}


def test_a_lone_string_under_a_week_of_cloud_is_silent():
    sky = ["clear"] * 5 + ["overcast"] * 7 + ["broken"] * 2
    assert watch_site(string("a", days=14, sky=sky, fields=AC)).events == []


def test_a_string_that_was_learned_with_a_fault_does_not_blame_its_sibling_once_mended():
    outcome = watch_site(
        string("a", Fault("covered", 0, 8 * 24, 0.55), days=13), string("b", days=13), **LOCATION
    )
    assert all(event.end for event in outcome.faults)
    assert outcome.states(START + 12 * 86_400, np.inf) <= {"ok", "night"}


def test_no_more_is_booked_as_lost_than_the_array_can_make():
    run = plant(Fault("outage", 5 * 24), days=7, step=300, sky="clear", fields=NO_MODULE)
    run.values["poa_global"][run.time < at(run, 5 * 24)] /= 4
    lost_wh = watch(run).monitor.status(*KEY).lost_wh
    assert run.lost_wh[0] < lost_wh < 2 * run.lost_wh[0]
