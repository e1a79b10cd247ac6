"""Exponential averages of realized volatility: de Vilder and Visser's prescaler as a forecast."""

from dataclasses import dataclass

import numpy as np

from streamer.forecast.history import History, ratio
from streamer.forecast.model import Fit, Prediction, calibrate, flat, require, scaled
from streamer.forecast.series import smooth
from streamer.measures.proxy import PRESCALER_DECAY, Floats


@dataclass(frozen=True)
class Ewma:
    """pₙ₊₁ = 0.7 pₙ + 0.3 xₙ, where x is √rv_5min or the proxy's value over √n.

    A history that holds only closes gives `ewma` the absolute return for x.
    """

    of_proxy: bool

    def fit(self, history: History) -> Fit:
        squares = self._squares(history)
        require(squares, 1, "the proxy" if self.of_proxy else "rv_5min or a return")
        forecasts = smooth(np.sqrt(squares), PRESCALER_DECAY) ** 2
        if len(history.measured):
            factors = calibrate(history, forecasts, history.scale if self.of_proxy else 1.0)
        else:
            factors = (ratio(squares[1:], forecasts[:-1], doubt=10),) * 2
        return Fit({"decay": PRESCALER_DECAY}, *factors)

    def predict(self, fit: Fit, history: History) -> Prediction:
        level = float(smooth(np.sqrt(self._squares(history)), PRESCALER_DECAY)[-1])
        return scaled(fit, flat(level**2), level=level)

    def _squares(self, history: History) -> Floats:
        if self.of_proxy:
            return history.proxy / history.scale
        return history.rv if len(history.measured) else history.squared_returns
