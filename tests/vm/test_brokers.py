"""First installs beside each kind of broker, in one guest that is cleared before each."""

import shlex

import pytest

from tests.sources.discovery import bridges
from tests.vm.gateway import INSTALL

MINE = "/etc/mosquitto/conf.d/mine.conf"
# Mosquitto's program under another name and unit, as a container would run it.
START_OTHER = """
    printf 'listener 1883\\nallow_anonymous true\\nuser nobody\\n' >/srv/other.conf
    systemd-run --quiet --unit other --service-type notify /srv/other-broker -c /srv/other.conf
"""


@pytest.fixture(scope="module")
def machine(boot, upgrade):
    with boot(upgrade.disks["users"]) as guest:
        guest.run("systemctl stop pvedge; cp /usr/sbin/mosquitto /srv/other-broker")
        guest.run(f"mv /opt/pvedge/{upgrade.old} /srv/old")
        yield guest


@pytest.fixture
def guest(machine):
    """With no pvedge, but with the environment that was built for this checkout."""
    machine.run(f"""
        systemctl stop other 2>/dev/null || true
        mv /opt/pvedge/releases /srv/kept
        rm -f {MINE}
        {INSTALL} --uninstall --purge
        mkdir /opt/pvedge; mv /srv/kept /opt/pvedge/releases
    """)
    return machine


def fingerprint(guest):
    """Changes if Mosquitto's files are touched, or if it is restarted."""
    return guest.run(
        "find /etc/mosquitto -type f -exec md5sum {} +; systemctl show -P InvocationID mosquitto"
    )


@pytest.mark.parametrize(
    "config",
    ["", "allow_anonymous true", "  listener 1883\n  allow_anonymous true"],
    ids=["stock", "anonymous", "indented"],
)
def test_the_owners_mosquitto_is_used_and_left_as_it_is(guest, config):
    guest.run(f"[ -z '{config}' ] || echo '{config}' >{MINE}; systemctl restart mosquitto")
    before = fingerprint(guest)
    assert "left as it is" in guest.run(INSTALL)
    guest.wait_until_healthy()
    assert fingerprint(guest) == before
    guest.run("mosquitto_pub -t doorbell -m rings")


def test_a_take_over_that_breaks_mosquitto_is_undone(guest):
    guest.run(f"printf 'listener 1883\\nallow_anonymous true\\n' >{MINE}; systemctl restart mosquitto")
    status, output = guest.attempt(f"{INSTALL} --take-over-broker")
    assert (status, "the one before is back" in output) == (2, True)
    guest.run("mosquitto_pub -t doorbell -m rings")


def test_another_broker_on_the_port_is_used_and_no_mosquitto_is_installed(guest):
    guest.run(f"dpkg --purge mosquitto >/dev/null 2>&1\n{START_OTHER}")
    assert "left as it is" in guest.run(INSTALL)
    guest.wait_until_healthy()
    guest.run("[ ! -e /usr/sbin/mosquitto ]; systemctl is-active other")


def test_a_new_user_gets_from_the_last_lines_to_a_watched_string_and_can_uninstall(guest):
    guest.run("dpkg --purge mosquitto >/dev/null 2>&1")
    assert guest.run(f"sudo {INSTALL}").endswith("sudo pvedge init")
    guest.wait_until_healthy()
    assert guest.attempt("mosquitto_pub -t doorbell -m rings")[0] != 0

    messages = bridges.solar_assistant()
    password = guest.run("sudo pvedge-add-user dtu device solar_assistant")
    publish = "\n".join(
        f"mosquitto_pub -u dtu -P {password} -r -t {topic} -m {shlex.quote(payload)}"
        for topic, payload in messages.items()
    )
    guest.run(publish)
    assert "sudo systemctl restart pvedge" in guest.run("sudo pvedge init --seconds 3")
    guest.run("sudo systemctl restart pvedge")
    guest.wait_until_healthy()
    guest.wait_for(f"{publish}\ncurl -s http://127.0.0.1:9478/ | grep '^home/'", 20)

    # As an earlier installer left it beside a container: enabled, and able to take the port at a boot.
    guest.run(f"systemctl stop mosquitto\n{START_OTHER}")
    assert "now disabled" in guest.run(INSTALL)
    assert guest.service("UnitFileState", "mosquitto") == "disabled"

    guest.run(f"{INSTALL} --uninstall")
    guest.run("ls /etc/pvedge/pvedge.toml /var/lib/pvedge/pvedge.db; [ ! -e /opt/pvedge ]")
    assert (guest.service("LoadState"), guest.service("ActiveState")) == ("not-found", "inactive")
