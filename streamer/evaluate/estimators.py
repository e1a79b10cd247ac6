"""Ranks estimators of a day's variance without knowing that variance.

Patton, "Data-based ranking of realised volatility estimators", Propositions 2 to 4. An estimator
shares its error with any proxy of the same day, so it is scored against the next day's.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from streamer.errors import InputError
from streamer.evaluate.bootstrap import Comparison, bootstrap_means, romano_wolf
from streamer.evaluate.losses import loss_exponent, loss_slope, robust_loss
from streamer.evaluate.regressions import Regression, giacomini_white
from streamer.evaluate.series import columns, complete_rows, position, shifted
from streamer.ticks import Floats

RECENT_SESSIONS = 10
"""The conditional test asks whether accuracy depends on the mean variance of so many sessions."""


def rank_estimators(
    estimators: Mapping[str, ArrayLike],
    proxy: ArrayLike,
    *,
    benchmark: str = "rv_5min",
    loss: str | float = "qlike",
    ar_order: int = 0,
    seed: int = 0,
) -> dict[str, Comparison]:
    """Each estimator's mean distance from the true variance less the benchmark's, best first.

    `proxy` must be unbiased, and may be one of the estimators. The true variance is taken to be a
    random walk, or with an `ar_order` of p an AR(p), which assumes less and has less power.
    """
    if ar_order < 0:
        raise InputError(f"ar_order is {ar_order}. Use 0 for a random walk, or p for an AR(p).")
    b, base = loss_exponent(loss), position(benchmark, estimators)
    data = columns(proxy, *estimators.values())
    estimates = data[:, 1:]
    # The proxy at t + 1, t, t - 1 and so on, as far back as the autoregression looks.
    proxies = np.column_stack([shifted(data[:, 0], lag - 1) for lag in range(2 * ar_order + 1)])
    losses = robust_loss(proxies[:, :1], estimates, b)
    slopes = loss_slope(estimates, b)
    rows = complete_rows(
        np.hstack([losses - losses[:, [base]], slopes - slopes[:, [base]], proxies])
    )
    excess, slopes, proxies = np.hsplit(rows, [len(estimators), 2 * len(estimators)])

    def means(values: Floats) -> Floats:
        """Row 0 is the sample's; the others are the bootstrap's."""
        return np.vstack([values.mean(axis=0), bootstrap_means(values, seed)])

    differences = means(excess)
    if ar_order:
        level = proxies.mean()
        centred = proxies - level
        drift = means(centred[:, :1])
        phi = _autoregression(means(centred[:, :1] * centred[:, 1:]) - drift**2)
        # Solved for today, the autoregression gives the target that the lead stands in for:
        # θ(t) = (θ(t+1) - φ0 - φ2 θ(t-1) - ...) / φ1. The loss difference is linear in the target.
        lead = means(slopes * centred[:, :1])
        today = lead - drift * (1 - phi.sum(axis=1, keepdims=True)) * means(slopes)
        for lag in range(2, ar_order + 1):
            today -= phi[:, [lag - 1]] * means(slopes * centred[:, [lag]])
        differences += today / phi[:, :1] - lead
    results = zip(estimators, romano_wolf(differences[0], differences[1:]), strict=True)
    return dict(sorted(results, key=lambda result: result[1].difference))


def _autoregression(autocovariances: Floats) -> Floats:
    """φ1 to φp for each row of autocovariances at lags 1 to 2p.

    The proxy's error inflates its variance but no autocovariance, so these are the Yule–Walker
    equations at lags p + 1 to 2p, which do without the variance.
    """
    order = autocovariances.shape[1] // 2
    lags = order + np.arange(order)[:, None] - np.arange(order)
    phi = (np.linalg.pinv(autocovariances[:, lags - 1]) @ autocovariances[:, order:, None])[..., 0]
    if not phi[:, 0].all():
        raise InputError("The proxy shows no persistence to fit an autoregression to.")
    return phi


def compare_conditionally(
    estimator: ArrayLike, benchmark: ArrayLike, proxy: ArrayLike, *, loss: str | float = "qlike"
) -> Regression:
    """Whether the estimator's lead over the benchmark depends on recent volatility (eq. 27).

    The regressor is the log of the proxy's mean over the ten sessions before, less its average.
    So the intercept is the usual loss difference, and a slope below zero means that the
    estimator gains in volatile times. The true variance is taken to be a random walk.
    """
    data = columns(proxy, estimator, benchmark)
    losses = robust_loss(shifted(data[:, 0], -1)[:, None], data[:, 1:], loss)
    recent = np.mean([shifted(data[:, 0], lag + 1) for lag in range(RECENT_SESSIONS)], axis=0)
    with np.errstate(all="ignore"):
        excess, state = complete_rows(columns(losses[:, 0] - losses[:, 1], np.log(recent))).T
    return giacomini_white(excess, state - state.mean())
