"""A site with no irradiance sensor, through the broker. The plant is simulated."""

import random
from dataclasses import replace
from datetime import datetime
from operator import attrgetter

import pytest

from pvedge.sources.simulator import Fault, simulate
from tests.daemon.plant import PHYSICS, wait_taken
from tests.review.site import DC, SEEDS, merged, mild, mild_string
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


@pytest.mark.parametrize("fields", [DC, ("poa_global", "temp_air", *DC)])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_backlog_in_any_order_gives_the_faults_of_a_replay(fields, seed, client, start_daemon):
    faults = [Fault("outage", 4 * 24 + 11, 3), Fault("covered", 5 * 24 + 10, 5, 0.5)]
    strings = [
        mild_string(name, *faults * (name == "a"), days=6, step=300, fields=fields, seed=seed)
        for name in "abc"
    ]
    expected, dice = mild(*strings, located=False).faults, random.Random(seed)
    daemon, readings = start_daemon(PHYSICS), merged(*strings)
    client.send(sorted(readings, key=lambda it: it.time + dice.uniform(0, 299)))
    wait_taken(daemon, readings)
    client.wait("pvedge/home/+/state", len(readings))
    found = {it["id"]: it for it in client.json("pvedge/+/+/event") if it["severity"] == "fault"}.values()
    assert expected and [(it["string"], it["cause"]) for it in found] == [
        (it.string, it.cause) for it in expected
    ]
    for one, other in zip(found, expected, strict=True):
        assert datetime.fromisoformat(one["raised"]).timestamp() == pytest.approx(other.raised, abs=600)
        assert one["lost_wh"] == pytest.approx(other.lost_wh, rel=0.15)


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
