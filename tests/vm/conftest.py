"""One guest runs at a time. This checkout is built once, and later tests start from copies of that disk."""

import subprocess
import tarfile
from types import SimpleNamespace

import pytest

from tests.daemon.plant import PHYSICS, into_the_outage
from tests.harness import ROOT
from tests.vm import images
from tests.vm.gateway import Gateway

FIRST_RELEASE, SECOND_RELEASE = "e6ae712", "5fe3e39"
CHECKOUT = ("deploy", "pvedge", "systemd", "tests/vm/pause.sh", "pyproject.toml", "README.md")


def released(folder, commit):
    """A disk on which that release's own installer has run, with an outage open."""
    image, archive = images.cached(images.guest), folder / "release.tar"
    subprocess.run(["git", "archive", "--output", archive, commit], cwd=ROOT, check=True)
    with Gateway(folder, image / "kernel", image / "disk", archive) as guest:
        guest.unpack("/srv/first")
        guest.run("/srv/first/deploy/install.sh; apt-get install -qq mosquitto-clients")
        guest.run(f"sed -i '1i {PHYSICS.strip()}' /etc/pvedge/pvedge.toml; systemctl restart pvedge")
        guest.wait_until_healthy()
        readings = into_the_outage()[0]
        guest.send(readings[:280])
        guest.wait_for("curl -s http://127.0.0.1:9478/metrics | grep '^pvedge_model_info.*physics'")
        guest.send(readings[280:])
        assert len(guest.alarms()) == 1
        guest.run("systemctl stop pvedge mosquitto; sync")


@pytest.fixture(scope="session")
def boot(tmp_path_factory):
    archive = tmp_path_factory.mktemp("checkout") / "checkout.tar"
    with tarfile.open(archive, "w", format=tarfile.GNU_FORMAT) as tar:
        for name in CHECKOUT:
            tar.add(ROOT / name, name, filter=lambda entry: None if "__pycache__" in entry.name else entry)
    kernel = images.cached(images.guest) / "kernel"
    return lambda disk: Gateway(tmp_path_factory.mktemp("guest"), kernel, disk, archive)


@pytest.fixture(scope="session")
def upgrade(boot):
    """An upgrade from the first release, with the disk as a power cut would leave it at four moments."""
    with boot(images.cached(released, FIRST_RELEASE) / "disk.qcow2") as guest:
        guest.unpack()
        guest.wait_until_healthy()
        old, alarms, old_format = guest.release(), guest.alarms(), guest.state_format()
        status, output, disks = guest.install_with_power_cuts(
            users="mv acl.new acl",
            unit="mv */pvedge.service",
            trial="systemctl start pvedge",
        )
        disks["done"] = guest.disk_after_a_power_cut("done")
        assert status == 0, output
        assert (old_format, len(alarms)) == (1, 1)
        return SimpleNamespace(
            old=old,
            new=guest.release(),
            alarms=alarms,
            alarms_after=guest.alarms(),
            output=output,
            disks=disks,
        )
