"""The designs, on a simulated plant."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pvlib import pvsystem

from pvedge.monitor.settings import MonitorSettings
from pvedge.readings import OUTPUT_FIELDS
from pvedge.sources.simulator import Fault
from pvedge.studies.comparison import panels, paper_networks, papers, served
from pvedge.studies.comparison.series import gather
from pvedge.studies.comparison.trial import Options
from tests.monitor.driver import ALL_FIELDS, MIXED, at, plant


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(paper_networks, "STARTS", 2)
    monkeypatch.setattr(papers, "KHATIB_UNITS", 12)


def series_of(run):
    return gather(run.readings(), MonitorSettings(), None, lambda reason, message: pytest.fail(message))


@cache
def week():
    return series_of(plant(days=7, step=300, sky=MIXED, fields=(*ALL_FIELDS, "wind_speed")))


def rmse(trial, open_loop=False):
    return {entry.name: trial.errors(entry, trial.fields[-1]).rmse for entry in trial.in_loop(open_loop)}


@pytest.mark.parametrize(
    "design", [served.served, papers.khatib, papers.natsheh, papers.sebbagh, papers.mlfnn]
)
def test_only_an_open_loop_sees_the_tested_output_and_only_that_of_earlier_rows(design):
    series, options = week().averaged(1800), Options(epochs=5)
    [trial] = design(series, options)
    halving = np.where(series.time >= trial.test.time[0], 0.5, 1)
    halved = {name: series.columns[name] * halving for name in OUTPUT_FIELDS}
    [changed] = design(replace(series, columns=series.columns | halved), options)
    assert len(trial.entries) > 5
    for entry, other in zip(trial.entries, changed.entries, strict=True):
        for field in trial.fields:
            before, after = entry.predicted[field], other.predicted[field]
            assert len(before) == len(trial.test) and before[0] == after[0]
            is_fed = entry.open_loop and entry.name != "dff, no feedback"
            assert np.array_equal(before, after) != is_fed, entry.name


def test_the_served_models_beat_both_baselines():
    [trial] = served.served(week(), Options())
    errors = rmse(trial)
    baseline = errors.pop("linear regression")
    assert list(errors) == ["physics", "gru", "lstm", "narx", "dff", "mlfnn"]
    assert max(errors.values()) < baseline < rmse(trial, open_loop=True)["persistence"]
    np.testing.assert_array_equal(trial.entries[-1].predicted["p_ac"][1:], trial.test.columns["p_ac"][:-1])


def test_plain_recurrent_networks_learn_the_current(monkeypatch):
    monkeypatch.setattr(paper_networks, "RATE", 0.02)
    [trial] = papers.khatib(week(), Options(epochs=100))
    assert "first 78 or 156 steps" in trial.split
    for name in ("gru, a day", "lstm, a day"):
        assert rmse(trial)[name] < 0.4 * trial.test.columns["i_dc"].std()


def test_the_published_narx_is_a_forecast_that_lacks_the_present_weather():
    [trial] = papers.natsheh(week().averaged(900), Options(epochs=30))
    spread, opened = trial.test.columns["p_dc"].std(), rmse(trial, open_loop=True)
    assert max(rmse(trial)["dff"], rmse(trial)["narx, trained closed"]) < 0.1 * spread
    assert opened["narx, present weather"] < 0.1 * spread < opened["narx as published"]


def test_three_trainers_meet_four_sets_of_inputs_in_both_loops():
    [trial] = papers.sebbagh(week().averaged(1800), Options(epochs=40))
    names = [f"{how}, {what}" for what in ("G", "G+T", "G+W", "G+T+W") for how in ("lm", "br", "scg")]
    opened = rmse(trial, open_loop=True)
    assert list(rmse(trial))[2:] == list(opened)[1:] == names
    assert max(opened[name] for name in names) < opened["persistence"]


def test_lagged_inputs_win_where_the_output_lags():
    series = week()
    lagging = (series.columns["p_ac"] + np.roll(series.columns["p_ac"], 1)) / 2
    [trial] = papers.mlfnn(replace(series, columns=series.columns | {"p_ac": lagging}), Options(epochs=30))
    assert rmse(trial)["6-9-1, lagged"] < 0.3 * min(rmse(trial)["3-9-1"], rmse(trial)["2-9-1"])


def test_a_fault_is_left_out():
    run = plant(Fault("outage", 35, 2), days=2, step=300)
    series = series_of(run)
    assert not np.any((series.time > at(run, 35)) & (series.time < at(run, 37)))
    assert np.sum(series.time > at(run, 37.5)) > 40


def test_hourly_means():
    series, hourly = week(), week().averaged(3600)
    rows = series.time // 3600 == hourly.time[5] // 3600
    assert rows.sum() == 12
    assert hourly.columns["p_ac"][5] == pytest.approx(series.columns["p_ac"][rows].mean())


def test_one_narx_follows_panels_that_it_was_not_trained_on():
    """The panels are from the CEC's list, and simulated by pvlib's single-diode model."""
    listed = pvsystem.retrieve_sam("CECMod").T
    listed = listed[listed.Technology.isin(["Mono-c-Si", "Multi-c-Si"])].sample(40, random_state=0)
    series = week().averaged(1800)
    earlier, later = np.split(np.stack([series.inputs.sun, series.panel_temperature], axis=-1), [120])

    def outputs(panel, weather):
        names = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
        diode = pvsystem.calcparams_cec(1000 * weather[:, 0], weather[:, 1], *panel[names])
        best = pvsystem.max_power_point(*diode, method="newton")
        return np.stack([best["v_mp"], best["i_mp"]], axis=-1)

    by_rating = list({(panel.V_oc_ref, panel.I_sc_ref): panel for _, panel in listed.iterrows()}.items())
    known = {rating: outputs(panel, earlier) for rating, panel in by_rating[:30]}
    network = panels.PanelNarx(earlier, known, as_shares=True, epochs=25)
    powers = np.array(
        [(network.predict(later, r).prod(1), outputs(panel, later).prod(1)) for r, panel in by_rating[30:]]
    )
    predicted, true = powers[:, 0], powers[:, 1]
    assert true.max(axis=1).max() > 1.5 * true.max(axis=1).min()
    assert np.median(np.abs(predicted - true).mean(axis=1) / true.mean(axis=1)) < 0.03
