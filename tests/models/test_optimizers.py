"""Each trainer against SciPy, or an optimum that is known."""

import numpy as np
import pytest
from scipy import optimize, stats

from pvedge.models.optimizers import TRAINERS, adam, numerical_jacobian

TIME = np.linspace(0, 4, 60)
DECAYING = 2.5 * np.exp(-1.3 * TIME) + 0.5 + np.random.default_rng(0).normal(0, 0.05, 60)


def never(point):
    return False


def curve(point):
    return point[0] * np.exp(-point[1] * TIME) + point[2] - DECAYING


def curve_slopes(point):
    falling = np.exp(-point[1] * TIME)
    return np.stack([falling, -point[0] * TIME * falling, np.ones(60)], axis=1)


def rosenbrock(point):
    return np.array([10 * (point[1] - point[0] ** 2), 1 - point[0]])


def linear_problem(rows, columns):
    random = np.random.default_rng(1)
    terms = random.normal(size=(rows, columns))
    return terms, terms @ random.normal(0, 0.3, columns) + random.normal(0, 1, rows)


@pytest.mark.parametrize("name", ["lm", "scg"])
def test_it_finds_the_bottom_of_rosenbrocks_valley(name):
    def slopes(point):
        return numerical_jacobian(rosenbrock, point, 1e-7)

    found = TRAINERS[name](rosenbrock, slopes, np.array([-1.2, 1.0]), 300, 0.0, never)
    np.testing.assert_allclose(found, [1, 1], atol=1e-5)


@pytest.mark.parametrize("decay", [0.0, 0.1])
@pytest.mark.parametrize("name", ["lm", "scg"])
def test_it_fits_a_curve_as_scipy_does(name, decay):
    expected = optimize.least_squares(lambda point: [*curve(point), *(decay**0.5 * point)], np.ones(3)).x
    found = TRAINERS[name](curve, curve_slopes, np.ones(3), 200, decay, never)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_conjugate_directions_solve_a_linear_problem_in_as_many_steps_as_it_has_unknowns():
    terms, measured = linear_problem(12, 6)
    found = TRAINERS["scg"](lambda w: terms @ w - measured, lambda w: terms, np.zeros(6), 6, 0.0, None)
    np.testing.assert_allclose(found, np.linalg.lstsq(terms, measured)[0], atol=1e-4)


@pytest.mark.parametrize("unweighted_rows", [0, 30])
def test_bayesian_regularisation_finds_the_weights_of_greatest_evidence(unweighted_rows):
    terms, measured = linear_problem(40, 15)

    def surprise(logarithms):
        prior, noise = np.exp(logarithms)
        return -stats.multivariate_normal(cov=prior * terms @ terms.T + noise * np.eye(40)).logpdf(measured)

    prior, noise = np.exp(optimize.minimize(surprise, [0, 0]).x)
    expected = np.linalg.solve(terms.T @ terms + noise / prior * np.eye(15), terms.T @ measured)
    assert np.abs(expected - np.linalg.lstsq(terms, measured)[0]).max() > 0.05

    slopes, target = np.pad(terms, ((0, unweighted_rows), (0, 0))), np.pad(measured, (0, unweighted_rows))
    found = TRAINERS["br"](lambda w: slopes @ w - target, lambda w: slopes, np.zeros(15), 100, 0.0, never)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("anneal", [True, False])
def test_adam_fits_the_curve_too(anneal):
    found = adam(lambda point: curve_slopes(point).T @ curve(point), np.ones(3), 1500, anneal=anneal)
    np.testing.assert_allclose(found, optimize.least_squares(curve, np.ones(3)).x, rtol=0.01)


@pytest.mark.parametrize("name", TRAINERS)
def test_a_search_ends_where_it_is_told_to(name):
    seen = []
    found = TRAINERS[name](
        curve, curve_slopes, np.ones(3), 50, 0.0, lambda p: seen.append(p) or len(seen) == 2
    )
    assert len(seen) == 2 and found is seen[-1]


@pytest.mark.parametrize("name", TRAINERS)
def test_nothing_to_learn_is_no_error(name):
    found = TRAINERS[name](lambda w: np.zeros(5), lambda w: np.zeros((5, 3)), np.ones(3), 20, 0.002, None)
    assert np.abs(found).max() < 1
