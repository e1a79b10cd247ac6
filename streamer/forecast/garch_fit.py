"""GARCH(1,1) estimated from returns, or from a volatility proxy.

Visser, "Garch parameter estimation using high-frequency data": rₙ = vₙτZₙ with
v²ₙ = 1 + γr²ₙ₋₁ + βv²ₙ₋₁. In the usual terms ω = τ² and α = γτ².
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.forecast import qml
from streamer.forecast.model import FitError
from streamer.forecast.sandwich import sandwich
from streamer.forecast.series import ratio
from streamer.measures.proxy import Floats

MAX_PERSISTENCE = 1 - 1e-9

_STARTS = ((0.02, 0.08, 0.90), (0.002, 0.008, 0.99), (0.6, 0.2, 0.2))
"""ω, α and β. Where clustering is weak the likelihood can have a peak near each."""

_START_DECAY = 0.94
_START_WEIGHTS = _START_DECAY ** np.arange(75)


class GarchFit(NamedTuple):
    """Estimates in the units of the data, which the fit itself does not depend on."""

    omega: float
    alpha: float
    beta: float
    errors: dict[str, float]
    """Sandwich standard errors of `omega`, `alpha`, `beta`, `gamma` and `tau`; NaN if singular."""
    covariance: Floats
    """Of ω, α and β as the proxy alone sees them: with its scale known."""
    efficiency: float
    """How many sessions of returns alone tell as much about γ and β as one session here."""
    optimum: tuple[float, ...]
    """Where the search ended, for the next one to start from."""

    def path(self, driver: Floats) -> Floats:
        """The fitted recursion, as `qml.path` gives it."""
        return qml.path(self.omega, self.alpha, self.beta, driver, starting_level(driver))

    @property
    def gamma(self) -> float:
        return self.alpha / self.omega

    @property
    def tau(self) -> float:
        return math.sqrt(self.omega)


def fit_garch(
    driver: Floats,
    proxy: Floats | None = None,
    log_gaussian: bool = False,
    warm_start: tuple[float, ...] | None = None,
) -> GarchFit:
    """Fit the recursion that `driver` (r², as a rule) drives to the squares in `proxy`.

    Without a proxy this is the usual QMLE. NaN is unknown in both. Given an earlier fit's
    `optimum` as a `warm_start`, the search begins there alone.
    """
    unit = _mean(driver)
    x = driver / unit
    y = x if proxy is None else proxy * (ratio(driver, proxy) / unit)
    if log_gaussian:
        y = np.where(y > 0, y, np.nan)
    start = math.exp(starting_level(np.log(y))) if log_gaussian else starting_level(y)
    sample = qml.Sample(x, y, start, log_gaussian)

    limit = qml.Limit(MAX_PERSISTENCE, 1.0)
    loss = math.inf
    if warm_start:
        omega, alpha, beta = warm_start
        loss, omega, alpha, beta = qml.minimise(sample, limit, omega / unit, alpha, beta)
    if loss == math.inf:
        loss, omega, alpha, beta = min(qml.minimise(sample, limit, *start) for start in _STARTS)
    for _ in range(20):
        if loss == math.inf:
            raise FitError("the optimiser did not converge")
        path = qml.path(omega, alpha, beta, x, sample.start)
        # τ² = mean(r²/v²) moves with the fit, and the limit on γτ² + β with it.
        mean = 1.0 if proxy is None else _mean(x / path[0, :-1])
        room = limit.persistence - alpha * limit.mean - beta
        if abs(alpha * (mean - limit.mean)) <= max(room, 1e-6):
            break
        limit = qml.Limit(MAX_PERSISTENCE, (mean + limit.mean) / 2)
        loss, omega, alpha, beta = qml.minimise(sample, limit, omega, alpha, beta)

    with np.errstate(all="ignore"):
        covariance, efficiency = sandwich(sample, path, with_mean=proxy is not None)
        errors = _errors(covariance, omega, alpha, mean, unit)
    optimum = (omega * unit, alpha, beta)
    alpha = min(alpha * mean, MAX_PERSISTENCE)
    beta = min(beta, MAX_PERSISTENCE - alpha)
    units = np.array([mean * unit, mean, 1.0])
    covariance = covariance[:3, :3] * units * units[:, None]
    return GarchFit(omega * mean * unit, alpha, beta, errors, covariance, efficiency, optimum)


def starting_level(series: Floats) -> float:
    """The level before the first session: an average of the earliest, fading by 0.94."""
    earliest = series[np.isfinite(series)][: len(_START_WEIGHTS)]
    weights = _START_WEIGHTS[: len(earliest)]
    return float(earliest @ weights) * (1 - _START_DECAY) / (1 - _START_DECAY ** len(weights))


def _mean(series: Floats) -> float:
    """Of the known values. It is several times as quick as `np.nanmean`."""
    known = series[series >= 0]
    return float(np.add.reduce(known)) / len(known)


def _errors(
    covariance: Floats, omega: float, alpha: float, mean: float, unit: float
) -> dict[str, float]:
    """The delta method."""
    to_tau = math.sqrt(unit / (omega * mean)) / 2
    gradients = {  # by ω, α, β and the mean of x/h
        "omega": (mean * unit, 0, 0, omega * unit),
        "alpha": (0, mean, 0, alpha),
        "beta": (0, 0, 1, 0),
        "gamma": (-alpha / (omega * omega * unit), 1 / (omega * unit), 0, 0),
        "tau": (mean * to_tau, 0, 0, omega * to_tau),
    }
    rows = np.array(list(gradients.values()))
    return dict(
        zip(gradients, np.sqrt((rows @ covariance @ rows.T).diagonal()).tolist(), strict=True)
    )
