"""`pvedge replay --state-dir` on simulated history, and the daemon that goes on from it."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from pvedge.cli import main
from pvedge.monitor import train
from pvedge.settings import Settings
from pvedge.sources.simulator import Fault, Plant
from pvedge.sources.simulator.stream import stream
from pvedge.storage.directory import DATABASE, Store
from pvedge.storage.durable import DurableMonitor
from pvedge.storage.records.writing import RecordWriter
from tests.daemon.plant import PHYSICS, wait_taken
from tests.harness import http_get

DC, SENSOR = "i_dc,v_dc", "poa_global,temp_air,temp_module"
EAST, WEST = ("home", "east"), ("home", "west")
NAMES = ["--rename", "string1=home/east", "--rename", "string2=west"]
SHADOW = Fault("shadow", 0)


def history(folder, fields=DC, strings=2, fault=None):
    """1 to 8 June, at 15 minutes."""
    path = folder / "history.csv"
    flags = f"--hours 192 --step 900 --sky clear,broken,clear --strings {strings} --fields {fields}"
    assert main(["simulate", "--out", str(path), *flags.split(), *(["--fault", fault] if fault else [])]) == 0
    return path


def replay(path, state, *flags):
    folders = ["--out", state.parent / "results", "--state-dir", state]
    return main(list(map(str, ["replay", path, "--model", "physics", *folders, *flags])))


def seeded(folder, fields=DC, strings=2, fault=None):
    names = NAMES if strings > 1 else ["--rename", "string=home/east"]
    assert replay(history(folder, fields, strings, fault), folder / "state", *names) == 0
    return folder / "state"


def live(start="2025-06-09", fields=DC, strings=2, faults=(), step=60, hours=20):
    plan = dict([("east", faults), ("west", ())][:strings])
    options = {"start": start, "sky": "clear", "fields": fields.split(","), "seed": 5}
    return list(stream(Plant(), "home", plan, hours, step, **options))


def open_at(state):
    return DurableMonitor(Settings(state_dir=state, model="physics"), 0)


def go_on(state, readings):
    """The samples, and each event as it was raised."""
    durable, samples, events = open_at(state), [], {}
    durable.on_event = lambda event: events.setdefault(event.id, event)
    for reading in durable.monitor.in_rounds(readings):
        samples.append(durable.observe(reading))
        while job := durable.monitor.next_job():
            durable.finish(train(job))
    durable.close(0)
    assert not durable.found_damage
    return samples, list(events.values())


def states(samples):
    return {sample.state for sample in samples}


@pytest.fixture(scope="module")
def shaded_once(tmp_path_factory):
    return seeded(tmp_path_factory.mktemp("shaded"), fault="shadow:0")


@pytest.fixture
def shaded(shaded_once, tmp_path):
    """Two strings with no sensor. East has a shadow every afternoon."""
    return shutil.copytree(shaded_once, tmp_path / "state")


def test_a_daemon_goes_on_from_files_that_end_in_a_fault(tmp_path, client, start_daemon, capsys):
    state = tmp_path / "test" / "state"
    assert replay(history(tmp_path, fault="outage:178"), state, *NAMES) == 0
    told = capsys.readouterr().out
    assert "site/string1 as home/east\n  site/string2 as home/west\n" in told
    assert "end during a fault of home/east" in told
    daemon = start_daemon(PHYSICS)
    for path in ("/", "/?site=home&string=east"):
        page = http_get(daemon.http_port, path, Accept="text/html")
        assert "not yet" in page and "1 Jan" not in page
    readings = [
        r for r in live(faults=[Fault("outage", 12.1)], step=10, hours=12.2) if r.time % 86_400 >= 43_200
    ]
    client.send(readings)
    wait_taken(daemon, readings)
    first, _, third = client.wait("pvedge/home/east/state", 3)[:3]
    assert (first["state"], first["model"]) == ("ok", "siblings")
    # After any start, siblings see each other only once their clocks are trusted.
    assert third["i_dc_expected"] == pytest.approx(third["i_dc"], rel=0.05)
    events = client.wait("pvedge/+/+/event")
    assert {(e["string"], e["kind"], e["start"][:16]) for e in events} == {
        ("east", "outage", "2025-06-09T12:06")
    }
    assert daemon.metric("pvedge_energy_joules_total", string="east") / 3600 < 400


@pytest.mark.parametrize("step", [20, 900])
def test_the_shadow_is_known_on_the_first_day(shaded, step):
    samples, events = go_on(shaded, live(faults=[SHADOW], step=step))
    assert events == [] and "learning" not in states(samples)
    deepest = next(s.values for s in samples if s.string == "east" and s.time % 86_400 == 15.75 * 3600)
    beside = next(s.values for s in samples if s.string == "west" and s.time % 86_400 == 15.75 * 3600)
    assert deepest["i_dc_expected"] == pytest.approx(deepest["i_dc"], rel=0.15)
    assert deepest["i_dc_expected"] < 0.6 * beside["i_dc_expected"]


def test_a_loss_from_the_first_dawn_is_found_and_not_learned(shaded, tmp_path):
    readings = live(faults=[Fault("covered", 0)], hours=14)
    assert [(e.string, e.kind) for e in go_on(shaded, readings)[1]] == [("east", "current_loss")]
    assert go_on(tmp_path / "empty", readings)[1] == []


def test_a_fault_that_outlasts_the_files_is_raised_as_new(tmp_path):
    state = seeded(tmp_path, fault="covered:130")
    [event] = go_on(state, live(faults=[Fault("covered", 0)], hours=14))[1]
    assert (event.kind, event.incident) == ("current_loss", event.id)
    assert event.payload()["start"].startswith("2025-06-09")


def test_the_past_is_in_the_records_and_nothing_is_sent_or_counted_for_it(tmp_path):
    durable = open_at(seeded(tmp_path, fault="outage:178"))
    durable.notice_silence(EAST, 3 * 86_400)
    status = durable.monitor.status(*EAST)
    assert (status.open_events, status.energy_wh, status.lost_wh) == ([], 0, 0)
    assert durable.outbox == {}
    records = durable.store.records
    [event] = records.events(EAST)
    assert (event.kind, event.end - event.start, event.is_recovered) == ("outage", 13.75 * 3600, False)
    assert (len(records.days(WEST)), len(records.intervals(WEST))) == (8, 8 * 96)
    assert records.days(EAST)[:, 4].sum() == pytest.approx(event.lost_wh, rel=0.01)
    assert len(durable.days.books[WEST].history(int(live()[0].time // 86_400))) >= 6
    durable.close(0)


@pytest.mark.parametrize("start", ["2025-07-20", "2025-12-01"])
@pytest.mark.parametrize(("fields", "strings"), [("p_ac", 1), (DC, 2), (f"{SENSOR},{DC}", 1)])
def test_a_gap_raises_nothing(tmp_path, start, fields, strings):
    samples, events = go_on(seeded(tmp_path, fields, strings), live(start, fields, strings, step=300))
    assert (states(samples), events) == ({"night", "ok"}, [])


def test_a_gap_keeps_the_siblings_of_a_large_site(tmp_path):
    state = tmp_path / "state"
    assert replay(history(tmp_path, strings=9), state, "--map", "site_name=home") == 0

    def siblings():
        durable = open_at(state)
        durable.close(0)
        return [name for name, _ in durable.monitor.string("home", "string1").state.sources.siblings]

    before, plan = siblings(), {f"string{n}": () for n in range(1, 10)}
    go_on(state, stream(Plant(), "home", plan, 1, 300, start="2025-08-01", fields=DC.split(",")))
    assert len(before) == 5 and siblings() == before


@pytest.mark.parametrize(
    ("in_file", "in_daemon", "learns"),
    [
        (f"{SENSOR},{DC}", f"{SENSOR},p_ac", False),
        (f"{SENSOR},p_ac", f"{SENSOR},{DC},p_ac", True),
        (DC, f"{SENSOR},{DC}", True),
    ],
)
def test_other_fields_live(tmp_path, in_file, in_daemon, learns):
    readings = live(fields=in_daemon, strings=1, faults=[Fault("covered", 13, size=0.4)], hours=15)
    samples, [event] = go_on(seeded(tmp_path, in_file, 1), readings)
    assert event.severity == "fault" and event.start % 86_400 == pytest.approx(13 * 3600, abs=300)
    assert ("learning" in states(samples)) == learns


def test_irradiance_that_is_only_in_the_files_can_be_left_out(tmp_path, capsys):
    path, state = history(tmp_path, f"poa_global,{DC}"), tmp_path / "state"
    assert replay(path, state, *NAMES) == 0
    assert "If no sensor reports it live: --map poa_global=none" in capsys.readouterr().out
    assert {event.kind for event in go_on(state, live(hours=9))[1]} == {"no_data"}
    assert replay(path, state, *NAMES, "--overwrite", "--map", "poa_global=none") == 0
    samples, events = go_on(state, live("2025-06-10", hours=9))
    assert (states(samples), events) == ({"night", "ok"}, [])


def test_live_state_is_replaced_only_when_asked_and_keeps_its_books(tmp_path, capsys):
    path, state = history(tmp_path), tmp_path / "state"
    [outage] = go_on(state, live(faults=[Fault("outage", 12)], hours=13))[1]
    before = open_at(state)
    before.close(0)
    stored = (state / DATABASE).read_bytes()
    with closing(Store(state)) as store:
        days, west = store.records.days(EAST).tolist(), store.cache.parts(WEST)
    names = [*NAMES[:3], "string2=north"]

    assert replay(path, state, *names) == 2
    assert "already holds home/east; add --overwrite" in capsys.readouterr().err
    assert (state / DATABASE).read_bytes() == stored

    assert replay(path, state, *names, "--overwrite") == 0
    assert "has heard home/west, but not home/north" in capsys.readouterr().out
    with closing(Store(state)) as store:
        assert (store.records.days(EAST).tolist()[8:], store.cache.parts(WEST)) == (days, west)
    after = open_at(state)
    old, new = before.monitor.status(*EAST), after.monitor.status(*EAST)
    assert (new.energy_wh, new.lost_wh, new.open_events) == (old.energy_wh, old.lost_wh, [])
    assert [event.id for event in after.store.records.events(EAST) if event.end] == [outage.id]
    assert len(after.outbox) == len(before.outbox) + 1
    assert [name for name, _ in after.monitor.string(*EAST).state.sources.siblings] == ["north"]
    after.close(0)


def test_a_second_import_replaces_the_first_and_leaves_live_days(tmp_path):
    state = seeded(tmp_path, fault="outage:130:3")
    go_on(state, live("2025-06-08", hours=13, step=300))

    def held():
        with closing(Store(state)) as store:
            records = store.records
            return records.days(EAST)[:, 2].tolist(), len(records.intervals(EAST)), records.events(EAST)

    days, rows, [_] = held()
    assert replay(history(tmp_path), state, *NAMES, "--overwrite") == 0
    new_days, new_rows, events = held()
    assert (new_rows, events) == (rows, [])
    assert [new > old for old, new in zip(days, new_days, strict=True)] == [day == 5 for day in range(8)]


def test_a_directory_that_is_in_use_unclean_or_damaged_is_refused(tmp_path, capsys):
    path, state = history(tmp_path), tmp_path / "state"
    durable = open_at(state)
    assert replay(path, state) == 2
    assert "a running pvedge has it" in capsys.readouterr().err
    assert replay(path, shutil.copytree(state, tmp_path / "killed")) == 2
    assert "did not stop cleanly" in capsys.readouterr().err
    durable.close(0)
    (state / DATABASE).write_bytes(b"no database" * 100)
    assert replay(path, state) == 2
    assert "is damaged" in capsys.readouterr().err
    assert (state / DATABASE).read_bytes() == b"no database" * 100
    assert not (tmp_path / "results").exists()


def test_a_write_that_fails_leaves_no_string(tmp_path, monkeypatch, capsys):
    import_history = RecordWriter.import_history

    def fail_at_west(writer, key, source):
        if key == WEST:
            raise sqlite3.OperationalError("database or disk is full")
        return import_history(writer, key, source)

    monkeypatch.setattr(RecordWriter, "import_history", fail_at_west)
    assert replay(history(tmp_path), tmp_path / "state", *NAMES) == 2
    assert "disk is full" in capsys.readouterr().err
    with closing(Store(tmp_path / "state")) as store:
        assert store.cache.positions() == store.records.strings() == {}


def test_the_weather_follows_its_site(tmp_path):
    (tmp_path / "a.csv").write_text("time,p_ac\n2025-06-01T12:00Z,900\n2025-06-01T12:01Z,910\n")
    (tmp_path / "b.csv").write_text("time,poa_global\n2025-06-01T12:00Z,777\n2025-06-01T12:01Z,778\n")
    files = [str(tmp_path / name) for name in ("a.csv", "b.csv")]
    assert main(["replay", *files, "--out", str(tmp_path), "--rename", "site/string=home/east"]) == 0
    row = (tmp_path / "samples.csv").read_text().splitlines()[1]
    assert ",home,east," in row and ",777" in row


@pytest.mark.parametrize(
    ("pairs", "reason"),
    [
        ("east", "write it as OLD=NEW"),
        ("pv1=east", "name one of the files' strings: site/string1, site/string2"),
        ("string1=string2", "two strings would both be called site/string2"),
        ("string1=a string1=b", "already renamed to a"),
        ("string1=home/a string2=barn/b", "a site's strings stay together"),
        ("string1=a+b", "none of / + #"),
        ("string1=home/", "1 to 64 characters"),
    ],
)
def test_a_wrong_name_is_refused(tmp_path, capsys, pairs, reason):
    assert replay(history(tmp_path), tmp_path / "state", *(f"--rename={pair}" for pair in pairs.split())) == 2
    assert reason in capsys.readouterr().err
    assert not (tmp_path / "state").exists()
