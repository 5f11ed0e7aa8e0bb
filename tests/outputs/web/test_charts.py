"""Axes, words, and the parts that other pages borrow."""

import random

import numpy as np
import pytest

from pvedge.outputs import formatting
from pvedge.outputs.web.drawing.axes import MAX_TICKS, number_axis, time_axis
from pvedge.outputs.web.drawing.charts import Dots, Line, chart, ranking
from pvedge.outputs.web.drawing.html import grid, page, paragraph, section, table
from tests.outputs.web.browser import PHONE, drawn, overflow, tab

MIDNIGHT = 1_748_736_000  # 1 June 2025


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [(999.4, "W", "999 W"), (999.6, "W", "1.00 kW"), (12_340, "Wh", "12.3 kWh"), (-0.2, "W", "0 W")],
)
def test_quantities(value, unit, text):
    assert formatting.quantity(value, unit) == text.replace(" ", "\N{NO-BREAK SPACE}")


def test_durations_and_zones():
    assert [formatting.duration(s) for s in (15, 180, 3599, 5400, 260_000)] == [
        *("15 s", "3 min", "1 h", "1 h 30 min", "3 days")
    ]
    assert formatting.zones([19_800, 0, -12_600]) == "UTC−03:30 or UTC or UTC+05:30"


def test_ticks_are_round():
    assert [text for _, text in number_axis(0, 0.31).ticks] == ["0", "0.1", "0.2", "0.3"]
    hours = time_axis(MIDNIGHT - 7000, MIDNIGHT + 7300)
    assert [text for _, text in hours.ticks] == [
        *("22:30", "23:00", "23:30", "1 Jun", "00:30", "01:00", "01:30", "02:00")
    ]
    year = time_axis(MIDNIGHT, MIDNIGHT + 364 * 86_400)
    assert [text for _, text in year.ticks] == ["Jul", "Sep", "Nov", "2026", "Mar", "May"]


def test_any_span_has_a_readable_number_of_ticks():
    seeded = random.Random(1)
    for _ in range(300):
        start, span = MIDNIGHT + seeded.uniform(0, 3e7), 10 ** seeded.uniform(0, 8.7)
        for axis in (time_axis(start, start + span), number_axis(-span / 1e7, span / 1e4)):
            assert 2 <= len(axis.ticks) <= MAX_TICKS + 1
            assert all(axis.low <= value <= axis.high for value, _ in axis.ticks)


def test_a_page_of_borrowed_parts(browser, tmp_path):
    name, x = "<i>&lt;" + "x" * 60, np.arange(5.0)
    layers = [Line(name, x, np.array([-2, 1, np.nan, 3, 4]), "c1"), Dots("dots", x, np.full(5, np.inf))]
    parts = grid(
        chart(name, "V", number_axis(0, 4, name), layers), ranking(name, "V", {name: 2, "b": np.nan})
    )
    path = tmp_path / "page.html"
    path.write_text(
        page(name, section(name, paragraph(name), table([name], [[name]]), parts)), encoding="utf-8"
    )
    with tab(browser, path.as_uri(), PHONE) as opened:
        assert opened.inner_text("main").count(name) == 8
        ends = [(stretch[0], stretch[-1]) for stretch in drawn(opened.locator(".data .line"))]
        assert np.ravel(ends) == pytest.approx([0, -2, 1, 1, 3, 3, 4, 4], abs=0.01)
        assert overflow(opened) == 0
