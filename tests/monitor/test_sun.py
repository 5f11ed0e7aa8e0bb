"""The sun's position, against pvlib's."""

import pandas as pd
import pytest
from pvlib import solarposition

from pvedge.monitor.expect import sun


@pytest.mark.parametrize("day", ["2025-02-11", "2026-06-21", "2031-11-03"])
@pytest.mark.parametrize(("latitude", "longitude"), [(47, 15), (-20, -54), (35, 139)])
def test_sunrise_noon_and_sunset(day, latitude, longitude):
    times = solarposition.sun_rise_set_transit_spa(
        pd.DatetimeIndex([day], tz="UTC"), latitude, longitude
    ).iloc[0]
    shares = [
        sun.day_share(times[name].timestamp(), latitude, longitude)
        for name in ("sunrise", "transit", "sunset")
    ]
    assert shares == pytest.approx([0, 0.5, 1], abs=0.015)


def test_polar_night_and_day():
    midwinter, midsummer = (pd.Timestamp(f"2025-{day}T09:00Z").timestamp() for day in ("12-21", "06-21"))
    assert not 0 < sun.day_share(midwinter, 80, 0) < 1
    assert 0 < sun.day_share(midsummer - 8 * 3600, 80, 0) < 1


def test_dawn_and_dusk_are_learned_across_midnight_utc():
    daylight = sun.Daylight()
    for day in range(3):
        for hour in range(20, 35):
            daylight.see_light((20_000 + day) * 86_400 + hour * 3600, 0.02 if hour in (20, 34) else 0.5)
    assert daylight.day_share(20_005 * 86_400 + 3 * 3600) == pytest.approx(0.5)
    assert daylight.day_share(20_005 * 86_400 + 10 * 3600) == pytest.approx(1)
