"""Exponential averages of realized volatility: de Vilder and Visser's prescaler as a forecast."""

from dataclasses import dataclass

import numpy as np

from streamer.forecast.history import History, count, ratio
from streamer.forecast.model import Fit, Prediction, flat, require, scaled
from streamer.forecast.smoothing import smooth
from streamer.measures.proxy import PRESCALER_DECAY, Floats


@dataclass(frozen=True)
class Ewma:
    """pₙ₊₁ = 0.7 pₙ + 0.3 xₙ, where x is √rv_5min or the proxy's value over √n."""

    of_proxy: bool

    def fit(self, history: History) -> Fit:
        squares = self._squares(history)
        sessions = require(squares, 1, "the proxy" if self.of_proxy else "rv_5min or a return")
        target = history.rv if count(history.rv) else squares
        forecasts = smooth(np.sqrt(squares), PRESCALER_DECAY)[:-1] ** 2
        prior = history.scale if self.of_proxy else 1.0
        factor = ratio(target[1:], forecasts, doubt=10, prior=prior)
        return Fit(sessions, {"decay": PRESCALER_DECAY}, factor, factor * history.whole_day_ratio)

    def predict(self, fit: Fit, history: History) -> Prediction:
        level = float(smooth(np.sqrt(self._squares(history)), PRESCALER_DECAY)[-1])
        return scaled(fit, flat(level**2), level=level)

    def _squares(self, history: History) -> Floats:
        if self.of_proxy:
            return history.proxy / history.scale
        return history.rv if count(history.rv) else history.squared_returns
