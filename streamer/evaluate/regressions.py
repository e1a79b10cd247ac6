"""Tests that are least squares with Newey–West errors."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamer.errors import InputError
from streamer.evaluate.bootstrap import LEVEL
from streamer.evaluate.extra import require
from streamer.evaluate.series import columns, complete_rows
from streamer.ticks import Floats


@dataclass(frozen=True)
class MeanTest:
    """The first forecast's mean loss less the second's. Below zero, the first is better."""

    difference: float
    low: float
    high: float
    """A 90% interval."""
    statistic: float
    p_value: float
    """Two-sided."""


@dataclass(frozen=True)
class Regression:
    """A fitted line, and the Wald test of both its coefficients at once."""

    intercept: float
    slope: float
    intercept_error: float
    slope_error: float
    r_squared: float
    p_value: float


def diebold_mariano(first_loss: ArrayLike, second_loss: ArrayLike, *, horizon: int = 1) -> MeanTest:
    """The Diebold–Mariano–West test that two series of losses have the same mean.

    `horizon` is the number of sessions that each forecast covers, and so overlaps the next by.
    """
    first, second = complete_rows(columns(first_loss, second_loss)).T
    excess = first - second
    mean = float(excess.mean())
    if np.ptp(excess) == 0:
        statistic = math.copysign(math.inf, mean) if mean else 0.0
        return MeanTest(mean, mean, mean, statistic, p_value=float(mean == 0))
    fit = _least_squares(excess, np.ones((len(excess), 1)), horizon)
    margin = NormalDist().inv_cdf(1 - LEVEL) * float(fit.bse[0])
    return MeanTest(
        mean, mean - margin, mean + margin, float(fit.tvalues[0]), float(fit.pvalues[0])
    )


def mincer_zarnowitz(target: ArrayLike, forecast: ArrayLike, *, horizon: int = 1) -> Regression:
    """Regresses the target on the forecast, and tests for an intercept of 0 and a slope of 1."""
    return _line(target, forecast, null_slope=1, horizon=horizon)


def giacomini_white(loss_difference: ArrayLike, state: ArrayLike) -> Regression:
    """Tests that a loss difference is zero whatever the `state`, which must be known before it."""
    return _line(loss_difference, state, null_slope=0, horizon=1)


def _line(outcome: ArrayLike, regressor: ArrayLike, null_slope: float, horizon: int) -> Regression:
    y, x = complete_rows(columns(outcome, regressor)).T
    if np.ptp(x) == 0 or np.ptp(y - null_slope * x) == 0 or np.ptp(y) == 0:
        raise InputError("A regression needs series that vary, and that differ from each other.")
    # Variances are near 1e-4; on their own scale the covariance would look singular.
    units = y.std() / np.array([1, x.std()])
    fit = _least_squares(y / y.std(), np.column_stack([np.ones(len(x)), x / x.std()]), horizon)
    miss = fit.params - np.array([0, null_slope]) / units
    wald = float(miss @ np.linalg.pinv(fit.cov_params()) @ miss)
    intercept, slope = (fit.params * units).tolist()
    intercept_error, slope_error = (fit.bse * units).tolist()
    p_value = math.exp(-max(wald, 0) / 2)  # the tail of a χ² with two degrees of freedom
    return Regression(intercept, slope, intercept_error, slope_error, float(fit.rsquared), p_value)


def _least_squares(y: Floats, design: Floats, horizon: int) -> Any:
    lags = max(math.ceil(len(y) ** (1 / 3)), 2 * (horizon - 1))
    model = require("statsmodels.regression.linear_model").OLS(y, design)
    return model.fit(cov_type="HAC", cov_kwds={"maxlags": min(lags, len(y) - 1)})
