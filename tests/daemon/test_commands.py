import csv
import gzip
import json
import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from pvedge.mqtt.embedded_broker import embedded_broker
from pvedge.settings import MqttSettings
from pvedge.sources.simulator import Fault, simulate
from tests.harness import PVEDGE, ROOT, Server, clean_environment, free_port, http_get, pvedge


def at(broker):
    return {"PVEDGE_MQTT__PORT": str(broker.port)}


@pytest.mark.external
def test_the_demo_has_a_past_and_shows_a_fault_raised_and_cleared(tmp_path):
    with Server(tmp_path) as demo:
        # A port is named so that the test leaves the machine's usual ones alone.
        ports = {"PVEDGE_MQTT__PORT": str(free_port()), "PVEDGE_HTTP__PORT": "0"}
        demo.spawn(
            [*PVEDGE, "demo", "--speed", "900"],
            cwd=ROOT,
            env=clean_environment(TMPDIR=str(tmp_path), **ports),
        )
        demo.wait_until(lambda: "outage CLEARED" in demo.log(), "the fault cleared", timeout=120)
        port = re.search(r"Open http://127.0.0.1:(\d+)", demo.log())[1]
        past = json.loads(http_get(port, "/api/v1/incidents?to=2021-08-19"))
        assert demo.stop() == 0
    assert {"snow", "string_open", "low_current", "low_voltage"} <= {incident["cause"] for incident in past}
    assert "outage RAISED at 10:1" in demo.log()
    assert re.search(r"10:45  measured +-?\d W  expected +\d{3,4} W .* fault", demo.log())
    assert "Traceback" not in demo.log()
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


def test_the_embedded_broker_takes_a_free_port_if_the_usual_one_is_taken(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(MqttSettings, "address", taken.getsockname())
        with embedded_broker(MqttSettings(embedded=True)) as settings:
            assert settings.port != taken.getsockname()[1]
            socket.create_connection(("127.0.0.1", settings.port)).close()


def test_simulate_to_a_file_and_publish_it(tmp_path, broker, client):
    path = tmp_path / "plant.csv.gz"
    options = ["--hours", 13, "--step", 60, "--strings", 2, "--fault", "outage:12:0.5"]
    assert pvedge("simulate", *options, "--out", path).returncode == 0
    with gzip.open(path, "rt") as file:
        rows = list(csv.DictReader(file))
    truth = simulate(hours=13, faults=[Fault("outage", 12, 0.5)]).values["p_ac"].tolist()
    assert [float(row["p_ac"]) for row in rows[::2]] == truth
    assert float(rows[2 * 730 + 1]["p_ac"]) > 100 > truth[730]

    done = pvedge("publish", path, "--site", "farm", "--rate", 5000, **at(broker))
    assert "Published 1560 readings" in done.stdout
    published = client.wait("pvedge/farm/string1/reading", 780)
    assert [reading["p_ac"] for reading in published] == truth
    assert published[60]["time"] == "2025-06-01T01:00:00+00:00"


def test_simulate_live(broker, client):
    began = int(time.time())
    assert pvedge("simulate", "--hours", 2 / 3600, **at(broker)).returncode == 0
    first, second = (
        datetime.fromisoformat(r["time"]).timestamp() for r in client.wait("pvedge/+/+/reading", 2)
    )
    assert began <= first == second - 1 < time.time()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--fault", "fire:1"], "no fault is called 'fire'"),
        (["--sky", "fog"], "'fog' is not one of: clear"),
        (["--start", "June"], "June"),
        (["--latitude", "100"], "latitude is from -90 to 90"),
    ],
)
def test_simulate_explains_a_mistake_and_writes_nothing(tmp_path, arguments, message):
    done = pvedge("simulate", "--out", tmp_path / "out.csv", *arguments)
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert not (tmp_path / "out.csv").exists()


def test_check_lists_the_strings_and_what_each_lacks(tmp_path, broker, client):
    (tmp_path / "pvedge.toml").write_text("[sites.farm.strings.typo]\np_mp = 900")
    client.publish("pvedge/_gateway/shed", "online", retain=True)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            pvedge, "check", "--seconds", 2, "--config", tmp_path / "pvedge.toml", **at(broker)
        )
        while not running.done():
            now = time.time()
            client.publish("pvedge/farm/weather", {"time": now, "poa_global": 800, "temp_air": 20})
            client.publish("pvedge/farm/east/reading", {"time": now, "v_dc": 300, "i_dc": 5})
            client.publish("pvedge/roof/a/reading", json.dumps({"p_ac": 900, "temp_air": -127}), qos=0)
            time.sleep(0.1)
    done = running.result()
    assert done.returncode == 1
    assert "The daemon 'shed' is online" in done.stdout
    assert "heard, with v_dc, i_dc\n" in done.stdout
    roof = done.stdout.partition("roof/a: ")[2]
    for text in (
        "lacks: poa_global",
        "lacks: v_dc",
        "QoS 0",
        "temp_air is impossible",
        "arrival time is used",
    ):
        assert text in roof
    assert "farm/typo: in the settings, but not heard" in done.stdout


def test_check_with_no_broker():
    done = pvedge("check", PVEDGE_MQTT__PORT=str(free_port()))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "cannot reach the broker at 127.0.0.1" in done.stderr
