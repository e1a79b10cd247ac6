"""Averages and regressions over daily series in which NaN is unknown.

Sums over sessions avoid BLAS, whose threads cost more than they save at this size.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from streamer.jit import lean_kernel
from streamer.measures.proxy import Floats
from streamer.messages import HORIZONS

STRETCHES = tuple(pairwise((0, *HORIZONS)))
"""The sessions from one horizon to the next. Forecasting each apart makes the totals rise."""


def smooth(series: Floats, decay: float) -> Floats:
    """pₙ₊₁ = decay·pₙ + (1 − decay)·xₙ after each session, starting at the first known x."""
    levels = np.empty(len(series))
    _smooth(series, decay, False, levels)
    return levels


def fading_mean(series: Floats, decay: float) -> Floats:
    """Like `smooth`, but a true weighted mean from the start. A decay of 1 never forgets."""
    levels = np.empty(len(series))
    _smooth(series, decay, True, levels)
    return levels


@lean_kernel
def _smooth(series: Floats, decay: float, reweigh: bool, levels: Floats) -> None:
    level, total, weight = np.nan, 0.0, 0.0
    for n in range(len(series)):
        x = series[n]
        if np.isnan(x):
            pass
        elif reweigh:
            total, weight = decay * total + x, decay * weight + 1
            level = total / weight
        else:
            level = x if np.isnan(level) else decay * level + (1 - decay) * x
        levels[n] = level


def moving_mean(series: Floats, length: int) -> Floats:
    """The mean of each session and those before it, NaN until there are `length`."""
    means = np.full(len(series), np.nan)
    if len(series) >= length:
        means[length - 1 :] = np.convolve(series, np.ones(length), "valid") / length
    return means


def future_mean(series: Floats, after: int, through: int) -> Floats:
    """For each session, the mean of those more than `after` and at most `through` later."""
    means = np.full(len(series), np.nan)
    means[:-through] = moving_mean(series, through - after)[through:]
    return means


def least_squares(regressors: Floats, target: Floats, penalty: ArrayLike = 0.0) -> Floats:
    """Ridge coefficients, from the sessions with a known target. A regressor is a row."""
    known = np.isfinite(target)
    x = np.compress(known, regressors, axis=1)
    gram = np.einsum("in,jn->ij", x, x) + np.eye(len(x)) * np.asarray(penalty)
    size = np.sqrt(gram.diagonal())
    gram /= np.outer(size, size)
    if not (np.isfinite(gram).all() and np.linalg.eigvalsh(gram)[0] > 1e-12):
        raise np.linalg.LinAlgError("the regressors do not vary independently of each other")
    return np.linalg.solve(gram, np.einsum("in,n->i", x, target[known]) / size) / size
