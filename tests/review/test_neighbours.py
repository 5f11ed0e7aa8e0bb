"""Nearby sites as each other's references. All is simulated."""

from dataclasses import replace

import pytest

from pvedge.monitor.settings import MonitorSettings
from pvedge.review.neighbours import Neighbours
from tests.review.site import LOCATION, SEEDS, day, during, faults, scaled, string


def sites(seed):
    return [string(name, site=name, seed=seed, azimuth=170 + 10 * n) for n, name in enumerate("abc")]


@pytest.mark.parametrize("seed", SEEDS)
def test_neighbours_show_a_loss_that_is_too_small_to_see_alone(seed):
    own, *others = sites(seed)
    own, lost_wh = scaled(own, during(30, 99, 0.9))
    [event] = faults(own, *others)
    assert event.site == "a" and "nearby sites" in event.message and 30 < day(event.raised) < 37
    assert event.lost_wh == pytest.approx(lost_wh, rel=0.15)
    far = {"a": LOCATION | {"latitude": 45.3}, "b": LOCATION, "c": LOCATION}
    for settings in ({"neighbours_km": 0}, {"sites": far}, {"located": False}):
        assert not any("nearby sites" in it.message for it in faults(own, *others, **settings))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("trouble", ["dies", "halves", "leaves", "lags"])
def test_a_neighbour_that_fails_lags_or_leaves_blames_nobody_else(seed, count, trouble):
    own, *others = sites(seed)
    troubled = {
        "dies": lambda: scaled(own, during(20, 35, 0.0))[0],
        "halves": lambda: scaled(own, during(20, 40, 0.5))[0],
        "leaves": lambda: [it for it in own if day(it.time) < 25],
        "lags": lambda: [
            replace(it, time=it.time - 3600 * (day(it.time) > 25)) for it in own if day(it.time) != 25
        ],
    }[trouble]()
    assert {event.site for event in faults(troubled, *others[:count])} <= {"a"}


def test_sites_are_neighbours_by_distance_and_grouped_by_chains_of_them():
    places = {"a": (45, 179.9), "b": (45, -179.9), "c": (45.2, -179.9), "d": (45.5, -179.9)}
    located = {name: {"latitude": north, "longitude": east} for name, (north, east) in places.items()}
    neighbours = Neighbours(MonitorSettings(sites=located | {"e": {}}))
    assert [neighbours.of(name) for name in "abcdef"] == [["b"], ["a", "c"], ["b"], [], [], []]
    assert neighbours.groups("abcde") == [["a", "b", "c"], ["d"], ["e"]]
