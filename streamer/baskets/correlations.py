"""Forecasts the next session's correlations from an average of past realized ones."""

import numpy as np

from streamer.baskets.history import History
from streamer.ticks import Floats

DECAYS = (0.75, 0.98)
"""The average is equal parts of two exponential ones, with these weights on the day before."""

_LARGEST_SURPRISE = 3.0
"""A session's volatility counts for at most so many times its forecast."""

_LEAST_EIGENVALUE = 1e-5
"""Rounding 500 members' matrix to nine digits moves an eigenvalue by a quarter of this at most."""


def next_correlations(history: History) -> Floats:
    """Positive definite, however many members and however few returns there are."""
    ages = np.arange(len(history.days), dtype=np.float64)[::-1]
    weights = np.mean([decay**ages / (decay**ages).sum() for decay in DECAYS], axis=0)
    average, returns_seen = _average(history, weights)
    average *= _surprise_similarity(history, DECAYS[-1] ** ages)
    # The posterior mean under an inverse Wishart prior that is worth one return for each member.
    members = len(average)
    shrinkage = members / (members + returns_seen)
    return _positive_definite(average + shrinkage * (_one_factor(average) - average))


def _average(history: History, weights: Floats) -> tuple[Floats, Floats]:
    """By pair: its mean correlation on the days that have both, and the returns that this is worth.

    A pair that has no day gets the mean of the others.
    """
    members = len(history.members)
    products = np.zeros((members, members))
    for days, returns, counts in history.returns():
        returns *= np.repeat(np.sqrt(weights[days]), counts)[:, None]
        products += returns.T @ returns
    has_day, counts = history.coverage()
    mass = (has_day.T * weights) @ has_day
    noise = (has_day.T * (weights**2 / counts)) @ has_day
    is_seen = mass > 0
    average = products / np.where(is_seen, mass, 1)
    pairs = average[np.triu(is_seen, 1)]
    average[~is_seen] = pairs.mean() if len(pairs) else 0.0
    np.fill_diagonal(average, 1)
    return average, mass**2 / np.where(is_seen, noise, 1)


def _surprise_similarity(history: History, weights: Floats) -> Floats:
    """E[xy] / √(E[x²] E[y²]) by pair, where x and y are realized over forecast volatilities.

    Two members' volatilities do not miss their forecasts in step. So their expected covariance is
    below the expected correlation times the forecast volatilities, by this factor.
    """
    figures = history.figures()
    surprises = np.sqrt(figures["common_variance"][1:] / figures["session_variance"][:-1, :, 0])
    is_known = surprises > 0
    surprises = np.where(is_known, np.minimum(surprises, _LARGEST_SURPRISE), 0)
    products = (surprises.T * weights[1:]) @ surprises
    squares = (surprises.T**2 * weights[1:]) @ is_known
    norms = np.sqrt(squares * squares.T)
    return np.divide(products, norms, out=np.ones_like(norms), where=norms > 0)


def _one_factor(correlations: Floats) -> Floats:
    """The correlations that the first principal component explains, net of an average one."""
    values, vectors = np.linalg.eigh(correlations)
    rest = values[:-1].mean() if len(values) > 1 else 0.0
    explained = (values[-1] - rest) * np.outer(vectors[:, -1], vectors[:, -1])
    np.fill_diagonal(explained, 1)
    return explained


def _positive_definite(correlations: Floats) -> Floats:
    """Pairs that were seen on different days, or twin members, can leave a matrix that is not."""
    values, vectors = np.linalg.eigh(correlations)
    if values[0] < _LEAST_EIGENVALUE:
        correlations = (vectors * np.maximum(np.abs(values), _LEAST_EIGENVALUE)) @ vectors.T
    deviations = np.sqrt(np.diag(correlations))
    correlations = (correlations + correlations.T) / (2 * np.outer(deviations, deviations))
    np.fill_diagonal(correlations, 1)
    return correlations
