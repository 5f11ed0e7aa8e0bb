"""What the records hold of simulated strings."""

import math
import sqlite3
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from statistics import fmean
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pvedge.causes import CAUSES
from pvedge.models.network import CELLS
from pvedge.readings import EXPECTED_FIELDS, FAULT_KINDS, FIELDS
from pvedge.sources.simulator import Fault
from pvedge.storage import checkpoints
from pvedge.storage.directory import reading
from pvedge.storage.records import rows
from tests.daemon.plant import OUTAGE, day
from tests.storage.made_up import add, new_records
from tests.storage.test_durable import EAST, WEST, feed, open_at

START, DAY = 1_748_736_000, 86_400  # 1 June 2025


def query(folder, statement):
    with closing(sqlite3.connect(folder / "pvedge.db")) as db:
        db.row_factory = sqlite3.Row
        return [dict(row) for row in db.execute(statement)]


def recorded(folder, readings, **settings):
    durable = open_at(folder, **settings)
    samples = feed(durable, readings)
    durable.saver.save_everything(0)
    return durable, samples


def test_every_field_model_and_kind_has_its_place():
    assert set(rows.VALUES) == {*FIELDS, *EXPECTED_FIELDS}
    assert set(rows.MODELS) == {*CELLS, "physics", "siblings", "clear_sky"}
    assert {it.kind for it in CAUSES.values() if it.gravity} == set(FAULT_KINDS)


@pytest.mark.parametrize(("step", "seed"), [(7, 0), (60, 1), (900, 2)])
def test_plain_sql_gives_each_field_s_five_minute_mean(tmp_path, step, seed):
    durable, samples = recorded(tmp_path, day(faults=[Fault("outage", 13, 2)], step=step, seed=seed))
    by_interval = defaultdict(list)
    for sample in samples:
        by_interval[sample.time // 300 * 300].append(sample)
    stored = query(tmp_path, "SELECT * FROM samples WHERE site = 'farm' AND string = 'east'")
    assert [row["time"] for row in stored] == list(by_interval)
    for row in stored[24:]:
        together = by_interval[row["time"]]
        for name in together[0].values:
            assert row[name] == pytest.approx(fmean(it.values[name] for it in together), abs=0.11), name
        assert row["model"] == "physics"
        assert (row["state"] == "fault") == any(it.state == "fault" for it in together)
    status, [today] = durable.monitor.status(*EAST), query(tmp_path, "SELECT * FROM days")
    for name in ("energy_wh", "expected_wh", "lost_wh"):
        assert today[name] == pytest.approx(getattr(status, name), rel=1e-6) and today[name] > 1000
    assert sum(row["energy_wh"] for row in stored) == pytest.approx(status.energy_wh, abs=1)


def test_an_incident_s_row_sums_up_its_events(tmp_path):
    east, west = day(faults=[Fault("outage", 12)]), day(string="west", faults=[Fault("covered", 12, 2, 0.5)])
    durable, _ = recorded(tmp_path, sorted(west + east, key=lambda it: it.time))
    events = durable.store.records.events(EAST) + durable.store.records.events(WEST)
    [row] = query(tmp_path, "SELECT * FROM incidents")
    assert [event.cause for event in events] == ["string_open", "low_current"]
    assert row == {
        **{"id": events[0].incident, "site": "farm", "cause": "string_open", "start": START + 12 * 3600},
        **{"end": None, "lost_wh": pytest.approx(sum(event.lost_wh for event in events))},
    }
    durable.forget(EAST)
    durable.commit(0)
    assert [(it["cause"], it["end"]) for it in query(tmp_path, "SELECT * FROM incidents")] == [
        ("low_current", events[1].end)
    ]


def test_an_incident_that_returns_after_a_restart_keeps_its_id(tmp_path):
    readings = day(faults=[OUTAGE, Fault("outage", 15, 1)])
    recorded(tmp_path, readings[:420])[0].close(0)
    first, second = recorded(tmp_path, readings[420:])[0].store.records.events(EAST)
    assert first.incident == second.incident == first.id != second.id


def test_readings_in_utc_are_cut_into_the_owner_s_days(tmp_path):
    zone = ZoneInfo("Australia/Sydney")
    readings = [replace(it, time=it.time - 36_000) for it in day(start_h=0, end_h=48, step=300)]
    days = recorded(tmp_path, readings, timezone=zone)[0].store.records.days(EAST)
    made = [sum(it.values["v_dc"] * it.values["i_dc"] for it in readings[n : n + 288]) / 12 for n in (0, 288)]
    assert days[:, rows.DAY].tolist() == [START // DAY, START // DAY + 1]
    assert days[:, rows.DAY_ENERGY] == pytest.approx(made, rel=1e-3)


def test_a_backlog_lands_in_its_own_intervals_within_seconds(tmp_path):
    durable = open_at(tmp_path)
    for one in day(end_h=10):
        durable.observe(one)
    for now in (0, checkpoints.RECORD_DELAY_S):
        durable.commit(now)
    with reading(tmp_path) as records:
        assert records.intervals(EAST)[:, rows.TIME].tolist() == [*range(START + 25_200, START + 36_000, 300)]


def test_the_last_readings_before_a_silence_are_recorded(tmp_path):
    durable = open_at(tmp_path)
    feed(durable, readings := day(end_h=8)[:4])
    for seconds in range(0, 700, 10):
        durable.commit(readings[-1].time + seconds)
    assert durable.store.records.intervals(EAST)[:, rows.SECONDS].tolist() == [180]


def test_a_clock_that_is_set_back_loses_no_energy(tmp_path):
    durable, readings = open_at(tmp_path), day(end_h=12)
    feed(durable, readings[:240])
    durable.observe(replace(readings[240], time=readings[240].time - 3600), rewind=True)
    feed(durable, [replace(it, time=it.time - 3600) for it in readings[241:]])
    durable.saver.save_everything(0)
    made_wh = durable.store.records.intervals(EAST)[:, rows.ENERGY].sum()
    assert made_wh == pytest.approx(durable.monitor.status(*EAST).energy_wh, abs=1)


@pytest.mark.parametrize("onset_s", [0, 170, 299])
def test_a_fault_keeps_the_readings_around_its_onset_and_its_end(tmp_path, onset_s):
    fault = Fault("outage", 9.5 + onset_s / 3600, 0.25)
    durable, samples = recorded(tmp_path, day(faults=[fault], start_h=8, end_h=10, step=1))
    [event], kept = durable.store.records.events(EAST), durable.store.records.readings(EAST)
    wanted = [it for it in samples if any(-120 <= it.time - at < 120 for at in (event.start, event.end))]
    assert kept[:, rows.TIME].tolist() == [sample.time for sample in wanted]
    for name in ("i_dc", "v_dc", "i_dc_expected"):
        assert kept[:, rows.COLUMN[name]] == pytest.approx([it.values[name] for it in wanted], abs=0.051)


def test_an_onset_long_before_the_alarm_is_kept_too(tmp_path):
    """With power alone, a loss under a clear noon sky waits for the light to change."""
    fault = Fault("covered", 11.6, size=0.4)
    readings = day(faults=[fault], start_h=6, end_h=14, step=2, fields=("poa_global", "p_ac"))
    records = recorded(tmp_path, readings)[0].store.records
    [event] = records.events(EAST)
    assert event.raised - event.start > 900
    assert len(records.readings(EAST, event.start - 240, event.start + 240)) == 240


def test_a_fault_that_comes_and_goes_keeps_only_its_first_spells(tmp_path):
    trips = [Fault("outage", 10 + n / 2, 0.1) for n in range(10)]
    records = recorded(tmp_path, day(faults=trips, step=5))[0].store.records
    assert len(records.events(EAST)) == 10
    assert records.readings(EAST)[-1, rows.TIME] < START + 11.5 * 3600


def test_old_nights_and_then_all_intervals_become_hours():
    records = new_records(five_minute_days=40)
    for first in range(START, START + 50 * DAY, DAY):
        times = range(first, first + DAY, 300)
        add(records, EAST, {it: {"p_ac": max(-1000 * math.cos(it / DAY * math.tau), 0) // 1} for it in times})
    intervals = records.intervals(EAST)
    counts = np.unique(rows.local_days(intervals), return_counts=True)[1]
    assert counts.tolist() == [24] * 9 + [12 * 12 + 12] * 33 + [288] * 8
    by_day = rows.days_of(intervals, np.zeros((len(intervals), 2)))
    assert by_day[:, rows.DAY_SECONDS].tolist() == [DAY] * 50
    assert by_day[:, rows.DAY_ENERGY] == pytest.approx(records.days(EAST)[:, rows.DAY_ENERGY], abs=0.5)
    noon = rows.merged(intervals, 3600)[12::24, rows.COLUMN["p_ac"]]
    assert noon == pytest.approx([noon[-1]] * 50, abs=0.1)
