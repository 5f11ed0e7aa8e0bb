"""Replay on several cores gives what it gives on one."""

import multiprocessing
import subprocess
import sys

import psutil
import pytest

from pvedge.cli import main
from pvedge.sources.simulator import Fault
from tests.harness import wait_for
from tests.monitor.driver import NO_MODULE
from tests.monitor.site import DC, string

pytestmark = pytest.mark.slow


def write(path, sites, days=3):
    """Each site has three strings and an outage, and a row that is out of order."""
    rows = []
    for place, (site, fields) in enumerate(sites.items()):
        for name in "abc":
            faults = [Fault("outage", 58 + place, 2)] * (name == "b")
            readings, _ = string(name, *faults, days=days, fields=fields)
            rows += [[r.time, site, name, *(r.values.get(f, "") for f in NO_MODULE)] for r in readings]
    rows.sort(key=lambda row: row[0])
    rows.insert(len(rows) // 2, rows[len(rows) // 3])
    path.write_text(
        "".join(",".join(map(str, row)) + "\n" for row in [["time", "site", "string", *NO_MODULE], *rows])
    )
    return str(path)


@pytest.mark.parametrize(
    "sites", [{"barn": DC, "home": NO_MODULE, "shed": DC}, {"home": NO_MODULE}], ids=["sites", "strings"]
)
def test_the_same_results(tmp_path, capsys, sites):
    path, results = write(tmp_path / "plant.csv", sites), []
    (tmp_path / "site.toml").write_text("[sites.home]\nlatitude = 48\nlongitude = 0\n")
    for jobs in "12":
        before = sum(psutil.Process().cpu_times()[2:4])
        flags = ["--out", str(tmp_path / "out"), "--config", str(tmp_path / "site.toml"), "--jobs", jobs]
        assert main(["replay", path, *flags]) == 0
        assert (sum(psutil.Process().cpu_times()[2:4]) > before) == (jobs == "2")  # of its children
        results.append({file.name: file.read_text() for file in tmp_path.glob("out/*")})
        results[-1]["printed"] = capsys.readouterr().out
    assert results[0] == results[1]
    assert results[0]["events.jsonl"].count('"outage"') == len(sites)
    assert "1 out_of_order" in results[0]["printed"]
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("victim", ["command", "worker"])
def test_when_a_process_is_killed_the_others_end(tmp_path, victim):
    path = write(tmp_path / "plant.csv", {"barn": NO_MODULE, "home": NO_MODULE}, days=7)
    command = [sys.executable, "-m", "pvedge", "replay", path, "--out", tmp_path / "out", "--jobs", "2"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as replay:
        process = psutil.Process(replay.pid)

        def workers():
            return [child for child in process.children() if "--multiprocessing-fork" in child.cmdline()]

        wait_for(lambda: len(workers()) == 2, "two workers")
        (process if victim == "command" else workers()[0]).kill()
        _, errors = replay.communicate(timeout=60)  # the pipe closes when the last of them has ended
    if victim == "worker":
        assert (replay.returncode, "try --jobs 1" in errors) == (2, True)
    assert not (tmp_path / "out/samples.csv").exists()


def test_no_cores_are_refused(tmp_path, capsys):
    assert main(["replay", str(tmp_path / "plant.csv"), "--out", str(tmp_path), "--jobs", "0"]) == 2
    assert "--jobs must be at least 1" in capsys.readouterr().err
