"""Averages, ratios and regressions over daily series in which NaN is unknown."""

import math
from collections.abc import Sequence

import numpy as np

from streamer.jit import inline, lean_kernel
from streamer.measures.proxy import Floats

_AFTERMATH = 10


def count(series: Floats) -> int:
    """The number of sessions on which a series of variances is known."""
    return int(np.count_nonzero(series >= 0))


def smooth(series: Floats, decay: float) -> Floats:
    """pₙ₊₁ = decay·pₙ + (1 − decay)·xₙ after each session, starting at the first known x."""
    levels = np.empty(len(series))
    _smooth(series, decay, levels)
    return levels


@lean_kernel
def _smooth(series: Floats, decay: float, levels: Floats) -> None:
    level = np.nan
    for n in range(len(series)):
        x = series[n]
        if not np.isnan(x):
            level = x if np.isnan(level) else decay * level + (1 - decay) * x
        levels[n] = level


def ratio(target: Floats, series: Floats, prior_weight: float = 0, prior: float = 1) -> float:
    """The factor that gives `series` the mean of `target`, over the sessions that have both.

    `prior` counts for `prior_weight` sessions. A session that would outweigh a fifth of all the
    others is left out, together with the `_AFTERMATH` in which forecasts echo it.
    """
    sessions, above, below, is_plain = _usual_sums(target, series, float(prior), math.inf)
    if not is_plain:
        size = target + prior * series
        median = np.sort(size[size > 0])[sessions // 2]
        _, above, below, _ = _usual_sums(target, series, float(prior), _freak(sessions) * median)
    if not (above > 0 and below > 0):
        return prior
    return (sessions * above / below + prior_weight * prior) / (sessions + prior_weight)


@inline
def _freak(sessions: int) -> float:
    """The multiple of the median size at which a session is left out."""
    return max(20.0, sessions / 5)


@lean_kernel
def _usual_sums(
    target: Floats, series: Floats, prior: float, limit: float
) -> tuple[int, float, float, bool]:
    """The sessions, the two sums without those over `limit`, and whether there is no freak.

    There is none if half of the sessions are near enough to the largest, which takes no sorting.
    """
    above = below = largest = 0.0
    sessions = resumes_at = near = 0
    for n in range(len(target)):
        size = target[n] + prior * series[n]
        sessions += size > 0
        largest = size if size > largest else largest
        if size > limit:
            resumes_at = n + _AFTERMATH
        if n >= resumes_at and size >= 0:
            above, below = above + target[n], below + series[n]
    least = largest / _freak(sessions)
    for n in range(len(target)):
        near += target[n] + prior * series[n] >= least
    return sessions, above, below, 2 * near >= sessions


class Means:
    """Moving means of a series that is known throughout."""

    def __init__(self, series: Floats) -> None:
        self._sums = np.zeros(len(series) + 1)
        series.cumsum(out=self._sums[1:])

    def over(self, length: int, first: int) -> Floats:
        """The mean of each `length` sessions that end at the place `first` or later."""
        return (self._sums[first + 1 :] - self._sums[first + 1 - length : -length]) / length


def least_squares(regressors: Floats, targets: Sequence[Floats]) -> Floats:
    """A row of coefficients for each target. A regressor is a row; a target may end before it."""
    coefficients = np.empty((len(targets), len(regressors)))
    for target, row in zip(targets, coefficients, strict=True):
        x = regressors[:, : len(target)]
        if not _solve(x @ x.T, x @ target, row):
            raise np.linalg.LinAlgError("the regressors do not vary independently of each other")
    return coefficients


@lean_kernel
def _solve(gram: Floats, moments: Floats, coefficients: Floats) -> bool:
    """The normal equations. False if the regressors are too close to dependent for that."""
    size = len(gram)
    for i in range(size):
        coefficients[i] = gram[i, i]
    invert(gram)
    for i in range(size):
        if not 0 < gram[i, i] * coefficients[i] < 1e12:  # its variance inflation factor
            return False
    for i in range(size):
        coefficients[i] = 0.0
        for j in range(size):
            coefficients[i] += gram[i, j] * moments[j]
    return True


@inline
def invert(matrix: Floats) -> None:
    """In place, by Gauss-Jordan elimination, which a definite matrix needs no pivots for."""
    size = len(matrix)
    for i in range(size):
        pivot, matrix[i, i] = matrix[i, i], 1.0
        for j in range(size):
            matrix[i, j] /= pivot
        for k in range(size):
            if k != i:
                factor, matrix[k, i] = matrix[k, i], 0.0
                for j in range(size):
                    matrix[k, j] -= factor * matrix[i, j]
