"""Builds the Dockerfile with buildah, and runs it as an add-on and as a plain container. It needs root."""

import json
import os
import signal
import subprocess
import urllib.error

import psutil
import pytest
import yaml
from playwright.sync_api import expect

from tests.harness import ROOT, Client, Server, free_port, http_get, tool, wait_for
from tests.home_assistant.conftest import Supervisor
from tests.outputs.web.browser import PHONE, chromium, overflow, tab
from tests.vm import images

expect.set_options(timeout=600_000)


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    """With the image built. Its base is bootstrapped here, and its wheels come through our pip."""
    folder = tmp_path_factory.mktemp("image")
    command = [
        tool("buildah"),
        "--root",
        folder / "store",
        "--runroot",
        folder / "run",
        "--storage-driver",
        "vfs",
    ]

    def run(*arguments):
        return subprocess.run(
            [*command, *arguments], check=True, stdout=subprocess.PIPE, text=True
        ).stdout.strip()

    images.run(
        "unshare", "--mount", "mmdebstrap", "--quiet", "--variant=minbase", "bookworm", folder / "base.tar"
    )
    run("add", base := run("from", "scratch"), folder / "base.tar", "/")
    run("commit", "--rm", base, "localhost/base")
    images.pip("wheel", "--wheel-dir", folder / "wheels", "setuptools", *images.LIBRARIES)
    (folder / "pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
    volumes = ["-v", f"{folder}/wheels:/wheels:ro", "-v", f"{folder}/pip.conf:/etc/pip.conf:ro"]
    options = [
        "--isolation",
        "chroot",
        "--pull-never",
        "--format",
        "docker",
        "--build-arg",
        "BASE=localhost/base",
    ]
    run("bud", *options, *volumes, "-t", "localhost/pvedge", ROOT)
    run.command, run.container = command, run("from", "--pull-never", "localhost/pvedge")
    run.config = json.loads(run("inspect", "--type", "image", "localhost/pvedge"))["Docker"]["config"]
    run("config", "--volume", "/data-", run.container)  # buildah would mount its own over the test's
    return run


class Container(Server):
    def start(self, buildah, *options, **environment):
        (self.folder / "data").mkdir(exist_ok=True)
        variables = [
            f"--env={name}={value}"
            for name, value in (environment | {"PVEDGE_HTTP__HOST": "127.0.0.1"}).items()
        ]
        arguments = ["run", "--isolation", "chroot", "-v", f"{self.folder}/data:/data", *options, *variables]
        self.spawn([*buildah.command, *arguments, buildah.container, "--", *buildah.config["Cmd"]])
        self.wait_until(lambda: "Watching" in self.log(), "the daemon ran")
        [self.daemon] = [
            it
            for it in psutil.Process(self.process.pid).children(True)
            if it.cmdline()[-1:] == ["container"] and "python" in it.cmdline()[0]
        ]
        return self

    def stop(self):
        if self.process and self.process.poll() is None:
            self.daemon.send_signal(signal.SIGTERM)
        return self.process and self.process.wait(
            yaml.safe_load((ROOT / "config.yaml").read_text())["timeout"]
        )


@pytest.fixture
def container(tmp_path, cleanup):
    container = cleanup.enter_context(Container(tmp_path / "container"))
    cleanup.callback(lambda: print(container.log()))
    return container


def test_the_add_on_is_set_up_on_its_page(buildah, container, core, broker, cleanup):
    port, told = free_port(), len(core.phone())
    supervisor = Supervisor(core, broker.port, port)
    cleanup.callback(supervisor.close)
    client = cleanup.enter_context(Client(broker.port, "homeassistant/#"))
    environment = {
        "SUPERVISOR_TOKEN": Supervisor.TOKEN,
        "SUPERVISOR_API": supervisor.url,
        "PVEDGE_HTTP__PORT": port,
    }
    container.start(buildah, PVEDGE_HTTP__TRUSTED_PROXY="127.0.0.2", **environment)
    assert container.daemon.uids().real == 1000 == (container.folder / "data/pvedge.db").stat().st_uid
    with pytest.raises(urllib.error.HTTPError, match="403"):
        http_get(port, "/setup")
    with (
        chromium() as browser,
        tab(browser, supervisor.url + Supervisor.INGRESS, PHONE, expected="status of 50") as page,
    ):
        expect(page.locator(".choice bdi")).to_have_text(["katto-pv1", "katto-pv2"])
        assert "sensor.katto_eristys" in page.inner_text("main") and overflow(page) == 0
        core.set("sensor.katto_teho_2", 1.234)
        page.get_by_label("notify.phone").check()
        page.get_by_role("button", name="Send a test message").click()
        expect(page.get_by_role("status")).to_have_text("notify.phone: sent")
        assert "1.23\xa0kW" in page.inner_text("main") and core.phone()[told]["title"] == "pvedge: a test"
        page.screenshot(path=container.folder / "setup.png", full_page=True)
        page.get_by_label("What a kWh is worth").fill("0,25")
        page.get_by_role("button", name="Save and start").click()
        page.get_by_role("link", name="Vorfälle").click(timeout=600_000)
        page.get_by_role("link", name="Ausfall").click()
        assert "CHF" in page.inner_text(".answer")
        page.get_by_label("Bekannt").check()
        page.get_by_role("button", name="Speichern").click()
        expect(page.locator("#answers .list")).to_contain_text("Bekannt")
    assert len(client.wait("homeassistant/button/+/config", 4)) >= 4
    assert container.stop() == 0 and "Stopped" in container.log() and Supervisor.TOKEN not in container.log()


def test_a_plain_container_is_set_up_behind_a_password(buildah, container, core):
    (data := container.folder / "data").mkdir()
    (data / "password").write_text("sunny")
    os.chown(data, 1000, 1000)
    container.start(buildah, "--user", "pvedge", PVEDGE_HTTP__PASSWORD_FILE="/data/password")
    check = [
        *buildah.command,
        "run",
        "--isolation",
        "chroot",
        buildah.container,
        "--",
        *buildah.config["Healthcheck"]["Test"][1:],
    ]
    wait_for(lambda: subprocess.run(check).returncode == 0, "the health check")
    with chromium() as browser, tab(browser, "http://127.0.0.1:9478/", PHONE, expected="400") as page:
        page.get_by_label("Password").fill("sunny")
        page.get_by_role("button", name="Log in").click()
        page.get_by_label("address").fill(core.url.removeprefix("http://"))
        for token in ("wrong", core.token_file.read_text()):
            page.get_by_label("access token").fill(token)
            page.get_by_role("button", name="Find my plant").click()
            assert ("refuses the token" in page.inner_text("main")) == (token == "wrong")
        assert token not in page.content()
        page.get_by_label("katto-pv2").uncheck()
        page.get_by_role("button", name="Save and start").click()
    container.wait_until(lambda: "Watching 1 string" in container.log(), "it ran with the new settings", 600)
    assert container.stop() == 0
    assert subprocess.run(check, capture_output=True).returncode == 1
