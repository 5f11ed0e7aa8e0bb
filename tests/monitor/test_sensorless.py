"""Sites with no irradiance sensor in the array's plane. All data is simulated."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from pvedge.monitor.settings import SiteSettings
from pvedge.readings import Reading
from pvedge.sources.simulator import Fault
from pvedge.storage.legacy.format_2 import encoded, upgraded_parts
from pvedge.storage.snapshot import changed_parts, restore
from tests.monitor.driver import watch
from tests.monitor.site import AC, DC, LOCATION, START, hour, merged, string, watch_site

NOON = 4 * 24 + 12  # of the fifth day, which is clear like the first


def told(outcome):
    return [(event.string, event.kind) for event in outcome.events]


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ({}, {"modules": 14}),
        ({"azimuth": 90}, {"azimuth": 270}),
        ({"azimuth": 0, "fields": AC}, {"fields": AC}),
        ({"p_ac_max": 1500}, {"azimuth": 220}),
    ],
    ids=["alike", "east and west", "north and south", "one clips"],
)
def test_healthy_strings_are_silent(a, b):
    assert told(watch_site(string("a", days=7, **a), string("b", days=7, **b))) == []


def test_each_string_is_expected_from_its_sibling_at_the_same_moment():
    outcome = watch_site(string("a", fields=(*DC, "p_ac")), string("b", azimuth=230, fields=(*DC, "p_ac")))
    for name in "ab":  # the first of each round too
        last_day = [s for s in outcome.samples if s.string == name and abs(hour(s.time) - NOON) < 3]
        assert {(sample.model, sample.state) for sample in last_day} == {("siblings", "ok")}
        for field in ("i_dc", "v_dc", "p_ac"):
            errors = [sample.values[field] / sample.values[field + "_expected"] - 1 for sample in last_day]
            assert np.mean(np.abs(errors)) < 0.04
    assert {s.state for s in outcome.samples if hour(s.time) % 24 < 4} == {"night"}


@pytest.mark.parametrize(
    ("fault", "fields", "kind"),
    [
        (Fault("outage", NOON, 2), DC, "outage"),
        (Fault("covered", NOON, 2, 0.3), DC, "current_loss"),
        (Fault("covered", NOON, 2, 0.3), AC, "power_loss"),
        (Fault("shorted_modules", NOON, 2, 1), DC, "voltage_loss"),
    ],
)
def test_a_fault_is_named_timed_and_costed_on_its_own_string(fault, fields, kind):
    faulty = string("a", fault, fields=fields)
    outcome = watch_site(faulty, string("b", azimuth=210, fields=fields))
    assert told(outcome) == [("a", kind)]
    [event] = outcome.events
    assert (hour(event.start), hour(event.end)) == pytest.approx((NOON, NOON + 2), abs=0.1)
    # With power alone, a loss at a clear noon is as flat as a limit until the light has moved.
    assert event.raised - event.start <= (900 if fields == DC else 5400)
    assert event.lost_wh == pytest.approx(faulty[1][0], rel=0.15)


def test_like_strings_find_a_fault_in_seconds_on_their_first_day():
    first_day = {"days": 0.55, "from_h": 9, "step": 2, "sky": "broken"}
    outcome = watch_site(string("a", Fault("covered", 12.5, 0.3, 0.4), **first_day), string("b", **first_day))
    assert told(outcome) == [("a", "current_loss")]
    assert outcome.events[0].raised - (START + 12.5 * 3600) <= 30


def test_a_loss_that_begins_at_night_is_one_alarm_and_is_never_learned():
    fault = Fault("covered", 4 * 24, 4 * 24, 0.25)
    outcome = watch_site(string("a", fault, days=9), string("b", days=9))
    assert told(outcome) == [("a", "current_loss")]
    [event] = outcome.events
    assert hour(event.raised) < NOON
    assert 8 * 24 < hour(event.end) < 8 * 24 + 10


def test_a_shadow_of_every_afternoon_is_learned():
    assert told(watch_site(string("a", Fault("shadow", 0), days=7), string("b", days=7))) == []


@pytest.mark.parametrize("step", [60, 120])
@pytest.mark.parametrize("start_h", [14, 14.2])
def test_a_sharp_shadow_that_is_known_is_no_step(step, start_h):
    daily = [Fault("covered", 24 * day + start_h, 1, 0.5) for day in range(6)]
    design = {"days": 6, "sky": "clear", "step": step}
    outcome = watch_site(string("a", *daily, **design), string("b", **design))
    assert [event for event in outcome.faults if hour(event.start) > 24] == []
    assert [event for event in outcome.events if hour(event.start) > 96] == []


def test_a_string_that_gets_the_sun_late_on_its_first_day_still_gets_an_expectation():
    a, b = (string(name, Fault("covered", 0, until, 0.9), days=1) for name, until in (("a", 10), ("b", 9.5)))
    outcome = watch_site(a, b)
    assert told(outcome) == []
    for sample in [sample for sample in outcome.samples if 13.5 < hour(sample.time) < 16]:
        assert sample.values["i_dc_expected"] == pytest.approx(sample.values["i_dc"], rel=0.05)


def test_a_sharp_new_shadow_is_an_alarm_on_its_first_day_alone():
    daily = [Fault("covered", 24 * day + 14, 1, 0.5) for day in range(4, 9)]
    outcome = watch_site(string("a", *daily, days=9, sky="clear"), string("b", days=9, sky="clear"))
    assert [hour(event.start) // 24 for event in outcome.faults] == [4]


@pytest.mark.parametrize("fields", [DC, (*AC, "p_limit")], ids=["raised voltage", "reported"])
def test_a_limited_string_blames_neither_itself_nor_its_sibling(fields):
    outcome = watch_site(
        string("a", Fault("curtailment", NOON, 3), fields=fields), string("b", fields=fields)
    )
    assert told(outcome) == [("a", "limited")]
    assert {s.state for s in outcome.samples if s.string == "a" and 0 < hour(s.time) - NOON < 3} == {
        "limited"
    }


def test_a_frozen_sibling_is_the_one_to_be_reported():
    frozen = Fault("stuck_sensor", 3 * 24 + 12, field="p_ac")
    assert told(watch_site(string("a", fields=AC), string("b", frozen, fields=AC))) == [("b", "sensor")]


def test_an_inverter_that_takes_every_string_with_it_is_an_outage():
    fault = Fault("outage", NOON, 2)
    assert told(watch_site(string("a", fault), string("b", fault))) == [("a", "outage"), ("b", "outage")]


@pytest.mark.parametrize("site", [LOCATION | {"latitude": 29}, {}], ids=["no snow there", "no location"])
@pytest.mark.parametrize(("start", "latest"), [(NOON, NOON + 0.2), (NOON - 12, NOON - 0.5)])
def test_a_lone_string_is_watched_for_outages(site, start, latest):
    outcome = watch_site(string("a", Fault("outage", start, NOON + 3 - start), fields=AC), **site)
    [event] = outcome.faults
    assert (event.kind, hour(event.raised) < latest) == ("outage", True)
    assert hour(event.end) == pytest.approx(NOON + 3, abs=0.1)
    assert outcome.samples[-1].model == "clear_sky"
    assert not any("p_ac_expected" in sample.values for sample in outcome.samples)


@pytest.mark.parametrize("onset_h", [10.4, 12, 14.1])
def test_a_lone_string_with_no_location_is_watched_on_its_first_day(onset_h):
    [event] = watch_site(string("a", Fault("outage", onset_h, 1), days=1, step=60, fields=AC)).faults
    assert event.kind == "outage" and hour(event.raised) < onset_h + 0.1


def test_a_loss_can_end_after_the_sibling_that_showed_it_has_gone():
    outcome = watch_site(string("a", Fault("covered", NOON, 20, 0.4), days=7), string("b", days=5))
    [event] = outcome.faults
    assert (event.kind, event.is_recovered) == ("current_loss", True)


@pytest.mark.parametrize(
    ("voltage", "nameplate", "events"),
    [
        ("open circuit", {}, [("a", "outage")]),
        ("none", {}, []),
        ("its tracker's", {}, []),
        ("none", {"v_mp": 312, "i_mp": 8.47}, [("a", "outage")]),
    ],
)
def test_an_input_that_never_made_anything_is_dead_if_it_has_a_voltage_or_a_nameplate(
    voltage, nameplate, events
):
    a, b = string("a", Fault("outage", 0), days=2), string("b", days=2)
    for idle, working in zip(a[0], b[0], strict=True):
        volts = {"open circuit": idle.values["v_dc"], "none": 0.4, "its tracker's": working.values["v_dc"]}
        idle.values["v_dc"] = volts[voltage]
    faults = watch_site(a, b, **LOCATION, strings={"a": nameplate}).faults
    assert [(event.string, event.kind) for event in faults] == events


def test_a_loss_after_a_frosty_night_is_snow():
    snowed = string("a", Fault("snow", NOON - 14, 20, 0.999), fields=(*AC, "temp_air"))
    assert told(watch_site(snowed, string("b", fields=AC))) == [("a", "snow")]


def test_an_error_code_is_neither_energy_nor_a_yardstick():
    a, b = string("a", fields=AC), string("b", fields=AC)
    spiked = [replace(r, values={"p_ac": 655_350.0}) if hour(r.time) == NOON else r for r in b[0]]
    clean, outcome = watch_site(a, b), watch_site(a, (spiked, []))
    assert told(outcome) == []
    for name in "ab":
        status, true = (one.monitor.status("home", name) for one in (outcome, clean))
        assert (status.energy_wh, status.expected_wh) == pytest.approx(
            (true.energy_wh, true.expected_wh), rel=0.01
        )


@pytest.mark.parametrize(("last", "silent_h", "kinds"), [(NOON, 0.5, ["no_data"]), (NOON - 17, 11, [])])
def test_silence_is_an_event_by_day_alone(last, silent_h, kinds):
    monitor = watch_site(string("a", days=last / 24), string("b", days=last / 24)).monitor
    events = [
        e for h in np.arange(0.5, silent_h + 0.1, 0.5) for e in monitor.notice_silence("home", "a", h * 3600)
    ]
    assert [event.kind for event in events] == kinds


def test_a_reading_awaits_only_a_sibling_that_is_due():
    readings = merged(string("a", days=0.5), string("b", days=0.5))
    monitor = watch(readings[:-2]).monitor
    a, b = readings[-2:]
    assert monitor.awaited_sibling(a)
    assert not monitor.awaited_sibling(replace(a, time=a.time + 3600))
    monitor.announce(b)
    assert not monitor.awaited_sibling(a)


@pytest.mark.parametrize("site", [{**LOCATION, "tilt": 30, "azimuth": 250}, {}], ids=["oriented", "not"])
def test_a_horizontal_sensor_shows_a_lone_strings_loss(site):
    readings, _ = string("a", Fault("covered", NOON + 2, 2, 0.4), azimuth=250, fields=("ghi", *DC))
    outcome = watch_site((readings, []), **site)
    assert told(outcome) == [("a", "current_loss")]
    true, _ = string("a", azimuth=250, fields=("poa_global",))
    made_up = np.nansum(outcome.column("poa_global")) / sum(reading.values["poa_global"] for reading in true)
    assert made_up == (pytest.approx(1, abs=0.05) if site else 0)


def test_a_stuck_horizontal_sensor_is_not_the_strings_fault():
    stuck = Fault("stuck_sensor", NOON, field="ghi")
    outcome = watch_site(string("a", stuck, fields=("ghi", *DC)), **LOCATION, tilt=30, azimuth=180)
    assert told(outcome) == [("a", "sensor")]


@pytest.mark.parametrize("site", [{**LOCATION, "tilt": 30}, {"strings": {"a": {"tilt": 30, "azimuth": 180}}}])
def test_half_an_orientation_is_refused(site):
    with pytest.raises(ValidationError, match="tilt and azimuth"):
        SiteSettings(**site)


def test_a_sensor_takes_over_when_it_comes_and_is_missed_until_the_owner_relearns():
    lit, _ = string("a", days=3, fields=("poa_global", *DC))
    dark, _ = string("a", days=3)
    outcome = watch(dark[:288] + lit[288:576])
    assert outcome.samples[-150].model == "physics"
    assert [event.kind for event in outcome.feed(dark[576:720]).monitor.open_events("home", "a")] == [
        "no_data"
    ]
    outcome.monitor.relearn("home", "a")
    assert outcome.feed(dark[720:760]).samples[-1].model == "clear_sky"
    assert outcome.monitor.open_events("home", "a") == []


def test_a_restart_changes_nothing():
    readings = merged(string("a", Fault("covered", NOON - 1, 3, 0.3)), string("b", azimuth=220))
    whole, cut = watch(), next(n for n, reading in enumerate(readings) if hour(reading.time) >= NOON)
    whole.feed(whole.monitor.in_rounds(readings[:cut]))
    again = watch()
    for name in "ab":
        restore(again.monitor, ("home", name), changed_parts(whole.monitor, ("home", name)))
    for outcome in (whole, again):
        outcome.feed(outcome.monitor.in_rounds(readings[cut:]))
    assert again.samples == whole.samples[cut:]
    assert again.events == whole.events != []


def test_a_released_state_still_judges():
    """The fixture is two like strings' parts after four mornings, with b at 1.4 times a. Never renew it."""
    stored = json.loads((Path(__file__).parent / "sensorless_v1.json").read_text())
    outcome = watch()
    for name, parts in stored.items():
        saved = {part: bytes.fromhex(data) if "/" in part else data.encode() for part, data in parts.items()}
        restore(outcome.monitor, ("home", name), encoded(upgraded_parts(saved)))
    times = START + (3 * 24 + 10) * 3600 + 900 * np.arange(8)
    readings = [
        Reading("home", name, float(time), {"p_ac": watts + n})
        for n, time in enumerate(times)
        for name, watts in (("a", 900.0), ("b", 2520.0))
    ]
    outcome.feed(outcome.monitor.in_rounds(readings))
    assert outcome.samples[0].values["p_ac_expected"] == pytest.approx(1800, rel=0.01)
    assert told(outcome) == [("a", "power_loss")]
