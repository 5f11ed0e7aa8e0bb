"""The daemon's page, in Chromium, with a real Mosquitto and simulated readings."""

import json
import urllib.error
import urllib.parse
import urllib.request
from datetime import datetime

import pytest
from playwright.sync_api import expect

from pvedge.sources.simulator import Plant
from tests.daemon.plant import PHYSICS, day, into_the_outage, wait_taken
from tests.harness import Client, Daemon, Mosquitto, http_get
from tests.outputs.web.browser import PHONE, drawn, overflow, tab

MARKUP = "<img src=x onerror=alert(1)>\"'&amp; ?a=%20"
MIDNIGHT = datetime.fromisoformat("2025-06-01T00:00Z").timestamp()  # charts hold local time as if UTC

expect.set_options(timeout=60_000)


def nameplate(site, string):
    """With one, a string is judged at once, however long the trainer takes on a busy machine."""
    i_mp, v_mp = Plant().nameplate
    return f"{PHYSICS}[sites.{site}.strings.{json.dumps(string)}]\ni_mp = {i_mp}\nv_mp = {v_mp}\n"


def address(daemon):
    return f"http://127.0.0.1:{daemon.http_port}/"


def hours(page):
    """The first and last hour of the day's chart, and those between which it shows no power."""
    points = [point for stretch in drawn(page.locator(".data .line.measured").first) for point in stretch]
    dead = [time for time, kilowatts in points if kilowatts < 0.05]
    return [(time - MIDNIGHT) / 3600 for time in (points[0][0], min(dead), max(dead), points[-1][0])]


def test_a_fault_comes_and_goes_and_outlives_a_restart(browser, client, start_daemon):
    daemon = start_daemon(nameplate("home", MARKUP), PVEDGE_TIMEZONE="Europe/Berlin")
    first, rest = into_the_outage("home", MARKUP)
    with tab(browser, address(daemon), PHONE) as page:
        headline = page.locator("h1")
        expect(headline).to_have_text("Waiting for the first reading")
        client.send(first)
        expect(headline).to_have_text("1 string needs a look")
        expect(page.locator("#answer .list")).to_contain_text("Look at the inverter")
        assert page.inner_text(".card bdi") == MARKUP
        assert page.inner_text(".card .state") == "Outage"
        assert (page.locator("img").count(), overflow(page)) == (0, 0)

        client.send(rest)
        expect(page.locator("#events")).to_contain_text("1 Jun 2025, 14:00, for 1 h")
        wait_taken(daemon, rest)
        page.click(".card")
        expect(headline).to_contain_text(MARKUP)
        assert hours(page) == pytest.approx([9, 14, 15, 19], abs=0.15)
        assert page.locator(".data .band").count() == 2
        assert (page.locator("img").count(), overflow(page)) == (0, 0)

        daemon.stop()
        expect(page.get_by_role("alert")).to_contain_text("pvedge cannot be reached")
        daemon.start()
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(headline).to_contain_text("Silent")
        expect(page.locator("#events")).to_contain_text("1 Jun 2025, 14:00, for 1 h")
        assert hours(page) == pytest.approx([9, 14, 15, 19], abs=0.15)  # from the records


def test_it_does_not_say_that_all_is_well_without_a_broker(browser, broker, client, start_daemon):
    daemon = start_daemon(nameplate("home", "east"))
    client.send(day("home", "east", end_h=10))
    with tab(browser, address(daemon)) as page:
        expect(page.locator("h1")).to_have_text("All is well")
        broker.stop()
        expect(page.locator("#answer")).to_contain_text("not connected to the broker")
        assert page.inner_text("h1") == "pvedge is not watching"


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    """A daemon with 2,000 strings, of which the last by name has a fault."""
    folder, [reading] = tmp_path_factory.mktemp("crowd"), day(end_h=7.01)
    with (
        Mosquitto(folder / "broker").start() as broker,
        Daemon(folder / "daemon", broker.port, nameplate("west", "zenith")).start() as daemon,
        Client(broker.port) as client,
    ):
        client.send(into_the_outage("west", "zenith")[0])
        daemon.wait_metric("pvedge_alarm", 1)
        for n in range(1999):
            client.publish(f"pvedge/site{n // 100}/s{n}/reading", reading.values, wait=False)
        daemon.wait_until(lambda: "2000 strings" in http_get(daemon.http_port, "/"), "all were heard")
        yield daemon


def test_2000_strings_are_paged_and_searched_worst_first(browser, crowd):
    with tab(browser, address(crowd), PHONE) as page:
        expect(page.locator(".plants bdi")).to_have_text(["west", *(f"site{n}" for n in range(20))])
        page.get_by_role("link", name="Strings").click()
        names = page.locator(".card bdi")
        expect(page.locator(".chips")).to_contain_text("All 2,000")
        assert names.all_inner_texts()[:4] == ["west/zenith", "site0/s0", "site0/s1", "site0/s2"]
        assert overflow(page) == 0
        assert len(page.content()) < 150_000
        page.click("[rel=next]")
        expect(page.locator(".pages")).to_contain_text("Page 2 of 84")
        assert names.first.inner_text() == "site0/s23"

        page.get_by_role("searchbox").press_sequentially("E12/S123")
        expect(names).to_have_text([f"site12/s123{n}" for n in range(10)])
        page.get_by_role("searchbox").fill("")
        page.click(".chips a:has-text('Fault')")
        expect(names).to_have_text(["west/zenith"])


@pytest.mark.parametrize(
    "query", ["page=0", "page=²", "page=" + "9" * 5000, "state=x", "q=%ff%00&&="], ids=len
)
def test_an_odd_query_still_gets_the_page(crowd, query):
    assert "1 string needs a look" in http_get(
        crowd.http_port, f"/?{urllib.parse.quote(query, '=&%')}", Accept="text/html"
    )


def test_a_search_stays_text_and_an_unknown_string_is_not_found(browser, crowd):
    with tab(browser, address(crowd) + "?" + urllib.parse.urlencode({"q": MARKUP})) as page:
        assert page.get_by_role("searchbox").input_value() == MARKUP
        assert "No string matches" in page.inner_text("#strings")
    with pytest.raises(urllib.error.HTTPError, match="404"):
        http_get(crowd.http_port, "/?site=west&string=nadir", Accept="text/html")


def test_scripts_still_find_the_plain_list(crowd):
    lines, direct = "west/zenith: ", urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for accept, kind, has_list in [
        ("text/plain", "text/plain", True),
        ("*/*", "text/plain", True),
        ("text/html,text/plain;q=0.5", "text/html", False),
    ]:
        with direct.open(urllib.request.Request(address(crowd), headers={"Accept": accept})) as answer:
            assert answer.headers.get_content_type() == kind
            assert (f"\n{lines}" in answer.read().decode()) == has_list
