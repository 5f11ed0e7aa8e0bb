import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from pvedge.commands._mqtt import connect
from pvedge.errors import UserError
from pvedge.sources.devices.clock import Arrival
from pvedge.sources.devices.diagnosis import Diagnosis
from tests.harness import Mosquitto, pvedge, tool
from tests.sources.devices import feeds
from tests.sources.devices.live import ALL_PRESETS, VICTRON, poll, start_gx
from tests.sources.devices.rig import NOON, Rig


def check(tmp_path, broker, config, meanwhile):
    (tmp_path / "check.toml").write_text(config)
    arguments = ("check", "--seconds", 4, "--config", tmp_path / "check.toml")
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(pvedge, *arguments, PVEDGE_MQTT__PORT=str(broker.port))
        while not running.done():
            meanwhile()
            time.sleep(0.3)
    return running.result()


def test_check_lists_what_devices_give(tmp_path, cleanup, broker, client):
    gx, _ = start_gx(tmp_path, cleanup)
    done = check(tmp_path, broker, ALL_PRESETS + VICTRON.format(gx.port), lambda: poll(client))
    assert done.returncode == 0, done.stdout + done.stderr
    for text in (
        "home/west: ",
        "latest: v_dc 31, i_dc 6, p_dc 186",
        "latest: v_dc 80, p_dc 400",
        "ghi 812.5",
    ):
        assert text in done.stdout


@pytest.mark.parametrize(
    ("table", "hints"),
    [
        (
            'preset = "opendtu"\nbase = "dtu"',
            ["nothing came on 'dtu/{name}/{input}/voltage'", "base = 'solar'"],
        ),
        ('preset = "tasmota"\nbase = "plug"\nchannel = 1', ["not found at ENERGY.Power.1", "'ENERGY.Power'"]),
        ('fields.p_ac = "tele/plug/SENSOR"', ["p_ac is not a number", "'ENERGY.Power'"]),
        ('fields.i_dc = "shed/amps/state"', ["nearest topics on the broker are 'shed/sensor/amps/state'"]),
        ('fields.p_ac = "old/power"', ["p_ac came only retained"]),
    ],
)
def test_a_mapping_that_finds_nothing_is_explained(table, hints):
    diagnosis = Diagnosis("roof", Rig(table).settings.devices["roof"], lambda _: None)
    live = [*feeds.opendtu("1141", NOON, [(32, 8)]), *feeds.tasmota("", 410), ("shed/sensor/amps/state", "2")]
    for topic, payload in [("old/power", "5"), *live]:
        diagnosis.take(topic, payload.encode(), topic == "old/power", Arrival(0, NOON))
    report = "\n".join(diagnosis.report([topic for topic, _ in live]))
    assert [hint for hint in hints if hint not in report] == []


def test_check_fails_for_a_device_that_is_not_heard(tmp_path, broker, client):
    done = check(
        tmp_path, broker, ALL_PRESETS.replace('"ahoydtu"', '"ahoydtu", base = "x"'), lambda: poll(client)
    )
    assert done.returncode == 1
    assert "devices.ahoy: 0 readings" in done.stdout
    assert "base = 'inverter'" in done.stdout


@pytest.mark.external
def test_a_secured_gx_device_needs_its_password_and_its_pinned_certificate(tmp_path, cleanup):
    def run(name, arguments):
        command = [tool(name), *arguments.split()]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout

    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key"
    run("openssl", f"req -x509 {key} -subj /CN=venus.local -out crt")
    run("mosquitto_passwd", "-b -c passwords pvedge secret")
    printed = run("openssl", "x509 -in crt -noout -fingerprint -sha256").strip()
    pin = printed.split("=")[1].replace(":", "").lower()
    gx = cleanup.enter_context(
        Mosquitto(tmp_path, "certfile crt\nkeyfile key\npassword_file passwords\n")
    ).start()

    def attempt(more):
        table = f'preset = "victron"\nbase = "c0"\nmqtt = {{ port = {gx.port}, tls = true, {more} }}'
        with connect(Rig(table).settings.devices["roof"].mqtt) as connection:
            return connection.subscribed

    with pytest.raises(UserError, match=f'set mqtt.fingerprint = "{pin}"'):
        attempt('password = "secret"')
    with pytest.raises(UserError, match=f"has the fingerprint {pin}, not mqtt.fingerprint"):
        attempt(f'password = "secret", fingerprint = "{"0" * 64}"')
    assert "New client connected" not in gx.log()  # so the password was not sent
    with pytest.raises(UserError, match="refused"):
        attempt(f'password = "wrong", fingerprint = "{pin}"')
    assert attempt(f'password = "secret", fingerprint = "{printed}"')
