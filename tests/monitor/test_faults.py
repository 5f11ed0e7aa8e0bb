"""Real faults are found fast, named and costed. All data is simulated."""

from dataclasses import replace

import pytest

from pvedge.sources.simulator import Fault, Plant
from tests.monitor.driver import (
    ALL_FIELDS,
    KEY,
    MIXED,
    NO_MODULE,
    NO_TEMPERATURE,
    POWER_ALONE,
    at,
    nameplate,
    plant,
    watch,
)

CURRENT, VOLTAGE = Plant().nameplate


@pytest.mark.parametrize(("fields", "seed"), [(ALL_FIELDS, 11), (NO_MODULE, 12)])
def test_at_one_second_under_broken_cloud(fields, seed):
    cases = [
        (Fault("outage", 11.5, 0.25), "outage", 5),
        (Fault("shorted_modules", 12.25, 0.25, 0.5), "voltage_loss", 30),
        (Fault("covered", 13, 0.25, 0.15), "current_loss", 35),
    ]
    run = plant(*(fault for fault, _, _ in cases), days=0.6, step=1, fields=fields, seed=seed)
    faults = watch(run).faults
    assert [event.kind for event in faults] == [kind for _, kind, _ in cases]
    for event, (fault, _, delay), lost_wh in zip(faults, cases, run.lost_wh, strict=True):
        onset = at(run, fault.start_h)
        assert 0 <= event.raised - onset <= delay
        assert event.start == pytest.approx(onset, abs=10)
        assert event.end == pytest.approx(onset + 900, abs=20)
        assert event.lost_wh == pytest.approx(lost_wh, rel=0.1)


@pytest.mark.parametrize("step", [10, 60, 300, 900])
@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        (NO_TEMPERATURE, "current_loss"),
        (POWER_ALONE, "power_loss"),
        (("poa_global", "v_dc", "p_dc"), "current_loss"),
    ],
)
def test_any_step_and_few_fields(step, fields, kind):
    run = plant(Fault("covered", 33, 3, 0.3), Fault("outage", 37.5, 1), step=step, fields=fields, seed=step)
    loss, outage = watch(run).faults
    assert (loss.kind, outage.kind) == (kind, "outage")
    assert loss.lost_wh == pytest.approx(run.lost_wh[0], rel=0.2)
    assert outage.raised - at(run, 37.5) <= 2 * step


@pytest.mark.parametrize("model", ["auto", "gru", "lstm", "narx"])
def test_no_model_follows_a_fault(model):
    run = plant(Fault("shorted_modules", 11, 4, 2), days=0.7)
    outcome = watch(run, model)
    [event] = outcome.faults
    assert event.kind == "voltage_loss"
    assert event.end == pytest.approx(at(run, 15), abs=120)
    assert event.lost_wh == pytest.approx(run.lost_wh[0], rel=0.1)
    assert model == "auto" or outcome.samples[-1].model == model


def test_a_grey_day_is_still_watched():
    run = plant(
        Fault("covered", 35, 2, 0.2), Fault("shorted_modules", 38, 1), sky=["clear", "overcast"], step=30
    )
    assert run.values["poa_global"][run.time > at(run, 24)].max() < 400
    assert [event.kind for event in watch(run).faults] == ["current_loss", "voltage_loss"]


@pytest.mark.parametrize(
    ("fault", "size", "kind"),
    [("covered", 0.15, "current_loss"), ("shorted_modules", 1, "voltage_loss"), ("outage", 0, "outage")],
)
@pytest.mark.parametrize("start_h", [58, 74])  # by day under grey cloud, and by night
def test_six_days_are_one_alarm_that_clears(fault, size, kind, start_h):
    mended_h = 24 * 9 + 11
    run = plant(Fault(fault, start_h, mended_h - start_h, size), days=11, step=120, sky=MIXED, seed=21)
    outcome = watch(run)
    [event] = outcome.faults
    assert event.kind == kind
    assert event.end == pytest.approx(at(run, mended_h), abs=600)
    assert event.lost_wh == pytest.approx(run.lost_wh[0], rel=0.15)
    assert outcome.states(event.raised, event.end) == {"fault"}
    assert outcome.learned_between(event.start, event.end - 60) == 0
    assert outcome.monitor.status(*KEY).lost_wh == pytest.approx(event.lost_wh, rel=0.01)
    updates = [news.lost_wh for news in outcome.news if news.id == event.id]
    assert len(updates) > 5 and updates[:-1] == sorted(updates[:-1])


def test_a_second_fault_shows_under_an_open_one():
    run = plant(Fault("covered", 34, 48, 0.3), Fault("shorted_modules", 58, 2), days=4, sky="clear")
    first, second = watch(run).faults
    assert (first.kind, second.kind) == ("current_loss", "voltage_loss")
    assert first.end > second.end
    assert first.lost_wh + second.lost_wh == pytest.approx(sum(run.lost_wh), rel=0.1)


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        (Fault("covered", 0, size=0.2), "current_loss"),
        (Fault("shorted_modules", 0), "voltage_loss"),
        (Fault("outage", 0), "outage"),
    ],
)
def test_a_nameplate_catches_a_fault_from_the_first_day(fault, kind):
    run = plant(fault, sky=MIXED)
    assert watch(run).faults == []
    [event] = watch(run, **nameplate(v_mp=VOLTAGE, i_mp=CURRENT)).faults
    assert (event.kind, event.end) == (kind, None)
    assert event.raised < at(run, 12)


@pytest.mark.parametrize("fields", [ALL_FIELDS, NO_TEMPERATURE, POWER_ALONE])
def test_a_healthy_string_passes_its_nameplate(fields):
    outcome = watch(plant(fields=fields), **nameplate(v_mp=VOLTAGE, i_mp=CURRENT))
    assert outcome.faults == []
    assert "learning" not in {sample.state for sample in outcome.samples[:420]}
    status = outcome.monitor.status(*KEY)
    assert status.model_time is not None
    assert 0.8 < status.performance_ratio < 1


@pytest.mark.parametrize("field", ["poa_global", "i_dc", "v_dc"])
def test_a_stuck_sensor_is_one_sensor_fault(field):
    run = plant(Fault("stuck_sensor", 34, 4, field=field), step=10)
    outcome = watch(run)
    [event] = outcome.faults
    assert event.kind == "sensor"
    assert event.start == pytest.approx(at(run, 34), abs=30)
    assert event.end == pytest.approx(at(run, 38), abs=120)
    assert outcome.learned_between(at(run, 34.01), at(run, 38)) == 0


def test_a_sensor_stuck_through_the_night_is_no_outage():
    assert [event.kind for event in watch(plant(Fault("stuck_sensor", 36, 46), days=4)).faults] == ["sensor"]


def test_a_dead_irradiance_sensor_is_a_sensor_fault():
    [event] = watch(plant(Fault("stuck_sensor", 25))).faults
    assert "reads dark" in event.message


def test_a_stuck_module_thermometer_gives_way_to_the_air():
    assert watch(plant(Fault("stuck_sensor", 30, 9, field="temp_module"))).faults == []


@pytest.mark.parametrize(("minutes", "kinds"), [(1, []), (30, ["sensor"])])
@pytest.mark.parametrize("field", ["poa_global", "i_dc"])
def test_impossible_values_are_a_fault_once_they_last(field, minutes, kinds):
    run = plant(fields=NO_MODULE)

    def broken(reading):
        if not 0 <= reading.time - at(run, 35) < 60 * minutes:
            return reading
        if field == "i_dc":  # valid for some plant, but not for this string
            return replace(reading, values={**reading.values, field: 6553.5})
        values = {name: value for name, value in reading.values.items() if name != field}
        return replace(reading, values=values, impossible=(field,))

    outcome = watch(map(broken, run.readings()))
    assert [event.kind for event in outcome.faults] == kinds
    assert outcome.monitor.status(*KEY).energy_wh <= watch(run).monitor.status(*KEY).energy_wh


def test_a_fault_in_frost_is_not_snow():
    run = plant(Fault("snow", 0, size=0), Fault("outage", 36, 1), start="2025-02-01")
    assert run.values["temp_air"].max() < 3
    assert [event.kind for event in watch(run).faults] == ["outage"]


def test_a_fault_at_the_same_hour_on_another_day_is_not_a_shadow():
    run = plant(
        Fault("covered", 35, 1), Fault("covered", 59.4, 1), Fault("covered", 107, 1), days=5, sky="clear"
    )
    assert [event.kind for event in watch(run).faults] == ["current_loss"] * 3


@pytest.mark.parametrize(("share_of_peak", "kinds"), [(0.015, []), (0.0, ["outage"])])
def test_a_halved_string_is_dead_only_by_what_it_has_left(share_of_peak, kinds):
    run = plant(Fault("covered", 34, size=0.5), days=2.7, step=300, sky="clear", fields=POWER_ALONE)
    readings = list(run.readings())
    peak = max(reading.values["p_ac"] for reading in readings)
    for n, reading in enumerate(r for r in readings if at(run, 60) <= r.time < at(run, 60.5)):
        reading.values["p_ac"] = share_of_peak * peak * (1 + n / 100)
    assert [event.kind for event in watch(readings).faults] == ["power_loss", *kinds]


def test_a_voltage_loss_shows_while_shade_creeps_over_the_sensor():
    run = plant(Fault("shorted_modules", 36.1, 0.25, 0.5), days=1.55, step=5, sky="clear")

    def shaded(reading):
        minutes = min(max(reading.time - at(run, 36), 0) / 60, 10)
        return replace(
            reading, values=reading.values | {"poa_global": reading.values["poa_global"] / 1.07**minutes}
        )

    [fault] = watch(map(shaded, run.readings())).faults
    assert fault.kind == "voltage_loss"
    assert fault.raised - at(run, 36.1) < 60
