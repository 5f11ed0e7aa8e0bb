"""The installed broker: passwords, TLS, access control, persistence, and a bridge to it."""

import signal
import subprocess
import time

import pytest

from tests.daemon.plant import PHYSICS, day, into_the_outage, wait_taken
from tests.deploy.conftest import add_user
from tests.firmware.rig import SETTINGS, Bench, Board
from tests.firmware.test_daemon import a_morning
from tests.harness import ROOT, Client, Daemon, Mosquitto, pvedge, wait_for


@pytest.fixture
def login(root):
    return lambda user, *role: {"username": user, "password": add_user(root, user, *role)}


def tls_settings(broker, user):
    return {
        "PVEDGE_MQTT__PORT": str(broker.tls_port),
        "PVEDGE_MQTT__TLS": "true",
        "PVEDGE_MQTT__CA_FILE": str(broker.certificate),
        "PVEDGE_MQTT__USERNAME": user["username"],
        "PVEDGE_MQTT__PASSWORD": user["password"],
    }


def test_each_client_is_confined_to_its_own_topics(installed_broker, login):
    roles = {
        "node": login("east", "node", "farm", "east"),
        "weather": login("mast", "weather", "farm"),
        "owner": login("me", "owner"),
    }
    admin = login("admin", "daemon")
    broker = installed_broker.start()
    leaves = [
        "reading",
        "state",
        "alarms",
        "relearn",
        "pause",
        "node/status",
        "node/fallback",
        "node/time",
        "node/weights",
    ]
    topics = [f"pvedge/{path}/{leaf}" for path in ("farm/east", "farm/west", "roof/east") for leaf in leaves]
    topics += ["pvedge/farm/weather", "pvedge/roof/weather", "pvedge/_gateway/shed", "pvedge/farm/resume"]
    with Client(broker.port, "pvedge/#", **admin) as everything:
        for role, user in roles.items():
            with Client(broker.node_port, **user) as client:
                for topic in topics:
                    client.publish(topic, role)
        with Client(broker.node_port, "#", **roles["node"]) as node:
            for topic in [*topics, "pvedge/farm/east/node/time"]:
                everything.publish(topic, "daemon")
            wait_for(lambda: len(node.raw("pvedge/farm/east/node/time")) == 2)

    def written_by(role):
        return [m.topic.removeprefix("pvedge/") for m in everything.messages if m.payload == role]

    assert written_by(b"node") == [
        f"farm/east/{leaf}" for leaf in ("reading", "node/status", "node/fallback")
    ]
    assert written_by(b"weather") == ["farm/weather"]
    assert written_by(b"owner") == [
        *(
            f"{path}/{leaf}"
            for path in ("farm/east", "farm/west", "roof/east")
            for leaf in ("relearn", "pause")
        ),
        "farm/resume",
    ]
    assert {m.topic for m in node.messages} == {"pvedge/farm/east/node/time", "pvedge/farm/east/node/weights"}


@pytest.mark.parametrize(
    "words",
    [
        "east node farm #",
        "east node farm a/b",
        "../dtu device solar",
        "dtu device +",
        "dtu device pvedge/roof",
    ],
)
def test_a_name_cannot_widen_the_rules(root, words):
    with pytest.raises(subprocess.CalledProcessError):
        add_user(root, *words.split())


def test_a_plug_reaches_home_assistant_within_the_rules(installed_broker, login, tmp_path, cleanup):
    user, owner = login("admin", "daemon"), login("me", "owner")
    plug = login("plug", "device", "tele/plug", "stat/plug/")
    broker = installed_broker.start()
    config = 'home_assistant = true\n[devices.shed]\npreset = "tasmota"\nbase = "plug"\nsite = "roof"'
    daemon = cleanup.enter_context(
        Daemon(tmp_path / "daemon", 0, config, **tls_settings(broker, user))
    ).start()
    daemon.wait_metric("pvedge_device_connected", 1)
    home = cleanup.enter_context(Client(broker.port, "pvedge/#", "homeassistant/#", **owner))
    everything = cleanup.enter_context(Client(broker.port, "#", **user))
    with Client(broker.port, **plug) as device:
        for topic in ("tele/other/SENSOR", "pvedge/roof/shed/reading", "stat/plug/x", "tele/plug/SENSOR"):
            device.publish(topic, {"ENERGY": {"Power": 310}})
    assert home.wait("pvedge/roof/shed/summary")[0]["power"] == 310
    assert home.wait("homeassistant/device/+/config")
    wait_for(lambda: everything.raw("tele/plug/SENSOR"))
    assert [m.topic for m in everything.messages if b"ENERGY" in m.payload] == [
        "stat/plug/x",
        "tele/plug/SENSOR",
    ]


def test_the_firmware_has_all_that_it_needs_within_its_rules(installed_broker, login, tmp_path, cleanup):
    user, node = login("admin", "daemon"), login("east", "node", "roof", "east")
    broker, board = installed_broker.start(), cleanup.enter_context(Board(tmp_path))
    daemon = cleanup.enter_context(Daemon(tmp_path / "daemon", 0, PHYSICS, **tls_settings(broker, user)))
    bench = cleanup.enter_context(Bench(board, broker.port, **user))
    bench.gateway_present = False
    daemon.start()
    morning = a_morning(ending=int(time.time()) - 60)
    bench.client.send(morning)
    wait_taken(daemon, morning)
    board.sense(**morning[-1].values)
    board.configure(**SETTINGS, port=broker.node_port, **node)
    board.command("pace", 100)
    wait_for(lambda: len(bench.messages("state")) > len(morning), "readings dated by the daemon's time")
    wait_for(lambda: bench.messages("node/status")[-1]["weights"] != "general", "the string's weights")
    daemon.stop()
    board.command("pace", 0)
    bench.run_until(lambda: bench.messages("node/fallback"), limit_s=180)


def test_over_tls_a_long_queue_outlives_a_restart_of_the_broker(installed_broker, login, tmp_path):
    user, node = login("admin", "daemon"), login("east", "node", "farm", "east")
    broker, readings = installed_broker.start(), day(step=10)
    with Daemon(tmp_path / "daemon", 0, PHYSICS, **tls_settings(broker, user)).start() as daemon:
        daemon.stop()
        with Client(broker.node_port, session="pvedge-test", **node) as client:  # the daemon's own client id
            client.send(readings)
        broker.stop()
        broker.start()
        daemon.start()
        daemon.wait_metric("pvedge_readings_total", len(readings))
        assert (len(readings), daemon.metric("pvedge_rejected_total")) == (3600, 0)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"PVEDGE_MQTT__PASSWORD": "wrong-secret"}, "refused: Not authorized"),
        ({"PVEDGE_MQTT__USERNAME": "", "PVEDGE_MQTT__PASSWORD": ""}, "refused: Not authorized"),
        ({"PVEDGE_MQTT__CA_FILE": ""}, "certificate verify failed"),
        ({"PVEDGE_MQTT__CA_FILE": "", "PVEDGE_MQTT__TLS": ""}, "is mqtt.tls right"),
        ({"PVEDGE_MQTT__CA_FILE": str(ROOT / "Makefile")}, "setting mqtt.ca_file: "),
    ],
    ids=["password", "anonymous", "untrusted", "plain", "no certificate"],
)
def test_check_explains_a_broker_that_it_cannot_use(installed_broker, login, mistake, message):
    user = login("me", "owner")
    done = pvedge("check", **tls_settings(installed_broker.start(), user) | mistake)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert "wrong-secret" not in done.stderr


def test_a_client_certificate(root, tmp_path):
    certificate, key = (root / f"etc/mosquitto/pvedge/server.{kind}" for kind in ("crt", "key"))
    config = f"cafile {certificate}\ncertfile {certificate}\nkeyfile {key}\n"
    with Mosquitto(tmp_path, config + "require_certificate true\nallow_anonymous true\n").start() as broker:
        values = {"PORT": broker.port, "TLS": "true", "CA_FILE": certificate}
        settings = {f"PVEDGE_MQTT__{name}": str(value) for name, value in values.items()}
        assert pvedge("check", **settings).returncode == 2
        settings |= {"PVEDGE_MQTT__CERT_FILE": str(certificate), "PVEDGE_MQTT__KEY_FILE": str(key)}
        assert "Connected to" in pvedge("check", "--seconds", 0.1, **settings).stdout


def bridged_site(central, password, folder):
    bridge = (ROOT / "deploy/mosquitto/bridge.conf").read_text().replace("SITE", "farm")
    bridge = bridge.replace("CENTRAL:8883", f"127.0.0.1:{central.tls_port}").replace("PASSWORD", password)
    bridge = bridge.replace("/etc/mosquitto/pvedge/central.crt", str(central.certificate))
    return Mosquitto(folder, "allow_anonymous true\npersistence true\n" + bridge)


def status_at(broker, **user):
    with Client(broker.port, "pvedge/_gateway/farm", **user) as client:
        return wait_for(lambda: client.messages)[0].payload


def test_a_site_is_online_at_the_centre_only_while_its_daemon_and_its_link_are_up(
    installed_broker, login, tmp_path, cleanup
):
    def wait_status(status):
        wait_for(lambda: status_at(central, **owner) == status, status)

    password, owner = login("farm", "site", "farm")["password"], login("me", "owner")
    central = installed_broker.start()
    site = cleanup.enter_context(bridged_site(central, password, tmp_path / "site")).start()
    daemon = cleanup.enter_context(Daemon(tmp_path / "daemon", site.port, name="farm")).start()
    wait_status(b"online")

    with Client(site.port, "pvedge/_gateway/farm") as local:
        central.stop()
        wait_for(lambda: local.raw("#")[-2:] == [b"0", b"online"], "the site's own status to be put back")
        central.start()
        wait_for(lambda: local.raw("#")[-2:] == [b"1", b"online"], "the link")
    wait_status(b"online")

    central.process.send_signal(signal.SIGSTOP)  # so that the site is left with a status to send
    daemon.stop()
    daemon.start()
    site.process.send_signal(signal.SIGUSR1)  # saves it, but it must not come back with the power
    wait_for(lambda: (site.folder / "mosquitto.db").exists())
    site.kill()
    daemon.kill()
    central.process.send_signal(signal.SIGCONT)
    wait_status(b"0")
    office = cleanup.enter_context(Client(central.port, "pvedge/farm/weather", **owner))
    site.start()
    wait_status(b"1")
    with Client(site.port) as device:
        device.publish("pvedge/farm/weather", {"ghi": 1})
    office.wait("pvedge/farm/weather")  # so the bridge has sent all that it had kept
    assert status_at(central, **owner) == b"1"
    daemon.start()
    wait_status(b"online")
    daemon.stop()
    wait_status(b"offline")


def test_a_bridge_carries_a_sites_alarms_over_an_outage_of_the_link(
    installed_broker, login, tmp_path, cleanup
):
    password, owner = login("farm", "site", "farm")["password"], login("me", "owner")
    central = installed_broker.start()
    site = cleanup.enter_context(bridged_site(central, password, tmp_path / "site")).start()
    daemon = cleanup.enter_context(Daemon(tmp_path / "daemon", site.port, PHYSICS, name="farm")).start()
    device = cleanup.enter_context(Client(site.port))
    office = cleanup.enter_context(Client(central.port, "pvedge/#", session="office", **owner))
    wait_for(lambda: office.raw("pvedge/_gateway/farm"))

    central.stop()
    device.send(into_the_outage()[0])
    daemon.wait_metric("pvedge_open_alarms", 1)
    central.start()
    assert office.wait("pvedge/farm/east/event")[0]["kind"] == "outage"
    assert len(office.wait("pvedge/farm/east/reading", 330)) == 330
    office.publish("pvedge/farm/east/forget", "now")
    wait_for(lambda: office.json("pvedge/farm/east/event")[-1]["end"])
    assert daemon.metric("pvedge_rejected_total") == 0  # nothing came back round
