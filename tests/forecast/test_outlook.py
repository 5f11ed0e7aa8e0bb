import csv
import itertools

import numpy as np
import pytest

from pvedge.forecast import epnn
from pvedge.forecast.forecaster import forecast
from pvedge.studies.scores import Errors
from pvedge.studies.skill import NETWORK, baselines, trial
from tests.studies.weather import by_day, command, greensboro, made_up, write_table


def noisy(formula, rows=600, inputs=6):
    random = np.random.default_rng(1)
    x = random.uniform(-1, 1, (rows, inputs))
    return x, formula(x.T) + random.normal(0, 0.05, rows), np.ones(rows)


def test_description_length_is_the_papers():
    # 50 ln 4 + 1.5 ln 100
    assert epnn.description_length(4.0, 3, 100) == pytest.approx(76.2225, abs=1e-4)


def test_the_network_finds_a_quadratic_and_no_more():
    network = epnn.evolve(*noisy(lambda x: 1 + 2 * x[1] * x[4] - x[4] ** 2))
    [node] = network.used_nodes()
    assert network.used_inputs() == [1, 4]
    assert sorted(node.coefficients) == pytest.approx([-1, 0, 0, 0, 1, 2], abs=0.02)
    assert np.count_nonzero(node.coefficients) == 3


def test_the_network_grows_layers_for_what_one_node_cannot_hold():
    x, y, weights = noisy(lambda x: (x[0] + x[2]) * (1 + x[5]))
    network = epnn.evolve(x[:400], y[:400], weights[:400])
    assert len(network.used_nodes()) >= 2
    assert {0, 2, 5} <= set(network.used_inputs())
    assert np.std(network.predict(x[400:]) - y[400:]) < 0.07


@pytest.mark.parametrize("seed", range(3))
def test_the_genetic_algorithm_matches_a_search_of_every_node(seed, monkeypatch):
    monkeypatch.setattr(epnn, "MAX_LAYERS", 1)
    x, y, weights = noisy(lambda x: x[0] + 0.3 * x[3] ** 2 + 0.2 * x[2] + 0.2 * x[0] * x[3])
    lengths = []
    for a, b in itertools.combinations(x.T, 2):
        for kept in itertools.product([False, True], repeat=5):
            terms = np.column_stack([weights, *itertools.compress([a, b, a * b, a * a, b * b], kept)])
            lengths.append(
                epnn.description_length(np.linalg.lstsq(terms, y)[1][0] / 600, terms.shape[1], 600)
            )
    network = epnn.evolve(x, y, weights, seed)
    count = np.count_nonzero(network.used_nodes()[0].coefficients)
    found = epnn.description_length(np.mean((network.predict(x) - y) ** 2), count, 600)
    assert found == pytest.approx(min(lengths))


def test_the_network_stays_within_what_it_has_seen():
    x, y, weights = noisy(lambda x: x[0] ** 2)
    assert 0.9 < epnn.evolve(x, y, weights).predict(np.full((1, 6), 1e6))[0] < 1.1


def test_scores_and_baselines_by_hand():
    score = Errors.of(np.array([1.0, 2, 6]), np.array([1.0, 3, 2]))
    assert (score.rmse, score.mae, score.mbe, score.r) == pytest.approx((2.3805, 1.6667, 1, 0.1890), abs=1e-4)
    series = [1.0, 5, 2]
    for _ in range(12):
        series.append(3 + 0.5 * series[-1] - 0.9 * series[-3])
    assert baselines(np.array(series), 10)["autoregression"][10:] == pytest.approx(series[10:])
    gap = baselines(np.array([1.0, 2, 3, 4, 5, np.nan, 7]), 5)
    assert gap["persistence"][4:].tolist() == [4, 5, 5]
    assert "climatology" not in gap


@pytest.mark.parametrize("missing", [0, 0.15])
def test_it_beats_the_baselines_and_its_interval_holds(missing):
    light = made_up(7 * 365)
    light[np.random.default_rng(0).random(len(light)) < missing] = np.nan
    result = trial({"irradiation": light}, "irradiation", 1461, 1461, seed=0)
    rmse = {method: score.rmse for method, score in result.scores.items()}
    assert rmse[NETWORK] < 0.98 * min(rmse["persistence"], rmse["autoregression"], rmse["climatology"])
    assert 0.75 < result.coverage < 0.85


def test_it_beats_persistence_on_measured_days_with_no_year_to_learn_from():
    light = by_day(greensboro()[0].ghi).sum(axis=1)
    result = trial({"irradiation": light}, "irradiation", 120, 120, seed=0)
    assert result.scores[NETWORK].rmse < 0.92 * result.scores["persistence"].rmse


@pytest.mark.parametrize(("trained_days", "lead"), [(60, 1), (60, 3), (730, 1), (730, 2)])
def test_a_forecast_knows_nothing_of_its_own_day_or_later(trained_days, lead):
    table = {"irradiation": made_up(800), "wind_speed": made_up(800, seed=1) / 1000}
    changed = {name: np.concatenate([values[:780], values[780:] / 3]) for name, values in table.items()}
    one, other = (forecast(t, "irradiation", trained_days=trained_days, lead=lead) for t in (table, changed))
    for part in ("value", "low", "high"):
        np.testing.assert_array_equal(getattr(one, part)[: 780 + lead], getattr(other, part)[: 780 + lead])
    assert one.value[780 + lead] != other.value[780 + lead]


@pytest.mark.parametrize("level", [0.0, 7.0])
@pytest.mark.parametrize("name", ["irradiation", "wind_speed"])
def test_a_constant_stays_constant(name, level):
    made = forecast({name: np.full(40, level)}, name)
    assert (made.low[-1], made.value[-1], made.high[-1]) == pytest.approx((level,) * 3)


def test_a_polar_night_gives_no_negative_light():
    light = (made_up(1100) - 2000).clip(0)
    made = forecast({"irradiation": light}, "irradiation", trained_days=730)
    low, value, high = made.low[730:], made.value[730:], made.high[730:]
    assert ((low >= 0) & (low <= value) & (value <= high)).all()
    assert value[:10].max() < 100


def test_the_command_forecasts_tests_and_writes_a_table_that_sizing_reads(tmp_path, capsys):
    light = made_up(1095)
    path = write_table(tmp_path / "a.csv", {"GHI [Wh/m2]": light, "wind": made_up(1095, 1) / 1000})
    arguments = "outlook", path, "--train", "2001-2002", "--test", "2003", "--out", tmp_path / "out"
    status, said = command(capsys, *arguments)
    assert status == 0
    assert "Outlook for 2004-01-01" in said
    assert "Trained on 2001-01-01 to 2002-12-31, and tested a day ahead on 2003-01-01 to 2003-12-31." in said
    assert f"persistence {np.sqrt(np.mean(np.diff(light[729:]) ** 2)):.0f} " in said
    assert command(capsys, *arguments) == (0, said)

    rows = list(csv.DictReader((tmp_path / "out/forecast.csv").read_text("utf-8").splitlines()))
    assert (rows[0]["date"], rows[-1]["date"]) == ("2003-01-01", "2003-12-31")
    written = np.array([float(row["irradiation_forecast [Wh/m²]"]) for row in rows])
    assert f"{NETWORK} {np.sqrt(np.mean((written - light[730:]) ** 2)):.0f} " in said
    assert (tmp_path / "out/outlook.html").read_text("utf-8").count('class="plot"') == 2

    status, said = command(capsys, "size", tmp_path / "out/forecast.csv")
    assert status == 0
    assert "irradiation from 'irradiation_forecast [Wh/m²]'" in said
    assert "forecasts lack the darkest spells" in said


@pytest.mark.parametrize(
    ("days", "flags", "status", "words"),
    [
        (29, [], 2, "at least 30 days"),
        (31, [], 0, "Not tested"),
        (400, [], 0, "tested a day ahead on 2001-10-28 to 2002-02-04"),
        (400, ["--train", "2001"], 0, "tested a day ahead on 2002-01-01 to 2002-02-04"),
        (400, ["--test", "2019"], 2, "has no day from 2019-01-01"),
        (400, ["--test", "2001"], 2, "a test needs 30 days"),
        (400, ["--train", "2001-2002", "--test", "2002"], 2, "must come before"),
        (400, ["--test", "2001-01-10..2001-03-01"], 2, "a test needs 30 days"),
        (400, ["--test", "last year"], 2, "write 2019, 2015-2018"),
    ],
)
def test_the_days_to_train_and_test_on(tmp_path, capsys, days, flags, status, words):
    path = write_table(tmp_path / "a.csv", {"yield [kWh]": made_up(days) / 100})
    outcome = command(capsys, "outlook", path, *flags)
    assert outcome[0] == status
    assert words in outcome[1]
