"""The real daemon, with each device's messages replayed through Mosquitto."""

import subprocess
import sys
import time
from datetime import datetime

from pvedge.daemon import device_listener
from pvedge.settings import MqttSettings
from tests.harness import ROOT, free_port, wait_for
from tests.sources.devices import feeds
from tests.sources.devices.live import ALL_PRESETS, VICTRON, poll, send, start_gx


def test_every_preset_s_readings_are_judged_and_outlive_a_kill(client, start_daemon):
    send(client, feeds.opendtu("9999", time.time(), [(20, 1)]), retain=True)
    daemon = start_daemon(ALL_PRESETS)
    daemon.wait_metric("pvedge_rejected_total", 3, reason="retained")
    send(client, [("tele/plug/SENSOR", b"\xff"), ("shed/sensor/amps/state", "x" * 20_000)])
    weather = {"ghi": 812.5, "temp_air": 25, "relative_humidity": 61}
    wanted = {
        "1141-1": {"v_dc": 32, "i_dc": 8, "p_dc": 256},
        "west": {"v_dc": 31, "i_dc": 6, "p_dc": 186},
        "HM-1": {"v_dc": 33, "i_dc": 4, "p_dc": 132},
        "garage": {"p_ac": 410},
        "carport": {"p_ac": 250},
        "shed": {"v_dc": 30.5, "i_dc": 2},
    }

    def all_are_judged():
        poll(client)
        time.sleep(1)
        latest = {sample["string"]: sample for sample in client.json("pvedge/home/+/state")}
        assert latest.keys() <= wanted.keys()
        return all(
            (values | weather).items() <= latest.get(name, {}).items() for name, values in wanted.items()
        )

    wait_for(all_are_judged)
    [east, west] = (client.json(f"pvedge/home/{name}/state")[0] for name in ("1141-1", "west"))
    assert east["time"] == west["time"]
    assert not any("v_dc" in sample for sample in client.json("pvedge/home/garage/state"))
    assert [daemon.metric("pvedge_rejected_total", reason=it) for it in ("not_utf8", "too_large")] == [1, 1]
    assert daemon.metric("pvedge_rejected_total", reason="internal_error") == 0

    poll(client)
    daemon.wait_metric("pvedge_energy_joules_total", 1, string="west")
    energy = daemon.metric("pvedge_energy_joules_total", string="west")
    daemon.kill()
    assert daemon.start().metric("pvedge_energy_joules_total", string="west") >= energy


def test_victron_s_broker_may_come_late_and_go_away(tmp_path, cleanup, client, start_daemon):
    port = free_port()
    daemon = start_daemon("limits.strings = 1\n" + VICTRON.format(port) + "keepalive.seconds = 1")
    assert daemon.metric("pvedge_device_connected", device="gx") == 0
    gx, venus = start_gx(tmp_path, cleanup, port)
    sample = client.wait("pvedge/home/solarcharger-279/state")[0]
    assert (sample["v_dc"], sample["p_dc"]) == (80, 400)
    send(venus, feeds.victron({"pvinverter/20/Ac/Power": 5}))
    daemon.wait_metric("pvedge_rejected_total", 1, reason="too_many_strings")

    gx.stop()
    wait_for(lambda: daemon.metric("pvedge_device_connected", device="gx") == 0)
    assert daemon.healthy()
    gx.start()
    back = time.time()
    wait_for(
        lambda: datetime.fromisoformat(client.json("pvedge/home/+/state")[-1]["time"]).timestamp() > back
    )
    assert daemon.stop() == 0


def test_a_daemon_with_no_device_loads_none_of_this():
    code = "import sys, pvedge.commands.daemon.run; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True
    ).stdout.split()
    assert "pvedge.daemon.loop" in loaded
    assert not {"pvedge.sources.devices.device", "pvedge.outputs.home_assistant", "sunspec2"} & set(loaded)


def test_a_daemon_that_is_far_behind_leaves_a_gap_rather_than_misdate(broker, client, cleanup, monkeypatch):
    monkeypatch.setattr(device_listener, "MAX_QUEUED", 1)
    monkeypatch.setattr(device_listener, "MAX_WAIT_S", 0.1)
    listener = device_listener.DeviceListener(MqttSettings(port=broker.port), ["pv"], 100, lambda: None)
    cleanup.callback(listener.close)
    wait_for(lambda: listener.subscribed)
    client.publish("pv", "first")
    wait_for(lambda: len(listener.queue) == 2)
    client.publish("pv", "during the gap")
    assert [message and message.payload for message, _ in listener.queue] == [b"first", None]
    listener.queue.clear()
    wait_for(lambda: listener.subscribed)
    client.publish("pv", "after")
    assert wait_for(lambda: listener.queue)[0][0].payload == b"after"
