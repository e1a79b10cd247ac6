"""Patton, "Data-based ranking of realised volatility estimators", section 3 and Table 1.

How often a two-sided test at 5% rejects that two estimators are equally accurate, under MSE, with
30-minute RV as the proxy and 500 days. The first's error variance is 0.10 of that of the true
variance, and the second's is γ.
"""

import numpy as np
from scipy.signal import lfilter

from streamer.evaluate import rank_estimators
from tests.reproduce.figure import Figure

DAYS, INTERVALS, STEPS = 500, 13, 78
DRIFT, LEVERAGE, KAPPA, MEAN_LOG, SIGMA = 0.0314, -0.576, 0.0136, -0.8382, 0.1148
LOG_VARIANCE = SIGMA**2 / (2 * KAPPA)
MEAN_VARIANCE = np.exp(MEAN_LOG + LOG_VARIANCE / 2)
NOISE_VARIANCE = MEAN_VARIANCE * (5 / 390) / 8  # a fifth of a five-minute return's variance
CORRELATION, FIRST_GAMMA = 0.5, 0.10

PUBLISHED = {0.10: "0.04", 0.15: "0.40", 0.20: "0.74"}
PUBLISHED_REPLICATIONS = 1000


def sample(random):
    """Each day's true variance, and its 30-minute RV (eq. 16 to 18)."""
    shocks, own = random.standard_normal((2, DAYS * STEPS)) / np.sqrt(STEPS)
    start = np.sqrt(LOG_VARIANCE) * random.standard_normal()
    path = lfilter([1], [1, KAPPA / STEPS - 1], np.r_[start, SIGMA * shocks[:-1]])
    spot = np.exp(MEAN_LOG + path)
    moves = DRIFT / STEPS + np.sqrt(spot) * (LEVERAGE * shocks + np.sqrt(1 - LEVERAGE**2) * own)
    noise = np.sqrt(NOISE_VARIANCE) * random.standard_normal((DAYS, INTERVALS + 1))
    returns = moves.reshape(DAYS, INTERVALS, -1).sum(axis=2) + np.diff(noise)
    return spot.reshape(DAYS, STEPS).mean(axis=1), np.sum(returns**2, axis=1)


def rejects(random, gamma):
    """Eq. 19 to 23, with each sample's own variances."""
    truth, proxy = sample(random)
    error = proxy - truth
    spread = np.sqrt(FIRST_GAMMA * truth.var())
    shared = truth + CORRELATION * spread / error.std() * error
    first, second, extra = random.standard_normal((3, DAYS))
    own = spread * np.sqrt(1 - CORRELATION**2)
    estimators = {
        "first": shared + own * first,
        "second": shared + own * second + np.sqrt((gamma - FIRST_GAMMA) * truth.var()) * extra,
    }
    result = rank_estimators(estimators, proxy, benchmark="second", loss="mse")["first"]
    return min(result.p_better, result.p_worse) < 0.025


def figures(replications, seed):
    random = np.random.default_rng(seed)
    for gamma, published in PUBLISHED.items():
        share = np.mean([rejects(random, gamma) for _ in range(replications)])
        variance = float(published) * (1 - float(published))
        errors = np.sqrt(variance / np.array([replications, PUBLISHED_REPLICATIONS]))
        label = f"rejections at γ = {gamma:.2f}"
        yield Figure("Patton (ranking) Table 1", label, published, share, *errors)
