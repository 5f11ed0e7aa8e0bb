"""An owner's and an installer's jobs, in Chromium at a phone's size, with the real daemon and broker."""

import json
import re

from playwright.sync_api import expect

from tests.daemon.plant import ALARMS, day, into_the_outage, wait_taken
from tests.harness import http_get, pvedge, wait_for
from tests.outputs.notifier.services import Phone
from tests.outputs.web.browser import PHONE, drawn, overflow, tab
from tests.outputs.web.test_live import MARKUP, address, nameplate


def with_password(tmp_path, start_daemon, config, **environment):
    (tmp_path / "password").write_text("sunny\n")
    return start_daemon(config, PVEDGE_HTTP__PASSWORD_FILE=str(tmp_path / "password"), **environment)


def log_in(page):
    page.get_by_label("Password").fill("sunny")
    page.get_by_role("button", name="Log in").click()


def test_an_owner_follows_a_message_to_the_evidence_and_answers(
    browser, tmp_path, client, start_daemon, cleanup
):
    phone = cleanup.enter_context(Phone())
    config = f'price = 0.3\nnotify = ["{phone.url}"]\n{nameplate("farm", "east")}'
    daemon = with_password(
        tmp_path, start_daemon, config, PVEDGE_HTTP__URL="https://solar.example/pv", no_proxy="127.0.0.1"
    )
    morning, afternoon = into_the_outage()
    client.send(morning)
    [message] = phone.wait(1)
    link = message["message"].splitlines()[-1].removeprefix("https://solar.example/pv/")
    assert "pvedge_alarm" in http_get(daemon.http_port, "/metrics") and "€" in message["message"]
    with tab(browser, address(daemon) + link, PHONE) as page:
        log_in(page)
        expect(page.locator("h1")).to_have_text("Outage · east")
        assert page.locator("figcaption b").all_inner_texts() == ["Power", "Voltage", "Current"]
        [amperes] = drawn(page.locator("[aria-label^=Current] .measured"))
        assert amperes[0][1] > 7 and abs(amperes[-1][1]) < 0.1
        page.get_by_label("Repaired").check()
        page.get_by_label("Note").fill(MARKUP)
        page.get_by_role("button", name="Save").click()
        expect(page.locator(".answer")).to_contain_text("checking the repair")
        assert (page.inner_text(".quoted"), page.locator("img").count(), overflow(page)) == (MARKUP, 0, 0)

        client.send(afternoon)
        assert phone.wait(2)[1]["title"] == "Repair confirmed: Outage at farm, east"
        page.reload()
        page.emulate_media(media="print")
        assert "repair is confirmed" in (printed := page.inner_text("main")) and "Save" not in printed
        assert page.locator("thead th").all_inner_texts()[1:] == ["before", "during", "after"]
        page.emulate_media(media="screen")

        wait_for(lambda: len(page.request.get(f"{address(daemon)}api/v1/intervals").json()) == 120)
        page.get_by_role("link", name="Now").click()
        page.get_by_role("link", name="Lost to faults this year").click()
        page.locator(".picture").click(position={"x": 2, "y": 50})
        expect(page.locator("h1")).to_contain_text("1 Jun 2025")
        with page.expect_download() as download:
            page.get_by_role("link", name="Readings as CSV").click()
        assert len(download.value.path().read_text().splitlines()) == 1 + 120
        assert overflow(page) == 0


def test_an_installer_names_pauses_and_shares_a_plant(browser, tmp_path, client, start_daemon):
    daemon = with_password(tmp_path, start_daemon, nameplate("farm", "east"))
    client.send(readings := [*day("barn", end_h=8), *into_the_outage()[0]])
    wait_taken(daemon, readings)
    with tab(browser, address(daemon), PHONE) as page:
        log_in(page)
        expect(page.locator(".plants bdi")).to_have_text(["farm", "barn"])
        assert (
            overflow(page) == 0 == page.locator(".plants").evaluate("(it) => it.scrollWidth - it.clientWidth")
        )
        page.get_by_role("link", name="barn").click()
        page.get_by_role("link", name="Settings").click()
        page.get_by_label("Name, or empty").fill(MARKUP)
        for button in ("Save", "Pause now", "Make a link"):
            page.get_by_role("button", name=button).click()
        with tab(browser, page.inner_text("#shared"), PHONE, expected="404") as customer:
            expect(customer.locator("h1")).to_have_text("Paused")
            assert customer.inner_text("header bdi") == MARKUP
            customer.get_by_role("link", name="Incidents").click()
            assert "farm" not in customer.content()
            customer.get_by_role("link", name="Now").click()
            page.get_by_role("button", name="Withdraw the link").click()
            expect(customer.locator("h1")).to_have_text("Not found")


def test_answers_by_command_and_over_mqtt(broker, client, start_daemon):
    daemon = start_daemon(nameplate("farm", "east"))
    client.send(readings := [*day("barn", end_h=8), *into_the_outage()[0]])
    wait_taken(daemon, readings)
    name = wait_for(lambda: client.json(ALARMS)[-1])[0]["incident"]

    def answer(*arguments):
        done = pvedge("answer", *arguments, PVEDGE_MQTT__PORT=str(broker.port))
        [incident] = json.loads(http_get(daemon.http_port, "/api/v1/incidents"))
        return done.returncode, done.stderr, incident["answer"], incident["end"] is None

    assert answer(name, "known", "--note", "Roofer") == (0, "", "known", True)
    assert answer(name, "false") == (0, "", "false", False)
    daemon.kill()
    daemon.start()
    status, error, *_ = answer(name, "known")
    assert status == 2 and "Take that back first" in error
    assert answer(name, "withdraw") == (0, "", "known", True)
    assert re.search("no incident 12345", answer("12345", "known")[1])
    client.publish("pvedge/farm/answer", {"incident": name, "answer": "mended"})
    wait_for(lambda: "one of" in (client.json("pvedge/farm/answered")[-1]["error"] or ""))
    assert daemon.metric("pvedge_rejected_total", reason="bad_answer") >= 3
