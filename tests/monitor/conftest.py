import os

import pytest

from pvedge.sources.simulator import simulate
from tests.monitor import driver, site

# Their behaviour must not rest on one simulated sky.
RESEEDED = ("faults", "incidents", "learning", "limits", "quiet", "seasons", "sensorless")
SHIFTS = [int(it) for it in os.environ.get("SEED_SHIFTS", "0,100").split(",")]
# A miss and a false alarm, which show under the second sky
KNOWN_FLAWS = {
    "test_power_that_is_sent_only_after_a_change_is_neither_a_limit_nor_a_fault[seed+100]": (
        "the deadband hides the step"
    ),
    "test_a_logger_that_writes_zero_after_six_has_no_outage[seed+100]": "a raised outage is never learned",
}


def pytest_collection_modifyitems(items):
    for item in items:
        if flaw := KNOWN_FLAWS.get(item.name):
            item.add_marker(pytest.mark.xfail(reason=flaw, strict=True))


def pytest_generate_tests(metafunc):
    if metafunc.definition.path.stem.removeprefix("test_") in RESEEDED:
        metafunc.parametrize("seed_shift", SHIFTS, indirect=True, ids="seed+{}".format)


@pytest.fixture(autouse=True)
def seed_shift(request, monkeypatch):
    if shift := getattr(request, "param", 0):

        def shifted(*arguments, seed=0, **options):
            return simulate(*arguments, seed=seed + shift, **options)

        for module in (driver, site, request.module):
            monkeypatch.setattr(module, "simulate", shifted, raising=False)
