"""The expectation and its retraining. All data is simulated."""

from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from pvedge.monitor import train
from pvedge.monitor.learn.training import _held_out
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


def relative_error(outcome, run, field, since_h):
    rows = (run.time > at(run, since_h)) & (run.values["poa_global"] > 100)
    return (
        np.abs(outcome.column(f"{field}_expected") - run.healthy[field])[rows].mean()
        / run.healthy[field][rows].mean()
    )


def half_a_day(run):
    return [without(r, "i_dc", "v_dc", "p_ac") if r.time > at(run, 12.5) else r for r in run.readings()]


@pytest.mark.parametrize(
    ("fields", "field", "largest"),
    [
        (ALL_FIELDS, "i_dc", 0.03),
        (ALL_FIELDS, "v_dc", 0.005),
        (ALL_FIELDS, "p_ac", 0.03),
        (NO_MODULE, "v_dc", 0.02),
        (NO_TEMPERATURE, "v_dc", 0.03),
        (POWER_ALONE, "p_ac", 0.04),
    ],
)
def test_a_week_from_half_a_day(fields, field, largest):
    run = plant(days=8, step=120, sky=MIXED, fields=fields, seed=41)
    assert relative_error(watch(half_a_day(run), "auto"), run, field, 12.5) < largest


def test_a_sensor_that_faces_differently_is_learned():
    run = plant(days=3, sky="clear", sensor_azimuth_error=12)
    rows = (run.time > at(run, 48)) & (run.values["poa_global"] > 100)
    ratio = run.healthy["i_dc"][rows] / run.values["poa_global"][rows]
    assert np.abs(ratio / np.median(ratio) - 1).mean() > 0.08
    assert relative_error(watch(run), run, "i_dc", 48) < 0.025


@pytest.mark.parametrize(
    "settings",
    [{"model": "narx"}, {"model": "narx", "narx": {"loop": "open"}}, {"model": "dff"}, {"model": "mlfnn"}],
)
def test_the_expectation_never_sees_the_measured_output(settings):
    run = plant(days=0.6)
    before, after = list(run.readings())[:700], list(run.readings())[700:]
    halved = [replace(r, values={**r.values, "i_dc": r.values["i_dc"] / 2}) for r in after]
    expected = []
    for rest in (after, halved):
        monitor = watch(before, **settings).monitor
        expected.append([monitor.observe(reading)[0].values["i_dc_expected"] for reading in rest])
    assert expected[0] == expected[1]


@pytest.mark.parametrize("name", ["gru", "lstm", "narx", "dff", "mlfnn", "auto"])
def test_a_network_learns_what_physics_cannot(name):
    def with_a_hump(reading):
        hump = 1 + 0.06 * np.sin(reading.values["poa_global"] / 130)
        return replace(reading, values={**reading.values, "i_dc": reading.values["i_dc"] * hump})

    run = plant(days=4, step=120, sky="clear", fields=NO_MODULE)
    readings = [with_a_hump(reading) for reading in run.readings()]
    errors = {}
    for model in ("physics", name):
        outcome = watch(readings, model)
        errors[model] = np.abs(outcome.column("i_dc_expected") - outcome.column("i_dc"))[
            run.time > at(run, 72)
        ].mean()
    assert errors[name] < 0.7 * errors["physics"]


def test_a_network_that_adds_nothing_seldom_serves():
    """The output is the physical model's own, plus noise.

    In about one run of ten the physical fit is poor enough for a network to win a turn.
    """
    readings = list(plant(days=3, fields=NO_MODULE).readings())
    monitor = watch(readings).monitor
    later = [replace(without(r, "i_dc", "v_dc"), time=r.time + 3 * 86_400) for r in readings]
    modelled = [monitor.observe(reading)[0].values for reading in later]
    by_a_network = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        for reading, values in zip(readings, modelled, strict=True):
            for name in ("i_dc", "v_dc"):
                reading.values[name] = values[f"{name}_expected"] * random.normal(1, 0.01)
        outcome = watch(readings, "auto")
        assert outcome.trainings[-1][1].learned.records.keys() == {"gru", "lstm", "narx"}  # all were tried
        by_a_network += [sample.model not in (None, "physics") for sample in outcome.samples]
    assert np.mean(by_a_network) < 0.1


@pytest.mark.parametrize("hours", [3, 6])
def test_training_comes_at_start_up_each_window_and_at_dusk(hours):
    run = plant(days=4, step=60, sky="clear")
    trainings = watch(run, training={"window_hours": hours}).trainings
    assert {"startup", "window", "dusk"} <= {trained.reason for _, trained in trainings}
    assert {trained.promoted for _, trained in trainings} == {True, False}
    learned = [trained.ticket.healthy_s for _, trained in trainings]
    assert learned[0] == pytest.approx(600, abs=60)
    assert max(later - earlier for earlier, later in pairwise(learned)) == pytest.approx(hours * 3600, abs=60)


def test_drift_brings_a_retrain_forward():
    def drift_after_noon(*faults):
        run = plant(*faults, days=3, sky="clear")
        return [
            t for time, t in watch(run).trainings if at(run, 58) < time < at(run, 61) and t.reason == "drift"
        ]

    assert drift_after_noon() == []
    assert drift_after_noon(Fault("covered", 58, size=0.04))


def test_a_model_that_does_worse_on_unseen_readings_is_rejected():
    readings = list(plant(days=2, sky="clear").readings())
    monitor = watch(readings[: 33 * 60]).monitor
    job = next(
        job for reading in readings[33 * 60 :] if monitor.observe(reading) and (job := monitor.next_job())
    )
    data = job.window.dataset()
    earlier = ~_held_out(data, job.learned.model)
    spoilt = {**data.measured, "i_dc": data.measured["i_dc"] * np.where(earlier, 0.8, 1)}
    trained = train(replace(job, window=SimpleNamespace(dataset=lambda: replace(data, measured=spoilt))))
    assert not trained.promoted
    assert trained.learned.model.physics == job.learned.model.physics


def test_grey_days_do_not_erase_the_sun():
    run = plant(days=7, sky=["clear"] + ["overcast"] * 5 + ["clear"])
    outcome = watch(run)
    assert outcome.faults == []
    assert relative_error(outcome, run, "i_dc", 6 * 24) < 0.03
    assert watch(list(run.readings())[: 6 * 1440]).monitor.healthy_data(*KEY)["poa_global"].max() > 800


def test_training_data_is_bounded():
    monitor = watch(plant(days=2, step=2)).monitor
    assert 1000 < len(monitor.healthy_data(*KEY)["time"]) <= 90 * 32


@pytest.mark.parametrize(("fields", "seed"), [(ALL_FIELDS, 51), (POWER_ALONE, 52)])
def test_a_creeping_loss_is_noticed_by_about_five_per_cent(fields, seed):
    run = plant(Fault("creep", 0), days=18, step=300, sky=MIXED, fields=fields, seed=seed)
    outcome = watch(run)
    assert outcome.faults == []
    [event] = outcome.of_kind("slow_loss")
    assert 0.02 < 0.003 * (event.raised - run.start) / 86_400 < 0.055
    assert relative_error(outcome, run, "p_ac", 16 * 24) > 0.02  # the rolling model has absorbed it
    assert watch(plant(days=18, step=300, sky=MIXED, fields=fields, seed=seed)).of_kind("slow_loss") == []


def test_a_loss_too_small_for_a_fault_is_a_slow_loss():
    run = plant(Fault("covered", 96, size=0.06), days=7, step=300, sky=["clear", "broken"])
    outcome = watch(run)
    assert outcome.faults == []
    [event] = outcome.of_kind("slow_loss")
    assert event.raised < at(run, 96 + 72)


def test_cleaning_ends_a_slow_loss():
    run = plant(Fault("creep", 0, 14 * 24, 0.004), days=20, step=300, sky=["clear", "broken"])
    [event] = watch(run).of_kind("slow_loss")
    assert at(run, 14 * 24) < event.end < at(run, 18 * 24)


@pytest.mark.parametrize(
    "settings", [{}, {"sites": {"site": {"strings": {"string": {"v_mp": 312, "i_mp": 8.47}}}}}]
)
def test_the_owner_can_have_a_changed_string_relearned(settings):
    run = plant(Fault("shorted_modules", 34, size=2), Fault("outage", 60, 0.5), days=3)
    readings = list(run.readings())
    outcome = watch(readings[: 36 * 60], **settings)
    made_wh = outcome.monitor.status(*KEY).energy_wh
    [ended] = outcome.monitor.relearn(*KEY)
    assert ended.kind == "voltage_loss" and ended.end is not None
    assert outcome.monitor.status(*KEY).energy_wh == made_wh
    outcome.news.clear()
    assert [event.kind for event in outcome.feed(readings[36 * 60 :]).faults] == ["outage"]


def test_a_job_from_before_relearning_is_discarded():
    outcome = watch()
    job = next(
        job for r in plant().readings() if outcome.monitor.observe(r) and (job := outcome.monitor.next_job())
    )
    outcome.monitor.relearn(*KEY)
    outcome.monitor.finish(train(job))
    assert outcome.monitor.status(*KEY).model is None


@pytest.mark.parametrize(
    "fault", [Fault("outage", 0, 34), Fault("covered", 0, 34, 0.5), Fault("covered", 0, 34, 0.8)]
)
def test_a_string_that_was_faulty_from_the_start_is_learned_once_mended(fault):
    run = plant(fault, days=4)
    outcome = watch(run)
    assert outcome.faults == []
    assert relative_error(outcome, run, "i_dc", 72) < 0.03


def test_a_string_first_learned_under_snow_loses_little_of_its_account():
    run = plant(Fault("covered", 0, 9, 0.9), days=1, sky="clear")
    made_wh = np.sum(run.values["v_dc"] * run.values["i_dc"]) / 60
    outcome = watch(run)
    assert outcome.monitor.status(*KEY).energy_wh == pytest.approx(made_wh, rel=0.1)
    assert outcome.faults == []
