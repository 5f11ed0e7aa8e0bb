"""State that a release left must open whole, and monitoring must carry on from it. All data is simulated.

These tests see only samples, events and statuses, so they hold for any detector and any later format.
`format_1/plants.py` lists the plants and their troubles.
"""

import json
import shutil
import sqlite3
from collections import defaultdict
from contextlib import closing
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import pytest

from pvedge.monitor import train
from pvedge.outputs.notifier import state
from pvedge.outputs.notifier.schedule import Schedule
from pvedge.readings import FAULT_KINDS, Reading
from tests.outputs.notifier.test_schedule import WORDING
from tests.storage.format_1.plants import MIDNIGHT, SITE_SETTINGS, SITES, STEP_S, STOP_H, readings
from tests.storage.test_durable import open_at

FOLDER = Path(__file__).parent
SAMPLES = [f"format_{number}/{left}" for number in (1, 2, 3) for left in STEP_S]
STRINGS = {f"{name}/{letter}": one for name, site in SITES.items() for letter, one in site.strings.items()}
ALARMED = [name for name, string in STRINGS.items() if string.kinds]
SLOW_SITE = "sensor-dirt"  # its loss is measured over days
UNAFFECTED = ("no_data",), ("outage",)  # by `relearn`, since they rest on nothing that was learned
NOTICES_OF_A_DAY = {"limited", "shading", "sensor_shaded"}  # dusk may end them, so they are followed to noon


def key_of(name):
    return tuple(name.split("/"))


def as_released(sample):
    return json.loads((FOLDER / f"{sample}.json").read_text())


def copy_of(sample, folder):
    return shutil.copytree(FOLDER / sample, folder / "state")


class Gateway:
    """A daemon on a copy of a sample. A stored network serves until the next training."""

    def __init__(self, sample, folder):
        self.sample, self.left, self.hour = sample, sample.partition("/")[2], STOP_H
        self.durable = open_at(copy_of(sample, folder), sites=SITE_SETTINGS)
        self.released = as_released(sample)["strings"]
        self.samples = defaultdict(list)
        assert not self.durable.found_damage

    def restart(self):
        self.durable.close(0)
        self.durable = open_at(self.durable.store.folder, sites=SITE_SETTINGS)
        assert not self.durable.found_damage
        return self

    def run_until(self, hour, **plant):
        monitor = self.durable.monitor
        for together in readings(self.left, self.hour, hour, **plant):
            for reading in monitor.in_rounds(Reading(*reading) for reading in together):
                if sample := self.durable.observe(reading):
                    self.samples[f"{sample.site}/{sample.string}"].append(sample)
            while job := monitor.next_job():
                self.durable.finish(train(job))
        self.hour = hour
        return self

    def stored_alarms(self, name):
        return {event["id"]: event["kind"] for event in self.released[name]["open_events"]}

    def open_alarms(self, name):
        return {event.id: event.kind for event in self.durable.monitor.open_events(*key_of(name))}

    def sent(self, name):
        """Each event in the outbox, in its last state, by id."""
        events = (json.loads(payload) for _, payload in self.durable.outbox.values())
        return {event["id"]: event for event in events if (event["site"], event["string"]) == key_of(name)}

    def new_faults(self, name):
        new = [event for id_, event in self.sent(name).items() if id_ not in self.stored_alarms(name)]
        return [event for event in new if event["severity"] == "fault" and hour_of(event["raised"]) > STOP_H]

    def states(self, name):
        return {sample.state for sample in self.samples[name]}


def hour_of(time):
    return (datetime.fromisoformat(time).timestamp() - MIDNIGHT) / 3600


@pytest.fixture(scope="module", params=SAMPLES)
def sample(request):
    return request.param


@pytest.fixture(scope="module")
def start(sample, tmp_path_factory):
    gateways = []

    def start():
        gateways.append(Gateway(sample, tmp_path_factory.mktemp("sample")))
        return gateways[-1]

    yield start
    for gateway in gateways:
        gateway.durable.close(0)


@pytest.fixture(scope="module")
def reopened(start):
    """Started twice, so that it has also read what an upgrade wrote."""
    return start().restart()


@pytest.fixture(scope="module")
def unmended(start):
    """Until noon of the next day, with a restart in the night."""
    return start().run_until(24).restart().run_until(36)


@pytest.fixture(scope="module")
def mended(start):
    """Everything is mended during the stop, and six hours of daylight follow."""
    return start().run_until(STOP_H + 6, mended=True).run_until(4 * 24, sites=[SLOW_SITE], mended=True)


@pytest.fixture(scope="module")
def relearned(start):
    gateway = start()
    for name in ALARMED:
        gateway.durable.relearn(key_of(name))
    return gateway


def test_the_samples_hold_every_kind_of_open_event_and_a_serving_network(sample):
    kinds, strings = defaultdict(set), as_released(sample)["strings"]
    for name, string in strings.items():
        is_learned = name == "sensor-shadow/a" and not sample.startswith("format_1")  # so it has no event
        assert tuple(sorted(it["kind"] for it in string["open_events"])) == STRINGS[name].kinds * (
            not is_learned
        )
        kinds[name.partition("-")[0]].update(STRINGS[name].kinds)
    alone = {"outage", "sensor", "snow", "no_data"}
    compared = alone | {"voltage_loss", "current_loss", "power_loss"}
    with_sensor = compared | NOTICES_OF_A_DAY | {"slow_loss"}
    assert kinds == {"sensor": with_sensor, "siblings": compared, "ghi": compared, "alone": alone}
    if sample not in (
        "format_2/stopped",
        "format_3/stopped",
    ):  # there, no network was better than the physical model
        assert {string["model"] for string in strings.values()} & {"gru", "lstm", "narx"}
    assert bool(list((FOLDER / sample).glob("*.journal"))) == sample.endswith("killed")


def test_the_same_strings_and_undelivered_events_are_there(reopened):
    assert sorted(reopened.durable.monitor.strings()) == sorted(map(key_of, STRINGS))
    outbox = [json.loads(payload)["id"] for _, payload in reopened.durable.outbox.values()]
    stored = as_released(reopened.sample)["outbox"]
    assert outbox[: len(stored)] == stored != []


@pytest.mark.parametrize("name", STRINGS)
def test_alarms_totals_and_models_are_as_stored(reopened, name):
    status, released = reopened.durable.monitor.status(*key_of(name)), reopened.released[name]
    for field in ("last_time", "model_time", "model_error"):
        assert getattr(status, field) == released[field], field
    if not name.startswith("alone"):  # the release names its model only after a reading
        assert status.model == released["model"]
    assert status.energy_wh == pytest.approx(released["energy_wh"], rel=1e-12)
    # The journal's readings are assessed again, and a later release may expect a little more or less of them.
    wh = 100 if reopened.left == "killed" else 1e-6
    assert status.expected_wh == pytest.approx(released["expected_wh"], abs=wh)
    assert status.lost_wh == pytest.approx(released["lost_wh"], abs=wh)
    assert reopened.open_alarms(name) == reopened.stored_alarms(name)
    payloads = {event.id: event.payload() for event in status.open_events}
    for stored in released["open_events"]:
        expected = stored | {"lost_wh": pytest.approx(stored["lost_wh"], abs=wh)}
        assert {field: payloads[stored["id"]][field] for field in stored} == expected


def stored_rows(sample, name, columns, table):
    path = FOLDER / sample / "pvedge.db"
    query = f"SELECT {columns} FROM {table} JOIN strings ON owner = strings.id WHERE site = ? AND string = ?"
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as db:
        return db.execute(query, key_of(name)).fetchall()


@pytest.mark.parametrize("name", STRINGS)
def test_history_past_events_and_days_are_as_stored(reopened, name):
    durable, key, released = reopened.durable, key_of(name), reopened.released[name]
    records = durable.store.records
    days = {int(day): wh for day, wh in released["days"].items()}
    assert durable.days.books[key].history(MIDNIGHT // 86_400 - 1) == days != {}
    assert records.days(key)[:, 2].sum() == pytest.approx(released["energy_wh"], rel=1e-9)
    if "intervals" in released:
        assert len(records.intervals(key)) == released["intervals"]
        assert [event.id for event in records.events(key)] == released["events"]
        return
    history = sorted(stored_rows(reopened.sample, name, "time, energy_wh", "history"))
    intervals = {row[0]: row for row in records.intervals(key).tolist()}
    quarters = [(a, b) for a, b in pairwise(history) if b[0] - a[0] <= 1200 and b[1] > 0]
    assert len(quarters) > 150
    for (time, before), (end, after) in quarters:
        row = intervals[time]
        assert row[1] == end - time
        assert row[5] == pytest.approx(after - before, abs=0.006)
    midnights = [row[1] for row in history if row[0] % 86_400 == 0][-3:]
    assert records.days(key)[-3:-1, 2] == pytest.approx([b - a for a, b in pairwise(midnights)])
    assert records.days(key)[:, 4].sum() == pytest.approx(durable.monitor.status(*key).lost_wh, rel=1e-9)
    events = {event.id: event.payload() for event in records.events(key)}
    for payload, ended in stored_rows(reopened.sample, name, "payload, ended", "events"):
        stored = json.loads(payload)
        assert ended is None or events[stored["id"]].items() >= stored.items()


@pytest.mark.parametrize("name", [name for name in STRINGS if STRINGS[name].trouble != "silent"])
def test_the_next_reading_is_expected_as_the_release_expected_it(unmended, name):
    """With a sensor that is the stored model's answer. Without one, the method may change a little."""
    values, released = unmended.samples[name][0].values, unmended.released[name]["next_expected"]
    tolerance = 0.005 if name.startswith("sensor") else 0.1
    assert {field: values.get(field) for field in released} == pytest.approx(released, rel=tolerance)
    assert unmended.samples[name][0].model == (unmended.released[name]["model"] or "clear_sky")


def test_a_sites_stored_weather_serves_its_strings(start):
    gateway = start()
    [weather, reading, _] = list(readings(gateway.left, STOP_H - 1, STOP_H, ["sensor-shared"]))[-1]
    sample = gateway.durable.observe(Reading(*reading[:2], reading[2] + 1, reading[3]))
    assert sample.values.items() >= weather[3].items()


@pytest.mark.parametrize("name", ALARMED)
def test_an_alarm_keeps_its_id_while_its_cause_lasts(unmended, name):
    kinds, sent = set(STRINGS[name].kinds), unmended.sent(name)
    if kinds <= NOTICES_OF_A_DAY:
        for id_ in unmended.stored_alarms(name):
            assert id_ in unmended.open_alarms(name) or hour_of(sent[id_]["end"]) >= 12
    else:
        assert unmended.open_alarms(name).items() >= unmended.stored_alarms(name).items()
        assert not any(sent[id_]["end"] for id_ in sent.keys() & unmended.stored_alarms(name))
    if kinds <= set(FAULT_KINDS):
        assert unmended.states(name) == {"fault"}


@pytest.mark.parametrize("name", ALARMED)
def test_an_alarm_ends_when_its_cause_is_mended(mended, name):
    for id_ in mended.stored_alarms(name):
        assert id_ not in mended.open_alarms(name)
        assert hour_of(mended.sent(name)[id_]["end"]) >= STOP_H
    assert mended.samples[name][6 * 3600 // STEP_S[mended.left] - 1].state == "ok"


@pytest.mark.parametrize("name", [name for name in ALARMED if STRINGS[name].kinds not in UNAFFECTED])
def test_relearn_ends_an_alarm(relearned, name):
    assert relearned.open_alarms(name) == {}
    assert all(relearned.sent(name)[id_]["end"] for id_ in relearned.stored_alarms(name))


@pytest.mark.parametrize("name", STRINGS)
def test_nothing_goes_back_to_learning_and_no_new_fault_is_raised(unmended, mended, name):
    for gateway in (unmended, mended):
        assert "learning" not in gateway.states(name)
        assert gateway.new_faults(name) == []


@pytest.mark.parametrize("left", STEP_S)
def test_what_the_owner_was_told_carries_over_and_untold_reverse_current_is_told(left, tmp_path):
    gateway = Gateway(f"format_2/{left}", tmp_path)
    durable = gateway.durable
    released, told = (
        json.loads((durable.store.folder / "messages.json").read_text()),
        state.load(durable.store.folder),
    )
    assert told.model_dump(include={"clock", "week", "booked_until"}).items() <= released.items()
    assert [it.title for it in told.waiting] == [it["title"] for it in released["waiting"]]
    assert {name: it.told for name, it in told.incidents.items()} == {
        name: it["told"] for name, it in released["incidents"].items()
    }
    schedule = Schedule(
        told, WORDING, [event for name in told.incidents for event in durable.store.records.events_of(name)]
    )
    titles = []
    for _ in range(3):
        told.clock += 3600
        titles += [message.title for message in schedule.due()]
    assert titles == ["Fire risk at siblings-dc: reverse current in b"]
    durable.close(0)


@pytest.mark.parametrize("name", ["sensor-shared/a", "siblings-dc/a"])
def test_a_healthy_strings_first_fault_is_found_at_once(start, name):
    gateway, key = start(), key_of(name)
    for together in readings(gateway.left, STOP_H, STOP_H + 1, [key[0]]):
        for reading in together:
            if reading[:2] == key:
                reading[3].update({f: value / 2 for f, value in reading[3].items() if f != "v_dc"})
        for reading in gateway.durable.monitor.in_rounds(Reading(*reading) for reading in together):
            gateway.durable.observe(reading)
    assert list(gateway.open_alarms(name).values()) == ["current_loss"]
