"""The review in the daemon: from the records, in the trainer's process, and across restarts."""

import shutil
from itertools import count

import pytest

from pvedge.daemon import reviews
from pvedge.monitor import rounds
from pvedge.settings import Settings
from pvedge.storage.durable import DurableMonitor
from pvedge.storage.records.rows import DAY, DAY_LOST
from tests.harness import wait_for
from tests.review.site import START, day, during, faults, scaled, string

KEY = ("home", "a")


@pytest.fixture(scope="module")
def readings():
    """A string alone, at hourly steps, that loses 40% from day 25 to day 40."""
    return scaled(string("a", days=48), during(25, 40, 0.6))[0]


def between(readings, first, last):
    return [reading for reading in readings if first <= day(reading.time) < last]


class Gateway:
    """The daemon's store and reviews, with the trainer's part done in this process."""

    def __init__(self, folder):
        self.settings, self.clock = Settings(state_dir=folder, model="physics"), count(step=10)
        self.durable = DurableMonitor(self.settings, 0)
        self.reviews = reviews.Reviews(self.durable, self.settings)
        reviews._feed.cache_clear()

    def feed(self, readings):
        for together in rounds(readings):
            for reading in together:
                self.durable.observe(reading)
            if self.reviews._is_due(KEY):
                self.durable.saver.urgent.add(KEY)
                self.durable.commit(0)
                function, job, on_result = self.reviews.next_job(next(self.clock))
                on_result(function(job))
        self.durable.saver.urgent.add(KEY)
        self.durable.commit(0)
        return self

    @property
    def faults(self):
        return [event for event in self.durable.store.records.events(KEY) if event.severity == "fault"]


def test_the_daemon_tells_what_replay_does_and_books_the_loss_on_its_days(tmp_path, readings):
    gateway = Gateway(tmp_path).feed(readings)
    [live], [replayed] = gateway.faults, faults(readings, located=False)
    assert (live.cause, live.start) == (replayed.cause, replayed.start)
    assert (live.raised, live.end) == pytest.approx((replayed.raised, replayed.end), abs=3600)
    assert live.lost_wh == pytest.approx(replayed.lost_wh, rel=0.03)
    days = gateway.durable.store.records.days(KEY)
    lossy = days[days[:, DAY_LOST] > 0, DAY] - START // 86_400
    assert lossy.min() == int(day(live.start)) < int(day(live.raised))
    assert days[:, DAY_LOST].sum() == pytest.approx(gateway.durable.monitor.status(*KEY).lost_wh)
    assert days[:, DAY_LOST].sum() == pytest.approx(live.lost_wh, rel=0.1)


@pytest.mark.parametrize("trouble", ["killed", "no cache", "new trainer"])
def test_an_open_finding_keeps_its_id_and_still_ends(tmp_path, readings, trouble):
    gateway = Gateway(tmp_path / "before").feed(between(readings, 0, 35))
    [before] = gateway.faults
    if trouble == "new trainer":
        reviews._feed.cache_clear()
    else:
        ignored = shutil.ignore_patterns("cache.db*" if trouble == "no cache" else "")
        gateway = Gateway(shutil.copytree(tmp_path / "before", tmp_path / "after", ignore=ignored))
    [after] = gateway.feed(between(readings, 35, 99)).faults
    assert after.id == before.id and after.is_recovered and 39.5 < day(after.end) < 45
    assert after.lost_wh > before.lost_wh


def test_relearning_ends_a_finding_for_good(tmp_path, readings):
    gateway = Gateway(tmp_path).feed(between(readings, 0, 33))
    gateway.durable.relearn(KEY)
    [event] = gateway.feed(between(readings, 33, 40)).faults
    assert 32.9 < day(event.end) < 33.1 and not event.is_recovered


def test_nothing_is_found_during_a_pause(tmp_path, readings):
    gateway = Gateway(tmp_path).feed(between(readings, 0, 24.9))
    gateway.durable.pause(KEY, START + 40 * 86_400)
    assert gateway.feed(between(readings, 24.9, 99)).faults == []


def test_a_finding_reaches_the_broker_and_the_metrics(client, start_daemon, readings):
    daemon = start_daemon()

    def told():
        return [event for event in client.json("pvedge/home/a/event") if event["severity"] == "fault"]

    client.send(between(readings, 0, 35))
    wait_for(told, "the review's event")
    assert (told()[0]["kind"], told()[0]["cause"]) == ("power_loss", "lasting_low_power")
    wait_for(lambda: "lasting_low_power" in str(daemon.metrics()), "its incident")
    client.send(between(readings, 35, 99))
    wait_for(lambda: told()[-1]["end"], "its end")
    assert len({event["id"] for event in told()}) == 1
