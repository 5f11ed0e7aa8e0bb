"""The notifier in the daemon, and an owner's steps from an inverter to a message."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

from pvedge.sources.simulator import Fault
from tests.daemon.plant import PHYSICS, day, into_the_outage, wait_taken
from tests.harness import ROOT, http_get, pvedge, wait_for
from tests.outputs.notifier.services import SECRET
from tests.review.site import DC, during, merged, mild_string, scaled
from tests.sources.devices import feeds
from tests.sources.devices.live import send


def stored(daemon):
    path = daemon.state_dir / "messages.json"
    return json.loads(path.read_text()) if path.exists() else {}


def test_from_an_inverter_to_one_message(tmp_path, broker, client, phone, start_daemon):
    """A simulated inverter with two strings, behind OpenDTU and beside a weather station, stops at noon."""
    stop = [Fault("outage", 12, 2)]
    strings = [day("home", name, stop, end_h=13, step=120, seed=seed) for seed, name in enumerate("12")]

    def poll(*readings):
        time, inputs = readings[0].time, [(it.values["v_dc"], it.values["i_dc"]) for it in readings]
        weather = feeds.weewx(time, radiation_Wpm2=readings[0].values["poa_global"])
        return [*weather, *feeds.opendtu("1141", time, inputs, limit=9000, rating=9000)]

    first, *polls = map(poll, *strings)
    send(client, first, retain=True)
    config = tmp_path / "found.toml"
    done = pvedge("init", "--out", config, "--broker", f"127.0.0.1:{broker.port}", "--seconds", 1)
    assert done.returncode == 0, done.stdout + done.stderr

    daemon = start_daemon(f'notify = ["{phone.url}"]\n{PHYSICS}{config.read_text()}')
    daemon.wait_metric("pvedge_device_connected", 2)
    for number, messages in enumerate(polls):
        send(client, messages)
        client.wait("pvedge/home/+/state", 2 * number)  # a real DTU does not send a day in a second

    (message,) = phone.wait(1)
    assert message["title"] == "Outage at home, 2 strings"
    assert "inverter" in message["message"] and "Lost so far" in message["message"]
    assert daemon.stop() == 0
    assert (len(phone.messages), stored(daemon)["waiting"]) == (1, [])
    assert [incident["told"] for incident in stored(daemon)["incidents"].values()] == ["raised"]


def test_messages_survive_a_service_that_hangs_and_a_crash(client, phone, start_daemon):
    phone.status = 500
    phone.answering.clear()
    daemon = start_daemon(f'notify = ["{phone.url}"]\nlog_level = "debug"\n{PHYSICS}')
    morning, afternoon = into_the_outage()
    client.send(morning)
    wait_for(lambda: phone.requests, "the first attempt")
    client.send(afternoon)
    wait_taken(daemon, afternoon)
    wait_for(lambda: len(stored(daemon).get("waiting", [])) == 2, "both messages were stored")
    daemon.wait_until(lambda: "A message waits for notify 1 (ntfy)" in daemon.log(), "the failure was logged")
    daemon.wait_metric("pvedge_notify_failing", 1, service="notify 1 (ntfy)")
    assert daemon.metric("pvedge_waiting_messages") == 2
    assert "Messages do not reach notify 1 (ntfy)" in http_get(daemon.http_port, "/", Accept="text/html")
    daemon.kill()

    phone.status = 200
    phone.answering.set()
    daemon.start()
    phone.wait(2)
    assert daemon.stop() == 0
    assert [it["title"] for it in phone.messages] == ["Outage at farm, east", "Over: Outage at farm, east"]
    assert stored(daemon)["waiting"] == []
    assert SECRET not in daemon.log() + json.dumps(stored(daemon))


def test_a_told_outage_that_turns_into_reverse_current(client, phone, start_daemon):
    daemon = start_daemon(f'notify = ["{phone.url}"]\n{PHYSICS}')
    strings = [day(string=name, faults=[Fault("outage", 12)], end_h=13) for name in ("pv1", "pv2", "pv5")]
    for reading in strings[0][330:] + strings[2][330:]:
        reading.values["i_dc"] = -4.0
    rounds = list(zip(*strings, strict=True))
    client.send(reading for together in rounds[:330] for reading in together)
    wait_for(lambda: any("3 strings" in message["title"] for message in phone.messages), "the outage")
    client.send(reading for together in rounds[330:] for reading in together)
    wait_for(
        lambda: phone.messages[-1]["title"] == "Fire risk at farm: reverse current in pv1, pv5", "the warning"
    )
    assert "start a fire" in phone.messages[-1]["message"]
    assert daemon.metric("pvedge_incident") == daemon.metric("pvedge_incident", cause="reverse_current") == 1


@pytest.mark.parametrize("files", [["pvedge.db"], ["cache.db"], ["pvedge.db", "cache.db"]], ids="+".join)
def test_damage_is_told_and_an_open_loss_is_not_called_over(client, phone, start_daemon, files):
    daemon = start_daemon(f'notify = ["{phone.url}"]\n{PHYSICS}')
    readings = day(faults=[Fault("covered", 12, size=0.5)])
    client.send(readings[:400])
    wait_taken(daemon, readings[:400])
    phone.wait(1)
    daemon.stop()
    for name in files:
        (daemon.state_dir / name).write_bytes(b"not a database" * 100)
    daemon.start()
    client.send(readings[400:])
    wait_taken(daemon, readings)
    titles = ["Low current at farm, east", "pvedge found its storage damaged"]
    titles += ["No longer followed: Low current at farm, east"] * (len(files) - 1)
    phone.wait(len(titles))
    assert "Damaged storage was found" in http_get(daemon.http_port, "/", Accept="text/html")
    assert daemon.metric("pvedge_alarm", kind="current_loss") == (1 if len(files) == 1 else None)
    daemon.stop()
    assert ([message["title"] for message in phone.messages], stored(daemon)["waiting"]) == (titles, [])


def test_a_reply_that_trickles_does_not_keep_the_daemon_from_stopping(client, phone, start_daemon):
    phone.trickles = True
    daemon = start_daemon(f'notify = ["{phone.url}"]\n{PHYSICS}')
    client.send(into_the_outage()[0])
    wait_for(lambda: phone.requests, "the first attempt")
    assert daemon.stop() == 0
    assert len(stored(daemon)["waiting"]) == 1


def test_apprise_is_not_loaded_unless_it_is_set():
    modules = "pvedge.commands.daemon.run, pvedge.commands.setup.check"
    code = f"import sys, {modules}; sys.exit('apprise' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_an_input_that_never_produced_is_told_once_and_shown(client, phone, start_daemon):
    daemon = start_daemon(f'notify = ["{phone.url}"]\n{PHYSICS}')
    working = mild_string("a", days=3, step=900)
    readings = merged(working, scaled([replace(it, string="b") for it in working], lambda _: 0.0)[0])
    client.send(readings[:-96])
    (message,) = phone.wait(1)
    assert message["title"] == "home, b: Never produced"
    assert daemon.stop() == 0
    daemon.start()
    client.send(readings[-96:])
    wait_taken(daemon, readings)
    assert daemon.metric("pvedge_not_judged", string="b", reason="never_produced") == 1
    assert daemon.metric("pvedge_smallest_loss_ratio", string="a") == 0.3
    page = http_get(daemon.http_port, "/", Accept="text/html")
    assert "1 string is not judged: it has never produced" in page and "All is well" not in page
    assert "never_produced" in {it.get("reason") for it in client.json("pvedge/home/b/state")}
    assert daemon.stop() == 0
    assert (len(phone.messages), stored(daemon)["waiting"]) == (1, [])


def test_a_new_inverter_is_one_question_for_the_site(client, phone, start_daemon):
    daemon = start_daemon(f'notify = ["{phone.url}"]\n{PHYSICS}')
    strings = (mild_string(name, days=8, step=900, fields=DC, sky=["clear", "broken"]) for name in "ab")
    readings = merged(*(scaled(it, during(6, 99, 0.87), during(6, 99, 1.15))[0] for it in strings))
    client.send(readings)
    wait_taken(daemon, readings)
    (message,) = phone.wait(1)
    assert (
        message["title"] == "home, 2 strings: Was the plant changed?" and "do nothing" in message["message"]
    )
    assert daemon.stop() == 0
    assert (len(phone.messages), stored(daemon)["waiting"]) == (1, [])
