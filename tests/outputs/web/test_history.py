"""Days, months and years, their files and the JSON routes, over a made-up record whose sums are known."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest

from pvedge.incidents.answers import Answer, Answers
from pvedge.outputs.balance import Balance
from pvedge.outputs.periods import CalendarPeriod
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.drawing.carpet import carpet
from pvedge.outputs.web.pages import downloads
from pvedge.sources.simulator import Fault
from pvedge.storage.records.reader import ALWAYS
from tests.monitor.site import START, merged, string
from tests.outputs.web.rig import Rig
from tests.outputs.web.test_long_report import DAY, feed, outage
from tests.outputs.web.test_long_report import START as NEW_YEAR

FORMULA = "=cmd|' <b>"
KEY = "site", "0"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One string of three is dead from the fifth day's noon, for a day and a half. Times are UTC+02:00."""
    dead, lost_wh = string("a", Fault("outage", 24 * 4 + 12, 34), days=7, step=600)
    readings = merged((dead, 0), *(string(name, days=7, step=600) for name in ("b", FORMULA)))
    rig = Rig(tmp_path_factory.mktemp("site"), has_password=True, price=0.5).log_in()
    rig.feed(replace(it, utc_offset=7200) for it in readings if it.time < START + 6.7 * DAY)
    rig.lost_wh, rig.made_wh = (
        lost_wh[0],
        sum(
            max(it.values["v_dc"] * it.values["i_dc"], 0) / 6
            for it in readings
            if it.time < START + 6.7 * DAY
        ),
    )
    return rig


def table(response):
    assert response.headers["Content-Disposition"].startswith("attachment")
    return list(csv.DictReader(io.StringIO(response.data.decode("utf-8-sig"))))


def figure(text, title):
    number, prefix = re.search(rf"{title} ([\d.]+) (k?)Wh", text).groups()
    return float(number) * (1000 if prefix else 1)


def test_made_and_lost_add_up_to_expected_and_agree_everywhere(site):
    [incident] = site.faults()
    assert incident["lost_wh"] == pytest.approx(site.lost_wh, rel=0.1)
    days, month = table(site.get("energy.csv?period=2025-04")), site.text("energy?period=2025-04")
    totals = {name: sum(float(day[f"{name}_wh"]) for day in days) for name in downloads.ENERGIES}
    assert totals["made"] == pytest.approx(site.made_wh, rel=0.005)
    assert totals["faults"] == pytest.approx(incident["lost_wh"], abs=1)
    assert totals.pop("expected") == pytest.approx(sum(totals.values()), abs=2)
    assert (
        figure(month, "Made")
        == figure(site.text(), "Made this month")
        == pytest.approx(totals["made"], rel=0.005)
    )
    assert figure(month, "Expected") == pytest.approx(sum(totals.values()), rel=0.005)
    assert figure(month, "Lost to faults") == figure(site.text(), "Lost to faults this year")
    assert f"€{incident['lost_wh'] / 2000:.2f}" in month
    by_day = [figure(site.text(f"energy?period=2025-04-0{day}"), "Lost to faults") for day in range(1, 8)]
    assert np.flatnonzero(by_day).tolist() == [4, 5] and sum(by_day) == pytest.approx(
        totals["faults"], rel=0.01
    )


def test_names_and_notes_stay_text_in_a_spreadsheet_and_on_a_page(site):
    [incident] = site.faults()
    site.post(f"incident?id={incident['id']}", answer="known", note="@SUM(1) <b>")
    site.post("settings", action="rename", string="a", name="+1 <b>")
    assert table(site.get("incidents.csv"))[-1]["note"] == "'@SUM(1) <b>"
    assert {day["name"] for day in table(site.get("energy.csv"))} == {f"'{FORMULA}", "'+1 <b>", "b"}
    assert {row["string"] for row in table(site.get("intervals.csv?period=2025-04-02"))} == {
        f"'{FORMULA}",
        "a",
        "b",
    }
    for path in (
        "",
        "energy",
        "incidents",
        "settings",
        f"incident?id={incident['id']}",
        "?site=home&string=a",
    ):
        assert (
            "+1 &lt;b&gt;" in (page := site.get(path).text) and "1 <b>" not in page and "1) <b>" not in page
        )


def test_the_json_routes(site):
    [home] = site.get("api/v1/sites").json
    today = site.get("api/v1/intervals?site=home&from=2025-04-07&to=2025-04-07").json
    assert home["energy_today_wh"] == pytest.approx(sum(it["energy_wh"] for it in today), abs=2)
    assert (home["site"], home["state"], home["open_incidents"], home["not_judged"]) == ("home", "ok", [], {})
    assert today[0]["time"] == "2025-04-07T00:00:00+02:00"
    for start in ("2025-04-05T15:00+02:00", "2025-04-05T15:00", "2025-04-05T13:00Z", START + 109 * 3600):
        [noon] = site.get(f"api/v1/intervals?site=home&string=a&from={start}&to=2025-04-05T15:10").json
        assert (noon["string"], noon["state"], noon["i_dc"] < 0.1 < noon["i_dc_expected"]) == (
            "a",
            "fault",
            True,
        )
    [incident] = site.faults("site=home&from=2025-04-06&to=2025-04-06")
    assert (incident["strings"], incident["cause"], incident["start"][:13]) == (
        ["a"],
        "string_open",
        "2025-04-05T14",
    )
    assert site.faults("to=2025-04-04") == []


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("api/v1/intervals?from=May", 400, "`from` is a date"),
        ("api/v1/intervals?to=9999-12-31", 400, "`to` is a date"),
        ("api/v1/incidents?from=2025-05-03&to=2025-05-01", 400, "is after"),
        ("api/v1/intervals?string=z", 404, "No such string"),
        ("api/v1/incidents?site=z", 404, "not been heard"),
        ("energy?period=2025-13", 400, "Give a year"),
        ("energy?period=2025-02-30", 400, "Give a year"),
        ("energy?period=2001", 200, "no records"),
        ("incident?id=z", 404, "Not found"),
        ("incident", 404, "Not found"),
    ],
)
def test_bad_input_is_answered_with_its_cause(site, path, status, cause):
    response = site.get(path)
    assert (response.status_code, cause in response.text) == (status, True)


def test_too_many_intervals_are_refused(site, monkeypatch):
    monkeypatch.setattr(downloads, "MOST_INTERVALS", 1500)
    assert [site.get(f"api/v1/intervals?string={it}").status_code for it in ("", "a")] == [400, 200]


def test_the_calendar():
    days = [
        np.diff(CalendarPeriod.parse(it).days)[0]
        for it in ("2024", "2025", "2024-2", "2025-12", "2025-12-31")
    ]
    assert days == [366, 365, 29, 31, 1]
    assert [str(CalendarPeriod.parse("2025-01").previous), str(CalendarPeriod.parse("2025-12-31").next)] == [
        "2024-12",
        "2026-01-01",
    ]


def test_an_event_s_cost_is_the_same_in_any_period_and_a_false_one_has_none():
    event = replace(outage(NEW_YEAR + 29 * DAY, 4 * DAY), lost_wh=8000)
    records = feed(range(NEW_YEAR, NEW_YEAR + 40 * DAY, 3600), outages=[event])
    months = (CalendarPeriod.parse(it).days for it in ("2025-01", "2025-02"))
    assert [Balance.read(records, KEY, it, Presentation()).total.by_cause() for it in months] == [
        {"Outage": 4000}
    ] * 2
    dismissed = Presentation(answers=Answers([Answer(event.incident, 0, "false")]))
    assert Balance.read(records, KEY, ALWAYS, dismissed).total.faults == 0


def test_the_year_s_picture_puts_a_fault_on_its_days_and_hours():
    event = outage(NEW_YEAR + 40 * DAY + 43_200, 20 * DAY)
    picture = carpet(
        feed(range(NEW_YEAR, NEW_YEAR + 90 * DAY, 900), outages=[event]).intervals(KEY), [event], ""
    )
    [path] = re.findall(r'class="f0" d="(M\d+ [^"]+)"', picture)
    strokes = np.array(re.findall(r"M(\d+) ([\d.]+)v([\d.]+)", path), float)
    assert strokes[:, 0].tolist() == list(range(40, 61))
    assert strokes[0, 1:].tolist() == [12, 6] and (strokes[1:-1, 1:] == [6, 12]).all()


def test_plants_are_ranked_by_open_loss_and_set_against_their_neighbours(tmp_path):
    plants = {
        "well": (),
        "dirty": [Fault("covered", 0, size=0.2)],
        "far": (),
        "also": (),
        "small": [Fault("outage", 24 * 3 + 12)],
        "large": [Fault("outage", 24 * 3 + 9)],
    }
    sites = {name: {"latitude": 10 if name == "far" else 48, "longitude": 0, "p_mp": 2500} for name in plants}
    rig = Rig(tmp_path, sites=sites)
    for name, faults in plants.items():
        readings, _ = string("a", *faults, days=3.6, step=900, sky="clear", fields=("poa_global", "p_dc"))
        rig.feed(replace(it, site=name) for it in readings)
    rows = [
        re.sub("<[^>]+>", " ", it).split() for it in rig.get().text.partition("<tbody>")[2].split("<tr>")[1:]
    ]
    assert [row[0] for row in rows][:2] == ["large", "small"]
    lines = {row[0]: " ".join(row) for row in rows}
    own = (
        sum(float(day["made_wh"]) for day in table(rig.get("energy.csv?site=well&period=2025-04"))[:3]) / 2500
    )
    assert f"{own:.1f} 100%" in lines["well"] and "80%" in lines["dirty"] and "%" not in lines["far"]
    assert "large/a" in rig.text("?q=") and "large" not in rig.text("?site=small")
