"""The two averages of squared returns that Patton compares (equations 28 and 29)."""

import numpy as np

from streamer.forecast.history import History
from streamer.forecast.model import Fit, Prediction, calibrate, flat, require, scaled
from streamer.forecast.series import moving_mean, smooth


class RiskMetrics:
    """hₙ₊₁ = 0.94 hₙ + 0.06 r²ₙ."""

    decay = 0.94

    def fit(self, history: History) -> Fit:
        require(history.squared_returns, 20, "a return")
        forecasts = smooth(history.squared_returns, self.decay)
        return Fit({"decay": self.decay}, *calibrate(history, forecasts))

    def predict(self, fit: Fit, history: History) -> Prediction:
        level = float(smooth(history.squared_returns, self.decay)[-1])
        return scaled(fit, flat(level), level=level)


class Rolling:
    """The mean of the last 60 squared returns."""

    length = 60

    def fit(self, history: History) -> Fit:
        squares = history.squared_returns
        require(squares, self.length, "a return")
        forecasts = np.full(len(squares), np.nan)
        forecasts[squares >= 0] = moving_mean(squares[squares >= 0], self.length)
        return Fit({"length": self.length}, *calibrate(history, forecasts))

    def predict(self, fit: Fit, history: History) -> Prediction:
        squares = history.squared_returns
        level = float(squares[squares >= 0][-self.length :].sum()) / self.length
        return scaled(fit, flat(level), level=level)
