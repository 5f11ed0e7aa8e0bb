"""What can go wrong while a directory of format 2 is upgraded. `test_released_state.py` has the result."""

import errno
import json
import shutil
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from pvedge.cli import main
from pvedge.storage import database
from pvedge.storage.directory import Store
from pvedge.storage.records.rows import DAY, DAY_ENERGY, ENERGY, local_days
from tests.storage.format_1.plants import SITE_SETTINGS
from tests.storage.test_durable import open_at, statuses
from tests.storage.test_released_state import as_released, copy_of

DEAD = ("sensor-shared", "b")


def reopen(folder, **settings):
    return open_at(folder, sites=SITE_SETTINGS, **settings)


def format_of(folder):
    with closing(sqlite3.connect(folder / "pvedge.db")) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    return statuses(reopen(copy_of("format_2/killed", tmp_path_factory.mktemp("calm"))))


@pytest.fixture
def killed(tmp_path):
    return copy_of("format_2/killed", tmp_path)


@pytest.fixture
def stopped(tmp_path):
    return copy_of("format_2/stopped", tmp_path)


def test_commands_read_an_older_directory_and_do_not_change_it(stopped, tmp_path, monkeypatch):
    monkeypatch.setenv("PVEDGE_STATE_DIR", str(stopped))
    before = contents(stopped)
    assert main(["export", "sensor-shared/a", "--out", str(tmp_path / "a.tflite")]) == 0
    assert main(["report", "sensor-shared", "--out", str(tmp_path)]) == 0
    assert main(["backup", str(tmp_path / "backup.zip")]) == 0
    assert "1 fault in 5 days" in (tmp_path / "report.html").read_text()
    assert contents(stopped) == before


def test_adopt_brings_older_strings_into_a_newer_directory(stopped, tmp_path, monkeypatch):
    target, before = tmp_path / "target", contents(stopped)
    monkeypatch.setenv("PVEDGE_STATE_DIR", str(target))
    assert main(["adopt", "sensor-shared", str(stopped)]) == 0
    assert contents(stopped) == before
    monkeypatch.delenv("PVEDGE_STATE_DIR")
    adopted, whole = reopen(target), reopen(stopped)
    assert statuses(adopted) == {key: it for key, it in statuses(whole).items() if key[0] == DEAD[0]}
    assert adopted.store.records.events(DEAD) == whole.store.records.events(DEAD) != []
    assert adopted.store.records.days(DEAD).tolist() == whole.store.records.days(DEAD).tolist() != []


def test_on_a_full_disk_the_old_state_stays_until_the_upgrade_can_be_saved(killed, upgraded, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(killed)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", full)
        durable = reopen(killed)
    assert statuses(durable) == upgraded
    assert not durable.saver.writable and contents(killed) == before
    durable.commit(1e9)
    assert durable.saver.writable and format_of(killed) == 3
    durable.close(0)
    assert statuses(reopen(killed)) == upgraded


def test_a_kill_at_each_step_of_the_upgrade_loses_nothing(killed, upgraded, tmp_path, monkeypatch):
    copies, sync = [], database.sync_path

    def copy_and_sync(folder):
        copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))
        sync(folder)

    with monkeypatch.context() as patch:
        patch.setattr(database, "sync_path", copy_and_sync)
        calm = reopen(killed)
    assert list(map(format_of, copies)) == [2, 3]
    for copy in copies:
        again = reopen(copy)
        assert statuses(again) == upgraded and not again.found_damage
        assert again.store.records.days(DEAD) == pytest.approx(calm.store.records.days(DEAD))


@pytest.mark.parametrize("data", [b"no zlib", zlib.compress(b'{"events": {}}')])
def test_a_string_whose_state_is_unreadable_keeps_its_history_and_its_alarm(stopped, data):
    with closing(sqlite3.connect(stopped / "pvedge.db")) as db, db:
        owner = "SELECT id FROM strings WHERE site = ? AND string = ?"
        db.execute(f"UPDATE parts SET data = ? WHERE name = 'live' AND owner = ({owner})", (data, *DEAD))
    before, released = contents(stopped), as_released("format_2/stopped")["strings"]["/".join(DEAD)]
    durable = reopen(stopped)
    assert durable.found_damage and contents(stopped / "damaged-1") == {"pvedge.db": before["pvedge.db"]}
    assert [it.id for it in durable.monitor.open_events(*DEAD)] == [
        it["id"] for it in released["open_events"]
    ]
    assert durable.store.records.days(DEAD)[:, DAY_ENERGY].sum() == pytest.approx(released["energy_wh"])


def test_an_older_history_is_cut_into_the_owner_s_days(stopped):
    with closing(Store(stopped, "read", ZoneInfo("Australia/Sydney"))) as store:
        days, intervals = store.records.days(DEAD), store.records.intervals(DEAD)
    for day in days[1:]:  # the plant's noon is at 22:00 there, so each day has parts of two
        of_day = intervals[local_days(intervals) == day[DAY]]
        assert of_day[:, ENERGY].sum() == pytest.approx(day[DAY_ENERGY], rel=0.005, abs=20)


def test_days_whose_quarter_hours_are_gone_are_still_reported(stopped, tmp_path):
    with closing(sqlite3.connect(stopped / "pvedge.db")) as db, db:
        db.execute("DELETE FROM history WHERE NOT daily AND time < (SELECT max(time) - 150000 FROM history)")
    assert main(["report", "sensor-dirt", "--state-dir", str(stopped), "--out", str(tmp_path)]) == 0
    made_wh = as_released("format_2/stopped")["strings"]["sensor-dirt/a"]["energy_wh"]
    assert f"<dt>Made</dt><dd>{made_wh / 1000:.0f}\xa0kWh" in (tmp_path / "report.html").read_text()
    assert "slow_loss" in {
        json.loads(it)["cause"] for it in (tmp_path / "events.jsonl").read_text().splitlines()
    }
