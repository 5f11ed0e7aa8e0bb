import json
import re
import time

from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from pvedge.outputs.home_assistant import device_id, discovery, summary
from pvedge.outputs.home_assistant_site import site_summary
from pvedge.readings import Event
from tests.harness import Client, wait_for
from tests.monitor.driver import KEY, plant, watch

JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
CONFIGS = "homeassistant/device/+/config"
SITE_CONFIGS = "homeassistant/sensor/+/config"


def render(template, payload):
    """As Home Assistant does, for which the text None means unknown."""
    names = {"value": payload} | ({"value_json": json.loads(payload)} if payload else {})
    return JINJA.from_string(template).render(names)


def entities(config, payload):
    components = config["components"]
    shown = {
        key: render(it["value_template"], payload)
        for key, it in components.items()
        if "state_topic" not in it
    }
    assert shown["state"] in (*components["state"]["options"], "None")
    return shown | json.loads(render(components["problem"]["json_attributes_template"], payload))


def shown(monitor, silent_s=0):
    return entities(discovery(*KEY, "shed"), json.dumps(summary(monitor.status(*KEY), silent_s)))


def test_ids_are_legal_and_distinct():
    names = [("a b", "c"), ("a", "b c"), ("a_b", "c"), ("屋根", "東"), ("屋根", "西"), ("{{", "}}")]
    ids = {it["unique_id"] for name in names for it in discovery(*name, "shed")["components"].values()}
    assert len(ids) == 7 * len(names)
    assert all(re.fullmatch(r"[a-zA-Z0-9_-]+", device_id(*name)) for name in names)
    assert device_id("home", "roof") == "pvedge_home_roof_0c28b3c3"  # users' histories hang on it


def test_tomorrow_s_energy_is_unknown_once_withdrawn():
    template = discovery(*KEY, "shed")["components"]["energy_tomorrow"]["value_template"]
    assert [render(template, payload) for payload in ('{"energy_wh": 21400}', "")] == ["21.4", "None"]


def test_silence_shows_no_power_and_is_a_problem_only_by_day():
    readings = list(plant(days=1, sky="clear").readings())
    outcome = watch(readings[:720])
    noon = shown(outcome.monitor)
    assert (noon["state"], noon["problem"], noon["kinds"]) == ("ok", "OFF", [])
    assert abs(float(noon["power"]) / float(noon["expected_power"]) - 1) < 0.05

    outcome.monitor.notice_silence(*KEY, 600)
    silent = shown(outcome.monitor, 600)
    assert (silent["state"], silent["problem"], silent["power"]) == ("no_data", "ON", "None")

    night = shown(outcome.feed(readings[720:]).monitor, 3600)
    assert (night["state"], night["problem"], night["expected_power"]) == ("night", "OFF", "None")


def test_a_site_counts_one_fault_for_one_cause_and_none_for_a_notice():
    def event(name, string, kind, end=None, incident=""):
        return Event(name, "home", string, kind, 1e9, 1e9, end, 100, "Look.", incident=incident)

    stopped = [event(string, string, "outage", incident="first") for string in "ab"]
    earlier = [event("first", "a", "outage", 1e9, "first"), event("over", "c", "outage", 1e9)]
    site = site_summary([*earlier, *stopped, event("quiet", "c", "no_data")])
    assert (site["faults"], site["message"][:6]) == (1, "a, b: ")
    assert [(it["id"], it["strings"], it["lost_wh"]) for it in site["incidents"]] == [
        ("first", ["a", "b"], 300),
        ("quiet", ["c"], 100),
    ]


def test_a_string_is_announced_shows_its_fault_and_is_withdrawn(broker, cleanup, client, start_daemon):
    daemon = start_daemon("home_assistant = true\n[sites.home.strings.roof]\np_mp = 3000")
    began = time.time() - 200
    for second in range(120):
        light = 800 + second % 7
        reading = {"time": began + second, "poa_global": light, "p_ac": 2.7 * light if second < 60 else 0}
        client.publish("pvedge/home/roof/reading", reading)
    wait_for(
        lambda: any(it["problem"] and it["lost_energy"] for it in client.json("pvedge/home/roof/summary"))
    )

    def start_home_assistant():
        late = cleanup.enter_context(Client(broker.port, "homeassistant/#", "pvedge/#"))
        config = late.wait(CONFIGS)[0]
        late.wait(config["state_topic"])
        assert wait_for(lambda: late.raw(config["availability_topic"]))[-1] == b"online"
        return late, config, entities(config, late.raw(config["state_topic"])[-1].decode())

    _, _, before = start_home_assistant()
    assert (before["state"], before["problem"], before["kinds"]) == ("fault", "ON", ["outage"])
    assert float(before["power"]) == 0 < float(before["lost_energy"]) < 0.05
    assert 2000 < float(before["expected_power"]) < 2600
    assert before["message"] == client.wait("pvedge/home/roof/event")[-1]["message"]

    with Client(broker.port, "homeassistant/#", "pvedge/#") as home:
        site = home.wait(SITE_CONFIGS)[0]
        wait_for(lambda: any(it["faults"] for it in home.json(site["state_topic"])))
        assert render(site["value_template"], home.raw(site["state_topic"])[-1].decode()) == "1"

    broker.stop()
    broker.start()  # with nothing retained
    late, config, after = start_home_assistant()
    assert after["problem"] == "ON"

    late.publish("pvedge/home/roof/forget", "now")
    wait_for(lambda: late.raw(CONFIGS)[-1] == late.raw(config["state_topic"])[-1] == b"")
    wait_for(lambda: late.raw(SITE_CONFIGS)[-1:] == late.raw(site["state_topic"])[-1:] == [b""])
    daemon.stop()
    wait_for(lambda: late.raw(config["availability_topic"])[-1] == b"offline")
