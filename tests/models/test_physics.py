import numpy as np
import pytest

from pvedge.models.inputs import InputFilter
from pvedge.models.optimizers import adam, levenberg_marquardt, numerical_jacobian
from pvedge.models.physics import Physics

TYPICAL = Physics(8.0, 300.0, ceiling=1800.0, outputs={"i_dc": (1, 0), "v_dc": (1, 0)})


def test_a_typical_string_in_full_sun():
    """The cells are 2 K above the module's back, so 25 K above the standard."""
    current, voltage = TYPICAL.steady(np.array([1000.0]), temp_module=np.array([48.0]))
    assert (current[0], voltage[0]) == pytest.approx((8.1, 270.0))


def test_the_ceiling_raises_the_voltage():
    assert TYPICAL.under_ceiling(5.0, 300.0) == (5.0, 300.0)
    assert TYPICAL.under_ceiling(8.0, 300.0) == pytest.approx((1800 / 330, 330.0))


@pytest.mark.parametrize("step", [1, 60, 300])
def test_lags_do_not_depend_on_the_step(step):
    lags = InputFilter()
    lags.update(1e9, 0.0, None, None, None, 0.0)
    for second in range(step, 301, step):
        x = lags.update(1e9 + second, 1.0, None, None, None, 0.0)
    assert x.sun_5min == pytest.approx(1 - np.exp(-1))


def test_levenberg_marquardt_finds_rosenbrocks_minimum():
    def residuals(point):
        return np.array([10 * (point[1] - point[0] ** 2), 1 - point[0]])

    found = levenberg_marquardt(
        residuals, lambda point: numerical_jacobian(residuals, point), np.array([-1.2, 1]), 60
    )
    assert found == pytest.approx([1, 1], abs=1e-4)


def test_adam_finds_a_badly_scaled_minimum():
    found = adam(lambda point: np.array([1000, 0.01]) * (point - [0.5, -0.3]), np.zeros(2), 300)
    assert found == pytest.approx([0.5, -0.3], abs=1e-3)
