"""The models and settings that serve only when they are chosen. All data is simulated."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from pvedge.models.features import five_minutes_before, look_back
from pvedge.models.settings import NarxSettings
from pvedge.monitor import Monitor
from pvedge.monitor.settings import MonitorSettings
from pvedge.sources.simulator import Fault
from pvedge.storage.snapshot import changed_parts, restore
from tests.monitor.driver import KEY, POWER_ALONE, Outcome, at, plant, watch

WIDE = {"hidden": 7, "input_delays": 1, "feedback_delays": 2, "inputs": ["irradiance", "temperature"]}
CHOICES = [
    {"model": "dff"},
    {"model": "mlfnn"},
    {"model": "narx", "narx": WIDE | {"loop": "open"}},
    {"model": "narx", "narx": {"trainer": "br"}},
    {"model": "narx", "narx": {"trainer": "scg"}},
]


def restarted(monitor, **settings):
    again = Monitor(MonitorSettings(**settings))
    restore(
        again, KEY, {name: part for name, part in changed_parts(monitor, KEY).items() if part is not None}
    )
    return Outcome(again)


@pytest.mark.parametrize("step", [1, 7, 60, 300, 900])
def test_five_minutes_ago_is_the_same_in_service_and_in_training(step):
    time = 1.7e9 + np.arange(0, 2000, step)
    rising, trail, served = (time - time[0]) / 100, [], []
    for moment, value in zip(time, rising, strict=True):
        (now, before), trail = look_back((value,), moment, trail)
        served.append(before)
        assert now == value and len(trail) <= 2 * 32
    np.testing.assert_allclose(served, np.maximum(rising - 3, 0), atol=1e-6)
    np.testing.assert_allclose(five_minutes_before(time, time, rising[:, None])[:, 0], served, atol=1e-6)


@pytest.mark.parametrize("jump", [5000, -5000])
def test_nothing_is_drawn_across_a_gap_or_a_clock_that_was_set_back(jump):
    _, trail = look_back((1.0,), 10_000, [])
    assert look_back((2.0,), 10_000 + jump, trail)[0] == (2.0, 2.0)


@pytest.mark.parametrize("settings", CHOICES)
def test_it_finds_a_fault_and_serves_on_after_a_restart(settings):
    run = plant(Fault("covered", 35, 1, 0.3), days=1.6, step=120)
    readings = list(run.readings())
    outcome = watch(readings[: 34 * 30], **settings)
    again = restarted(outcome.monitor, **settings).feed(readings[34 * 30 :])
    outcome.feed(readings[34 * 30 :])
    assert again.samples == outcome.samples[34 * 30 :]
    assert {sample.model for sample in again.samples} == {settings["model"]}
    [fault] = outcome.faults
    assert fault.kind == "current_loss" and at(run, 35) <= fault.raised < at(run, 35.3)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"model": "narx"}, {"model": "narx", "narx": WIDE}),
        ({"model": "narx", "narx": WIDE}, {"model": "narx"}),
        ({"model": "narx", "narx": WIDE}, {"model": "auto"}),
        ({"model": "mlfnn"}, {"model": "auto"}),
        ({"model": "mlfnn"}, {"model": "dff"}),
    ],
)
def test_after_a_change_of_settings_the_old_weights_serve_until_the_next_training(before, after):
    readings = list(plant(days=1, step=120).readings())
    monitor = watch(readings[: 12 * 30], **before).monitor
    old, again = monitor.model(*KEY), restarted(monitor, **after)
    assert again.monitor.model(*KEY) == old
    again.feed(readings[12 * 30 :])
    assert again.samples[0].model == before["model"] and again.faults == []
    assert again.trainings[0][1].promoted
    new = again.monitor.model(*KEY)
    assert new.name == after["model"].replace("auto", "physics")
    if new.network:
        assert new.network.narx == (NarxSettings(**WIDE) if "narx" in after else None)


@pytest.mark.parametrize("fields", [POWER_ALONE, (*POWER_ALONE, "v_dc", "i_dc")])
def test_mlfnn_learns_how_the_ac_power_depends_on_the_light_of_five_minutes_ago(fields):
    errors = {"physics": 0.0, "mlfnn": 0.0}
    for seed in range(3):  # one day's gain depends much on its clouds
        run = plant(days=4, step=150, fields=fields, seed=seed)
        earlier = np.roll(run.values["poa_global"], 2)
        factor = 1 + 0.06 * np.tanh((earlier - run.values["poa_global"]) / 150)
        run = replace(run, values=run.values | {"p_ac": run.values["p_ac"] * factor})
        for model in errors:
            expected = watch(run, model).column("p_ac_expected")
            errors[model] += np.abs(expected - run.values["p_ac"])[-576:].mean()
    assert errors["mlfnn"] < 0.8 * errors["physics"]


@pytest.mark.parametrize("wrong", [{"hidden": 0}, {"inputs": []}, {"inputs": ["rain"]}, {"delays": 2}])
def test_impossible_narx_settings_are_refused(wrong):
    with pytest.raises(ValidationError, match=next(iter(wrong))):
        MonitorSettings(narx=wrong)
