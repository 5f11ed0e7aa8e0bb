"""Upgrades from earlier releases, whose state formats the present one migrates and they then refuse."""

import pytest

from pvedge.storage.records.tables import FORMAT
from tests.vm import images
from tests.vm.conftest import SECOND_RELEASE, released
from tests.vm.gateway import INSTALL


def test_an_open_alarm_keeps_its_id(upgrade):
    assert upgrade.new != upgrade.old
    assert upgrade.alarms_after == upgrade.alarms


def test_an_upgrade_from_the_second_release_keeps_the_alarm_and_takes_an_answer(boot):
    with boot(images.cached(released, SECOND_RELEASE) / "disk.qcow2") as guest:
        guest.unpack()
        guest.wait_until_healthy()
        old_format, [alarm] = guest.state_format(), guest.alarms()
        guest.run(INSTALL)
        assert (old_format, guest.state_format(), guest.alarms()) == (2, FORMAT, [alarm])
        guest.run(f"pvedge answer {alarm} known")
        assert '"answer":"known"' in guest.run("curl -s http://127.0.0.1:9478/api/v1/incidents").replace(
            " ", ""
        )


@pytest.mark.parametrize("moment", ["unit", "trial"])
def test_after_a_power_cut_in_the_switch_the_next_boot_finishes_it(boot, upgrade, moment):
    with boot(upgrade.disks[moment]) as guest:
        guest.wait_until_healthy()
        assert (guest.release(), guest.state_format()) == (upgrade.new, FORMAT)
        assert guest.alarms() == upgrade.alarms


def test_after_an_earlier_cut_the_old_release_runs_and_an_upgrade_needs_no_broker(boot, upgrade):
    with boot(upgrade.disks["users"]) as guest:
        guest.wait_until_healthy()
        assert (guest.release(), guest.alarms()) == (upgrade.old, upgrade.alarms)
        output = guest.run(f"systemctl stop mosquitto; {INSTALL}")
        assert "not connected to the broker" in output
        assert guest.release() == upgrade.new
        guest.run("grep 'write homeassistant/#' /etc/mosquitto/pvedge/acl; systemctl start mosquitto")
        guest.wait_until_healthy()


def test_a_failed_release_is_rolled_back_with_the_state_even_across_a_power_cut(boot, upgrade):
    def assert_as_before(guest):
        guest.wait_until_healthy()
        assert (guest.release(), guest.state_format(), guest.alarms()) == (upgrade.old, 1, upgrade.alarms)
        guest.run("cmp /srv/first/systemd/pvedge.service /etc/systemd/system/pvedge.service")

    with boot(upgrade.disks["users"]) as guest:
        guest.run(f"""
            cd /opt/pvedge/{upgrade.new}/lib/python3*/site-packages/pvedge/daemon
            echo 'SystemdNotifier.feed_watchdog = lambda *_: os._exit(1)' >>systemd.py  # once it has migrated
            rm -f __pycache__/systemd.*
            sync
        """)
        guest.wait_until_healthy()
        status, output, disks = guest.install_with_power_cuts(state_deleted="find * -delete")
        assert (status, "did not keep running" in output) == (1, True)
        assert_as_before(guest)
    with boot(disks["state_deleted"]) as guest:
        assert_as_before(guest)
