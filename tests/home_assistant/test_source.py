"""The daemon against a real Home Assistant Core, with no broker. The plant is simulated."""

import json
import time
import tomllib

import pytest

from pvedge.readings import Reading, format_time
from pvedge.settings import load_settings
from pvedge.storage.durable import DurableMonitor
from tests.harness import Daemon, http_get, pvedge, wait_for
from tests.home_assistant.conftest import DAYS

HOUR = 3600


@pytest.fixture
def daemon(tmp_path, cleanup):
    daemon = cleanup.enter_context(Daemon(tmp_path / "daemon", ""))
    cleanup.callback(lambda: print(daemon.log()))
    return daemon


def api(daemon, path):
    return json.loads(http_get(daemon.http_port, f"/api/v1/{path}"))


def table(core, token_file=None):
    login = f'url = "{core.url}"\ntoken_file = "{token_file or core.token_file}"\n'
    strings = "".join(f'strings.pv{n}.p_dc = "sensor.katto_teho_{n}"\n' for n in (1, 2))
    return f'[devices.house]\npreset = "home_assistant"\n{login}repeat_seconds = 1\n{strings}'


def test_from_init_to_a_report_on_the_past_and_a_message_of_the_present(core, daemon):
    config = daemon.config_file
    done = pvedge(
        "init", "--home-assistant", core.url, "--token-file", core.token_file, "--out", config, "--update"
    )
    assert done.returncode == 0, done.stderr
    assert "disabled" in done.stdout and "sensor.katto_eristys" in done.stdout
    written = tomllib.loads(config.read_text())
    assert (written["timezone"], written["language"], written["currency"]) == ("Europe/Vienna", "de", "CHF")
    assert written["sites"]["home"] == {"latitude": 5, "longitude": core.house.longitude}
    assert {name: len(it) for name, it in written["devices"]["house"]["strings"].items()} == {
        "katto-pv1": 3,
        "katto-pv2": 3,
    }
    checked = pvedge("check", "--config", config, PVEDGE_STATE_DIR=str(daemon.state_dir))
    assert checked.returncode == 0 and "home/katto-pv2: 1 heard" in checked.stdout

    config.write_text(
        config.read_text()
        .replace('# notify = ["phone', 'notify = ["phone')
        .replace("repeat_seconds = 10", "repeat_seconds = 2")
    )
    told = len(core.phone())
    daemon.start(timeout=600)
    [past] = [it for it in api(daemon, "incidents") if it["severity"] == "fault"]
    assert (past["strings"], past["kind"]) == (["katto-pv1"], "outage") and past["end"]
    first_day = format_time(time.time() - (DAYS - 2) * 24 * HOUR)[:10]
    assert len(api(daemon, f"intervals?string=katto-pv1&to={first_day}")) > 24
    daemon.wait_metric("pvedge_readings_total", 20)
    for name in ("virta", "teho"):
        core.set(f"sensor.katto_{name}_1", 0)

    def sibling_moves():
        for entity in (it for it in core.house.entities if it.id.endswith(("virta_2", "teho_2"))):
            core.set(entity.id, entity.means[-24:].max() * (0.9 + time.time() % 7 / 100))
        time.sleep(1)
        return core.phone()[told:]

    [message] = daemon.wait_until(sibling_moves, "the message came", 600)
    assert message["title"] == "Ausfall bei home, katto-pv1"
    assert daemon.stop() == 0 and core.token_file.read_text() not in daemon.log()


def test_it_waits_for_home_assistant_and_survives_its_restart(core, daemon):
    core.stop()
    daemon.config_file.write_text(table(core))
    daemon.start()
    wait_for(lambda: "Home Assistant (house)" in http_get(daemon.http_port, "/", Accept="text/html"))
    core.start()
    daemon.wait_until(
        lambda: f"Imported {DAYS + 1} days" in daemon.log() and daemon.healthy(), "the import", 600
    )
    daemon.wait_metric("pvedge_readings_total", 6)
    core.stop()
    wait_for(lambda: daemon.metric("pvedge_device_connected") == 0)
    time.sleep(2)
    count = daemon.metric("pvedge_readings_total")
    time.sleep(3)
    assert daemon.metric("pvedge_readings_total") == count  # nothing is held
    core.start()
    daemon.wait_metric("pvedge_readings_total", count + 6)


def test_a_gap_is_filled_and_its_faults_are_not_sent(core, daemon):
    """The daemon last ran 110 days ago, before the outage."""
    daemon.config_file.write_text(f'{table(core)}notify = ["phone"]\n')
    settings = load_settings(daemon.config_file).model_copy(update={"state_dir": daemon.state_dir})
    durable, house, told = DurableMonitor(settings, 0), core.house, len(core.phone())
    for hour in range(24 * 270, 24 * 290):
        own = (
            Reading("home", f"pv{n + 1}", house.starts[hour] + HOUR / 2, {"p_dc": it[2][hour]})
            for n, it in enumerate(house.inputs)
        )
        for reading in durable.monitor.in_rounds(own):
            durable.observe(reading)
    durable.close(0)
    daemon.start()
    daemon.wait_metric("pvedge_readings_total", 2 * 24 * 110 + 40, timeout=300)
    assert daemon.metric("pvedge_energy_joules_total", string="pv2") / HOUR == pytest.approx(
        house.inputs[1][2][24 * 270 :].sum(), rel=0.01
    )
    assert [it["kind"] for it in api(daemon, "incidents") if it["severity"] == "fault"] == ["outage"]
    assert core.phone()[told:] == []


def test_a_refused_token_is_tried_once_and_a_new_one_is_taken_up(core, daemon, tmp_path):
    (token := tmp_path / "token").write_text("not-a-token-of-this-house\n")
    daemon.config_file.write_text(table(core, token))
    failures = core.log().count("invalid authentication")
    daemon.start()
    wait_for(lambda: "it refuses the token" in http_get(daemon.http_port, "/", Accept="text/html"))
    time.sleep(10)
    assert (
        core.log().count("invalid authentication") - failures,
        daemon.log().count("refuses the token"),
    ) == (1, 1)
    assert "not-a-token" not in daemon.log()
    token.write_text(core.token_file.read_text())
    daemon.wait_until(lambda: "Imported" in daemon.log(), "the history was imported", 600)
