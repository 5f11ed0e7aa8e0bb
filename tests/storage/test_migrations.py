"""Upgrades, by a made-up next format that renames a key, renames a key of the weather, and drops a part."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from pvedge.cli import main
from pvedge.errors import UserError
from pvedge.storage import migrations, schema, snapshot
from pvedge.storage.codec import Codec, attributes_by_key
from pvedge.storage.database import Changes, Store, StringChanges
from tests.daemon.plant import OUTAGE, day, with_site_weather
from tests.monitor.driver import watch
from tests.storage.test_durable import EAST, WEST, after_a_kill, feed, open_at, statuses

OLD, NEW = migrations.VERSION, migrations.VERSION + 1
WEATHER = ("farm", "")
READINGS = with_site_weather(day(faults=[OUTAGE]), day(string="west"))
BEFORE, AFTER = READINGS[:990], READINGS[990:]  # half-way through the outage


def to_next_format(parts):
    if "weather" in parts:
        parts["weather"]["series"] = parts["weather"].pop("fields")
    else:
        parts["window"]["runs_begun"] = parts["window"].pop("count")
        parts.pop("obsolete/1", None)


def with_key_renamed(codec, old, new):
    attributes = attributes_by_key(schema.RECORDS[codec.root])
    entry = " ".join(f"{new if key == old else key}={name}" for key, name in attributes.items())
    return Codec(codec.root, {**schema.RECORDS, codec.root: entry})


@contextmanager
def next_release():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(migrations, "VERSION", NEW)
        patch.setitem(migrations.MIGRATIONS, OLD, to_next_format)
        patch.setattr(schema, "WINDOW", with_key_renamed(schema.WINDOW, "count", "runs_begun"))
        patch.setattr(schema, "WEATHER", with_key_renamed(schema.WEATHER, "fields", "series"))
        yield


def versions(folder):
    """The directory's format, and each key's."""
    with closing(sqlite3.connect(folder / "pvedge.db")) as db:
        [(version,)] = db.execute("PRAGMA user_version")
    with next_release(), closing(Store(folder, read_only=True)) as store:
        return version, {key: migrations.version_of(store.parts(key)) for key in store.positions()}


def all_in(version):
    return version, dict.fromkeys([WEATHER, EAST, WEST], version)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def old(tmp_path):
    """A daemon of the present release, which goes on undisturbed."""
    durable = open_at(tmp_path / "old")
    feed(durable, BEFORE)
    return durable


@pytest.fixture
def killed(old, tmp_path):
    return shutil.copytree(old.store.folder, tmp_path / "killed")


@pytest.fixture
def stopped(old, tmp_path):
    after_a_kill(old, tmp_path / "stopped").close(0)
    return tmp_path / "stopped"


@pytest.mark.parametrize("left", ["stopped", "killed"])
def test_an_upgrade_is_saved_at_the_start_and_changes_no_result(old, left, request, tmp_path):
    folder = request.getfixturevalue(left)
    before, expected = statuses(old), feed(old, AFTER)
    with next_release():
        new = open_at(folder)
        assert versions(folder) == all_in(NEW)
        migrations.MIGRATIONS[OLD] = None  # nothing is migrated twice
        again = after_a_kill(new, tmp_path / "again")
        assert not again.found_damage
        assert statuses(again) == before
        assert feed(again, AFTER) == expected
        assert again.store.events(EAST) == old.store.events(EAST) != []


def test_migrations_run_in_order_and_can_drop_a_part(old, stopped):
    with closing(Store(stopped)) as store:
        store.save(Changes({EAST: StringChanges(store.positions()[EAST], {"obsolete/1": b"1234"})}))

    def and_back(parts):
        if "window" in parts:
            parts["window"]["count"] = parts["window"].pop("runs_begun")

    window = schema.WINDOW
    with next_release(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(migrations, "VERSION", NEW + 1)
        patch.setitem(migrations.MIGRATIONS, NEW, and_back)
        patch.setattr(schema, "WINDOW", window)
        new = open_at(stopped)
        assert statuses(new) == statuses(old)
        assert "obsolete/1" not in new.store.parts(EAST)
        assert migrations.version_of(new.store.parts(EAST)) == NEW + 1


def test_a_new_string_and_one_of_another_daemons_site_get_the_new_format(old, stopped):
    with next_release():
        new = open_at(stopped, own_sites=["barn"])
        feed(new, day("barn")[:5])
        new.close(0)
        assert versions(stopped) == (NEW, all_in(NEW)[1] | {("barn", "east"): NEW})
        assert statuses(open_at(stopped)).items() > statuses(old).items()


def test_an_older_release_refuses_the_upgraded_directory_and_leaves_it_alone(stopped):
    with next_release():
        open_at(stopped).close(0)
    before = contents(stopped)
    for opening in (open_at, lambda folder: Store(folder, read_only=True)):
        with pytest.raises(UserError, match=f"format {NEW}, from a later pvedge"):
            opening(stopped)
    assert contents(stopped) == before


def test_an_older_reader_refuses_a_string_that_was_upgraded_while_it_read(stopped):
    with closing(Store(stopped, read_only=True)) as reader:
        with next_release():
            open_at(stopped).close(0)
        with pytest.raises(UserError, match=f"format {NEW}, from a later pvedge"):
            snapshot.restore(watch().monitor, EAST, reader.parts(EAST))


def test_export_reads_an_older_directory_and_does_not_change_it(stopped, tmp_path, monkeypatch):
    monkeypatch.setenv("PVEDGE_STATE_DIR", str(stopped))
    before = contents(stopped)
    assert main(["export", "farm/west", "--out", str(tmp_path / "old.tflite")]) == 0
    with next_release():
        assert main(["export", "farm/west", "--out", str(tmp_path / "new.tflite")]) == 0
    assert (tmp_path / "new.tflite").read_bytes() == (tmp_path / "old.tflite").read_bytes()
    assert contents(stopped) == before


def test_adopt_brings_older_strings_into_a_newer_directory(old, stopped, tmp_path, monkeypatch):
    target, before = tmp_path / "target", contents(stopped)
    monkeypatch.setenv("PVEDGE_STATE_DIR", str(target))
    with next_release():
        new = open_at(target)
        feed(new, day("barn")[:5])
        new.close(0)
        assert main(["adopt", "farm", str(stopped)]) == 0
        assert versions(target) == (NEW, all_in(OLD)[1] | {("barn", "east"): NEW})
        assert statuses(open_at(target)) == statuses(old) | statuses(new)
    assert set(versions(target)[1].values()) == {NEW}
    assert contents(stopped) == before


def test_on_a_full_disk_the_old_state_stays_until_the_upgrade_can_be_saved(old, killed, tmp_path):
    is_full, save_string = True, Store._save_string

    def save_until_full(store, key, changes):
        save_string(store, key, changes)
        if is_full:
            store._db.execute("PRAGMA max_page_count = 1")  # SQLite then refuses to grow the file
            store._db.execute("INSERT INTO outbox VALUES (NULL, '', zeroblob(1000000))")

    before = contents(killed)
    with next_release(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(Store, "_save_string", save_until_full)
        new = open_at(killed)
        assert statuses(new) == statuses(old)
        feed(new, AFTER[:30])
        assert not new.saver.writable
        assert contents(killed) == before
        is_full = False
        new.store._db.execute("PRAGMA max_page_count = 1000000")
        feed(new, AFTER[30:60])
        assert versions(killed) == all_in(NEW)
        assert statuses(after_a_kill(new, tmp_path / "again")) == statuses(new)


def upgrade_and_die(folder):
    """Runs in its own process. The tiny cache makes SQLite write to the file before the commit."""
    save_string = Store._save_string

    def save_and_die(store, key, changes):
        store._db.execute("PRAGMA cache_size = 1")
        save_string(store, key, changes)
        store._db.execute("INSERT INTO outbox VALUES (NULL, '', zeroblob(1000000))")
        os.kill(os.getpid(), signal.SIGKILL)

    Store._save_string = save_and_die
    with next_release():
        open_at(Path(folder))


def test_a_kill_during_the_upgrade_leaves_a_directory_that_both_releases_open(old, killed, tmp_path):
    before = contents(killed)
    code = f"from {__name__} import upgrade_and_die; upgrade_and_die({str(killed)!r})"
    process = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2])
    assert process.returncode == -signal.SIGKILL
    assert contents(killed)["pvedge.db"] != before["pvedge.db"]
    assert statuses(open_at(shutil.copytree(killed, tmp_path / "downgraded"))) == statuses(old)
    with next_release():
        assert statuses(open_at(killed)) == statuses(old)
    assert versions(killed) == all_in(NEW)


def test_a_string_that_cannot_be_migrated_is_set_aside_alone(old, stopped, caplog):
    with closing(Store(stopped)) as store:
        store.save(Changes({WEST: StringChanges(store.positions()[WEST], {"window": b"{}"})}))
    before = contents(stopped)
    with next_release():
        assert statuses(open_at(stopped)) == {EAST: statuses(old)[EAST]}
    assert "farm/west is damaged" in caplog.text
    assert contents(stopped / "damaged-1") == before
