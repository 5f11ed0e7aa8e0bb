"""Which messages an owner gets, with no daemon and no service."""

import json
from dataclasses import replace

import pytest

from pvedge.errors import UserError
from pvedge.monitor.detect.symptoms.reverse_current import MESSAGE
from pvedge.outputs.notifier import state
from pvedge.outputs.notifier.schedule import MAX_EVENTS, Schedule
from pvedge.readings import Event

HOUR, DAY = 3600, 86_400
NOON = 1_780_315_200  # Monday, 1 June 2026, in UTC
STRINGS = [("home", "east"), ("home", "west")]


class Owner:
    def __init__(self, folder):
        self.folder, self.schedule, self.messages = folder, Schedule(state.State()), []

    @property
    def time(self):
        return NOON + self.schedule.state.clock

    def wait(self, seconds, heard=True):
        """Returns the titles of the new messages. The daemon restarts at the end."""
        count = len(self.messages)
        for _ in range(20):
            self.schedule.state.clock += seconds / 20
            if heard:
                self.schedule.heard("home", self.time)
            self.messages += self.schedule.due(is_connected=True)
        state.save(self.folder, self.schedule.state.model_dump_json().encode())
        self.schedule = Schedule(state.load(self.folder))
        return [message.title for message in self.messages[count:]]

    def begin(self, string="east", kind="outage"):
        now = self.time
        event = Event(f"{string}{now}", "home", string, kind, now, now, None, 40, "Look.", 7200, "one")
        self.schedule.add_event(event)
        return event

    def end(self, event, lost_wh=500):
        self.schedule.add_event(replace(event, end=self.time, lost_wh=lost_wh))


@pytest.fixture
def owner(tmp_path):
    return Owner(tmp_path)


def test_a_stopped_inverter_is_one_message_and_its_return_another(owner):
    events = [owner.begin("a")]
    assert owner.wait(5) == []
    events.append(owner.begin("b"))
    assert owner.wait(15) == ["Outage at home, 2 strings"]
    assert "It began on 1 Jun, 14:00. Lost so far: 80\xa0Wh.\nStrings: a, b." in owner.messages[0].body
    events.append(owner.begin("late"))
    owner.end(events.pop(0))
    assert owner.wait(2 * HOUR) == []
    for event in events:
        owner.end(event)
    assert owner.wait(HOUR) == ["Over: Outage at home, 3 strings"]
    assert "It ended on 1 Jun, 16:00, after 2 h. Lost in all: 1.50\xa0kWh." in owner.messages[1].body
    assert owner.wait(4 * DAY) == []
    assert owner.schedule.state.incidents == {}


@pytest.mark.parametrize(
    ("pause", "firsts"), [(300, ["Outage", "Over:"]), (DAY, ["Outage", "Over:", "Back", "Over:"])]
)
def test_a_fault_that_comes_and_goes_is_not_told_each_time(owner, pause, firsts):
    for _ in range(8):
        event = owner.begin()
        owner.wait(120)
        owner.end(event)
        owner.wait(pause)
    owner.wait(2 * DAY)
    assert [message.title.split()[0] for message in owner.messages] == firsts
    assert "8 times. Lost in all: 4.00\xa0kWh" in owner.messages[-1].body


def test_an_outage_that_turns_into_reverse_current_is_told_at_once(owner):
    events = {name: owner.begin(name) for name in ("pv1", "pv2", "pv5")}
    assert owner.wait(HOUR) == ["Outage at home, 3 strings"]
    for _ in range(2):
        for name in ("pv1", "pv5"):
            owner.schedule.add_event(replace(events[name], message=MESSAGE))
        owner.wait(1)
    [warning] = owner.messages[1:]
    assert warning.title == "Fire risk at home: reverse current in pv1, pv5"
    assert warning.is_urgent and "Do not open its connectors" in warning.body


def test_a_return_that_is_over_at_once_is_told_too(owner):
    for _ in range(2):
        owner.end(owner.begin())
        titles = owner.wait(HOUR)
    assert titles == ["Back again: Outage at home, east"]


def test_months_of_that_keep_the_file_small_and_the_cost_right(owner):
    for _ in range(2 * MAX_EVENTS):
        owner.schedule.state.clock += 1
        owner.end(owner.begin(), lost_wh=1)
    owner.wait(HOUR)
    assert len(owner.schedule.state.incidents["one"].events) == MAX_EVENTS + 1
    assert "400\xa0Wh" in owner.messages[-1].body


def test_notices_and_forgotten_strings_are_not_told(owner):
    owner.begin("west", "snow")
    assert owner.wait(HOUR) == []
    event = owner.begin("@everyone")
    assert "@everyone" not in owner.wait(60)[0]
    owner.schedule.forget(("home", "@everyone"))
    owner.end(event)
    assert owner.wait(DAY) == []


def test_a_site_that_is_silent_for_a_day(owner):
    owner.wait(1)
    assert owner.wait(23 * HOUR, heard=False) == []
    assert owner.wait(5 * DAY, heard=False) == ["No readings from home"]
    assert owner.schedule.weekly(STRINGS, STRINGS, True).body == "No readings from home."
    assert owner.wait(1) == ["Readings from home are back"]


def test_the_week_begins_on_monday_morning_but_not_at_the_first_start(owner):
    hours = [hour for hour in range(15 * 24) if owner.schedule.begins_week(NOON + hour * HOUR)]
    assert hours == [7 * 24 - 3, 14 * 24 - 3]


def test_the_weekly_message(owner):
    assert owner.schedule.weekly(STRINGS, STRINGS[:1], False) is None
    assert owner.schedule.weekly(STRINGS, [], True).title == "All is well"
    assert owner.schedule.weekly(STRINGS, STRINGS[:1], True).body == "No readings from home, east."
    owner.begin()
    owner.wait(HOUR)
    assert owner.schedule.weekly(STRINGS, [], True) is None  # just told
    owner.wait(DAY)
    reminder = owner.schedule.weekly(STRINGS, [], False)
    assert reminder.body == "Outage at home, east, since 1 Jun, 14:00. Lost so far: 40\xa0Wh."


VERSION_1 = """{"version": 1, "clock": 9000.0, "week": 2943, "booked_until": {"0a1b2c3d": 9100.0},
"incidents": {"one": {"site": "home", "told": "raised", "began": 10.0, "changed": 8000.0, "events": {"one": {
  "string": "east", "kind": "outage", "start": 1780315200.0, "raised": 1780315260.0, "end": 1780318800.0,
  "lost_wh": 700.0, "message": "Look.", "utc_offset": 0}}}},
"sites": {"home": {"heard": 9000.0, "told_silent": false}},
"waiting": [{"title": "A", "body": "B", "level": "failure", "sent_to": ["0a1b2c3d"]}]}"""


def test_version_1_of_the_file_opens_whole(tmp_path):
    (tmp_path / "messages.json").write_text(VERSION_1)
    stored = state.load(tmp_path)
    assert stored.model_dump() == json.loads(VERSION_1)
    bodies = [message.body for message in Schedule(stored).due(True)]
    assert bodies == ["It ended on 1 Jun, 13:00 UTC, after 1 h. Lost in all: 700\xa0Wh."]


@pytest.mark.parametrize("text", ["", "[]", "{}", VERSION_1[:90], VERSION_1.replace("told_silent", "quiet")])
def test_a_damaged_file_is_kept_aside(tmp_path, text):
    (tmp_path / "messages.json").write_text(text)
    assert state.load(tmp_path) == state.State()
    assert (tmp_path / "messages.damaged").read_text() == text


def test_a_later_version_is_refused(tmp_path):
    (tmp_path / "messages.json").write_text('{"version": 2}')
    with pytest.raises(UserError, match="later release"):
        state.load(tmp_path)
