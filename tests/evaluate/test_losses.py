import doctest

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from streamer.errors import InputError
from streamer.evaluate import losses, robust_loss

exponents = st.sampled_from([-5, -2.5, -2, -1.5, -1, -0.5, 0, 1, 2])
variances = st.floats(0.05, 20)


@given(variances, variances, exponents)
def test_each_loss_is_the_integral_of_its_first_order_condition(target, forecast, b):
    expected, _ = quad(lambda h: h**b * (h - target), target, forecast)
    assert robust_loss(target, forecast, b) == pytest.approx(expected, rel=1e-6, abs=1e-9)


@given(variances, variances, exponents)
def test_a_change_of_units_rescales_a_loss_and_so_keeps_rankings(target, forecast, b):
    rescaled = robust_loss(1e-4 * target, 1e-4 * forecast, b) / 1e-4 ** (b + 2)
    assert rescaled == pytest.approx(robust_loss(target, forecast, b), rel=1e-6, abs=1e-9)


@given(variances, variances, exponents)
def test_the_slope_gives_how_a_loss_difference_moves_with_the_target(first, second, b):
    at_1, at_2 = robust_loss([1, 2], first, b) - robust_loss([1, 2], second, b)
    slopes = losses.loss_slope(np.array([first, second]), b)
    assert at_2 - at_1 == pytest.approx(slopes[0] - slopes[1], rel=1e-6, abs=1e-8)


def test_a_loss_that_is_not_defined_is_nan():
    assert np.isnan(robust_loss([0, 1, 1, -1, np.nan], [1, 0, -1, -1, 1])).all()
    assert robust_loss(0, 2, -1) == 2
    assert robust_loss(1, -1, "MSE") == 2


@pytest.mark.parametrize(("name", "winner"), [("mae", 0.45), ("MSE_LOG", 0.28), ("hmse", 3)])
def test_a_loss_that_misranks_is_explained(name, winner):
    with pytest.raises(InputError, match=f"misranks.* {winner} times the true variance.*qlike"):
        robust_loss(1, 1, name)


@pytest.mark.parametrize("name", ["huber", "", "nan", "inf", 400])
def test_an_unknown_loss_is_refused(name):
    with pytest.raises(InputError, match="robust family"):
        robust_loss(1, 1, name)


def test_the_example_in_the_docstring_holds():
    assert doctest.testmod(losses) == (0, 1)
