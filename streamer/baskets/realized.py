"""Realized covariances, betas and shares of risk, from returns by step and member.

A member without data has a column of NaN. That spreads to just the figures that depend on it.
"""

import numpy as np

from streamer.engine.output import known
from streamer.messages import Matrix
from streamer.ticks import Floats

EXACT_MEMBERS, DIGITS = 100, 9


def covariance(returns: Floats) -> Floats:
    """Σ ab for each pair (Barndorff-Nielsen and Shephard 2004)."""
    return returns.T @ returns


def semicovariances(returns: Floats) -> tuple[Floats, Floats]:
    """Σ a⁺b⁺ and Σ a⁻b⁻ (Bollerslev, Li, Patton and Quaedvlieg 2020)."""
    return covariance(np.maximum(returns, 0)), covariance(np.minimum(returns, 0))


def correlation(covariances: Floats) -> Floats:
    """NaN for a member whose price did not move."""
    deviations = np.sqrt(np.diag(covariances))
    correlations = np.clip(_ratio(covariances, np.outer(deviations, deviations)), -1, 1)
    np.fill_diagonal(correlations, _ratio(deviations, deviations))
    return correlations


def betas(returns: Floats, benchmark: int) -> Floats:
    """Σ ab / Σ b², where b is the benchmark's return."""
    products = returns[:, benchmark] @ returns
    return _ratio(products, products[benchmark])


def variance_and_shares(returns: Floats, weights: Floats) -> tuple[float, Floats]:
    """w′Σw, and each member's part of it, wᵢ(Σw)ᵢ / w′Σw. The parts add up to 1."""
    positions = np.where(weights == 0, 0.0, returns * weights)
    total = positions.sum(axis=1)
    variance = float(total @ total)
    return variance, _ratio(total @ positions, variance)


def as_lists(matrix: Floats) -> Matrix:
    """As a message holds it, with None for what is unknown.

    A large one's text is a third shorter for keeping only `DIGITS` digits off the diagonal.
    """
    if len(matrix) > EXACT_MEMBERS:
        magnitudes = np.floor(np.log10(np.fmax(np.abs(matrix), 1e-30)))
        scales = 10.0 ** (DIGITS - 1 - magnitudes)
        matrix = np.where(np.eye(len(matrix)), matrix, np.rint(matrix * scales) / scales)
    return [known(row) for row in matrix]


def _ratio(above: Floats, below: Floats | float) -> Floats:
    return above / np.where(np.greater(below, 0), below, np.nan)
