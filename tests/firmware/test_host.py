"""The portable logic on this machine, under the address and undefined-behaviour sanitizers."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.firmware.rig import BUILD, build

SOURCES = sorted(Path(__file__).with_name("host").glob("test_*.c"))
NAMES = [name for path in SOURCES for name in re.findall(r"^TEST\((\w+)\)", path.read_text(), re.MULTILINE)]
assert NAMES


@pytest.mark.parametrize("name", NAMES)
def test_on_the_host(name):
    build("host-tests")
    # The firmware has no heap to leak, and the leak checker needs ptrace, which containers often forbid.
    options = {"ASAN_OPTIONS": "detect_leaks=0"}
    result = subprocess.run(
        [BUILD / "host-tests", name], env=options, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stderr
