"""The report's months and years, on made-up days."""

import math
import re

import numpy as np
import pytest

from pvedge.outputs.web.views.months import DailyYields, against_siblings
from pvedge.outputs.web.views.yearly_change import year_on_year
from pvedge.readings import Event
from tests.outputs.web.browser import PHONE, overflow, tab
from tests.outputs.web.test_long_report import DAY, START, written
from tests.storage.made_up import add, new_records

# The last two are what RdTools 3.2.1 gives for these series, with degradation_year_on_year at 95%.
# It is not installed for the tests, because it brings in hundreds of megabytes of GPU libraries.
SERIES = [
    (2.1, -0.005, 0, -0.3865849503, (-0.779, 0.000)),
    (4, -0.02, 0.3, -1.9882236457, (-2.187, -1.694)),
    (6, 0, 0.8, 0.2905342024, (-0.088, 0.789)),
]


@pytest.mark.parametrize(("years", "rate", "missing", "percent", "interval"), SERIES)
def test_the_yearly_change_agrees_with_rdtools(years, rate, missing, percent, interval):
    random = np.random.default_rng(0)
    days = np.arange(18_000.0, 18_000 + 365 * years)  # through a leap day
    yields = 800 * (1 + rate * (days - days[0]) / 365) * (1 + 0.05 * np.sin(days / 365.25 * 2 * np.pi))
    yields *= random.normal(1, 0.02, len(days))
    yields[random.random(len(days)) < missing] = np.nan

    change = year_on_year(days, yields)
    assert 100 * change.rate == pytest.approx(percent, abs=1e-9)
    assert [100 * change.low, 100 * change.high] == pytest.approx(interval, abs=0.1 * np.ptp(interval))
    assert change.low < rate < change.high


def ledger(made, has_irradiance=False):
    energy, known = np.nan_to_num(made), np.isfinite(made)
    per_sun = made if has_irradiance else made * np.nan
    return DailyYields(START // DAY + np.arange(len(made), dtype=float), energy, known, known, per_sun)


def test_with_no_irradiance_the_best_days_show_the_change_through_a_duller_year():
    age, random = np.arange(730) / 365, np.random.default_rng(0)
    is_clear = random.random(730) < np.where(age < 1, 0.6, 0.3)
    made = (1 - 0.02 * age) * np.where(is_clear, 1, random.uniform(0.1, 0.9, 730))
    change, basis = ledger(made).yearly_change()
    assert (change.rate, basis) == (pytest.approx(-0.02, abs=0.002), "best days")
    assert ledger(made, has_irradiance=True).yearly_change()[1] == "irradiance"
    assert ledger(made[:-1]).yearly_change() is None


def test_a_loss_shows_against_siblings_and_a_gap_or_a_size_does_not():
    weather = np.random.default_rng(0).uniform(1, 9, 151)  # January to May
    weak, gappy = weather.copy(), 5 * weather
    weak[120:] *= 0.8
    gappy[10:40] = np.nan
    strings = [ledger(made) for made in (weak, gappy, weather, 2 * weather, 0 * weather)]
    ratios = [ratio for _, ratio in against_siblings(strings, 5)]
    assert ratios[0] == pytest.approx([1, 1, 1, 1, 0.8])
    assert ratios[1] == pytest.approx([1] * 5)


def test_each_month_s_energy_by_cause(browser, tmp_path):
    def event(kind, first_day, days, lost_wh, raised_s=60):
        start = START + first_day * DAY
        name, end = f"{kind}{first_day}", start + days * DAY
        return Event(name, "site", "a", kind, start, start + raised_s, end, lost_wh, "", incident=name)

    events = [event("snow", 29, 4, 8000), event("shading", 70, 0.1, 300)]
    events += [
        event("snow", 40, 1, 2000),
        event("string_open", 40, 2, 24_000, raised_s=DAY),
    ]  # it was no snow
    records, times = new_records(), range(START, START + 90 * DAY, 900)
    # 24 kWh a day
    samples = {time: {"p_dc": 1000 * math.pi * max(-math.cos(time / DAY * 2 * math.pi), 0)} for time in times}
    samples[START + 41.5 * DAY] |= {"lost_wh": 24_000, "held_back_wh": 500}
    for string in "ab":
        add(records, ("site", string), samples, events if string == "a" else ())
    with tab(browser, written(tmp_path, records).as_uri(), PHONE) as page:
        rows = page.locator("section:has(h2:text('Month by month')) tbody tr").all_inner_texts()
        assert [re.sub(r"\s+", " ", row).strip().replace("\N{EN DASH}", "-") for row in rows] == [
            "Jan 2025 31 1.49 MWh - - 4.00 kWh - 100.0%",
            "Feb 2025 28 1.34 MWh 48.0 kWh 1.00 kWh 4.00 kWh - 98.2%",  # both strings have these totals
            "Mar 2025 31 1.49 MWh - - - 300 Wh 100.0%",
            "2025 90 4.32 MWh 48.0 kWh 1.00 kWh 8.00 kWh 300 Wh 99.4%",
        ]
        assert "Lost to snow\n8.00\xa0kWh" in page.inner_text(".answer")
        assert page.get_by_role("img", name="Against its siblings").locator(".line").count() == 2
        assert overflow(page) == 0
