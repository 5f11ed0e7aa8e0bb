"""Clear-sky light and transposition, against pvlib and against a real pair of sensors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvanalytics
import pvlib
import pytest

from pvedge.monitor.expect.sky import clear_sky, transpose


@pytest.mark.parametrize(
    ("latitude", "longitude", "tilt", "azimuth"), [(47, 15, 35, 180), (52, -5, 45, 270), (-34, 151, 20, 30)]
)
def test_they_agree_with_pvlib(latitude, longitude, tilt, azimuth):
    times = pd.date_range("2025-01-01", "2026-01-01", freq="1751min", tz="UTC")
    sun = pvlib.solarposition.get_solarposition(times, latitude, longitude)
    sun = sun[sun.zenith < 80]
    seconds = [time.timestamp() for time in sun.index]
    clear = pvlib.clearsky.haurwitz(sun.zenith).ghi
    assert [clear_sky(time, latitude, longitude) for time in seconds] == pytest.approx(list(clear), abs=10)

    ghi = clear * np.random.default_rng(0).uniform(0.1, 1.1, len(clear))
    parts = pvlib.irradiance.erbs(ghi, sun.zenith, sun.index)
    above_air = pvlib.irradiance.get_extra_radiation(sun.index)
    theirs = pvlib.irradiance.get_total_irradiance(
        tilt,
        azimuth,
        sun.zenith,
        sun.azimuth,
        parts.dni,
        ghi,
        parts.dhi,
        above_air,
        albedo=0.2,
        model="haydavies",
    ).poa_global
    ours = [
        transpose(g, time, latitude, longitude, tilt, azimuth) for g, time in zip(ghi, seconds, strict=True)
    ]
    # Our sun is placed by the day, to half a degree.
    assert np.abs(ours - theirs).mean() < 0.01 * theirs.mean()
    assert np.abs(ours - theirs).max() < 25


def test_a_real_horizontal_sensor_is_brought_close_to_a_tilted_one():
    """NREL's station in Golden, Colorado, in February 2019; its tilted sensor faces south at 40°."""
    table = pd.read_csv(Path(pvanalytics.__file__).parent / "data" / "irradiance_RMIS_NREL.csv", index_col=0)
    table.index = pd.to_datetime(table.index, format="%m/%d/%Y %H:%M").tz_localize("Etc/GMT+7")
    table = table[table.irradiance_ghi__7981 > 100].dropna()
    ghi, poa = table.irradiance_ghi__7981, table.irradiance_poa__7984
    ours = [transpose(value, time.timestamp(), 39.74, -105.17, 40, 180) for time, value in ghi.items()]
    assert np.abs(ours - poa).mean() < 0.15 * poa.mean() < np.abs(ghi - poa).mean() / 2
