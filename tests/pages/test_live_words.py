"""What the live page says of each kind of plant, with a real monitor and no daemon."""

import html
import re
import threading
from dataclasses import replace
from datetime import date
from pathlib import Path
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from pvedge.outputs.web.live_page import LivePage
from pvedge.outputs.web.page_data import PageData
from tests.monitor.driver import KEY, plant, watch
from tests.storage.test_durable import feed, open_at

STRING_PAGE = "site=site&string=string"


def page_of(strings, page_data, **snapshot):
    """`strings` are statuses, each with the seconds of its silence."""
    known = {"strings": strings, "store_writable": True, "services": {}, "damage": (), "outlooks": {}}
    return LivePage(lambda: SimpleNamespace(**known | snapshot), lambda: None, page_data)


def live_page(run, silent_s=0, folder=Path("no records"), writable=True, **outlook):
    outcome = watch(run)
    page_data = PageData(outcome.monitor, folder, threading.Lock(), None)
    for sample in outcome.samples:
        page_data.add(sample)
    outlooks = {KEY: SimpleNamespace(**outlook)} if outlook else {}
    return page_of(
        [(outcome.monitor.status(*KEY), silent_s)], page_data, store_writable=writable, outlooks=outlooks
    )


def text(page, query=""):
    main = page.answer(query)[1].partition("<main>")[2].partition("</main>")[0]
    assert not re.search(r"\b(nan|inf|None)\b", main)
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", main)).split())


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
def test_the_headline_claims_no_more_than_is_known(options, silent_s, headline, detail):
    page = live_page(plant(**{"days": 0.5, "sky": "clear"} | options), silent_s)
    assert text(page).startswith(headline)
    assert detail in text(page, STRING_PAGE)


def test_tomorrow_and_a_full_disk():
    outlook = {"date": date(2025, 6, 2), "energy_wh": 21_400, "low_wh": 11_800, "high_wh": 28_900}
    page = live_page(plant(days=0.4), writable=False, **outlook)
    assert "Tomorrow, about 21.4 kWh" in text(page)
    assert "Tomorrow, about 21.4 kWh 11.8 kWh to 28.9 kWh" in text(page, STRING_PAGE)
    assert "Nothing is being saved" in text(page)


@pytest.mark.parametrize("zone", [None, ZoneInfo("Asia/Shanghai")], ids=["own offset", "UTC and a zone"])
def test_a_days_energy_counts_from_local_midnight(tmp_path, zone):
    run = plant(days=1.5, longitude=120, sky="clear")
    made_wh = (run.values["v_dc"] * run.values["i_dc"]).clip(0).cumsum() / 60
    durable = open_at(tmp_path, timezone=zone)
    feed(durable, (replace(it, utc_offset=0) if zone else it for it in run.readings()))
    page = page_of(
        [(durable.monitor.status(*KEY), 0)], PageData(durable.monitor, tmp_path, threading.Lock(), zone)
    )
    shown = text(page, STRING_PAGE)
    assert f"Made on 2 Jun {(made_wh[-1] - made_wh[1440]) / 1000:.2f} kWh" in shown
    assert "Energy each day , kWh" in shown and "Power in the last 24 h" in shown
