"""The two averages of squared returns that Patton compares (equations 28 and 29)."""

from streamer.forecast.history import History, ratio
from streamer.forecast.model import Fit, Prediction, flat, require, scaled
from streamer.forecast.series import smooth


class RiskMetrics:
    """hₙ₊₁ = 0.94 hₙ + 0.06 r²ₙ."""

    decay = 0.94

    def fit(self, history: History) -> Fit:
        require(history.squared_returns, 20, "a return")
        return Fit({"decay": self.decay}, *_factors(history))

    def predict(self, fit: Fit, history: History) -> Prediction:
        level = float(smooth(history.squared_returns, self.decay)[-1])
        return scaled(fit, flat(level), level=level)


class Rolling:
    """The mean of the last 60 squared returns."""

    length = 60

    def fit(self, history: History) -> Fit:
        require(history.squared_returns, self.length, "a return")
        return Fit({"length": self.length}, *_factors(history))

    def predict(self, fit: Fit, history: History) -> Prediction:
        squares = history.squared_returns
        level = float(squares[squares >= 0][-self.length :].sum()) / self.length
        return scaled(fit, flat(level), level=level)


def _factors(history: History) -> tuple[float, float]:
    """Squared returns are so noisy that it takes months to show a bias in them."""
    unbiased = 1 / history.whole_day_ratio
    to_session = ratio(history.rv, history.squared_returns, doubt=150, prior=unbiased)
    return to_session, to_session * history.whole_day_ratio
