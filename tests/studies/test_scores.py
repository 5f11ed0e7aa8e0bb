"""The figures, against hand arithmetic and statsmodels."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.regression.linear_model import OLS

from pvedge.studies.scores import Errors, bandwidth, diebold_mariano


def lasting_errors(random, count, kept=0.9):
    return signal.lfilter([1], [1, -kept], random.normal(size=count))


def test_the_errors_of_a_small_case():
    errors = Errors.of(np.array([2.0, 2, 6, 6]), np.array([1.0, 3, 3, 5]))
    assert astuple(errors) == pytest.approx((math.sqrt(3), 1.5, 1.0, -0.5, math.sqrt(0.5)))
    assert math.isnan(Errors.of(np.ones(3), np.full(3, 0.1)).r2)


@pytest.mark.parametrize("width", [1, 2, 25, 150])
def test_the_statistic_is_newey_and_wests_t_for_the_mean_difference_in_loss(width):
    random = np.random.default_rng(0)
    one, other = lasting_errors(random, 300), 1.3 * lasting_errors(random, 300)
    fitted = OLS(one**2 - other**2, np.ones(300)).fit(cov_type="HAC", cov_kwds={"maxlags": width - 1})
    found = diebold_mariano(one, other, width)
    assert found.statistic == pytest.approx(fitted.tvalues[0]) and found.statistic < 0
    assert found.p == pytest.approx(2 * stats.t.sf(abs(fitted.tvalues[0]), 450 / width))


def test_errors_that_last_make_no_false_winners():
    def share_found(width, ratio):
        random = np.random.default_rng(1)
        pairs = ((lasting_errors(random, 2000), ratio * lasting_errors(random, 2000)) for _ in range(400))
        return np.mean([diebold_mariano(*pair, width).p < 0.05 for pair in pairs])

    assert share_found(1, ratio=1) > 0.4
    assert 0.02 < share_found(bandwidth(2000, 0), ratio=1) < 0.09
    assert share_found(bandwidth(2000, 0), ratio=1.5) > 0.95


def test_losses_that_never_vary():
    assert astuple(diebold_mariano(np.ones(9), -np.ones(9), 3)) == (0, 1)
    assert astuple(diebold_mariano(np.zeros(9), np.ones(9), 3)) == (-math.inf, 0)
