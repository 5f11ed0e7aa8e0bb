"""Strings that share a combiner, or are alike. All data is simulated."""

from dataclasses import replace
from functools import cache

import pytest
from pydantic import ValidationError

from pvedge.incidents import incidents
from pvedge.monitor.settings import SiteSettings
from tests.outputs.notifier.test_schedule import wording
from tests.review.site import DC, MILD, SEEDS, day, during, mild, mild_string, scaled

GROUPS = {
    "west": {"strings": ["w*"], "shares": "combiner"},
    "east": {"strings": ["e*"], "shares": "combiner"},
    "hall": {"strings": ["w*", "e*"], "shares": "inverter"},
}
NAMES = ["e1", "e2", "e3", "w1", "w2", "w3", "x1"]


@cache
def strings(seed, fields=DC):
    return {
        name: [
            replace(it, string=name) for it in mild_string(letter, days=6, step=600, fields=fields, seed=seed)
        ]
        for letter, name in zip("abcdefg", NAMES, strict=True)
    }


def farm(readings, changes, **site):
    changed = (scaled(own, *changes[name])[0] if name in changes else own for name, own in readings.items())
    return mild(*changed, sites={"home": MILD | site})


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("onset", [4.0, 4.5])
@pytest.mark.parametrize(("letters", "part"), [("w", "combiner west"), ("we", "inverter hall")])
def test_a_dead_group_is_one_incident_by_its_name(letters, part, onset, seed):
    dead = [name for name in NAMES if name[0] in letters]
    [incident] = incidents(
        farm(strings(seed), dict.fromkeys(dead, (during(onset, 9, 0.0),)), groups=GROUPS).faults
    )
    assert (incident.cause, incident.strings) == ("group_down", dead) and part in incident.message
    message = wording(sites={"home": {"groups": GROUPS}}).raised(incident)
    assert message.title == f"Outage at home, {part.split()[1]}"


def test_one_dead_string_does_not_blame_its_combiner():
    found = farm(strings(0), {"w1": (during(4.5, 9, 0.0),)}, groups=GROUPS).faults
    assert [it.cause for it in found] == ["string_open"]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("fields", [DC, ("poa_global", *DC)])
@pytest.mark.parametrize(("current", "voltage"), [(0.75, 1.0), (1.0, 0.75), (0.0, 0.0)])
def test_a_string_that_is_weak_from_its_first_day_is_found_once_it_is_said_to_be_alike(
    current, voltage, fields, seed
):
    readings, changes = strings(seed, fields), {"e2": (lambda _: current, lambda _: voltage)}
    [fault] = farm(readings, changes, groups={"roof": {"strings": ["e*"], "alike": True}}).faults
    assert (fault.string, fault.cause, fault.end) == ("e2", "below_alike", None) and day(fault.raised) < 3
    assert fault.size == pytest.approx(1 - current * voltage, abs=0.05)
    assert 0.5 < fault.lost_wh / scaled(readings["e2"], *changes["e2"])[1] < 1.1


@pytest.mark.parametrize("seed", SEEDS)
def test_alike_strings_raise_a_new_loss_once_and_a_mended_one_ends(seed):
    assert not farm(strings(seed), {"e2": (lambda _: 0.75,)}).faults
    found = farm(
        strings(seed), {"e2": (during(0, 3, 0.75),), "w1": (during(3.5, 9, 0.0),)}, alike=True
    ).faults
    assert [(it.string, it.cause, it.is_recovered) for it in found] == [
        ("e2", "below_alike", True),
        ("w1", "string_open", False),
    ]


def test_a_nameplate_is_the_strings_own_or_its_groups_or_its_sites():
    site = SiteSettings(
        p_mp=1000,
        p_ac_max=900,
        groups={"roof": {"strings": ["r*", "[a]"], "v_mp": 300, "i_mp": 8}},
        strings={"r2": {"p_mp": 2000}},
    )
    plates = map(site.nameplate, ["x", "r1", "r2", "[a]"])
    assert [(it.p_mp, it.v_mp, it.p_ac_max) for it in plates] == [
        (1000, None, 900),
        (None, 300, 900),
        (2000, None, 900),
        (None, 300, 900),
    ]


@pytest.mark.parametrize(
    "group", [{}, {"strings": []}, {"strings": ["a"], "shares": "roof"}, {"strings": ["a"], "v_mp": 1}]
)
def test_a_group_that_is_incomplete_is_refused(group):
    with pytest.raises(ValidationError):
        SiteSettings(groups={"roof": group})
