"""Events with one cause are one incident, whose message names the likeliest cause. All data is simulated."""

import math

import pytest

from pvedge.incidents import incidents
from pvedge.sources.simulator import Fault
from tests.monitor.driver import ALL_FIELDS, KEY, at, plant, watch
from tests.monitor.site import AC, hour, string, watch_site

NOON = 4 * 24 + 12


def site(*faults, names="abc", **design):
    return [string(name, *faults, **design) for name in names]


def test_a_stopped_inverter_is_one_incident_that_names_the_inverter():
    strings = site(Fault("outage", NOON, 3))
    [incident] = incidents(watch_site(*strings).events)
    assert (incident.kind, incident.strings, incident.times) == ("outage", ["a", "b", "c"], 1)
    assert (hour(incident.start), hour(incident.end)) == (NOON, NOON + 3)
    assert incident.cause == "inverter_stopped" and "inverter has stopped" in incident.message
    assert {event.payload()["incident"] for event in incident.events} == {incident.events[0].id}


def test_roofs_that_face_apart_show_a_stopped_inverter_hours_apart():
    stop = Fault("outage", 4 * 24)
    [incident] = incidents(watch_site(string("a", stop, azimuth=90), string("b", stop, azimuth=270)).faults)
    assert incident.strings == ["a", "b"]


def test_one_dead_string_points_to_its_fuse():
    [incident] = incidents(watch_site(string("a", Fault("outage", NOON)), *site(names="bc")).events)
    assert (incident.strings, incident.end) == (["a"], None)
    assert incident.cause == "string_open" and "blown fuse" in incident.message


def test_an_inverter_that_keeps_tripping_is_one_incident():
    trips = [Fault("outage", 35 + n / 4, 0.05) for n in range(12)]
    [incident] = incidents(watch_site(*site(*trips, names="ab", days=1.7, step=30, sky="clear")).faults)
    assert (len(incident.events), incident.times) == (24, 12)
    assert "stopped 12 times" in incident.message


def test_faults_with_different_causes_are_different_incidents():
    a = string("a", Fault("outage", NOON - 2, 30), Fault("outage", 9 * 24 + 12, 2), days=10)
    b = string("b", Fault("outage", NOON + 2, 3), days=10)
    found = incidents(watch_site(a, b, string("c", days=10)).faults)
    assert [incident.strings for incident in found] == [["a"], ["b"], ["a"]]


def test_reverse_current_is_named_even_under_an_open_outage():
    a, b = string("a", Fault("outage", NOON - 2)), string("b")
    for reading in a[0]:
        reading.values["i_dc"] -= 4 * (NOON <= hour(reading.time) < NOON + 2)
    outcome = watch_site(a, b)
    [event] = outcome.events
    assert "Reverse current" not in outcome.news[0].message
    assert (event.kind, event.end, event.message[:15]) == ("outage", None, "Reverse current")


def dead_until_hour_60(seed, fields):
    """Half an hour into the outage, and the readings that follow."""
    run = plant(Fault("outage", 34, 26), days=3, step=300, seed=seed, fields=fields, sky="clear")
    readings = list(run.readings())
    return run, watch(readings[:414]), readings[414:]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fields", [ALL_FIELDS, AC])
def test_a_dead_string_is_relearned_only_once_it_works(seed, fields):
    run, outcome, rest = dead_until_hour_60(seed, fields)
    assert outcome.monitor.relearn(*KEY) == []
    [event] = outcome.feed(rest).faults
    assert (event.end, event.is_recovered) == (at(run, 60), True)
    assert outcome.states(at(run, 34.5), at(run, 60)) == {"fault"}
    assert outcome.monitor.string(*KEY).state.relearned == pytest.approx(at(run, 60), abs=1800)


@pytest.mark.parametrize("seed", range(3))
def test_an_outage_goes_on_costing_and_can_end_during_a_pause(seed):
    run, outcome, rest = dead_until_hour_60(seed, ALL_FIELDS)
    outcome.monitor.pause(*KEY, math.inf)
    [event] = outcome.feed(rest).faults
    assert (event.end, event.is_recovered) == (at(run, 60), True)
    assert event.lost_wh == pytest.approx(sum(run.lost_wh), rel=0.05)


def test_a_pause_hides_an_outage_but_not_reverse_current():
    readings = list(plant(Fault("outage", 34), days=1.6, sky="clear").readings())
    for reading in readings[36 * 60 :]:
        reading.values["i_dc"] = -4.0
    outcome = watch(readings[: 33 * 60])
    outcome.monitor.pause(*KEY, math.inf)
    assert outcome.feed(readings[33 * 60 : 36 * 60]).faults == []
    assert [event.cause for event in outcome.feed(readings[36 * 60 :]).faults] == ["reverse_current"]


def test_a_loss_that_relearning_ends_has_not_recovered():
    outcome = watch(plant(Fault("covered", 34, size=0.5), days=1.5, sky="clear"))
    assert [(event.cause, event.is_recovered) for event in outcome.monitor.relearn(*KEY)] == [
        ("low_current", False)
    ]


def test_the_worst_cause_leads_where_dead_strings_and_a_weak_one_share_an_onset():
    dead, weak = site(Fault("outage", NOON), names="abd"), string("c", Fault("covered", NOON, size=0.4))
    [incident] = incidents(watch_site(*dead, weak, *site(names="efgh")).faults)
    assert incident.causes == {"string_open": ["a", "b", "d"], "low_current": ["c"]}
    assert incident.message.startswith("3 strings were struck at once") and "dirt" not in incident.message


def test_a_logger_that_drops_to_zero_every_two_hours_is_soon_ignored():
    run = plant(Fault("outage", 61, 0.5), days=2.6, step=10, sky="clear")
    for field in ("v_dc", "i_dc", "p_ac"):
        run.values[field][((run.time - run.start) % 7200 < 20) & (run.time > at(run, 24))] = 0
    faults = watch(run).faults
    assert [math.floor((event.start - run.start) / 3600) for event in faults[2:]] == [61]


def test_without_a_voltage_a_dead_site_still_points_to_the_inverter():
    [incident] = incidents(watch_site(*site(Fault("outage", NOON, 3), fields=AC)).faults)
    assert incident.message.startswith("No string makes power")
