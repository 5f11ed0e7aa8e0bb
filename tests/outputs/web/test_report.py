"""report.html from `pvedge replay`, on simulated files, in Chromium."""

import csv
import json
import re
from datetime import datetime

import pytest

from pvedge.cli import main
from pvedge.readings import format_time
from pvedge.sources.simulator import Fault
from tests.monitor.driver import ALL_FIELDS, plant
from tests.outputs.web.browser import PHONE, drawn, overflow, tab

MARKUP = "<img src=x onerror=alert(1)>\"'&amp;"
FAULTS = [Fault("outage", 35, 0.5), Fault("shorted_modules", 37, 1, 2), Fault("dropout", 33, 1)]
SECOND_DAY = datetime.fromisoformat("2025-06-02T00:00Z").timestamp()  # charts hold local time as if UTC


def replay(folder, runs, *flags):
    """`runs` are by the string's name. Returns the report's path."""
    fields = list(next(iter(runs.values())).values)
    readings = [reading for name, run in runs.items() for reading in run.readings("plant", name)]
    with (folder / "in.csv").open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["time", "string", *fields])
        for r in sorted(readings, key=lambda reading: reading.time):
            rows.writerow([format_time(r.time, r.utc_offset), r.string, *r.values.values()])
    assert main(["replay", str(folder / "in.csv"), "--out", str(folder), "--model", "physics", *flags]) == 0
    return folder / "report.html"


def number(text):
    return float(re.search(r"[\d.]+", text)[0]) * (1000 if "kW" in text else 1)


@pytest.fixture(scope="module")
def runs():
    return {"healthy": plant(longitude=120, sky="clear"), MARKUP: plant(*FAULTS, longitude=120, sky="clear")}


@pytest.fixture(scope="module")
def report(tmp_path_factory, runs):
    return replay(tmp_path_factory.mktemp("report"), runs)


def test_the_answer_comes_first_and_agrees_with_the_events(browser, report, runs):
    events = [json.loads(line) for line in report.with_name("events.jsonl").read_text().splitlines()]
    lost_wh = sum(event["lost_wh"] for event in events if event["severity"] == "fault")
    made_wh = sum(r.values["v_dc"] * r.values["i_dc"] / 60 for run in runs.values() for r in run.readings())
    with tab(browser, report.as_uri()) as page:
        headline = page.inner_text("h1")
        assert headline.startswith("2 faults in ")
        assert number(headline.split("cost")[1]) == pytest.approx(lost_wh, rel=0.01)
        assert number(page.inner_text("dt:text-is('Made') + dd")) == pytest.approx(made_wh, rel=0.005)
        worst = page.locator("summary.row").first.inner_text()
        assert "Outage" in worst and "2 Jun 2025, 11:00, for 30 min" in worst
        assert "UTC+08:00" in page.inner_text("footer")
        titles = set(page.locator("figcaption b:visible").all_inner_texts())
        assert titles == {
            "Power",
            "Energy each day",
            "Voltage",
            "Current",
            "Performance ratio",
            "The model's error",
        }


def test_a_close_up_draws_the_fault_in_local_time(browser, report):
    with tab(browser, report.as_uri()) as page:
        close_up = page.locator("[id^=event-] figure").first
        [measured], [expected] = (
            drawn(close_up.locator(f".data .{name}")) for name in ("measured", "expected")
        )
        dead = [(time - SECOND_DAY) / 3600 for time, kilowatts in measured if kilowatts < 0.01]
        assert (min(dead), max(dead)) == pytest.approx((11, 11.5), abs=0.03)
        assert min(kilowatts for _, kilowatts in expected) > 1.8
        assert close_up.locator(".data .band").bounding_box()["height"] > 10

        close_up.locator(".plot").hover()
        assert re.fullmatch(
            r"Mon,? 2 Jun, 11:1\d\nmeasured: 0.00 kW\nexpected: 2.\d\d kW\nhealthy: 2.\d\d kW",
            page.inner_text(".readout"),
        )


def test_a_mark_opens_its_event_and_a_voltage_loss_shows_the_voltage(browser, report):
    with tab(browser, report.as_uri()) as page:
        page.locator("a.mark", has_text="Low voltage").first.locator("path").click()
        voltage = page.locator("figure:visible", has=page.locator("b:text-is('Voltage')")).last
        volts = [value for _, value in drawn(voltage.locator(".data .measured"))[0]]
        assert min(volts) / max(volts) == pytest.approx(0.8, abs=0.04)


def test_a_gap_is_drawn_as_a_gap(browser, report):
    with tab(browser, report.as_uri()) as page:
        before, after = drawn(page.locator(".inside:not([id]) .data .line.measured").first)
        hours = [(point[0] - SECOND_DAY) / 3600 for point in (before[-1], after[0])]
        assert hours == pytest.approx([9, 10], abs=0.06)


def test_names_stay_text_and_a_phone_is_wide_enough(browser, report):
    with tab(browser, report.as_uri(), PHONE) as page:
        page.evaluate("document.querySelectorAll('details').forEach((details) => details.open = true)")
        assert page.locator("bdi").first.inner_text() == MARKUP
        assert page.locator("img").count() == 0
        assert overflow(page) == 0


def test_the_policy_stops_a_script_that_got_in(browser, report, tmp_path):
    tampered = tmp_path / "report.html"
    tampered.write_text(report.read_text().replace("<main>", "<main><script>document.title = 'ran'</script>"))
    with browser.new_page() as page:
        page.goto(tampered.as_uri())
        assert page.title() == "Report on site, 1 Jun 2025 to 2 Jun 2025 · pvedge"


def test_the_charts_need_no_script(browser, report):
    with tab(browser, report.as_uri(), java_script_enabled=False) as page:
        assert page.locator("[id^=event-] .data .measured").first.bounding_box()["width"] > 800


def test_the_same_input_gives_the_same_bytes(report, runs, tmp_path):
    assert replay(tmp_path, runs).read_bytes() == report.read_bytes()


def test_the_performance_ratio_is_energy_over_the_nameplate_times_the_light(tmp_path):
    run = plant(days=1, sky="clear")
    (tmp_path / "plant.toml").write_text("[sites.site.strings.a]\nv_mp = 310\ni_mp = 8.5\n")
    html = replay(tmp_path, {"a": run}, "--config", str(tmp_path / "plant.toml")).read_text()
    lit = run.values["poa_global"] >= 10
    made = (run.values["v_dc"] * run.values["i_dc"])[lit].sum()
    ratio = made / (310 * 8.5 * run.values["poa_global"][lit].sum() / 1000)
    assert f"<td>{100 * ratio:.1f}\N{NO-BREAK SPACE}%\n" in html


@pytest.mark.parametrize(
    ("fields", "days", "headline", "captions"),
    [
        (
            ("poa_global", "p_ac"),
            1,
            "All is well",
            ["Power, kW", "Energy each day, kWh", "Performance", "The model"],
        ),
        (("poa_global", "i_dc"), 1, "All is well", ["Current, A", "Charge each day, Ah", "The model"]),
        (("p_ac",), 1, "No outage in 24 h", ["Power, kW", "Energy each day, kWh"]),
        (ALL_FIELDS, 1 / 1440, "Nothing to compare with", ["Power, W", "Energy each day, Wh"]),
    ],
)
def test_it_shows_what_the_readings_allow(browser, tmp_path, fields, days, headline, captions):
    report = replay(tmp_path, {"a": plant(fields=fields, days=days, sky="clear")})
    assert not re.search(r"\b(nan|inf|None)\b", report.read_text())
    with tab(browser, report.as_uri()) as page:
        assert page.inner_text("h1").startswith(headline)
        shown = page.locator("figcaption").all_inner_texts()
        assert [text[: len(start)] for text, start in zip(shown, captions, strict=True)] == captions


def test_printing_shows_every_event_and_chart(browser, report):
    with tab(browser, report.as_uri()) as page:
        on_screen = page.locator("figure:visible").count()
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        page.emulate_media(media="print")
        assert on_screen < page.locator("figure:visible").count() == page.locator("figure").count()


def test_reverse_current_is_drawn_below_zero_for_the_strings_that_carry_it(browser, tmp_path):
    runs = {name: plant(Fault("outage", 35, 4 if name == "a" else 2), sky="clear") for name in "ab"}
    runs["b"].values["i_dc"][36 * 60 : 37 * 60] -= 4
    with tab(browser, replay(tmp_path, runs).as_uri()) as page:
        incident = page.locator("[id^=event-]").first
        assert incident.locator("h3").first.inner_text().startswith("b: Reverse current")
        for title, lowest in (("Power", -1.3), ("Current", -4)):
            [points] = drawn(incident.locator(f"[aria-label^={title}] .measured").first)
            assert min(value for _, value in points) == pytest.approx(lowest, rel=0.15)
