"""The GARCH(1,1) recursion, with a choice of what drives it and what it is fitted to."""

import math
from dataclasses import dataclass
from typing import Literal

from streamer.forecast import qml
from streamer.forecast.garch_fit import fit_garch, starting_level
from streamer.forecast.history import History
from streamer.forecast.model import Fit, Prediction, calibrate, require, scaled
from streamer.measures.proxy import Floats
from streamer.messages import HORIZONS

LEAST_SESSIONS = 100


@dataclass(frozen=True)
class Garch:
    """Driven by the proxy, this is the HEAVY model."""

    driven_by: Literal["returns", "proxy"]
    fitted_to: Literal["returns", "proxy"]
    log_gaussian: bool = False

    def fit(self, history: History) -> Fit:
        proxy = None
        if self.fitted_to == "proxy":
            proxy = history.proxy
            require(proxy, LEAST_SESSIONS, "the proxy or rv_5min")
        driver = self._driver(history)
        require(driver, LEAST_SESSIONS, "a return")
        found = fit_garch(driver, proxy, self.log_gaussian)

        params = {name: getattr(found, name) for name in found.errors}
        params |= {f"{name}_se": error for name, error in found.errors.items()}
        params["persistence"] = found.alpha + found.beta
        if self.driven_by != self.fitted_to:
            params["efficiency"] = found.efficiency
        recursion = [found.omega, found.alpha, found.beta]
        forecasts = qml.path(found.omega, found.alpha, found.beta, driver, starting_level(driver))
        return Fit(
            {name: value if math.isfinite(value) else None for name, value in params.items()},
            *calibrate(history, forecasts[0, 1:]),
            [recursion, *found.covariance.tolist()],
        )

    def predict(self, fit: Fit, history: History) -> Prediction:
        (omega, alpha, beta), *covariance = fit.coefficients
        driver = self._driver(history)
        path = qml.path(omega, alpha, beta, driver, starting_level(driver))
        variance, *slope = path[:, -1].tolist()

        totals, total = [], 0.0
        for ahead in range(1, HORIZONS[-1] + 1):
            total += variance
            variance = omega + (alpha + beta) * variance
            if ahead in HORIZONS:
                totals.append(total)

        # The relative error of the next session's volatility: Visser's equations 20 and 21.
        spread = sum(slope[i] * covariance[i][j] * slope[j] for i in range(3) for j in range(3))
        error = math.sqrt(spread) / 2 if 0 <= spread < math.inf else None
        return scaled(fit, totals, volatility_relative_se=error)

    def _driver(self, history: History) -> Floats:
        return history.proxy if self.driven_by == "proxy" else history.squared_returns
