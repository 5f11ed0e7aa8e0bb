"""The disk is made to stand still, or to fail, while the daemon's loop goes on."""

import sqlite3
import threading

import pytest

from pvedge.settings import Settings
from pvedge.storage import checkpoints, writer
from pvedge.storage.directory import reading
from pvedge.storage.durable import DurableMonitor
from tests.daemon.plant import PHYSICS, STATE, day, into_the_outage
from tests.harness import Daemon, patched, wait_for
from tests.storage.test_durable import EAST, after_a_kill, feed, statuses


@pytest.fixture
def disk():
    """Saves wait while it is not set."""
    disk = threading.Event()
    disk.set()
    yield disk
    disk.set()


@pytest.fixture
def durable(tmp_path, disk, monkeypatch):
    """With a model, and an outage to come."""
    monkeypatch.setattr(writer, "MAX_BACKLOG_S", 600)
    durable = DurableMonitor(Settings(state_dir=tmp_path / "state", model="physics"), 0, wake=lambda: None)
    feed(durable, into_the_outage()[0][:290])
    durable.saver.writer.check(wait=True)
    save = durable.store.save
    durable.store.save = lambda changes: (disk.wait(60), save(changes))
    return durable


def test_readings_go_on_during_a_checkpoint_and_a_kill_then_loses_none(durable, disk, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "CHECKPOINT_READINGS", 1)
    disk.clear()
    for one in day(string="west")[:20]:
        durable.observe(one)
        durable.commit(0)
    assert durable.saver.writer.busy
    assert len(list(durable.store.folder.glob("*.journal"))) == 2
    assert statuses(after_a_kill(durable, tmp_path / "copy")) == statuses(durable)
    disk.set()
    durable.saver.writer.check(wait=True)
    assert len(list(durable.store.folder.glob("*.journal"))) == 1
    assert statuses(after_a_kill(durable, tmp_path / "later")) == statuses(durable)


def test_an_event_is_on_the_disk_before_it_can_be_sent(durable, disk):
    disk.clear()
    for one in into_the_outage()[0][290:]:
        durable.observe(one)
    threading.Timer(0.2, disk.set).start()
    durable.commit(0)
    assert durable.store.records.outbox() == durable.outbox != {}


def test_a_reader_holds_up_no_alarm_and_sees_one_moment(durable):
    with reading(durable.store.folder) as records:
        before = len(records.intervals(EAST))
        feed(durable, into_the_outage()[0][290:])
        assert durable.saver.write_errors == 0
        assert (len(records.intervals(EAST)), records.events(EAST)) == (before, [])
        with reading(durable.store.folder) as later:
            assert [event.kind for event in later.open_events(EAST)] == ["outage"]


def test_a_disk_that_hangs_stops_the_loop_for_the_watchdog_to_see(durable, disk, monkeypatch):
    disk.clear()
    durable.saver.add_model(EAST)
    monkeypatch.setattr(writer, "MAX_BACKLOG_S", 0)
    threading.Timer(0.2, disk.set).start()
    durable.commit(0)
    assert disk.is_set()


def test_a_write_that_fails_in_the_background_is_made_up_for(durable, tmp_path):
    def full(_changes):
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorname = "SQLITE_FULL"
        raise error

    save, durable.store.save = durable.store.save, full
    durable.saver.add_model(EAST)
    wait_for(lambda: durable.commit(0) or not durable.saver.writable)
    feed(durable, into_the_outage()[0][290:])
    durable.store.save = save
    durable.commit(2e9)
    assert durable.saver.writable
    records = durable.store.records
    assert records.intervals(EAST)[:, 1].sum() == records.days(EAST)[0, 1] == 329 * 60
    assert records.open_events(EAST) == durable.monitor.open_events(*EAST) != []
    assert statuses(after_a_kill(durable, tmp_path / "copy")) == statuses(durable)


def test_only_its_own_string_waits_while_a_model_is_saved(broker, client, tmp_path, cleanup):
    stuck = tmp_path / "stuck"
    slow_disk = f"""
from pvedge.storage import directory
from pvedge.storage import writer
writer.MAX_BACKLOG_S, save = 600, directory.Store.save
def slowly(*arguments):
    while os.path.exists({str(stuck)!r}):
        time.sleep(0.02)
    save(*arguments)
directory.Store.save = slowly"""
    daemon = cleanup.enter_context(Daemon(tmp_path, broker.port, PHYSICS)).start(command=patched(slow_disk))
    stuck.touch()
    cleanup.callback(stuck.unlink, missing_ok=True)
    client.send(day()[:60])
    daemon.wait_until(lambda: "farm/east: retrained" in daemon.log(), "a first model came")
    client.send(day()[60:62] + day(string="west")[:3])
    client.wait("pvedge/farm/west/state", 3)
    assert {sample["model"] for sample in client.json(STATE)} == {None}
    stuck.unlink()
    assert client.wait(STATE, 62)[-1]["model"] == "physics"
