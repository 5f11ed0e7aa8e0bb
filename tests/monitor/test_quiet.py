"""What is no fault raises no alarm, and is not learned. All data is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from pvedge.sources.simulator import Fault
from tests.monitor.driver import (
    ALL_FIELDS,
    KEY,
    MIXED,
    NO_MODULE,
    NO_TEMPERATURE,
    POWER_ALONE,
    at,
    plant,
    watch,
    without,
)


@pytest.mark.parametrize(
    ("latitude", "start"), [(52, "2025-12-10"), (58, "2025-06-10"), (-30, "2025-03-10"), (8, "2025-09-01")]
)
@pytest.mark.parametrize(("step", "fields"), [(120, ALL_FIELDS), (300, NO_TEMPERATURE), (900, POWER_ALONE)])
def test_a_healthy_plant_anywhere(latitude, start, step, fields):
    design = {"sensor_azimuth_error": 8, "sensor_tilt_error": 4, "p_ac_max": 2100, "longitude": 3 * latitude}
    run = plant(
        days=8, step=step, sky=MIXED, fields=fields, start=start, latitude=latitude, seed=31, **design
    )
    outcome = watch(run)
    assert outcome.faults == []
    assert {"night", "learning", "ok"} <= {sample.state for sample in outcome.samples}


@pytest.mark.parametrize("fields", [NO_MODULE, POWER_ALONE])
def test_clipping_is_learned_and_is_a_state(fields):
    run = plant(days=3, sky="clear", fields=fields, p_ac_max=1800)
    outcome = watch(run)
    assert outcome.faults == []
    assert [event for event in outcome.events if event.raised > at(run, 24)] == []
    assert outcome.states(at(run, 59.5), at(run, 60.5)) == {"limited"}
    assert outcome.learned_between(at(run, 59.5), at(run, 60.5)) == 0
    noon = np.searchsorted(run.time, at(run, 60))
    field = "p_ac" if "p_ac" in fields else "p_dc"
    assert outcome.column(f"{field}_expected")[noon] == pytest.approx(run.healthy[field][noon], rel=0.02)


@pytest.mark.parametrize("sky", ["clear", "broken"])
@pytest.mark.parametrize("fields", [NO_MODULE, POWER_ALONE, (*POWER_ALONE, "p_limit")])
def test_curtailment_is_a_notice(fields, sky):
    run = plant(Fault("curtailment", 35.75, 2, 0.2), step=20, fields=fields, sky=sky)
    outcome = watch(run)
    assert outcome.faults == []
    assert sum(event.lost_wh for event in outcome.of_kind("limited")) == pytest.approx(
        run.lost_wh[0], rel=0.15
    )
    if sky == "clear":
        assert outcome.learned_between(at(run, 35.75), at(run, 37.75)) == 0


def test_a_limit_of_zero_is_no_outage():
    outcome = watch(plant(Fault("curtailment", 35, 2, 0), fields=(*ALL_FIELDS, "p_limit")))
    assert outcome.faults == []
    assert len(outcome.of_kind("limited")) == 1


def test_a_limit_on_the_first_morning_is_not_kept_as_the_ceiling():
    run = plant(Fault("curtailment", 0, 13, 0.5), sky="clear")
    outcome = watch(run)
    assert outcome.faults == []
    noon = np.searchsorted(run.time, at(run, 36))
    assert outcome.column("i_dc_expected")[noon] == pytest.approx(run.healthy["i_dc"][noon], rel=0.05)


@pytest.mark.parametrize("step", [20, 60, 300])
def test_a_daily_shadow_alarms_at_most_once(step):
    run = plant(Fault("shadow", 24), days=7, step=step, sky=["clear", "clear", "broken", "overcast"])
    outcome = watch(run)
    assert all(event.raised < at(run, 48) for event in outcome.faults)
    assert len(outcome.faults) <= 1
    assert len(outcome.of_kind("shading")) <= 2  # the record then expects it
    assert outcome.learned_between(at(run, 24 * 5 + 15.3), at(run, 24 * 5 + 16.2)) == 0


def test_the_first_dusk_raises_no_alarm_when_no_dawn_was_seen():
    run = plant(days=0.85, step=20)
    assert watch(reading for reading in run.readings() if reading.time > at(run, 7)).faults == []


def test_a_long_evening_shadow_is_a_notice_on_its_first_day():
    def evening_shadow(reading):
        depth = np.clip((reading.time - at(run, 64)) / 1800, 0, 0.8)
        return replace(reading, values={**reading.values, "i_dc": reading.values["i_dc"] * (1 - depth)})

    run = plant(days=2.9, sky="clear", fields=NO_MODULE, azimuth=260)
    outcome = watch(map(evening_shadow, run.readings()), sites={"site": {"latitude": 40, "longitude": 0}})
    assert [event.kind for event in outcome.events if event.start > at(run, 24)] == ["shading"]


@pytest.mark.parametrize("fields", [ALL_FIELDS, NO_MODULE])
def test_a_shaded_sensor_is_a_notice(fields):
    run = plant(Fault("shaded_sensor", 35, 2), sky="clear", fields=fields)
    outcome = watch(run)
    assert outcome.faults == []
    assert len([event for event in outcome.of_kind("sensor_shaded") if event.start > at(run, 34)]) == 1
    assert outcome.learned_between(at(run, 35.05), at(run, 36.95)) == 0


def test_starting_with_the_sensor_in_shade_raises_no_alarm():
    run = plant(Fault("shaded_sensor", 0, 11), sky="clear")
    assert watch(reading for reading in run.readings() if reading.time > at(run, 10)).faults == []


def test_snow_is_one_notice():
    run = plant(Fault("snow", 50, 48), days=6, step=300, start="2025-02-01", latitude=48)
    outcome = watch(run)
    assert outcome.faults == []
    [event] = outcome.of_kind("snow")
    assert event.lost_wh == pytest.approx(run.lost_wh[0], rel=0.15)
    assert outcome.learned_between(at(run, 50), at(run, 98)) == 0


def test_a_loss_that_outlasts_the_frost_becomes_a_fault():
    run = plant(Fault("snow", 50, 24), Fault("outage", 50), days=5, step=300, fields=POWER_ALONE)
    outcome = watch(run)
    [snow], [outage] = outcome.of_kind("snow"), outcome.faults
    assert (outage.kind, outage.start, outage.raised) == ("outage", snow.start, snow.end)


def test_open_circuit_voltage_in_frost_is_an_outage_within_hours():
    run = plant(Fault("snow", 50, 24, 0), Fault("outage", 50), days=3, step=300)
    [event] = watch(run).faults
    assert (event.kind, event.raised < at(run, 58)) == ("outage", True)


def test_a_garbled_air_temperature_is_ignored():
    run = plant(fields=NO_MODULE, sky="clear")
    readings = list(run.readings())
    noon = 36 * 60
    readings[noon] = replace(readings[noon], values={**readings[noon].values, "temp_air": -52.0})
    garbled, clean = (watch(given).column("v_dc_expected")[noon] for given in (readings, run))
    assert garbled == pytest.approx(clean, rel=0.002)


def test_a_thermometer_that_dies_at_zero_is_no_frost():
    run = plant(Fault("outage", 48), days=2.5, step=300, fields=NO_MODULE)
    dead = [
        replace(r, values={**r.values, "temp_air": 0.0}) if r.time > at(run, 38) else r
        for r in run.readings()
    ]
    assert [event.kind for event in watch(dead).events] == ["outage"]


def test_a_few_slow_readings_that_mislead_the_first_fit_raise_no_alarm():
    """For the first hours, the sensor is under more cloud than the array."""
    run = plant(days=3, step=900, sky="clear", fields=("poa_global", "temp_air", "p_ac"))
    run.values["p_ac"] *= np.interp(run.time, [at(run, 8.5), at(run, 11)], [1.6, 1])
    assert watch(run).faults == []


def test_losing_both_thermometers_raises_no_alarm():
    run = plant(days=4, sky=MIXED)
    assert (
        watch(
            without(r, "temp_air", "temp_module") if r.time > at(run, 58) else r for r in run.readings()
        ).faults
        == []
    )


def test_irradiance_that_is_refreshed_once_a_minute_raises_no_alarm():
    readings = list(plant(days=0.7, step=2).readings())
    held = [
        replace(reading, values={**reading.values, "poa_global": readings[n - n % 30].values["poa_global"]})
        for n, reading in enumerate(readings)
    ]
    assert watch(held).faults == []


def test_a_tracker_that_sweeps_every_hour_is_learned():
    sweeps = [Fault("shorted_modules", hour, 1 / 90, 1.5) for hour in (9, 10, 11, 12, 13)]
    run = plant(*sweeps, Fault("shorted_modules", 14, 0.5, 1.5), days=0.65, step=2, sky="clear")
    assert [round((event.start - run.start) / 3600) for event in watch(run).faults] == [9, 10, 14]


def test_missing_output_is_a_notice_and_still_has_an_expectation():
    run = plant()
    gap = at(run, 35), at(run, 36)
    outcome = watch(
        without(r, "i_dc", "v_dc", "p_ac") if gap[0] <= r.time < gap[1] else r for r in run.readings()
    )
    assert outcome.faults == []
    [event] = outcome.of_kind("no_data")
    assert (event.start, event.end) == gap
    assert outcome.states(*gap) == {"no_data"}
    assert all(sample.values["p_ac_expected"] > 0 for sample in outcome.samples if sample.state == "no_data")


@pytest.mark.parametrize(
    ("hour", "silent_s", "kinds"),
    [(36, 100, []), (36, 600, ["no_data"]), (45, 8 * 3600, []), (45, 14 * 3600, ["no_data"])],
)
def test_silence_is_news_only_by_day(hour, silent_s, kinds):
    monitor = watch(plant(days=hour / 24)).monitor
    assert [event.kind for event in monitor.notice_silence(*KEY, silent_s)] == kinds
    assert monitor.notice_silence(*KEY, silent_s + 5) == []
