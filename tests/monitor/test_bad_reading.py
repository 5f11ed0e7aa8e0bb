"""One corrupted reading costs that reading and nothing more. All data is simulated."""

import random
from dataclasses import replace
from functools import cache

import pytest

from pvedge.readings import FIELDS, VALID_RANGE
from pvedge.sources.simulator import Fault
from tests.monitor.driver import watch
from tests.monitor.site import AC, DC, hour, merged, string

PLANTS = {"sensor": ("a", ("poa_global", "temp_air", *DC)), "siblings": ("ab", DC), "alone": ("a", AC)}
OUTAGE = Fault("outage", 4 * 24 + 11, 26)


@cache
def week(plant):
    names, fields = PLANTS[plant]
    return merged(
        *(string(name, *[OUTAGE] * (name == "a"), days=7, step=600, fields=fields) for name in names)
    )


def outcome_of(readings):
    outcome = watch()
    outcome.feed(outcome.monitor.in_rounds(readings))
    statuses = [outcome.monitor.status(*key) for key in outcome.monitor.strings()]
    events = [(event.string, event.kind) for event in outcome.events]
    times = [time for event in outcome.events for time in (event.start, event.end)]
    return events, times, [status.energy_wh for status in statuses], [status.lost_wh for status in statuses]


@cache
def clean(plant):
    return outcome_of(week(plant))


def assert_unharmed(plant, place, values):
    readings = list(week(plant))
    readings[place] = replace(readings[place], values=values)
    (events, times, made_wh, lost_wh), expected = outcome_of(readings), clean(plant)
    assert events == expected[0] == [("a", "outage")]
    assert times == pytest.approx(expected[1], abs=1800)
    assert made_wh == pytest.approx(expected[2], rel=0.02)
    assert lost_wh == pytest.approx(expected[3], rel=0.05)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("plant", PLANTS)
def test_any_one_field_of_any_one_reading_may_be_anything(plant, seed):
    dice = random.Random(f"{plant}{seed}")
    place = dice.randrange(dice.choice([3, 100, len(week(plant))]))
    values = dict(week(plant)[place].values)
    field = dice.choice([*values, *values, *values, *FIELDS])
    low, high = VALID_RANGE[field]
    values[field] = dice.choice([low, high, 0.0, dice.uniform(low, high), min(high, 6553.5)])
    assert_unharmed(plant, place, values)


@pytest.mark.parametrize(
    ("plant", "at_h", "values"),
    [
        ("alone", 1, {"p_ac": 655_350.0}),
        ("alone", 0, {"v_dc": 230.0}),
        ("sensor", 6, {"i_dc": 6553.5}),
        ("siblings", 4 * 24 + 13, {"poa_global": 800.0}),
        ("siblings", 2 * 24 + 12, {"i_dc": 9000.0}),
    ],
)
def test_readings_that_once_did_lasting_harm(plant, at_h, values):
    place = next(place for place, reading in enumerate(week(plant)) if hour(reading.time) >= at_h)
    assert_unharmed(plant, place, week(plant)[place].values | values)
