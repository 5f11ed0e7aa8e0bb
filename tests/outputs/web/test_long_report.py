"""The report of a long or wide replay. Samples are made up here, since judging so many takes minutes."""

import math
from dataclasses import replace
from zoneinfo import ZoneInfo

import pytest

from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.reports import report
from pvedge.outputs.web.views import sums
from pvedge.outputs.web.views.string_record import StringRecord
from pvedge.readings import Event
from pvedge.settings import Settings
from pvedge.storage.records.reader import ALWAYS
from tests.outputs.web.browser import drawn, tab
from tests.storage.made_up import add, new_records

START, DAY = 1_735_689_600, 86_400  # 1 January 2025
DAILY_WH = 24_000 / math.pi


def outage(start, seconds):
    end = start + seconds
    return Event(
        str(start), "site", "0", "no_output", start, start + 60, end, 50, "Dead.", 0, str(start), 1, True
    )


def feed(times, strings=1, outages=(), zone=None):
    dead = {time for event in outages for time in range(event.start, event.end, 60)}
    records, samples = new_records(), {}
    for time in times:
        light = max(-1000 * math.cos(time / DAY * 2 * math.pi), 0)
        samples[time] = {"poa_global": light, "p_dc": 0 if time in dead else light, "p_dc_expected": light}
    for string in range(strings):
        add(records, ("site", str(string)), samples, outages, zone)
    return records


def written(folder, records, zone=None):
    report.write_report(
        folder / "report.html", records, records.strings(), ALWAYS, Presentation(Settings(timezone=zone))
    )
    return folder / "report.html"


def test_three_minutes_in_78_days_can_be_seen(browser, tmp_path):
    event = outage(START + 40 * DAY + 43_200, 180)
    records = feed(range(START, START + 78 * DAY, 60), outages=[event])
    with tab(browser, written(tmp_path, records).as_uri()) as page:
        close_up = page.locator("[id^=event-]")
        dead = [time for time, power in drawn(close_up.locator(".data .measured"))[0] if power < 0.01]
        assert (min(dead), max(dead)) == pytest.approx((event.start, event.end - 60), abs=10)
        assert close_up.locator(".mark rect").bounding_box()["width"] > 100

        pane = page.locator(".pane[tabindex]")
        frame, mark = pane.bounding_box(), pane.locator(".mark path").bounding_box()
        assert frame["x"] < mark["x"] < frame["x"] + frame["width"]
        page.locator(".inside .plot[aria-label^=Energy]").click(position={"x": 3, "y": 80})
        assert pane.evaluate("(pane) => pane.scrollLeft") == 0


def test_many_strings_for_long_keep_their_totals_and_their_latest_days(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "TOTAL_CURVE_POINTS", 3000)
    records = feed(range(START, START + 100 * DAY, 900), strings=3)
    record = StringRecord.read(records, ("site", "2"), ALWAYS, [], 1000)
    assert len(record.curve) == 1000
    assert record.days[:, sums.MEASURED] / 3600 == pytest.approx([DAILY_WH] * 100, rel=0.001)
    assert written(tmp_path, records).read_text().count("The last 42 days only") == 3


def test_a_flood_of_events_keeps_the_worst(tmp_path):
    events = [replace(outage(START + 600 * n, 180), lost_wh=n * 7 % 600) for n in range(600)]
    html = written(tmp_path, feed(range(START, START + 5 * DAY, 60), outages=events)).read_text()
    drawn_ids = [
        part.partition('"')[0]
        for part in html.split('id="event-')[1:]
        if "<figure" in part.partition("</details>")[0]
    ]
    assert sorted(event.lost_wh for event in events if event.id in drawn_ids) == [*range(450, 600)]
    assert "The 100 least costly are in events.jsonl only" in html
    assert len(html) < 1_500_000


def test_amperes_are_never_drawn_as_watts(tmp_path):
    records, times = new_records(), range(START, START + 80 * DAY, 3600)
    samples = {time: {"i_dc": 8} if time < START + 70 * DAY else {"p_dc": 2000} for time in times}
    add(records, ("site", "0"), samples, [outage(START, 30 * DAY)])
    html = written(tmp_path, records).read_text()
    assert ("<dd>480\xa0kWh" in html, "Ah" in html, "Power</b>, W" in html) == (True, False, False)


def test_days_follow_the_owners_zone_through_the_autumn_change(tmp_path):
    zone, first = ZoneInfo("America/New_York"), 1_761_969_600  # 1 November, 00:00 there
    records = feed(range(first, first + 73 * 3600, 60), zone=zone)
    assert "UTC−05:00 or UTC−04:00" in written(tmp_path, records, zone).read_text()
    hours = StringRecord.read(records, ("site", "0"), ALWAYS, [], 1000).days[:, sums.SECONDS] / 3600
    assert hours == pytest.approx([24, 25, 24], abs=0.02)
