"""A site with no irradiance sensor, through the broker. The plant is simulated."""

from dataclasses import replace
from operator import attrgetter

from pvedge.sources.simulator import Fault, simulate
from tests.daemon.plant import wait_taken
from tests.storage.test_durable import after_a_kill, open_at, statuses


def two_strings():
    """East is the first to report in each round, and has an outage on the third day."""
    faults = {"east": [Fault("outage", 2 * 24 + 11, 2)], "west": []}
    readings = [
        replace(reading, values={"p_ac": reading.values["p_ac"]})
        for string, its in faults.items()
        for reading in simulate(hours=24 * 2 + 15, step=300, faults=its).readings("roof", string)
    ]
    return sorted(readings, key=attrgetter("time"))


def test_strings_are_judged_against_each_other_though_they_report_one_by_one(client, start_daemon):
    daemon, readings = start_daemon(), two_strings()
    client.send(readings[:-120])
    wait_taken(daemon, readings[:-120])
    for reading in readings[-120:]:
        client.send([reading])
    wait_taken(daemon, readings)
    for string in ("east", "west"):
        samples = client.wait(f"pvedge/roof/{string}/state", len(readings) // 2)
        assert all(abs(s["p_ac_expected"] - s["p_ac"]) < 0.1 * s["p_ac"] for s in samples[-12:])
    client.wait("pvedge/roof/east/event", 2)
    faults = {(e["string"], e["kind"]) for e in client.json("pvedge/+/+/event") if e["severity"] == "fault"}
    assert faults == {("east", "outage")}


def totals(durable):
    return [(s.energy_wh, s.expected_wh, s.lost_wh, s.open_events) for s in statuses(durable).values()]


def test_kills_around_a_siblings_outage_change_nothing(tmp_path):
    durable, readings = open_at(tmp_path / "state"), two_strings()
    for reading in durable.monitor.in_rounds(readings[:-120]):
        durable.observe(reading)
    durable.commit(0)
    for at in range(len(readings) - 120, len(readings), 10):
        for reading in durable.monitor.in_rounds(readings[at : at + 10]):
            durable.observe(reading)
            durable.commit(0)
        assert totals(after_a_kill(durable, tmp_path / str(at))) == totals(durable)
    assert durable.monitor.status("roof", "east").lost_wh > 1000
