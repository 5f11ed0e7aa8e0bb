"""The daemon's ordinary work, against a real Mosquitto."""

import subprocess
import time
import urllib.error

import pytest

from pvedge.outputs.metrics import REJECTION_REASONS
from pvedge.sources.simulator import Fault
from tests.daemon.plant import (
    ALARMS,
    EVENT,
    PHYSICS,
    READING,
    STATE,
    day,
    energy_wh,
    into_the_outage,
    undisturbed,
    wait_taken,
    with_site_weather,
)
from tests.harness import ROOT, Client, Daemon, free_port, http_get, patched, pvedge, tool, wait_for


def retained(broker, topic):
    with Client(broker.port, topic) as late:
        return wait_for(lambda: late.raw(topic))[0]


def test_a_day_with_an_outage(broker, client, start_daemon):
    daemon = start_daemon()
    assert wait_for(lambda: client.raw("pvedge/_gateway/test")) == [b"online"]
    first, rest = into_the_outage()
    client.send(first)
    samples = client.wait(STATE, len(first))
    assert samples[0] == {
        **{"time": "2025-06-01T07:00:00+00:00", "site": "farm", "string": "east"},
        **{"state": "learning", "model": None, "reason": "no_reference", **first[0].values},
    }
    assert samples[280]["state"] == "ok"
    assert samples[280]["i_dc_expected"] == pytest.approx(samples[280]["i_dc"], rel=0.03)
    assert samples[-1]["state"] == "fault"
    raised = client.wait(EVENT)[0]
    assert (raised["kind"], raised["severity"], raised["end"]) == ("outage", "fault", None)
    assert raised["start"][11:15] in ("11:5", "12:0")
    wait_for(lambda: raised["id"].encode() in retained(broker, ALARMS))

    assert daemon.metric("pvedge_alarm", kind="outage", severity="fault", string="east") == 1
    assert daemon.metric("pvedge_deviation_ratio") == pytest.approx(-1, abs=0.01)
    assert daemon.metric("pvedge_dc_voltage_volts") == first[-1].values["v_dc"]
    assert daemon.metric("pvedge_expected_ac_power_watts") == samples[-1]["p_ac_expected"]
    assert 0 < daemon.metric("pvedge_model_error_ratio") < 0.05
    assert "farm/east: fault\n    outage: " in http_get(daemon.http_port, "/")
    scrape = http_get(daemon.http_port, "/metrics")
    lint = subprocess.run(
        [tool("promtool"), "check", "metrics"], input=scrape, text=True, capture_output=True
    )
    assert (lint.returncode, lint.stdout + lint.stderr) == (0, "")
    manual = (ROOT / "docs/metrics.md").read_text() + (ROOT / "docs/mqtt.md").read_text()
    names = [
        line.split()[2].removeprefix("pvedge_") for line in scrape.splitlines() if line.startswith("# TYPE")
    ]
    assert [n for n in [*names, *REJECTION_REASONS] if f"`{n}`" not in manual and "process" not in n] == []

    client.send(rest)
    ended = wait_for(lambda: [event for event in client.json(EVENT) if event["end"]])[0]
    assert (ended["id"], ended["end"][11:15]) == (raised["id"], "13:0")
    assert ended["lost_wh"] == pytest.approx(2400, rel=0.1)
    wait_for(lambda: retained(broker, ALARMS) == b"[]")
    wait_taken(daemon, rest)
    assert energy_wh(daemon) == pytest.approx(undisturbed(first + rest).status("farm", "east").energy_wh)
    assert daemon.metric("pvedge_lost_energy_joules_total") / 3600 == pytest.approx(2400, rel=0.1)
    assert daemon.metric("pvedge_latency_seconds_count") == daemon.metric("pvedge_readings_total") == 600

    promoted = daemon.metric("pvedge_trainings_total", result="promoted")
    assert daemon.stop() == 0
    assert daemon.log().count(", promoted: ") >= promoted > 0
    assert retained(broker, "pvedge/_gateway/test") == b"offline"


def test_a_backlog_meets_the_weather_of_its_own_time(client, start_daemon):
    daemon = start_daemon(PHYSICS)
    daemon.stop()
    east = day()
    client.send(with_site_weather(east, day(string="west")))
    daemon.start()
    for string in ("east", "west"):
        samples = client.wait(f"pvedge/farm/{string}/state", len(east))
        assert [sample["poa_global"] for sample in samples] == [r.values["poa_global"] for r in east]
        assert samples[20]["model"] == "physics"  # the backlog waited for it
        assert samples[300]["state"] == "ok"


def test_bad_input_is_counted_and_skipped(client, start_daemon):
    client.publish(READING, {"p_ac": 800}, retain=True)
    daemon = start_daemon()
    good = {"time": 1_750_000_000, "poa_global": 500, "v_dc": 300}
    for _ in range(30):  # more than a window of messages, should any go unacknowledged
        for payload in (b"\xff", b"", b"{", b"[]", {"watts": 1}):
            client.publish(READING, payload, wait=False)
    client.publish(READING, good)
    client.publish(READING, good)
    client.publish(READING, good | {"time": 1_749_999_999})
    client.publish(READING, b'{"time": 1750000001, "v_dc": 301, "i_dc": NaN, "p_ac": "x", "temp_air": -127}')
    client.publish("pvedge/farm//reading", good)
    client.publish(f"pvedge/farm/{'x' * 65}/reading", good)
    client.publish("pvedge/farm/west/relearn", "now")
    client.publish(READING, {"time": 5, "v_dc": 302})
    samples = client.wait(STATE, 3)
    assert [sample["v_dc"] for sample in samples] == [300, 301, 302]
    assert samples[1].keys() == {"time", "site", "string", "state", "model", "v_dc"}
    counts = {
        s.labels["reason"]: s.value for s in daemon.metrics() if s.name == "pvedge_rejected_total" and s.value
    }
    assert counts == {
        **dict.fromkeys(["not_utf8", "empty", "not_json", "not_an_object", "no_known_field"], 30),
        **dict.fromkeys(
            ["retained", "duplicate", "out_of_order", "missing", "not_a_number", "impossible"], 1
        ),
        **{"bad_name": 2, "unknown_string": 1},
    }
    assert daemon.metric("pvedge_arrival_times_total", reason="before_2000") == 1
    assert daemon.log().count("not UTF-8") == 1


def test_names_stay_text(client, start_daemon):
    daemon = start_daemon()
    names = ['"} 1\\', "..", "<script>alert(1)<", "=cmd()", "屋根\u00a01", "'; DROP TABLE parts;--", "%s{0}"]
    for name in names:
        client.publish(f"pvedge/{name}/{name}/reading", {"p_ac": 1})
    assert sorted(sample["string"] for sample in client.wait("pvedge/+/+/state", len(names))) == sorted(names)
    assert daemon.stop() == 0
    assert sorted(path.name for path in daemon.state_dir.iterdir()) == ["cache.db", "pvedge.db"]
    daemon.start()
    seen = [s.labels for s in daemon.metrics() if s.name == "pvedge_open_alarms"]
    assert sorted(labels["site"] for labels in seen) == sorted(names)
    assert "<script>alert(1)</<script>" in http_get(daemon.http_port, "/")
    with pytest.raises(urllib.error.HTTPError, match="404"):
        http_get(daemon.http_port, "/../state/pvedge.db")


def test_the_owner_has_a_string_relearned_and_then_forgotten(broker, client, start_daemon):
    daemon = start_daemon(PHYSICS)
    readings = day(faults=[Fault("covered", 12, 1, 0.5)])
    first, rest = readings[:330], readings[330:]
    client.send(first)
    wait_taken(daemon, first)
    port = {"PVEDGE_MQTT__PORT": str(broker.port)}

    daemon.stop()
    client.publish("pvedge/farm/east/relearn", "now", qos=0, retain=True)
    daemon.start()
    daemon.wait_metric("pvedge_rejected_total", 1, reason="retained")
    client.publish("pvedge/farm/east/relearn", b"", retain=True)
    daemon.wait_metric("pvedge_rejected_total", 1, reason="empty")
    assert daemon.metric("pvedge_open_alarms") == 1

    assert pvedge("relearn", "farm", "east", **port).returncode == 0
    daemon.kill()
    daemon.start()
    assert (daemon.metric("pvedge_open_alarms"), daemon.metric("pvedge_model_info")) == (0, None)
    assert wait_for(lambda: client.json(EVENT)[-1]["end"])
    client.send(rest[60:61])
    assert client.wait(STATE, len(first) + 1)[-1]["state"] == "learning"

    assert pvedge("forget", "farm", "east", **port).returncode == 0
    assert daemon.metric("pvedge_strings") == 0
    unknown = pvedge("forget", "farm", "east", **port)
    assert (unknown.returncode, "no daemon on this broker knows farm/east" in unknown.stderr) == (2, True)
    client.send(first[:1])
    daemon.wait_metric("pvedge_strings", 1)


@pytest.mark.external
def test_the_embedded_broker(tmp_path):
    port = free_port()
    with Daemon(tmp_path, port, PHYSICS + "[mqtt]\nembedded = true").start() as daemon:
        with Client(port, STATE, EVENT) as client:
            client.send(into_the_outage()[0])
            assert client.wait(EVENT)[0]["kind"] == "outage"
            assert len(client.wait(STATE, 330)) == 330
            # It speaks 3.1.1 alone, which another daemon has to find out for itself.
            with Daemon(tmp_path / "other", port, 'own_sites = ["roof"]', name="other").start() as other:
                client.send(day("roof")[:3])
                other.wait_metric("pvedge_readings_total", 3)
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.log()


def test_the_gateways_clock_steps_and_no_energy_is_invented(client, broker, tmp_path):
    offset = tmp_path / "offset"
    offset.write_text("0")
    clock = f"time.time = lambda: wall() + float(pathlib.Path({str(offset)!r}).read_text() or 0)"
    with Daemon(tmp_path / "daemon", broker.port) as daemon:
        daemon.start(command=patched(clock))
        began, sent = time.monotonic(), 0
        for step in (0, 60, 3 * 86_400, -86_400, -86_460):
            offset.write_text(str(step))
            for _ in range(3):
                client.publish(READING, {"poa_global": 900, "p_ac": 3600})
                client.wait(STATE, sent := sent + 1)
        assert 0 < energy_wh(daemon) <= time.monotonic() - began  # 3600 W is 1 Wh a second
        assert daemon.metric("pvedge_clock_steps_total") == 4
