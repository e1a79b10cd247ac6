"""Least-squares forecasts of ``rv_5min`` from the recent past, fitted anew for each horizon."""

from abc import ABC, abstractmethod

import numpy as np

from streamer.forecast.history import NOISE_ROBUST, History, Places
from streamer.forecast.model import Fit, Prediction, require, scaled
from streamer.forecast.series import STRETCHES, future_mean, least_squares, moving_mean
from streamer.measures.proxy import Floats

LEAST_SESSIONS = 100
_MEMORY = 22


class Regression(ABC):
    """Sessions without ``rv_5min`` are passed over. `params` has the one-day coefficients."""

    @abstractmethod
    def regressors(self, history: History, sessions: Places) -> dict[str, Floats]:
        """Each regressor on the `sessions` at those places, NaN while it lacks a past."""

    def fit(self, history: History) -> Fit:
        require(history.rv, LEAST_SESSIONS, "rv_5min")
        rv = history.rv[history.measured]
        named = {"intercept": np.ones(len(rv)), **self.regressors(history, history.measured)}
        regressors = np.array(list(named.values()))
        usable = np.isfinite(regressors).all(axis=0)
        coefficients = [
            least_squares(regressors, np.where(usable, future_mean(rv, *stretch), np.nan)).tolist()
            for stretch in STRETCHES
        ]
        params = dict(zip(named, coefficients[0], strict=True))
        return Fit(params, 1.0, history.whole_day_ratio, coefficients)

    def predict(self, fit: Fit, history: History) -> Prediction:
        require(history.rv, _MEMORY, "rv_5min")
        recent = history.measured[-_MEMORY:]
        today = [1.0, *(float(x[-1]) for x in self.regressors(history, recent).values())]
        rv, (middle, highest) = history.rv[recent], history.rv_median_and_peak
        lowest = min(float(rv.min()), middle)
        totals, total = [], 0.0
        for (after, through), coefficients in zip(STRETCHES, fit.coefficients, strict=True):
            daily = sum(b * x for b, x in zip(coefficients, today, strict=True))
            if not daily > lowest:  # a straight line can go anywhere after a crash
                daily = float(rv[-5:].mean() or history.rv[history.measured].mean())
            total += min(daily, highest) * (through - after)
            totals.append(total)
        return scaled(fit, totals)


class Har(Regression):
    """Corsi's heterogeneous autoregression, on the means of 1, 5 and 22 sessions."""

    def regressors(self, history: History, sessions: Places) -> dict[str, Floats]:
        rv = history.rv[sessions]
        return {"day": rv, "week": moving_mean(rv, 5), "month": moving_mean(rv, 22)}


class Harq(Har):
    """HAR with rv·√rq, which trusts a session less the less exactly it was measured."""

    def fit(self, history: History) -> Fit:
        require(history.rows["rq_5min"], LEAST_SESSIONS, "rq_5min")
        return super().fit(history)

    def regressors(self, history: History, sessions: Places) -> dict[str, Floats]:
        har = super().regressors(history, sessions)
        root = np.sqrt(history.rows["rq_5min"][sessions]) * history.rows["completion"][sessions]
        return har | {"quarticity": har["day"] * np.where(root >= 0, root, har["day"])}


class Ar(Regression):
    """A noise-robust measure and four of its lags (Andersen, Bollerslev and Meddahi, 4.4).

    The measure is their best, the subsampled average. Where the data are too coarse for it,
    ``rv_5min`` stands in.
    """

    def regressors(self, history: History, sessions: Places) -> dict[str, Floats]:
        robust = history.rows[NOISE_ROBUST][sessions] * history.rows["completion"][sessions]
        measure = np.where(robust >= 0, robust, history.rv[sessions])
        padded = np.concatenate((np.full(4, np.nan), measure))
        return {f"lag_{lag}": padded[4 - lag : len(padded) - lag] for lag in range(5)}
