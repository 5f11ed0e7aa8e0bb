"""Events with one cause are one incident, whose message names the likeliest cause. All data is simulated."""

import math

from pvedge.monitor import incidents
from pvedge.sources.simulator import Fault
from tests.monitor.driver import at, plant, watch
from tests.monitor.site import AC, hour, string, watch_site

NOON = 4 * 24 + 12


def site(*faults, names="abc", **design):
    return [string(name, *faults, **design) for name in names]


def test_a_stopped_inverter_is_one_incident_that_names_the_inverter():
    strings = site(Fault("outage", NOON, 3))
    [incident] = incidents(watch_site(*strings).events)
    assert (incident.kind, incident.strings, incident.times) == ("outage", ["a", "b", "c"], 1)
    assert (hour(incident.start), hour(incident.end)) == (NOON, NOON + 3)
    assert "inverter has stopped" in incident.message and "fuse" not in incident.message
    assert {event.payload()["incident"] for event in incident.events} == {incident.events[0].id}


def test_roofs_that_face_apart_show_a_stopped_inverter_hours_apart():
    stop = Fault("outage", 4 * 24)
    [incident] = incidents(watch_site(string("a", stop, azimuth=90), string("b", stop, azimuth=270)).faults)
    assert incident.strings == ["a", "b"]


def test_one_dead_string_points_to_its_fuse():
    [incident] = incidents(watch_site(string("a", Fault("outage", NOON)), *site(names="bc")).events)
    assert (incident.strings, incident.end) == (["a"], None)
    assert "fuse" in incident.message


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


def test_a_logger_that_drops_to_zero_every_two_hours_is_soon_ignored():
    run = plant(Fault("outage", 61, 0.5), days=2.6, step=10, sky="clear")
    for field in ("v_dc", "i_dc", "p_ac"):
        run.values[field][((run.time - run.start) % 7200 < 20) & (run.time > at(run, 24))] = 0
    faults = watch(run).faults
    assert [math.floor((event.start - run.start) / 3600) for event in faults[2:]] == [61]


def test_without_a_voltage_a_dead_site_still_points_to_the_inverter():
    [incident] = incidents(watch_site(*site(Fault("outage", NOON, 3), fields=AC)).faults)
    assert incident.message.startswith("No string makes power")
