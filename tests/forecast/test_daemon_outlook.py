"""The daemon's daily history, and the outlook that it makes of it. All the days are simulated."""

import datetime
import json
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from pvedge.forecast.day_books import DayBooks
from pvedge.forecast.outlooks import Outlooks
from pvedge.readings import Sample
from pvedge.sources.simulator import Fault, Plant, simulate
from tests.daemon.plant import PHYSICS, wait_taken
from tests.harness import ROOT, Client, Daemon, patched, wait_for
from tests.monitor.driver import watch

KEY = ("site", "string")
DAY, HOUR = 86_400, 3600
JUNE = 20_240  # 1 June 2025, in days since 1970
SKIES = ["clear", "broken", "overcast", "broken"]


def days_of(readings):
    """Wh by day of June, from 0, as the daemon would note them."""
    outcome, books = watch(), DayBooks()
    for reading in readings:
        books.note(outcome.feed([reading]).samples[-1], outcome.monitor.open_events("site", reading.string))
    book = books.books[KEY]
    return {day - JUNE: wh for day, wh in book.history(book.tally.day).items()}


def june(*faults, longitude=0, **options):
    return simulate(Plant(longitude=longitude), hours=6 * 24, step=600, sky=SKIES, faults=faults, **options)


def healthy_wh(run):
    return dict(enumerate((run.healthy["i_dc"] * run.healthy["v_dc"]).reshape(-1, 144).sum(axis=1) / 6))


@pytest.mark.parametrize(
    ("fault", "left_out"),
    [
        (Fault("outage", 4 * 24 + 9, 6), []),
        (Fault("covered", 4 * 24 + 9, 30, 0.5), []),
        (Fault("curtailment", 4 * 24 + 10, 4), []),
        (Fault("dropout", 4 * 24 + 10, 1), []),
        (Fault("dropout", 4 * 24 + 10, 4), [4]),
        (Fault("dropout", 3 * 24 + 22, 13), [4]),  # it hides the dawn, and looks like a long night
        (Fault("dropout", 3 * 24 + 22, 28), [4]),
        (Fault("stuck_sensor", 4 * 24 + 7, 9), [4]),
    ],
    ids=str,
)
def test_no_fault_or_gap_makes_a_dark_day(fault, left_out):
    run = june(fault)
    truth = {day: wh for day, wh in healthy_wh(run).items() if day not in [0, *left_out]}
    assert days_of(run.readings()) == pytest.approx(truth, rel=0.04)


def test_without_a_sensor_a_sibling_fills_in_a_fault_from_its_alarm_on():
    run, sibling = (
        june(*faults, fields=["p_dc"], string=number)
        for number, faults in enumerate([[Fault("covered", 5 * 24 + 9, 7, 0.6)], []])
    )
    pairs = zip(sibling.readings(string="sibling"), run.readings(), strict=True)
    days = days_of(reading for pair in pairs for reading in pair)
    first_hour = slice((5 * 24 + 9) * 6, (5 * 24 + 10) * 6)  # at this step, the alarm takes that long
    unseen_wh = 0.6 * (run.healthy["i_dc"] * run.healthy["v_dc"])[first_hour].sum() / 6
    assert days[5] == pytest.approx(healthy_wh(run)[5] - unseen_wh, rel=0.02)


def test_without_a_sensor_an_outage_leaves_its_day_out():
    run = june(Fault("outage", 4 * 24 + 9, 6), fields=["i_dc", "v_dc"])
    truth = {day: wh for day, wh in healthy_wh(run).items() if day not in (0, 4)}
    assert days_of(run.readings()) == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize("longitude", [-157, -120, 90, 175])
def test_days_are_the_sites_own_though_it_writes_utc_and_sleeps_at_night(longitude):
    run = june(longitude=longitude)
    days = days_of(replace(r, utc_offset=0) for r in run.readings() if r.values["poa_global"] > 5)
    truth = healthy_wh(run)
    assert {3, 4, 5} <= days.keys()
    assert days == pytest.approx({day: truth[day] for day in days}, rel=0.03)


class Gateway:
    """The history and the outlooks, with strings that peak at noon in UTC+2, and a broker's memory."""

    def __init__(self):
        self.books, self.retained = DayBooks(), {}
        self.outlooks = Outlooks(self.books)

    def feed(self, string, peaks_w, first_day=0):
        for day, peak in enumerate(peaks_w, first_day):
            for hour in np.arange(6, 18.1, 0.5).tolist():
                values = {"p_ac": peak * (1 - abs(hour - 12) / 6)}  # 6 Wh for each watt of the peak
                self.books.note(
                    Sample("site", string, self.time(day, hour), "ok", None, values, 2 * HOUR), []
                )

    def time(self, day, hour):
        return (JUNE + day) * DAY + (hour - 2) * HOUR

    def at(self, day, hour, jobs=99):
        self.outlooks.refresh(self.time(day, hour))
        while jobs and (job := self.outlooks.next_job()):
            function, argument, take = job
            take(function(argument))
            jobs -= 1
        while self.outlooks.unsent:
            topic, payload = self.outlooks.take_message()
            self.retained[topic.removeprefix("pvedge/").removesuffix("/outlook")] = payload
        return {topic: json.loads(payload) for topic, payload in self.retained.items() if payload}


def test_an_outlook_comes_after_thirty_days_is_always_for_tomorrow_and_is_withdrawn():
    gateway = Gateway()
    gateway.feed("east", [1000] * 30)  # the first only shows what a day is like
    assert gateway.at(29, 20) == {}
    gateway.feed("east", [1000], 30)
    assert gateway.at(30, 20)["site/east"] == {
        "date": "2025-07-02",
        **dict.fromkeys(["energy_wh", "low_wh", "high_wh"], 6000),
        "expires": "2025-07-02T00:00:00+02:00",
    }
    assert gateway.at(31, 0.1, jobs=0) == {}
    assert gateway.at(31, 0.2)["site/east"]["date"] == "2025-07-03"
    assert gateway.at(33, 23)["site/east"]["date"] == "2025-07-05"
    assert gateway.at(34, 1) == {}


def test_dusk_brings_the_day_in_with_no_reading_to_end_it():
    gateway = Gateway()
    gateway.feed("east", [1000] * 40 + [200])
    assert gateway.at(40, 12)["site/east"]["energy_wh"] == 6000
    assert gateway.at(40, 19)["site/east"]["energy_wh"] == pytest.approx(5600, abs=50)


def test_a_sites_sum_waits_for_its_strings_and_names_those_it_lacks():
    gateway = Gateway()
    gateway.feed("east", [1000] * 35)
    gateway.feed("west", [500] * 35)
    gateway.feed("new", [500] * 5, 30)
    assert "site" not in gateway.at(34, 20, jobs=1)
    site = gateway.at(34, 20)["site"]
    assert (site["energy_wh"], site["missing"]) == (9000, ["new"])
    gateway.books.forget(("site", "west"))
    published = gateway.at(34, 21)
    assert (published.keys(), published["site"]["energy_wh"]) == ({"site", "site/east"}, 6000)


def test_a_lost_job_is_asked_for_again_and_a_late_result_is_dropped():
    gateway = Gateway()
    gateway.feed("east", [1000] * 35)
    gateway.at(34, 20, jobs=0)
    function, argument, take = gateway.outlooks.next_job()
    assert gateway.at(34, 20.5) == {}
    assert gateway.at(34, 21.1)["site/east"]["date"] == "2025-07-06"
    gateway.at(35, 1)
    take(function(argument))
    assert gateway.outlooks.current["site", "east"].date == datetime.date(2025, 7, 7)


def test_a_clock_set_back_loses_no_history():
    gateway = Gateway()
    gateway.feed("east", [1000] * 35)
    gateway.feed("east", [1000] * 2, -400)
    assert gateway.at(-399, 20) == {}
    gateway.feed("east", [1000], 35)
    assert gateway.at(35, 20)["site/east"]["energy_wh"] == 6000


def test_the_daemon_starts_without_the_studies():
    code = (
        "import sys, pvedge.commands.daemon.run, pvedge.daemon.loop; print('pvedge.studies' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "False\n"


def test_the_daemon_publishes_an_outlook_keeps_it_through_a_kill_and_withdraws_it(tmp_path, broker, cleanup):
    """Two strings in Australia, with no irradiance sensor and no time zone."""
    run = {
        name: simulate(Plant(-34, 150), hours=36 * 24, step=900, sky=SKIES, fields=["p_ac"], string=number)
        for number, name in enumerate(["east", "west"])
    }
    readings = [
        r for pair in zip(*(r.readings("oz", name) for name, r in run.items()), strict=True) for r in pair
    ]
    readings = [reading for reading in readings if reading.values["p_ac"] > 5]
    daily_wh = run["east"].healthy["p_ac"].reshape(-1, 96).sum(axis=1) / 4
    evening = run["east"].start + 35 * DAY + 20 * HOUR

    def start(now):
        daemon.start(command=patched(f"time.time = lambda shift={now - time.time()}: wall() + shift"))

    def retained():
        with Client(broker.port, "pvedge/oz/outlook", "pvedge/oz/+/outlook", "end") as late:
            late.publish("end", "1")
            late.wait("end")
            return {m.topic: json.loads(m.payload) for m in late.messages if m.retain}

    daemon = cleanup.enter_context(Daemon(tmp_path / "daemon", broker.port, PHYSICS))
    start(evening)
    with Client(broker.port) as client:
        client.send(readings)
    wait_taken(daemon, readings)
    daemon.kill()  # so that the history comes back from the journal, and the outlook is of all of it
    broker.stop()
    broker.start()
    start(evening)
    first = wait_for(lambda: len(found := retained()) == 3 and found, "the outlooks")
    east, west, site = (first[f"pvedge/oz/{name}outlook"] for name in ("east/", "west/", ""))
    assert (east["date"], east["expires"]) == ("2025-07-07", "2025-07-07T00:00:00+10:00")
    assert 0.7 * daily_wh.min() < east["low_wh"] < east["energy_wh"] < east["high_wh"] < 1.3 * daily_wh.max()
    assert east["energy_wh"] == pytest.approx(daily_wh.mean(), rel=0.3)
    assert site["energy_wh"] == pytest.approx(east["energy_wh"] + west["energy_wh"])
    for metric, name in (("", "energy_wh"), ("low_", "low_wh"), ("high_", "high_wh")):
        joules = daemon.metric(f"pvedge_outlook_{metric}energy_joules", string="east")
        assert joules == pytest.approx(east[name] * 3600)

    daemon.stop()  # and now from the database, into a broker that has forgotten everything
    broker.stop()
    broker.start()
    start(evening)
    wait_for(lambda: retained() == first, "the same outlooks")

    daemon.stop()
    start(evening + 5 * DAY)
    wait_for(lambda: retained() == {}, "their withdrawal")
    assert daemon.metric("pvedge_outlook_energy_joules") is None
