"""What the live page says of each kind of plant, with a real monitor and no daemon."""

from dataclasses import replace
from datetime import date
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from tests.monitor.driver import KEY, plant
from tests.outputs.web.rig import Rig

STRING_PAGE = "?site=site&string=string"


@pytest.mark.parametrize(
    ("options", "silent_s", "headline", "detail"),
    [
        (
            {"fields": ("poa_global", "i_dc")},
            0,
            "All is well",
            "Current in the last 12 h , A measured expected",
        ),
        (
            {"fields": ("poa_global", "p_ac")},
            0,
            "All is well",
            "Power in the last 12 h , kW measured expected",
        ),
        (
            {"fields": ("p_ac",)},
            0,
            "No fault For 1 string, only an outage, or a lasting loss",
            "Power in the last 12 h , kW 0",
        ),
        ({"days": 0.27}, 0, "Learning what is normal", "an hour of daylight"),
        ({"fields": ("poa_global",)}, 0, "1 string cannot be judged", "there is no output to judge"),
        ({"days": 0.96}, 0, "All is well", "It is dark"),
        ({"days": 0.96}, 200_000, "No fault, and no readings just now", "Last reading 1 Jun 2025, 23:02 UTC"),
    ],
)
def test_the_headline_claims_no_more_than_is_known(tmp_path, options, silent_s, headline, detail):
    rig = Rig(tmp_path).feed(plant(**{"days": 0.5, "sky": "clear"} | options).readings())
    rig.silent_s = silent_s
    assert rig.text().startswith(headline)
    assert detail in rig.text(STRING_PAGE)


def test_tomorrow_and_a_full_disk(tmp_path):
    outlook = SimpleNamespace(date=date(2025, 6, 2), energy_wh=21_400, low_wh=11_800, high_wh=28_900)
    rig = Rig(tmp_path).feed(plant(days=0.4).readings())
    rig.snapshot = {"store_writable": False, "outlooks": {KEY: outlook}}
    (rig.settings.state_dir / "pvedge.db").unlink()
    assert "Tomorrow, about 21.4 kWh" in rig.text()
    assert "Tomorrow, about 21.4 kWh 11.8 kWh to 28.9 kWh" in rig.text(STRING_PAGE)
    assert "Nothing is being saved" in rig.text()


@pytest.mark.parametrize("zone", [None, ZoneInfo("Asia/Shanghai")], ids=["own offset", "UTC and a zone"])
def test_a_days_energy_counts_from_local_midnight(tmp_path, zone):
    run = plant(days=1.5, longitude=120, sky="clear")
    made_wh = (run.values["v_dc"] * run.values["i_dc"]).clip(0).cumsum() / 60
    rig = Rig(tmp_path, timezone=zone)
    for reading in run.readings():  # the last minutes are then not in the records
        rig.take(replace(reading, utc_offset=0) if zone else reading)
    shown = rig.text(STRING_PAGE)
    assert f"Made today {(made_wh[-1] - made_wh[1440]) / 1000:.2f} kWh" in shown
    assert "Energy each day , kWh" in shown and "Power in the last 24 h" in shown
