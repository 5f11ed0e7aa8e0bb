"""False readings are told, cost nothing, and leave no trace. All data is simulated."""

import math
import random
from dataclasses import replace
from functools import cache

import pytest

from tests.monitor.driver import watch
from tests.review.site import AC, DC, MILD, SEEDS, day, during, merged, mild, mild_string, scaled

SENSOR = ("poa_global", "temp_air", *DC)
PLANTS = {"alone": ("a", AC), "siblings": ("ab", AC), "dc": ("ab", DC), "sensor": ("a", SENSOR)}


@cache
def plant(name, seed, days=24, step=900):
    names, fields = PLANTS[name]
    return [mild_string(it, days=days, step=step, fields=fields, seed=seed) for it in names]


def corrupted(readings, first, last, change):
    return [replace(it, values=change(it)) if first <= day(it.time) < last else it for it in readings]


def times(factor):
    return lambda it: {k: v * factor if k in ("p_ac", "i_dc") else v for k, v in it.values.items()}


def made_wh(readings, first=0, last=1000):
    watts = [it.values.get("p_ac") or it.values.get("v_dc", 0) * it.values.get("i_dc", 0) for it in readings]
    hours = (readings[1].time - readings[0].time) / 3600
    return hours * sum(
        max(w, 0) for w, it in zip(watts, readings, strict=True) if first <= day(it.time) < last
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("name", "factor"), [("alone", 1000), ("siblings", 10), ("dc", 100), ("sensor", 10)])
def test_a_wrong_scale_is_one_sensor_fault_and_is_not_booked(name, factor, seed):
    own, *others = plant(name, seed)
    result = mild(corrupted(own, 14, 18, times(factor)), *others)
    assert {(it.string, it.cause) for it in result.faults} == {("a", "wrong_scale")}
    assert len({it.incident for it in result.faults}) == 1 and 18 <= day(result.faults[-1].end) < 19
    status = result.monitor.status("home", "a")
    assert made_wh(own) - made_wh(own, 14, 19) < status.energy_wh < 1.05 * made_wh(own)
    assert status.lost_wh == 0
    assert {it.state for it in result.of("a", 19.45, 19.55)} <= {"ok", "limited"}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["alone", "siblings"])
def test_a_tenth_names_the_scale(name, seed):
    own, *others = plant(name, seed)
    found = mild(corrupted(own, 14.5, 24, times(0.1)), *others).faults
    assert len({it.incident for it in found}) == 1
    assert all("scale" in it.message and it.string == "a" for it in found)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("has_sign", [False, True])
@pytest.mark.parametrize("over", [1.03, 1.15])
def test_a_register_that_wraps_is_a_sensor_fault(over, has_sign, seed):
    readings = mild_string("a", days=12, step=300, seed=seed, sky=["clear", "broken", "overcast"])
    top = 3276.8 if has_sign else 6553.6
    factor = top / max(it.values["p_ac"] for it in readings if 6 < day(it.time) < 7)

    def wrapped(reading):
        watts = reading.values["p_ac"] * factor * (over if day(reading.time) > 6 else 0.7)
        return {"p_ac": watts - 6553.6 * (watts > top)}

    result = mild(corrupted(readings, 0, 12, wrapped))
    [fault] = result.faults
    assert (fault.cause, fault.kind, int(day(fault.raised))) == ("wrapped_register", "sensor", 6)
    assert result.monitor.status("home", "a").lost_wh == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_a_trip_at_the_top_of_a_register_is_still_an_outage(seed):
    readings = mild_string("a", days=8, step=300, seed=seed, sky=["clear"])
    noon = max((it for it in readings if day(it.time) > 3), key=lambda it: it.values["p_ac"])
    readings = corrupted(readings, 0, 8, times(6500 / max(it.values["p_ac"] for it in readings)))
    assert next(it for it in readings if it.time == noon.time - 300).values["p_ac"] > 6300
    found = mild(corrupted(readings, day(noon.time), 8, lambda _: {"p_ac": 0.4})).faults
    assert [it.kind for it in found] == ["outage"] and found[0].raised - noon.time < 7200


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("name", "hours"), [("siblings", 1.1), ("alone", 8)])
def test_a_held_value_is_found_and_no_energy_is_invented(name, hours, seed):
    own, *others = (
        mild_string(it, days=8, step=300, seed=seed, sky=["broken", "clear"]) for it in PLANTS[name][0]
    )
    held = next(it for it in own if day(it.time) >= 5.41)
    result = mild(corrupted(own, 5.41, 8, lambda _: dict(held.values)), *others)
    [fault] = result.faults
    assert (fault.string, fault.cause, fault.end) == ("a", "stuck_output", None)
    assert fault.raised - held.time < hours * 3600
    assert result.monitor.status("home", "a").energy_wh < made_wh(own, 0, 5.42) + hours * held.values["p_ac"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_last_value_that_is_repeated_through_the_night_is_no_event_and_no_energy(seed):
    [own] = plant("alone", seed)
    repeating = [replace(it, values={"p_ac": 90.0}) if it.values["p_ac"] < 90 else it for it in own]
    result = mild(repeating)
    assert not result.faults
    assert result.monitor.status("home", "a").energy_wh == pytest.approx(made_wh(own), rel=0.03)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("located", [False, True])
def test_ac_power_includes_a_battery_only_if_it_flows_longer_than_the_day(located, seed):
    [own] = plant("alone", seed)
    with_a_wrong_clock = mild([replace(it, time=it.time + 5 * 3600) for it in own], located=located)
    assert "sensor" not in {it.kind for it in with_a_wrong_clock.faults}
    hybrid = corrupted(own, 10, 24, lambda it: {"p_ac": max(it.values["p_ac"], 300 + it.time % 47)})
    [fault] = mild(hybrid, located=located).faults
    assert fault.cause == "includes_battery" and 12 < day(fault.raised) < 14


def test_an_impossible_horizontal_irradiance_is_a_sensor_fault():
    [own] = plant("alone", 0)
    found = mild([replace(it, impossible=("ghi",) * (5 < day(it.time) < 7)) for it in own]).faults
    assert [(it.cause, int(day(it.start)), int(day(it.end))) for it in found] == [("impossible_value", 5, 7)]


CHANGES = {
    "in series": ("dc", {"voltage": during(14, 99, 1.25)}),
    "in parallel": ("siblings", {"current": during(14, 99, 1.5)}),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_plant_gets_one_question_and_is_then_judged_as_it_is(change, seed):
    name, factors = CHANGES[change]
    own, other = plant(name, seed, 34)
    changed = scaled(scaled(own, **factors)[0], during(31.45, 99, 0.6))[0]
    result = mild(changed, other)
    [question] = [it for it in result.events if it.cause == "plant_changed"]
    assert question.string == "a" and 14 < day(question.raised) < 18 and question.end
    # Under cloud, more current looks like the sibling's loss until the sun shows which it is.
    *passing, loss = result.faults
    assert len(passing) <= (change == "in parallel") and all(it.end < question.end for it in passing)
    assert loss.string == "a" and day(loss.raised) > 31.45


@pytest.mark.parametrize("seed", SEEDS)
def test_a_new_inverter_that_holds_a_higher_voltage_is_one_question(seed):
    strings = (scaled(it, during(14, 99, 0.87), during(14, 99, 1.15))[0] for it in plant("dc", seed))
    result = mild(*strings)
    questions = [it for it in result.events if it.cause == "plant_changed"]
    assert not result.faults and len(questions) == 2 and len({it.incident for it in questions}) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_an_input_that_stops_repeating_another_gets_the_question(seed):
    own, other = plant("dc", seed)
    real = scaled(own, lambda _: 0.7, lambda _: 0.6)[0]
    mirrored = [
        it if day(it.time) > 12.45 else replace(b, string="a") for it, b in zip(real, other, strict=True)
    ]
    result = mild(mirrored, other)
    assert not result.faults
    assert [it.string for it in result.events if it.cause == "plant_changed"] == ["a"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_gain_that_passes_is_not_learned(seed):
    own, other = plant("dc", seed)
    result = mild(scaled(own, voltage=during(14, 15, 1.25))[0], other)
    assert not result.faults and not result.monitor.string("home", "a").state.relearned


@pytest.mark.parametrize("factor", [1.5, 3, 1000])
def test_a_gain_during_a_pause_is_neither_raised_nor_learned(factor):
    own, other = plant("siblings", 0)
    readings = merged(corrupted(own, 12, 24, times(factor)), other)
    outcome = watch(sites={"home": MILD})
    outcome.feed(outcome.monitor.in_rounds(it for it in readings if day(it.time) < 12))
    before = len(outcome.events)
    outcome.monitor.pause("home", "a", math.inf)
    outcome.feed(outcome.monitor.in_rounds(it for it in readings if day(it.time) >= 12))
    assert len(outcome.events) == before and not outcome.monitor.string("home", "a").state.relearned


def corruptions(dice):
    held = {}
    return {
        "scale": times(dice.choice([10, 100, 1000])),
        "small scale": times(dice.choice([0.1, 0.001])),
        "held": lambda it: dict(held.setdefault("", it.values)),
        "noise": lambda it: times(dice.uniform(0, 2))(it),
        "zero": lambda it: dict.fromkeys(it.values, 0.0),
        "empty": lambda _: {},
    }


@cache
def with_a_later_fault(name, seed):
    own, *others = plant(name, seed)
    strings = scaled(own, during(21.45, 22.5, 0.0))[0], *others
    return strings, mild(*strings)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", PLANTS)
def test_any_one_corrupted_day_costs_only_that_day(name, seed):
    dice = random.Random(f"{name}{seed}")
    (own, *others), clean = with_a_later_fault(name, seed % 2)
    first, change = dice.uniform(10, 17), [*corruptions(dice).values()][seed // 2]
    result = mild(corrupted(own, first, first + 1, change), *others)
    *passing, outage = result.faults
    assert all(it.string == "a" and it.end and day(it.end) < first + 2.6 for it in passing)
    [expected] = clean.faults
    assert (outage.cause, outage.raised) == (expected.cause, pytest.approx(expected.raised, abs=1800))
    assert outage.lost_wh == pytest.approx(expected.lost_wh, rel=0.25)
    made, true = (it.monitor.status("home", "a").energy_wh for it in (result, clean))
    assert made == pytest.approx(true, rel=0.07)
    assert len(result.samples) == len(merged(own, *others))
