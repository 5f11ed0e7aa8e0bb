import math

import pytest

from pvedge.outputs.web.pages.trace import POINT, Trace
from pvedge.readings import Sample

START = 1_748_736_000


def add(trace, second, **values):
    trace.add(Sample("site", "string", START + second, "ok", "physics", values), 0.1)


def test_a_day_is_kept_in_a_few_kilobytes():
    trace = Trace()
    for second in range(0, 2 * 86_400, 20):
        add(trace, second, p_dc=second, p_dc_expected=1000)
    fine, day = ([*POINT.iter_unpack(points)] for points in trace.points())
    assert len(trace.fine) + len(trace.day) < 6600
    assert fine[-1] == (START + 172_780, 172_780, 1000, 100)
    assert (day[0], day[-1]) == ((START + 86_240, 86_240, 1000, 100), (START + 172_640, 172_640, 1000, 100))


def test_missing_is_not_zero():
    trace = Trace()
    add(trace, 0, i_dc=8)
    add(trace, 10)
    [(_, measured, expected, _)] = POINT.iter_unpack(trace.points()[1])
    assert (trace.unit, measured, math.isnan(expected)) == ("A", 8, True)


@pytest.mark.parametrize(("second", "values"), [(-3600, {"i_dc": 5}), (10, {"p_ac": 5})])
def test_a_clock_set_back_or_a_new_unit_starts_afresh(second, values):
    trace = Trace()
    add(trace, 0, i_dc=8)
    add(trace, second, **values)
    assert [[point[:2] for point in POINT.iter_unpack(p)] for p in trace.points()] == [
        [(START + second, 5)]
    ] * 2
