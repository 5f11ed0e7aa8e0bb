"""Who gets which message, in which language, and when. The real notifier runs on a clock of the test's."""

from datetime import datetime
from types import SimpleNamespace

import pytest

from pvedge.incidents.answers import Request
from pvedge.outputs.metrics import Counters
from pvedge.outputs.notifier import notifier, schedule, summaries
from pvedge.outputs.notifier.services import Service
from pvedge.sources.simulator import Fault
from tests.daemon.plant import day
from tests.outputs.web.rig import Rig

HOUR, DAY = 3600, 86_400
JUNE = datetime.fromisoformat("2025-06-01T00:00Z").timestamp()  # a Sunday
SITES = {
    "farm": {"notify": "json://127.0.0.1/farmer", "language": "de", "price": 0.5, "notify_per_hour": 0.5},
    "shed": {"notify": ["json://127.0.0.1/neighbour"]},
}


class Gateway:
    def __init__(self, folder, monkeypatch, **settings):
        self.now, self.sent = JUNE, {"installer": [], "farmer": [], "neighbour": []}
        clock = SimpleNamespace(time=lambda: self.now, monotonic=lambda: self.now)
        for module in (notifier, schedule, summaries):
            monkeypatch.setattr(module, "time", clock)
        monkeypatch.setattr(
            Service, "send", lambda it, *message: self.sent[it._url.split("/")[-1]].append(message)
        )
        self.rig = Rig(
            folder, **{"notify": "json://127.0.0.1/installer", "sites": SITES, "timezone": "UTC"} | settings
        )
        self.rig.context.connection, self.rig.context.counters = SimpleNamespace(subscribed=True), Counters()
        self.notifier = notifier.Notifier(self.rig.context)
        self.rig.durable.on_event = self.notifier.on_event

    def wait(self, until):
        while self.now < until:
            self.now = min(self.now + 600, until)
            self.notifier.flush(self.now)
            for job in (self.notifier._summaries._reading, *(it.sending for it in self.notifier._deliveries)):
                if job:
                    job.result(30)

    def live(self, number, *faults, end_h=17):
        """A day of both sites. The faults are the farm's."""
        start = {"start": JUNE + number * DAY, "step": 120, "end_h": end_h}
        for pair in zip(day("farm", faults=faults, **start), day("shed", **start), strict=True):
            self.wait(pair[0].time)
            for reading in pair:
                self.rig.perform(lambda it=reading: self.notifier.on_sample(self.rig.take(it)))
            self.rig.answering.watch_repairs()
        self.wait(self.now + 60)

    def answer(self, *answer):
        [event] = self.rig.monitor.open_events("farm", "east")
        self.rig.perform(lambda: self.rig.answering.answer("farm", Request(event.incident, *answer)))

    def titles(self, who="installer"):
        return [title for title, *_ in self.sent[who]]


@pytest.fixture
def start(tmp_path, monkeypatch):
    return lambda **settings: Gateway(tmp_path, monkeypatch, **settings)


def test_a_site_s_recipients_hear_of_that_site_alone_in_its_language(start):
    gateway = start(notify_all_is_well=True, notify_monthly=True)
    gateway.rig.perform(lambda: gateway.rig.answering.rename(("farm", ""), "Hof"))
    gateway.now -= 2 * DAY
    for number in (-1, 0, 1):
        gateway.live(number, Fault("outage", 12 if number < 0 else 0))
    farmer, neighbour = (
        "\n".join(" ".join(it) for it in gateway.sent[who]) for who in ("farmer", "neighbour")
    )
    assert gateway.titles("farmer") == ["Ausfall bei Hof, east", "Mai 2025 bei Hof", "Noch offen: 1 Problem"]
    assert gateway.titles("neighbour") == ["May 2025 at shed", "All is well"]
    assert gateway.titles() == ["Ausfall bei Hof, east", "May 2025 at Hof, shed", "Still open: 1 problem"]
    assert "shed" not in farmer and "Hof" not in neighbour and "€" not in neighbour
    [event] = gateway.rig.durable.store.records.events(("farm", "east"))
    made, _, lost, _, still_open = gateway.sent["farmer"][1][1].splitlines()
    assert (
        made.startswith("Erzeugt: ")
        and lost.startswith("Ausfall: ")
        and "€" in lost
        and "seit 31. Mai" in still_open
    )
    assert event.end is None
    assert [it._pace_s for it in gateway.notifier._deliveries] == [900, 7200, 900]


@pytest.mark.parametrize(("zone", "is_held"), [("Asia/Tokyo", True), ("Europe/Berlin", False), (None, False)])
def test_at_night_a_fault_is_told_and_its_end_waits(start, zone, is_held):
    gateway = start(sites={}, timezone=zone)
    gateway.live(0, Fault("outage", 14, 1))  # 23:00 in Tokyo
    gateway.wait(JUNE + 21.9 * HOUR)
    assert len(gateway.titles()) == 2 - is_held
    gateway.wait(JUNE + 22.2 * HOUR)
    assert gateway.titles() == ["Outage at farm, east", "Over: Outage at farm, east"]


def test_a_brief_fault_that_cost_next_to_nothing_waits_for_monday(start):
    gateway = start(sites={})
    gateway.live(0, Fault("shorted_modules", 12, 0.1, 1.5))
    [event] = gateway.rig.durable.store.records.events(("farm", "east"))
    assert (event.severity, gateway.titles()) == ("fault", []) and event.lost_wh < 50
    for number in range(1, 9):
        gateway.live(number, end_h=10)
    assert gateway.titles() == ["1 brief fault last week"]
    assert gateway.sent["installer"][0][1].startswith("Low voltage at farm, east, briefly on 1 Jun, 12:0")


def test_known_stops_reminders_until_its_date(start):
    gateway = start(sites={})
    gateway.live(0, Fault("outage", 12))
    gateway.answer("known", JUNE + 12 * DAY)
    for number in range(1, 16):
        assert gateway.titles() == ["Outage at farm, east"]
        gateway.live(number, Fault("outage", 0), end_h=9.2)
    assert gateway.titles()[1:] == ["Still open: 1 problem"]


@pytest.mark.parametrize(
    ("answer", "titles"), [("false", []), ("repaired", ["Not repaired: Outage at farm, east"])]
)
def test_what_follows_an_answer_while_the_loss_goes_on(start, answer, titles):
    gateway = start(sites={})
    gateway.live(2, Fault("outage", 12))
    gateway.answer(answer)
    for number in (3, 4, 5):
        gateway.live(number, Fault("outage", 0))
    assert [title for title in gateway.titles()[1:] if "Outage" in title] == titles
