"""Output that is held back is `limited`: no fault, and not learned. All data is simulated."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pvedge.incidents import incidents
from pvedge.sources.simulator import Fault
from tests.monitor.driver import KEY, MIXED, NO_MODULE, POWER_ALONE, at, plant, watch
from tests.monitor.site import DC, LOCATION, hour, merged, string, watch_site

BATTERY = {"battery_wh": 5000, "export_limit": 0}
MEASURED = {
    "voltage": (NO_MODULE, {}),
    "AC power alone": (POWER_ALONE, {}),
    "optimisers": (NO_MODULE, {"optimiser_volts": 380}),
    "the battery's charge": ((*POWER_ALONE, "battery_soc"), {}),
}


def held_back_wh(run, free, since_h):
    late = run.time > at(run, since_h)
    return (free.healthy["p_dc"] - run.healthy["p_dc"])[late].sum() * (run.time[1] - run.time[0]) / 3600


@pytest.mark.parametrize("step", [60, 300])
@pytest.mark.parametrize("measured", MEASURED)
def test_a_full_battery_is_no_fault_and_its_cost_is_kept_apart(measured, step):
    fields, design = MEASURED[measured]
    options = {"days": 6, "step": step, "sky": MIXED, "fields": fields, **design}
    run, free = plant(**options, **BATTERY), plant(**options)
    readings = list(run.readings())
    outcome = watch(reading for reading in readings if reading.time <= at(run, 72))
    before = outcome.monitor.status(*KEY).held_back_wh
    status = outcome.feed(reading for reading in readings if reading.time > at(run, 72)).monitor.status(*KEY)
    assert (outcome.faults, status.lost_wh) == ([], 0)
    assert status.held_back_wh - before == pytest.approx(held_back_wh(run, free, 72), rel=0.2)
    assert outcome.learned_between(at(run, 4 * 24 + 13), at(run, 4 * 24 + 16)) == 0
    assert len(incidents(outcome.of_kind("limited"))) <= 2


@pytest.mark.parametrize("measured", MEASURED)
def test_a_real_fault_is_found_in_the_hours_that_nothing_limits(measured):
    fields, design = MEASURED[measured]
    run = plant(
        Fault("covered", 3 * 24 + 20, size=0.4), days=5, sky=MIXED, fields=fields, **design, **BATTERY
    )
    [event] = watch(run).faults
    assert at(run, 4 * 24) < event.raised < at(run, 4 * 24 + 12)


def test_a_battery_that_is_always_full_does_not_hide_a_loss_that_follows_the_light():
    run = plant(Fault("covered", 72, size=0.4), days=4, sky="clear", fields=POWER_ALONE)
    run.values["battery_soc"] = np.full_like(run.time, 100)
    assert [event.kind for event in watch(run).faults] == ["power_loss"]


def test_a_ceiling_that_sinks_with_the_heat_is_limited():
    run = plant(days=4, sky="clear", fields=POWER_ALONE)
    ceiling = np.interp(run.time, [at(run, 83), at(run, 85)], [2500, 1500]) + 40 * np.sin(run.time / 500)
    run.values["p_ac"] = np.minimum(run.values["p_ac"], ceiling)
    outcome = watch(run)
    assert [event.kind for event in outcome.events] == ["limited"]


def test_strings_that_are_all_held_back_are_limited_with_no_sensor():
    held = Fault("curtailment", 4 * 24 + 10, 5, 0.12)
    outcome = watch_site(string("a", held, days=7), string("b", held, days=7))
    assert {event.kind for event in outcome.events} == {"limited"}
    during = [sample for sample in outcome.samples if 10.2 < hour(sample.time) - 4 * 24 < 14.8]
    assert {sample.state for sample in during} == {"limited"}
    assert not any("i_dc_expected" in sample.values for sample in during)


def test_a_lone_string_that_stops_at_a_full_battery_is_no_outage():
    readings, _ = string("a", Fault("outage", 6 * 24 + 1), days=7, fields=("p_dc", "battery_soc"), **BATTERY)
    for reading in readings:
        reading.values["p_dc"] *= reading.values["battery_soc"] < 100
    [event] = watch_site((readings, [])).faults
    assert (event.kind, hour(event.raised) // 24) == ("outage", 6)


def test_ac_power_that_includes_a_battery_is_told_once():
    run = plant(days=6, step=300, sky=MIXED, fields=POWER_ALONE)
    run.values["p_ac"] = 400 + 0.3 * run.values["p_ac"] + 50 * np.sin(run.time / 700)
    outcome = watch(run)
    [event] = outcome.faults
    assert (event.kind, event.end, outcome.monitor.status(*KEY).lost_wh) == ("sensor", None, 0)
    assert "includes a battery" in event.message and "p_dc" in event.message

    mended = plant(days=1, step=300, start="2025-06-07", fields=(*POWER_ALONE, "p_dc"))
    assert outcome.feed(mended.readings()).monitor.open_events(*KEY) == []


@pytest.mark.parametrize(
    ("names", "until_h", "dead"), [("", math.inf, ""), ("", 109, "ab"), ("a", math.inf, "b")]
)
def test_nothing_is_judged_or_learned_during_a_pause(names, until_h, dead):
    stop = Fault("outage", 4 * 24 + 11, 4)
    readings = merged(string("a", stop, fields=DC), string("b", stop, fields=DC))
    outcome = watch(sites={"home": LOCATION})
    outcome.feed(outcome.monitor.in_rounds(r for r in readings if hour(r.time) < 106))
    until = readings[0].time + 3600 * until_h
    assert outcome.monitor.pause("home", names, until) == [("home", name) for name in names or "ab"]
    outcome.feed(outcome.monitor.in_rounds(r for r in readings if hour(r.time) >= 106))
    assert "".join(sorted(event.string for event in outcome.faults)) == dead
    assert all(event.start >= until for event in outcome.faults if not names)
    assert {s.state for s in outcome.samples if s.string == "a" and 106 < hour(s.time) < 109} == {"limited"}
    if until_h == math.inf:
        assert outcome.monitor.notice_silence("home", "a", 86_400) == []


def test_power_that_is_sent_only_after_a_change_is_neither_a_limit_nor_a_fault():
    run = plant(Fault("covered", 6 * 24 + 10, 3, 0.2), days=7, step=20, sky=MIXED, fields=POWER_ALONE)
    readings, sent = [], 0.0
    for reading in run.readings():
        sent = reading.values["p_ac"] if abs(reading.values["p_ac"] - sent) > 0.05 * sent else sent
        readings.append(replace(reading, values={**reading.values, "p_ac": sent}))
    [event] = [event for event in watch(readings).events if event.raised > at(run, 24)]
    assert event.kind == "power_loss"
    assert event.raised - at(run, 6 * 24 + 10) < 3 * 3600  # the deadband can hide the step
