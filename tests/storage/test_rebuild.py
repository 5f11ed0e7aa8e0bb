"""The cache is lost in the middle of a fault, and is rebuilt from the records. All data is simulated."""

import json
import math
import shutil
import sqlite3
import zlib
from contextlib import closing
from dataclasses import replace
from operator import attrgetter

import pytest

from pvedge.monitor import train
from pvedge.sources.simulator import Fault, Plant, simulate
from pvedge.storage import snapshot
from pvedge.storage.directory import Store
from tests.daemon.plant import day
from tests.monitor.driver import plant, watch
from tests.monitor.site import AC, DC, WEEK
from tests.storage.test_durable import EAST, WEST, after_a_kill, open_at

SENSOR = ("poa_global", "temp_air", "temp_module", *DC)
START, DAY_H = 1_748_736_000, 24  # 1 June 2025
ONSET_H, DROP_H, MENDED_H, END_H = 4 * 24 + 10, 4 * 24 + 13, 6 * 24 + 11, 7 * 24
SITES = {"sensor": (SENSOR, 1), "siblings": (DC, 3), "alone": (AC, 1)}


def site(kind, *faults, seed=0, step=300, hours=END_H):
    fields, count = SITES[kind]
    readings = []
    for number, name in enumerate(["east", "west", "north"][:count]):
        options = {
            "hours": hours,
            "step": step,
            "sky": WEEK,
            "fields": fields,
            "seed": seed,
            "string": number,
        }
        readings += simulate(Plant(), faults=() if number else faults, **options).readings("farm", name)
    return sorted(readings, key=attrgetter("time"))


def run(durable, readings, from_h=0, to_h=math.inf):
    samples = []
    for reading in durable.monitor.in_rounds(
        it for it in readings if from_h <= (it.time - START) / 3600 < to_h
    ):
        samples.append(durable.observe(reading))
        while job := durable.monitor.next_job():
            durable.finish(train(job))
    durable.saver.save_everything(0)
    return [sample for sample in samples if sample.string == "east"]


def without_cache(durable, **settings):
    durable.close(0)
    (durable.store.folder / "cache.db").unlink()
    return open_at(durable.store.folder, **settings)


def faults(durable):
    records = durable.store.records
    return [event for key in records.strings() for event in records.events(key) if event.severity == "fault"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "fault", "size", "step"),
    [
        ("sensor", "outage", None, 300),
        ("sensor", "covered", 0.3, 60),
        ("sensor", "shorted_modules", 2, 300),
        ("siblings", "outage", None, 900),
        ("siblings", "covered", 0.4, 300),
        ("alone", "outage", None, 300),
    ],
)
def test_a_fault_keeps_its_id_is_not_learned_and_ends_when_mended(tmp_path, kind, fault, size, step, seed):
    readings = site(kind, Fault(fault, ONSET_H, MENDED_H - ONSET_H, size), seed=seed, step=step)
    calm = open_at(tmp_path / "calm")
    run(calm, readings, to_h=DROP_H)
    before = calm.monitor.status(*EAST)
    rebuilt = without_cache(after_a_kill(calm, tmp_path / "dropped"))
    after = rebuilt.monitor.status(*EAST)
    assert after.open_events == before.open_events != []
    assert (after.energy_wh, after.lost_wh, after.last_time) == (
        before.energy_wh,
        before.lost_wh,
        before.last_time,
    )
    assert not rebuilt.found_damage and rebuilt.outbox == calm.outbox

    assert {sample.state for sample in run(rebuilt, readings, DROP_H, MENDED_H)} == {"fault"}
    run(rebuilt, readings, MENDED_H)
    run(calm, readings, DROP_H)
    [event], [undisturbed] = faults(rebuilt), faults(calm)
    assert (event.id, event.incident, event.is_recovered) == (undisturbed.id, undisturbed.incident, True)
    assert event.end == pytest.approx(undisturbed.end, abs=1800)
    assert event.lost_wh == pytest.approx(undisturbed.lost_wh, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_fault_that_is_older_than_the_days_that_are_learned(tmp_path, seed):
    readings = site("siblings", Fault("covered", ONSET_H, size=0.4), seed=seed, step=1800, hours=45 * DAY_H)
    durable = open_at(tmp_path)
    run(durable, readings, to_h=43 * DAY_H)
    [event] = durable.monitor.open_events(*EAST)
    durable = without_cache(durable)
    samples = [it.values for it in run(durable, readings, 43 * DAY_H) if "i_dc_expected" in it.values]
    assert [(it.id, it.end) for it in faults(durable)] == [(event.id, None)]
    share = sum(it["i_dc"] for it in samples) / sum(it["i_dc_expected"] for it in samples)
    assert share == pytest.approx(0.6, abs=0.05)
    assert len(durable.days.books[WEST].history(START // 86_400 + 43)) >= 42


@pytest.mark.parametrize("seed", range(3))
def test_a_small_loss_that_only_fast_readings_show(tmp_path, seed):
    readings = day(faults=[Fault("shorted_modules", 12, 1.5, 1)], start_h=6, end_h=14.5, step=2, seed=seed)
    durable = open_at(tmp_path)
    run(durable, readings, to_h=12.03)
    durable = without_cache(durable)
    run(durable, readings, 12.03)
    assert [(it.cause, round(it.end / 60)) for it in faults(durable)] == [("low_voltage", START / 60 + 810)]


@pytest.mark.parametrize("field", ["poa_global", "i_dc"])
def test_a_stuck_sensor_is_not_taken_for_mended(tmp_path, field):
    readings = site("sensor", step=60, hours=3 * DAY_H)
    for reading in readings[34 * 60 : 60 * 60]:
        reading.values[field] = readings[34 * 60].values[field]
    durable = open_at(tmp_path)
    run(durable, readings, to_h=36)
    [event] = durable.monitor.open_events(*EAST)
    durable = without_cache(durable)
    run(durable, readings, 36)
    assert [(it.id, it.kind, (it.end - START) // 3600) for it in faults(durable)] == [
        (event.id, "sensor", 60)
    ]


def test_neither_a_pause_nor_the_days_before_a_relearning_are_learned(tmp_path):
    changed, stopped = Fault("covered", 2 * DAY_H + 1, size=0.5), Fault("outage", 4 * DAY_H, DAY_H)
    readings, durable = site("sensor", changed, stopped), open_at(tmp_path)
    run(durable, readings, to_h=2 * DAY_H + 1)
    durable.relearn(EAST)
    run(durable, readings, 2 * DAY_H + 1, 4 * DAY_H)
    durable.pause(EAST, START + 5.25 * 86_400)
    run(durable, readings, 4 * DAY_H, 5 * DAY_H)
    durable = without_cache(durable)
    assert durable.monitor.status(*EAST).paused_until == START + 5.25 * 86_400
    noon = next(it for it in run(durable, readings, 5 * DAY_H) if it.time == START + 6.5 * 86_400)
    assert noon.values["i_dc_expected"] == pytest.approx(noon.values["i_dc"], rel=0.05)
    assert faults(durable) == []


@pytest.mark.parametrize("seed", range(3))
def test_the_peak_of_summer_is_known_after_a_dark_month(tmp_path, seed):
    durable, options = open_at(tmp_path), {"step": 1800, "fields": AC, "seed": seed}
    run(durable, list(simulate(hours=5 * DAY_H, sky="clear", **options).readings(*EAST)))
    run(
        durable,
        list(simulate(start="2025-12-01", hours=35 * DAY_H, sky="overcast", **options).readings(*EAST)),
    )
    peak = durable.monitor.string(*EAST).sources.peak
    assert without_cache(durable).monitor.string(*EAST).sources.peak == pytest.approx(peak, rel=0.1)


def test_a_network_is_trained_again_after_the_start(tmp_path):
    durable, readings = open_at(tmp_path, model="gru"), site("sensor", hours=2 * DAY_H)
    run(durable, readings, to_h=36)
    durable = without_cache(durable, model="gru")
    assert [sample.model for sample in run(durable, readings, 36, 36.2)] == ["physics", "gru", "gru"]


def in_cache(statement, *arguments):
    def change(folder):
        with closing(sqlite3.connect(folder / "cache.db")) as db, db:
            db.execute(statement, arguments)

    return change


def without_trackers(folder):
    with closing(Store(folder)) as store:
        live = json.loads(store.cache.parts(EAST)["live"])
    del live["detector"]["trackers"]
    in_cache(OF_EAST, zlib.compress(json.dumps(live).encode()))(folder)


OF_EAST = (
    "UPDATE parts SET data = ? WHERE name = 'live' AND owner = (SELECT id FROM strings WHERE string = 'east')"
)
LOSSES = {  # how, and whether it is damage
    "a corrupt part": (in_cache(OF_EAST, b"no zlib"), True),
    "an unknown key": (in_cache(OF_EAST, zlib.compress(b'{"evens": {}}')), False),
    "a missing key": (without_trackers, False),
    "another version": (in_cache("PRAGMA user_version = 99"), False),
    "garbage": (lambda folder: (folder / "cache.db").write_bytes(b"garbage" * 999), True),
    "an old copy": (lambda folder: shutil.copy(folder.parent / "old.db", folder / "cache.db"), False),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("is_killed", [False, True])
def test_only_the_cache_is_lost(tmp_path, loss, is_killed):
    readings, durable = site("siblings", Fault("outage", 58), hours=61), open_at(tmp_path / "state")
    run(durable, readings, to_h=30)
    shutil.copy(tmp_path / "state/cache.db", tmp_path / "old.db")
    run(durable, readings, 30, 60)
    for reading in durable.monitor.in_rounds(readings[60 * 36 :][:6]):  # in the journal alone
        durable.observe(reading)
    durable.commit(0)
    folder = shutil.copytree(tmp_path / "state", tmp_path / "killed") if is_killed else tmp_path / "state"
    durable.saver.save_everything(0)
    status, days = durable.monitor.status(*EAST), durable.store.records.days(WEST)
    durable.close(0)
    lose, is_damage = LOSSES[loss]
    lose(folder)
    rebuilt = open_at(folder)
    assert rebuilt.store.damage == ({"cache"} if is_damage else set())
    assert [it.id for it in rebuilt.monitor.open_events(*EAST)] == [it.id for it in status.open_events] != []
    assert rebuilt.monitor.status(*EAST).energy_wh == status.energy_wh
    assert rebuilt.store.records.days(WEST)[:, :3] == pytest.approx(days[:, :3])
    rebuilt.close(0)
    assert not open_at(
        folder,
    ).found_damage


def test_a_field_that_the_cache_lacks_takes_its_default():
    key, monitor = ("site", "string"), watch(plant(days=0.4)).monitor
    parts, restored = snapshot.changed_parts(monitor, key), watch().monitor
    live = json.loads(parts["live"])
    del live["relearn_is_due"]
    snapshot.restore(restored, key, parts | {"live": json.dumps(live).encode()})
    assert restored.string(*key).state == monitor.string(*key).state


BAD_DAYS = {
    "wrong_scale": lambda it: it | {"i_dc": it["i_dc"] * 1000},
    "plant_changed": lambda it: it | {"v_dc": it["v_dc"] * 1.25},
    "not_judged": lambda it: {"v_dc": it["v_dc"]},
}


@pytest.mark.parametrize("reopen", [without_cache, lambda it: it.close(0) or open_at(it.store.folder)])
@pytest.mark.parametrize("cause", BAD_DAYS)
def test_an_event_about_the_data_outlives_a_stop_and_then_ends(cause, reopen, tmp_path):
    readings = [
        replace(it, values=BAD_DAYS[cause](it.values))
        if it.string == "east" and 6 * 24 <= (it.time - START) / 3600 < 7 * 24 + 14
        else it
        for it in site("siblings", step=600, hours=10 * 24)
    ]
    durable = open_at(tmp_path)
    run(durable, readings, to_h=7 * 24 + 13)
    [event] = durable.monitor.open_events(*EAST)
    durable = reopen(durable)
    assert [(it.id, it.cause) for it in durable.monitor.open_events(*EAST)] == [(event.id, cause)]
    run(durable, readings, from_h=7 * 24 + 13)
    assert durable.monitor.open_events(*EAST) == [] and {it.id for it in faults(durable)} <= {event.id}
    assert not durable.monitor.string(*EAST).state.relearned
