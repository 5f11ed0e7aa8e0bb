"""What the live page says of each kind of plant, with a real monitor and no daemon."""

import html
import re
import threading
from datetime import date
from types import SimpleNamespace

import pytest

from pvedge.outputs.web.live_page import LivePage
from pvedge.outputs.web.page_data import PageData
from tests.monitor.driver import KEY, plant, watch

STRING_PAGE = "site=site&string=string"


def live_page(run, silent_s=0, history=(), writable=True, **outlook):
    outcome = watch(run)
    durable = SimpleNamespace(monitor=outcome.monitor, history=lambda *_: history, ended_events=lambda *_: [])
    page_data = PageData(durable, threading.Lock(), None)
    for sample in outcome.samples:
        page_data.add(sample)
    snapshot = SimpleNamespace(
        strings=[(outcome.monitor.status(*KEY), silent_s)],
        store_writable=writable,
        services={},
        outlooks={KEY: SimpleNamespace(**outlook)} if outlook else {},
    )
    return LivePage(lambda: snapshot, lambda: None, page_data)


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


def test_a_days_energy_counts_from_local_midnight():
    run = plant(days=1.5, longitude=120, sky="clear")
    made_wh = (run.values["v_dc"] * run.values["i_dc"]).clip(0).cumsum() / 60
    history = [(int(run.time[n]), made_wh[n], made_wh[n], 0) for n in range(0, 2160, 15)]
    shown = text(live_page(run, history=history), STRING_PAGE)
    assert f"Made on 2 Jun {(made_wh[-1] - made_wh[1440]) / 1000:.2f} kWh" in shown
    assert "Energy each day , kWh" in shown
