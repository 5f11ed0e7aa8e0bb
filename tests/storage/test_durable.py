"""The store, in this process. A copy of the state directory is what a kill at that moment would leave."""

import errno
import json
import os
import random
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pvedge.errors import UserError
from pvedge.monitor import train
from pvedge.settings import Settings
from pvedge.sources.simulator import Fault, simulate
from pvedge.storage import checkpoints
from pvedge.storage import durable as durable_module
from pvedge.storage.durable import DurableMonitor
from pvedge.storage.records.reader import FACTORS
from tests.daemon.plant import OUTAGE, day, into_the_outage, undisturbed, with_site_weather

EAST, WEST = ("farm", "east"), ("farm", "west")


def open_at(folder, **settings):
    return DurableMonitor(Settings(state_dir=folder, **{"model": "physics"} | settings), 0)


def feed(durable, readings):
    samples = []
    for reading in readings:
        samples.append(durable.observe(reading))
        while job := durable.monitor.next_job():
            durable.finish(train(job))
        durable.commit(reading.time)
    return samples


def after_a_kill(durable, folder, **settings):
    return open_at(shutil.copytree(durable.store.folder, folder), **settings)


def statuses(durable):
    return {
        key: replace(durable.monitor.status(*key), sample=None, deviation=None, band=None)
        for key in durable.monitor.strings()
    }


def assert_same_records(one, other):
    """An interval that is written in two parts is rounded twice."""
    ours, theirs = one.store.records, other.store.records
    assert ours.strings() == theirs.strings() != {}
    for key in ours.strings():
        # Live, whether a dead string has seen its sibling's reading decides between two causes.
        events, wanted = (
            [replace(it, cause="", message="") for it in of.events(key)] for of in (ours, theirs)
        )
        assert events == wanted
        assert ours.days(key) == pytest.approx(theirs.days(key), rel=1e-9)
        rows, wanted = (it.intervals(key) * FACTORS for it in (ours, theirs))
        np.testing.assert_allclose(rows[:, :-4], wanted[:, :-4], atol=2.01, rtol=0)
        # The first model came within an interval.
        np.testing.assert_allclose(rows[:, -4:], wanted[:, -4:], atol=2.01, rtol=0.002)


@pytest.fixture
def alarmed(tmp_path):
    """Two strings, one of them in an outage."""
    durable = open_at(tmp_path / "state")
    feed(durable, into_the_outage()[0] + day(string="west"))
    return durable


def test_a_kill_at_any_moment_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "STRINGS_A_SAVE", 1)  # so that kills fall inside checkpoints
    monkeypatch.setattr(checkpoints, "SAVE_PAUSE_S", 120)
    monkeypatch.setattr(checkpoints, "CHECKPOINT_READINGS", 30)
    readings = with_site_weather(day(faults=[OUTAGE]), day(string="west"), day(string="north"))
    calm, shaken = open_at(tmp_path / "calm"), open_at(tmp_path / "shaken")
    expected, samples = feed(calm, readings), []
    cuts = sorted(random.Random(0).sample(range(len(readings)), 40))
    journals = set()
    for start, end in zip([0, *cuts], [*cuts, len(readings)], strict=True):
        samples += feed(shaken, readings[start:end])
        journals.add(len(list(shaken.store.folder.glob("*.journal"))))
        shaken = after_a_kill(shaken, tmp_path / str(end))
    assert journals == {1, 2}
    assert samples == expected
    assert statuses(shaken) == statuses(calm)
    assert list(shaken.outbox.values()) == list(calm.outbox.values()) != []
    for durable in (calm, shaken):
        durable.saver.save_everything(0)
    assert_same_records(shaken, calm)
    assert len(calm.store.records.events(EAST)) == 1 and len(calm.store.records.intervals(WEST)) == 120


@pytest.mark.parametrize("seed", range(3))
def test_after_power_cuts_no_reading_is_in_the_records_twice(tmp_path, seed):
    """Each cut takes the journal's end. The broker then sends some readings again, and the rest are a gap."""
    readings, chance = day(faults=[OUTAGE]), random.Random(seed)
    durable, at = open_at(tmp_path / "state"), 0
    for end in [*sorted(chance.sample(range(100, len(readings)), 5)), len(readings)]:
        last_time = durable.monitor.status(*EAST).last_time if at else 0
        feed(durable, [it for it in readings[max(at - 20, 0) : end] if it.time > last_time])
        copy = shutil.copytree(durable.store.folder, tmp_path / str(end))
        for path in copy.glob("*.journal"):
            path.write_bytes(path.read_bytes()[: -chance.randrange(1, 300)])
        durable, at = open_at(copy), end
        assert not durable.found_damage
    records, made_wh = durable.store.records, durable.monitor.status(*EAST).energy_wh
    assert records.intervals(EAST)[:, 1].max() == 300
    assert records.days(EAST)[0, 2] == pytest.approx(made_wh, rel=1e-9)
    assert made_wh == pytest.approx(undisturbed(readings).status(*EAST).energy_wh, rel=0.02)
    assert [event.kind for event in records.events(EAST) if event.severity == "fault"] == ["outage"]


@pytest.mark.parametrize("step", ["event", "silence", "pause"])
def test_a_kill_between_the_records_and_the_cache(tmp_path, step):
    first = into_the_outage()[0]
    durable = open_at(tmp_path / "state")
    feed(durable, first[:290])
    before = (durable.store.folder / "cache.db").read_bytes()
    if step == "event":
        for reading in first[290:]:
            durable.observe(reading)
    elif step == "silence":
        durable.notice_silence(EAST, 3600)
    else:
        durable.pause(EAST, 2e9)
    durable.commit(first[290].time)
    copy = shutil.copytree(durable.store.folder, tmp_path / "copy")
    (copy / "cache.db").write_bytes(before)
    restarted = open_at(copy)
    old, new = (it.monitor.status(*EAST) for it in (durable, restarted))
    assert (new.open_events, new.paused_until) == (old.open_events, old.paused_until) != ([], 0)
    assert restarted.outbox == durable.outbox
    assert restarted.store.records.days(EAST) == pytest.approx(durable.store.records.days(EAST))


def test_a_network_goes_on_with_its_state(tmp_path):
    readings = day()
    durable = open_at(tmp_path / "state", model="gru")
    feed(durable, readings[:200])
    restarted = after_a_kill(durable, tmp_path / "copy", model="gru")
    samples = [durable.observe(reading) for reading in readings[200:210]]
    assert samples[0].model == "gru"
    assert [restarted.observe(reading) for reading in readings[200:210]] == samples


def test_a_power_cut_that_takes_the_journal_keeps_the_alarm(alarmed, tmp_path):
    copy = shutil.copytree(alarmed.store.folder, tmp_path / "copy")
    for path in copy.glob("*.journal"):
        path.write_bytes(b"")
    restarted = open_at(copy)
    assert [e.id for e in restarted.monitor.open_events(*EAST)] == [alarmed.monitor.open_events(*EAST)[0].id]
    feed(restarted, into_the_outage()[1][:5])  # these must not be taken for ones that were already saved
    assert statuses(after_a_kill(restarted, tmp_path / "again")) == statuses(restarted)


def test_a_delivered_event_is_not_sent_again(alarmed, tmp_path):
    assert json.loads(next(iter(alarmed.outbox.values()))[1])["kind"] == "outage"
    for number in list(alarmed.outbox):
        alarmed.delivered(number)
    alarmed.commit(0)
    assert after_a_kill(alarmed, tmp_path / "copy").outbox == {}


def test_a_forgotten_string_stays_forgotten(alarmed, tmp_path):
    alarmed.forget(WEST)
    alarmed.commit(0)
    restarted = after_a_kill(alarmed, tmp_path / "copy")
    assert restarted.monitor.strings() == list(restarted.store.cache.positions()) == [EAST]
    assert list(restarted.store.records.strings()) == [EAST]
    assert restarted.store.records.db.execute("SELECT count(DISTINCT string) FROM intervals").fetchone() == (
        1,
    )


def test_a_site_that_is_no_longer_ours_stays_in_the_store(alarmed, tmp_path):
    elsewhere = after_a_kill(alarmed, tmp_path / "copy", own_sites=["roof"])
    assert elsewhere.monitor.strings() == []
    elsewhere.close(0)
    assert statuses(open_at(tmp_path / "copy")) == statuses(alarmed)


def test_the_outbox_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(durable_module, "OUTBOX_EVENTS", 4)
    faults = [Fault("outage", 24 * n + 11, 2) for n in range(1, 7)]
    durable = open_at(tmp_path)
    feed(durable, simulate(hours=24 * 7 + 3, step=900, sky="clear", faults=faults).readings(*EAST))
    assert len(durable.outbox) == len(durable.store.records.outbox()) == 4
    assert durable.events_dropped >= 8
    assert len(durable.store.records.events(EAST)) == 6


DAMAGE = {
    "garbage": lambda data: random.Random(0).randbytes(len(data)),
    "truncated": lambda data: data[: len(data) // 2],
    "emptied": lambda data: b"",
    "zeroed pages": lambda data: data[:8192] + bytes(16_384) + data[24_576:],
    "another schema": lambda data: data.replace(b"outbox", b"inbox_"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damaged_records_are_set_aside_and_the_alarm_goes_on(alarmed, kind, caplog):
    before, folder = statuses(alarmed), alarmed.store.folder
    alarmed.close(0)
    damaged = DAMAGE[kind]((folder / "pvedge.db").read_bytes())
    (folder / "pvedge.db").write_bytes(damaged)
    restarted = open_at(folder)
    assert restarted.store.damage == {"records"} and restarted.saver.writable
    assert (folder / "damaged-1/pvedge.db").read_bytes() == damaged
    assert "damaged-1" in caplog.text
    assert statuses(restarted) == before
    assert restarted.store.records.open_events(EAST) == before[EAST].open_events != []
    feed(restarted, into_the_outage()[1])
    [event] = restarted.store.records.events(EAST)
    assert (event.id, event.is_recovered) == (before[EAST].open_events[0].id, True)
    restarted.close(0)
    assert not open_at(folder).found_damage


def test_what_can_be_read_of_damaged_records_is_kept(tmp_path):
    durable = open_at(tmp_path)
    feed(durable, day(end_h=24 * 9, step=300, faults=[OUTAGE]))
    durable.saver.save_everything(0)
    records = durable.store.records
    rows, days, events = records.intervals(EAST), records.days(EAST), records.events(EAST)
    leaves = "SELECT pageno, pgsize FROM dbstat WHERE name = 'intervals' AND pagetype = 'leaf' ORDER BY path"
    page, size = records.db.execute(leaves).fetchall()[9]
    durable.close(0)
    with (tmp_path / "pvedge.db").open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))
    restarted = open_at(tmp_path)
    records = restarted.store.records
    assert restarted.found_damage
    assert 0 < len(rows) - len(records.intervals(EAST)) < 150
    assert (records.days(EAST).tolist(), records.events(EAST)) == (days.tolist(), events)


def test_an_emptied_database_is_damage_after_a_clean_stop_too(alarmed):
    alarmed.close(0)
    (alarmed.store.folder / "pvedge.db").write_bytes(b"")
    assert open_at(alarmed.store.folder).found_damage


def test_a_missing_database_beside_a_journal_is_damage(alarmed, tmp_path):
    copy = shutil.copytree(alarmed.store.folder, tmp_path / "copy")
    (copy / "pvedge.db").unlink()
    assert open_at(copy).found_damage


@pytest.mark.parametrize("written", [b"", b"SQLite format 3\0"])
@pytest.mark.parametrize("name", ["cache.db", "pvedge.db"])
def test_a_power_cut_at_the_first_start_is_no_damage(tmp_path, monkeypatch, written, name):
    def cut(path, **more):
        if str(path).endswith(f"{name}.new"):
            Path(path).write_bytes(written)
            shutil.copytree(tmp_path / "state", tmp_path / "copy")
            raise SystemExit
        return connect(path, **more)

    connect = sqlite3.connect
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(sqlite3, "connect", cut)
        open_at(tmp_path / "state")
    restarted = open_at(tmp_path / "copy")
    assert restarted.saver.writable and not restarted.found_damage


@pytest.mark.parametrize("reason", [errno.EROFS, errno.ENOSPC])
def test_damage_that_cannot_be_set_aside_waits_for_the_disk(alarmed, tmp_path, monkeypatch, reason):
    def refuse(path, **_):
        if not path.exists():
            raise OSError(reason, "the disk refuses")

    alarmed.close(0)
    copy, rest = alarmed.store.folder, into_the_outage()[1]
    (copy / "pvedge.db").write_bytes(before := b"garbage" * 100)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "mkdir", refuse)  # a read-only mount would need root
        restarted = open_at(copy)
        feed(restarted, rest[:5])
    assert restarted.found_damage and not restarted.saver.writable
    assert restarted.monitor.open_events(*EAST)[0].kind == "outage"
    feed(restarted, rest[5:10])
    assert [path.read_bytes() for path in copy.glob("damaged-*/*")] == [before]
    restarted.saver.save_everything(rest[9].time)
    assert restarted.store.records.intervals(EAST)[:, 1].sum() == 600
    assert statuses(after_a_kill(restarted, tmp_path / "again")) == statuses(restarted)


def read_only_databases(patch):
    """SQLite falls back to this mode on a read-only disk."""
    connect = sqlite3.connect
    patch.setattr(sqlite3, "connect", lambda path, **more: connect(str(path).replace("=rw", "=ro"), **more))
    patch.setattr(os, "access", lambda *_: False)


def test_a_disk_that_was_read_only_at_the_start_is_used_once_it_can_be(alarmed, monkeypatch):
    alarmed.close(0)
    with monkeypatch.context() as patch:
        read_only_databases(patch)
        restarted = open_at(alarmed.store.folder)
    feed(restarted, into_the_outage()[1][:5])
    assert restarted.saver.write_errors and restarted.saver.writable


def test_an_interrupted_save_on_a_read_only_disk_is_left_for_later(alarmed, tmp_path, monkeypatch):
    with closing(sqlite3.connect(alarmed.store.folder / "cache.db")) as db:
        db.execute("PRAGMA cache_size = 1")
        db.execute("INSERT INTO parts VALUES (999, '', zeroblob(900000))")
        copy = shutil.copytree(alarmed.store.folder, tmp_path / "copy")
    with monkeypatch.context() as patch:
        read_only_databases(patch)
        restarted = open_at(copy)
    assert feed(restarted, into_the_outage()[1][:5])[-1].state == "fault"
    assert not (restarted.saver.writable or restarted.found_damage)
    restarted.close(0)
    assert statuses(open_at(copy)) == statuses(alarmed)


def test_a_damaged_journal_is_kept_too(alarmed, tmp_path):
    copy = shutil.copytree(alarmed.store.folder, tmp_path / "copy")
    (journal,) = copy.glob("*.journal")
    journal.write_bytes(b"garbage")
    assert len(open_at(copy).monitor) == 2
    assert (copy / "damaged-1" / journal.name).read_bytes() == b"garbage"


def test_a_later_format_is_refused_and_left_alone(alarmed):
    alarmed.close(0)
    path = alarmed.store.folder / "pvedge.db"
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(UserError, match="format 99, from a later pvedge"):
        open_at(path.parent)
    assert path.read_bytes() == before


def test_two_daemons_cannot_share_a_directory(alarmed):
    with pytest.raises(UserError, match="a running pvedge has it"):
        open_at(alarmed.store.folder)
