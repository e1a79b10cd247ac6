"""The recommended forecast: an exponential average, corrected by a ridge regression on logs.

The average alone is a fair forecast from the first close. The regression explains the ratio of
the future to it, so shrinking its coefficients leads back to that average, and each effect comes
in only as far as this symbol's history bears it out.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.forecast.history import History, count
from streamer.forecast.model import Fit, Prediction, require, scaled
from streamer.forecast.series import STRETCHES, fading_mean, future_mean, least_squares, smooth
from streamer.measures.proxy import PRESCALER_DECAY, Floats

TERMS = (
    "intercept",
    "long_run",  # the logarithms of four estimates of volatility, over the anchor
    "fortnight",
    "day",
    "squared_returns",  # by a GARCH with the textbook β = 0.9 and α = 0.075
    "return",  # in units of the anchor: falls raise volatility more than rises do
    "return_size",
    "recent_returns",
    "late_pace",  # a day that ends wilder than it began tends to go on so
    "before_holiday",  # from here on, about the next session
    "after_holiday",
    *("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"),
)

DOUBT = 10
"""The prior counts for so many sessions, times the horizon, as the targets overlap."""

_FAR = 3.0
"""Log ratios are cut off here, at 20 times, so that one freak session cannot steer a fit."""

_LEAP = 5.0
"""A session's volatility and return count for at most so many times the recent volatility."""

_IS_SLOW = np.isin(TERMS, ("long_run", "squared_returns"))
_WEEKDAYS = np.arange(7.0)[:, None]


class _Design(NamedTuple):
    anchor: Floats
    """The exponential average, as the variance of a session of the usual length."""
    regressors: Floats


class Best:
    def fit(self, history: History) -> Fit:
        require(_variance(history), 1, "rv_5min or a return")
        anchor, regressors = _design(history, history.whole_day_ratio, slice(None))
        rv = history.rv / history.lengths
        coefficients = []
        for after, through in STRETCHES:
            excess = np.where(anchor > 0, future_mean(rv, after, through) / anchor, np.nan)
            coefficients.append(_regress(regressors, excess, through).tolist())
        params = dict(zip(TERMS, coefficients[0], strict=True))
        return Fit(params, 1.0, history.whole_day_ratio, coefficients)

    def predict(self, fit: Fit, history: History) -> Prediction:
        anchor, regressors = _design(history, fit.to_whole_day, slice(-1, None))
        exponents = (np.array(fit.coefficients) * regressors[:, 0]).sum(axis=1).tolist()
        totals, total = [], 0.0
        for (after, through), exponent in zip(STRETCHES, exponents, strict=True):
            minutes = [session.minutes for session in history.upcoming[after:through]]
            sessions = sum(minutes) / history.usual_minutes + through - after - len(minutes)
            total += float(anchor[0]) * math.exp(exponent) * sessions
            totals.append(total)
        return scaled(fit, totals)


def _variance(history: History) -> Floats:
    """Each session's variance as well as we know it, per session of the usual length.

    That is the geometric mean of ``rv_5min`` and the proxy. Without them there is only the
    squared return, which is so noisy that an average of it has to stand in.
    """
    variance = np.sqrt(history.rv * history.proxy) / history.lengths
    if len(history.measured) < len(history):
        returns_only = np.isnan(history.rows["rv_5min"]) & (history.rows["completion"] == 1)
        if count(history.squared_returns[returns_only]):
            squares = history.squared_returns / history.whole_day_ratio
            average = fading_mean(np.where(returns_only, squares, variance), 0.9)
            return np.where(returns_only, average, variance)
    return variance


def _design(history: History, whole_day_ratio: float, sessions: slice) -> _Design:
    """What was known at the close of each of the `sessions`. An unknown regressor is 0."""
    volatility = np.sqrt(_variance(history))
    long_run = np.exp(fading_mean(np.log(np.where(volatility > 0, volatility, np.nan)), 1.0))
    before = np.fmax(fading_mean(volatility, PRESCALER_DECAY)[:-1], long_run[1:])
    tamed = np.append(volatility[0], np.minimum(volatility[1:], _LEAP * before))
    anchor = np.maximum(fading_mean(tamed, PRESCALER_DECAY), long_run / 20)
    returns = _within(history.rows["move"] / anchor, _LEAP)
    squares = (returns * anchor) ** 2 / whole_day_ratio
    garch = 0.75 * fading_mean(squares, 0.9) + 0.25 * fading_mean(squares, 1.0)

    rows, anchor = history.rows[sessions], anchor[sessions]
    levels = (long_run, fading_mean(tamed, 0.9), volatility, np.sqrt(garch))
    regressors = np.array(
        [
            np.ones(len(rows)),
            *_within(2 * np.log([level[sessions] / anchor for level in levels]), _FAR),
            returns[sessions],
            np.abs(returns[sessions]) - 1,
            2 * smooth(returns, PRESCALER_DECAY)[sessions],
            rows["late_pace"],
            rows["before_holiday"],
            rows["after_holiday"],
            *(rows["next_weekday"] == _WEEKDAYS).astype(np.float64),
        ]
    )
    regressors[np.isnan(regressors)] = 0
    return _Design(anchor**2, regressors)


def _within(series: Floats, bound: float) -> Floats:
    return np.minimum(np.maximum(series, -bound), bound)


def _regress(regressors: Floats, excess: Floats, horizon: int) -> Floats:
    """Coefficients b such that exp(b·x) is the mean of `excess`."""
    faded = horizon / (horizon + 20)  # a shock fades in about a month, towards the slow terms
    prior = np.where(_IS_SLOW, faded / 2, 0.0)
    if not count(excess):
        return prior
    target = _within(np.log(excess), _FAR) - np.einsum("i,in->n", prior, regressors)
    coefficients = prior + least_squares(regressors, target, DOUBT * horizon)

    # A fit to logarithms finds the geometric mean. Duan's smearing factor gives the mean.
    errors = excess / np.exp(np.einsum("i,in->n", coefficients, regressors))
    errors = np.minimum(errors[errors >= 0], math.exp(_FAR))
    coefficients[0] += math.log((errors.sum() + DOUBT) / (len(errors) + DOUBT))
    return coefficients
