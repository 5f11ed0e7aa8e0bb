"""Both pages give one entry for one cause, and keep limits apart from faults."""

from dataclasses import replace

from pvedge.outputs.prometheus import exposition
from pvedge.outputs.string_metrics import string_metrics
from pvedge.readings import Event
from pvedge.sources.simulator import Fault
from pvedge.storage.records.additions import Additions, Standing
from tests.monitor.driver import KEY, plant, watch
from tests.outputs.web.rig import Rig
from tests.outputs.web.test_report import replay

NOON = 1_748_779_200  # 1 June 2025


def outage(name, string, hours_ago, incident, is_open=False):
    start = NOON - 3600 * hours_ago
    end = None if is_open else start + 600
    return Event(name, "site", string, "no_output", start, start, end, 100, "Check it.", incident=incident)


def page_with(folder, statuses, ended=(), silent_s=0):
    rig = Rig(folder)
    rig.statuses, rig.silent_s = statuses, silent_s
    with rig.durable.store.writing() as records:
        for event in (*ended, *(it for status in statuses for it in status.open_events)):
            records.add((event.site, event.string), Additions(Standing(), events={event.id: event}))
    return rig


def test_each_string_shows_its_own_cause_and_the_worst_leads(tmp_path):
    status = watch(plant(days=0.5, sky="clear")).monitor.status(*KEY)
    dead = {name: outage(name, name, 1, "first", True) for name in ("pv1", "pv3", "pv5")}
    for name in ("pv1", "pv5"):
        dead[name] = replace(dead[name], cause="reverse_current", lost_wh=1)
    statuses = [replace(status, string=name, open_events=[event]) for name, event in dead.items()]
    page = page_with(
        tmp_path, [*statuses, replace(status, string="pv2")], [outage("first", "pv2", 2, "first")]
    )
    assert "Reverse current · pv1, pv5" in page.text() and "Outage too: pv3" in page.text()
    answers = {it: page.text(f"?site=site&string={it}") for it in ("pv1", "pv2", "pv3")}
    assert ["fire service" in answer for answer in answers.values()] == [True, False, False]
    assert "Outage since 1 Jun 2025, 11:00" in answers["pv3"]
    assert all("Reverse current · pv1, pv5" in answers[it] for it in ("pv2", "pv3"))


def test_the_live_page_joins_open_and_stored_events(tmp_path):
    status = watch(plant(days=0.5, sky="clear")).monitor.status(*KEY)
    statuses = [
        replace(status, string=name, open_events=[outage(name, name, 1, "first", True)]) for name in "ab"
    ]
    stored = [outage("first", "a", 2, "first"), *(outage(name, "b", 5, name) for name in ("old", "older"))]
    page = page_with(tmp_path, statuses, stored)

    now, ended = page.text().split("Ended in the last week")
    assert now.count("Check it.") == 1
    assert "Outage · a, b 2 times since 1 Jun 2025, 10:00 300 Wh lost" in now
    assert ended.count("Outage · b 1 Jun 2025, 07:00, for 10 min 100 Wh lost") == ended.count("Outage") == 2
    assert "Outage · a, b , 2 times since" in page.text("?site=site&string=b")


def test_the_report_has_one_fault_for_a_stopped_inverter(tmp_path):
    run = plant(Fault("outage", 12, 1), days=0.7, sky="clear")
    html = replay(tmp_path, dict.fromkeys("abc", run)).read_text()
    assert "1 fault in 17 h" in html
    assert (html.count("<bdi>a, b, c</bdi>"), html.count("3 events")) == (1, 1)


def test_the_metrics_of_a_battery():
    readings = [replace(r, values=r.values | {"battery_soc": 50}) for r in plant(days=0.01).readings()]
    status = replace(watch(readings).monitor.status(*KEY), held_back_wh=2.0)
    lines = (
        exposition(string_metrics([(status, 0)], {}))
        .decode()
        .replace('{site="site",string="string"}', "")
        .splitlines()
    )
    assert {"pvedge_battery_soc_ratio 0.5", "pvedge_held_back_energy_joules_total 7200.0"} <= set(lines)


def test_the_page_says_until_when_a_string_is_paused(tmp_path):
    monitor = watch(plant(days=0.5, sky="clear")).monitor
    monitor.pause("site", "", NOON + 7200)

    numbers = iter(range(9))

    def page(silent_s):
        return page_with(tmp_path / str(next(numbers)), [monitor.status(*KEY)], silent_s=silent_s)

    assert page(0).text().startswith("Paused string is paused until 1 Jun 2025, 14:00.")
    assert "string : Paused Paused until 1 Jun 2025, 14:00." in page(0).text("?site=site&string=string")
    assert "aused" not in page(8000).text()
