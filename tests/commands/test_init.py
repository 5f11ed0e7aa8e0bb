import os
import pty
import subprocess
import tomllib

import pytest

from pvedge.settings import load_settings
from tests.harness import PVEDGE, ROOT, Client, Mosquitto, clean_environment, free_port, pvedge
from tests.sources.discovery import bridges
from tests.sources.sunspec.modbus import ModbusServer, device, inverter, mppt


def retain(client, messages):
    for topic, payload in messages.items():
        client.publish(topic, payload, retain=True)


def init(port, out, *arguments):
    return pvedge("init", "--out", out, "--broker", f"127.0.0.1:{port}", "--seconds", 1, *arguments)


def test_it_tells_what_it_took_and_left_and_overwrites_nothing(tmp_path, broker, client):
    out = tmp_path / "pvedge.toml"
    assert (init(broker.port, out).returncode, out.exists()) == (1, False)
    retain(client, bridges.deye())
    done = init(broker.port, out)
    assert done.returncode == 0, done.stderr
    assert "home/deye-pv1: v_dc 31.5 V, i_dc 8 A, p_dc 252 W" in done.stdout
    assert "Phase1 Voltage" in done.stdout.partition("Left of Deye")[2]
    settings = load_settings(out)
    assert (list(settings.devices), settings.mqtt.port) == (["deye-pv1"], broker.port)

    before = out.read_text()
    retain(client, bridges.grott())
    done = init(broker.port, out)
    assert (done.returncode, out.read_text()) == (2, before)
    assert "--update" in done.stderr
    assert init(broker.port, out, "--update").returncode == 0
    assert out.read_text().startswith(before)
    assert out.read_text().count("[devices.deye-pv3]") == 1
    assert list(load_settings(out).devices) == ["deye-pv1", "nco7410-pv1"]


def test_a_sunspec_inverter_needs_no_broker(tmp_path, cleanup):
    server = cleanup.enter_context(ModbusServer({126: device(inverter(3000), mppt((400, 5), (300, 4)))}))
    out, no_broker, address = tmp_path / "pvedge.toml", free_port(), f"127.0.0.1:{server.port}/126"
    for wrong, why in (("a b", "--sunspec takes"), (f"127.0.0.1:{free_port()}", "Modbus TCP switched on")):
        done = init(no_broker, out, "--sunspec", wrong)
        assert (done.returncode, why in done.stderr, out.exists()) == (2, True, False)
    done = init(no_broker, out, "--sunspec", address, "--sunspec", address)
    assert "home/inverter-2: v_dc 300 V, i_dc 4 A, p_dc 1200 W" in done.stdout, done.stderr
    settings = load_settings(out)
    assert settings.mqtt.embedded
    assert [(it.port, it.unit) for it in settings.devices.values()] == [(server.port, 126)]
    done = pvedge("check", "--config", out)
    assert (done.returncode, "home/inverter-1: 1 heard" in done.stdout) == (0, True)


def test_in_a_terminal_it_asks_and_keeps_the_installed_settings(tmp_path, broker, client, phone):
    retain(client, bridges.deye())
    out = tmp_path / "pvedge.toml"
    installed = (ROOT / "deploy/pvedge.toml").read_text().splitlines()
    kept = [line for line in installed if not line.startswith(("username", "password_file"))]
    out.write_text("\n".join(kept))
    out.chmod(0o644)
    # Add to it; the broker, with no user; the unused input; the location, twice; the URL, twice.
    answers = ["y", f"127.0.0.1:{broker.port}", "", "y", "Vienna", "48.2, 16.4", "my phone", phone.url]
    keyboard, terminal = pty.openpty()
    os.write(keyboard, "".join(f"{answer}\n" for answer in answers).encode())
    command = [*PVEDGE, "init", "--out", out, "--seconds", "1", "--broker", f"127.0.0.1:{free_port()}"]
    done = subprocess.run(
        command, stdin=terminal, stdout=terminal, env=clean_environment(), cwd=ROOT, timeout=60
    )
    print(os.read(keyboard, 65_536).decode())
    os.close(keyboard)
    os.close(terminal)
    assert done.returncode == 0
    table = tomllib.loads(out.read_text())
    assert table["notify"] == [phone.url]
    assert table["sites"] == {"home": {"latitude": 48.2, "longitude": 16.4}}
    assert table["mqtt"] == {"host": "127.0.0.1", "port": broker.port}
    assert list(table["devices"]) == ["deye-pv1", "deye-pv3"]
    assert set(kept) <= set(out.read_text().splitlines())
    assert not out.stat().st_mode & 0o007


@pytest.mark.external
def test_a_device_is_found_behind_1500_retained_announcements(tmp_path, cleanup):
    broker = cleanup.enter_context(Mosquitto(tmp_path / "broker", "allow_anonymous true\n")).start()
    client = cleanup.enter_context(Client(broker.port))
    others = {f"homeassistant/sensor/a{number}/config": "{}" for number in range(1500)}
    for topic, payload in (others | bridges.deye()).items():
        client.publish(topic, payload, retain=True)
    done = pvedge(
        "init", "--out", tmp_path / "a.toml", "--broker", f"127.0.0.1:{broker.port}", "--seconds", 3
    )
    assert "Took Deye" in done.stdout
