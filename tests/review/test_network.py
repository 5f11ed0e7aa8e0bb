"""The shipped network, its runtimes, and the examples that it is trained on."""

import numpy as np
import pytest

from pvedge.monitor.settings import MonitorSettings
from pvedge.review import network
from pvedge.review.hours import Hours
from pvedge.review.reviewer import Reviewer
from pvedge.studies.review.examples import make_examples
from pvedge.studies.review.plants import Plant, folds, read_plant
from tests.review.site import START, string


def test_the_weights_are_small():
    assert network.WEIGHTS.stat().st_size < 100_000


def test_the_shipped_network_on_litert_is_the_mean_of_its_members_in_numpy():
    members = network.read_weights()
    features = np.random.default_rng(0).normal(0, 0.7, (50, len(members[0]["input.weight"]))).astype("f4")

    def all_odds(run):
        state, found = None, []
        for row in features:
            odds, state = run(row, state)
            found.append(odds)
        return np.array(found)

    first, second = (all_odds(network.in_numpy(weights)) for weights in members)
    assert np.std(first - second) > 0.1
    assert all_odds(network.shipped()) == pytest.approx((first + second) / 2, abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_no_hours_break_a_review(seed):
    rng, first = np.random.default_rng(seed), START // 3600
    latitude = rng.choice([-90, -30, 0, 70, 90])
    reviewer = Reviewer(
        MonitorSettings(sites={"s": {"latitude": latitude, "longitude": 0}} if seed % 2 else {})
    )
    for name in "ab":
        size = 24 * 40 - int(rng.integers(100))
        channels = {}
        for channel in ("power", "voltage", "light", "heat"):
            values = rng.choice([0, 1e-3, 1, 2e8]) * rng.random(size) ** rng.integers(4)
            values[rng.integers(size) :] *= rng.choice([0, 0.5, 1, 1000])
            channels[channel] = np.where(
                rng.random(size) < rng.choice([0, 0.5, 1], p=[0.6, 0.3, 0.1]), np.nan, values
            )
        reviewer.hours(("s", name)).put(first, channels)
    for hour in range(first, first + 24 * 45, 31):
        verdict = reviewer.judge(("s", "a"), hour * 3600, None)
        assert 0 <= verdict.next_time - hour * 3600 <= 86_400
        if finding := verdict.finding:
            assert 0 <= finding.size <= 1 and 0 <= finding.lost_wh < np.inf and finding.onset <= hour * 3600


def test_hours_are_kept_for_a_year_and_from_before_an_open_fault():
    hours = Hours()
    hours.put(0, {"power": np.ones(24 * 300)})
    hours.faults["open"] = 24 * 100, np.inf
    hours.put(24 * 700, {"power": np.ones(24)})
    assert hours.first == 24 * 40
    hours.faults["open"] = 24 * 100, 24 * 200
    hours.put(24 * 701, {"power": np.ones(24)})
    assert hours.end - hours.first == 24 * 385 and not hours.faults


def test_a_folder_gives_examples_with_and_without_faults_and_none_of_its_labelled_days(tmp_path):
    rows = [f"{it.time},pv,{it.values['p_ac']}" for it in string("a", days=120)]
    (tmp_path / "readings.csv").write_text("\n".join(["time,string,p_ac", *rows]))
    (tmp_path / "labels.csv").write_text("strings,start,end\npv,2025-05-01T00:00Z,2025-05-03T00:00Z\n")
    plant = read_plant(tmp_path)
    [hours] = plant.strings.values()
    assert np.flatnonzero(np.isnan(hours.channels["power"][1:])).tolist() == list(range(719, 767))
    examples, again = make_examples(plant, 20), make_examples(plant, 20)
    features, is_fault, _ = (np.concatenate(part) for part in zip(*examples, strict=True))
    assert features.shape[1] == len(network.read_weights()[0]["input.weight"]) and np.isfinite(features).all()
    assert 0.05 < is_fault.astype(float).mean() < 0.6
    assert np.array_equal(examples[-1].features, again[-1].features)


def test_plants_of_one_place_are_held_out_together():
    places = {"a": (40.4, -3.7), "b": (40.41, -3.69), "c": (22, 114), "d": None, "e": None}
    dealt = folds([Plant(name, location, {}) for name, location in places.items()])
    assert sorted(name for fold in dealt for name in fold) == list(places)
    assert any({"a", "b"} <= set(fold) for fold in dealt) and all(dealt)
