import json
import re
import time
from datetime import datetime

import pytest
import yaml
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from pvedge.outputs.home_assistant import device_id, discovery, summary
from pvedge.outputs.home_assistant_site import site_summary
from pvedge.readings import Event, format_time
from tests.harness import ROOT, Client, wait_for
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
        return Event(
            name,
            "home",
            string,
            kind.replace("outage", "string_open"),
            1e9,
            1e9,
            end,
            100,
            "Look.",
            incident=incident,
        )

    stopped = [event(string, string, "outage", incident="first") for string in "ab"]
    earlier = [event("first", "a", "outage", 1e9, "first"), event("over", "c", "outage", 1e9)]
    site = site_summary([*earlier, *stopped, event("quiet", "c", "no_data")])
    assert (site["faults"], site["message"][:6]) == (1, "a, b: ")
    assert [(it["id"], it["strings"], it["lost_wh"]) for it in site["incidents"]] == [
        ("first", ["a", "b"], 300),
        ("quiet", ["c"], 100),
    ]


def messages_of_the_automation(history):
    """Each step is a site's open faults as (id, raised), a state such as `unavailable`, or `start`.

    The steps are 100 s apart. Home Assistant keeps `last_triggered` over a restart, and an unavailable
    sensor has none of our attributes.
    """

    def as_timestamp(text, default):
        return datetime.fromisoformat(text).timestamp() if text else default

    manual = (ROOT / "docs/home-assistant.md").read_text()
    automation = yaml.safe_load(re.search(r"(?s)```yaml(.*?)```", manual)[1])
    state, attributes, this, messages = None, {}, {"attributes": {"last_triggered": None}}, []
    for number, step in enumerate(history):
        trigger = {} if step == "start" else {"from_state": state and {"state": state}}
        if isinstance(step, list):
            events = [Event(it, "home", it, "no_output", at, at, None, 1, "Look.") for it, at in step]
            attributes = site_summary(events)
            state = str(attributes["faults"])
        elif step != "start":
            state, attributes = step, {}
        names = {"trigger": trigger | {"to_state": {"state": state}}, "this": this}
        names |= {"as_timestamp": as_timestamp, "states": {"sensor.home_faults": state}.get}
        names["state_attr"] = lambda _, name, known=attributes: known.get(name)
        if JINJA.from_string(automation["conditions"][0]).render(names).strip() == "True":
            this["attributes"]["last_triggered"] = format_time(100 * number, 0)
            messages.append(JINJA.from_string(automation["actions"][0]["data"]["message"]).render(names))
    return messages


A, B = ("a", 90), ("b", 290)


@pytest.mark.parametrize(
    ("history", "told"),
    [
        ([[], [A], [A], [A, B], [B], []], "ab"),
        ([[], [A], "unavailable", [A], "unknown", [A], "start"], "a"),
        ([[], [A], "unavailable", [A, B], "unavailable", [A, B]], "ab"),
        ([[], [A], "unavailable", [B]], "ab"),
        (["unavailable", "start", [], "start"], ""),
        ([[], [A], [A, ("b", 50)]], "aa"),  # from a backlog; the message is that of the latest
    ],
)
def test_the_manual_s_automation_tells_of_each_fault_once(history, told):
    assert [it[:8] for it in messages_of_the_automation(history)] == [f"{string}: Look." for string in told]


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
