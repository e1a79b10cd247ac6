"""The combined volatility proxy of de Vilder and Visser, "Ranking and combining volatility
proxies", sections 2.2 and 3.2: a product of measures, each raised to a weight.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamer.jit import lean_kernel
from streamer.measures.catalogue import is_variance, unit
from streamer.measures.family import Unit
from streamer.measures.simd.elementary import exp, log
from streamer.messages import Proxy

Floats: TypeAlias = NDArray[np.float64]

PUBLISHED_WEIGHTS = {"rav_high_10min": 1.04, "rav_low_10min": 0.72, "rav_10min": -0.76}
FALLBACK = "rv_5min"

BROWNIAN_SCALE = math.pi / 2
"""c for the published weights on a Brownian path, where each component is σ√(2n/π)."""

PRESCALER_DECAY = 0.7
_WORST_CONDITION = 1e6


def combine(
    measures: Mapping[str, float | None],
    weights: Mapping[str, float],
    scale: float,
    intervals: float,
) -> tuple[Proxy, bool]:
    """One session's proxy, and whether it fell back to ``rv_5min``.

    `scale` is c and `intervals` is n, the number of ten-minute intervals observed.
    """
    inputs = [*map(measures.get, weights), measures.get(FALLBACK), scale, intervals]
    figures = np.array([*inputs, 0, 0], np.float64)[:, None]
    _combine(figures, *_powers(tuple(weights.items())))
    column = figures.ravel().tolist()
    components = column[: len(weights)]
    value, variance = [None if math.isnan(x) else x for x in column[-2:]]
    fell_back = not (min(components) > 0 and sum(components) < math.inf)
    return Proxy(value, variance, dict(weights)), fell_back


def combine_rows(
    values: Floats,
    columns: Sequence[str],
    weights: Mapping[str, float],
    scale: ArrayLike,
    intervals: ArrayLike,
) -> tuple[Floats, Floats]:
    """The proxy's value and variance for each row of measures. NaN stands for unknown."""
    figures = np.empty((len(weights) + 5, len(values)))
    for row, name in enumerate((*weights, FALLBACK)):
        figures[row] = values[:, columns.index(name)]
    figures[-4], figures[-3] = scale, intervals
    _combine(figures, *_powers(tuple(weights.items())))
    return figures[-2], figures[-1]


@lru_cache(maxsize=1024)
def _powers(weights: tuple[tuple[str, float], ...]) -> tuple[Floats, float]:
    """The components' powers, and the growth with n.

    A sum of absolute moves grows as √n and the other measures do not, so value² grows as n to
    the total weight of such sums. For the published weights that is 1.
    """
    powers = np.array([weight / 2 if is_variance(name) else weight for name, weight in weights])
    growth = 1.0 - sum(weight for name, weight in weights if unit(name) is not Unit.VARIATION)
    return powers, growth


@lean_kernel
def _combine(figures: Floats, powers: Floats, growth: float) -> None:
    """`figures` has the components, the fallback, c, n, and room for the value and the variance.
    For one session, handing those over as separate arrays would cost more than the sums.

    It works in passes that compile to vector instructions. `value` first holds its logarithm.
    """
    fallback, scale, intervals = figures[-5], figures[-4], figures[-3]
    value, variance = figures[-2], figures[-1]
    rows = range(len(value))
    value[:] = 0.0
    for k in range(len(powers)):
        component, power = figures[k], powers[k]
        for row in rows:
            value[row] += power * log(component[row])
    for row in rows:
        value[row] = exp(value[row]) if abs(value[row]) < math.inf else math.nan
    for row in rows:
        n = max(intervals[row], 1.0)
        to_variance = scale[row] / (n if growth == 1.0 else n**growth)
        variance[row] = to_variance * value[row] ** 2
        if math.isnan(value[row]):
            variance[row] = fallback[row]
            value[row] = np.sqrt(variance[row] / to_variance)


def prescaler(rv_5min: ArrayLike) -> Floats:
    """pₙ = 0.7 pₙ₋₁ + 0.3 √rvₙ₋₁, which uses earlier sessions only.

    It is NaN up to and including the first known session, and steps over unknown ones.
    """
    levels = []
    level = math.nan
    for rv in np.asarray(rv_5min, dtype=np.float64).tolist():
        levels.append(level)
        if rv >= 0:
            x = math.sqrt(rv)
            level = x if math.isnan(level) else PRESCALER_DECAY * level + (1 - PRESCALER_DECAY) * x
    return np.array(levels)


def prescaled_variance(h: ArrayLike, prescaler: ArrayLike) -> float:
    """var(log(H/p)) for a proxy H in volatility form. Smaller is better.

    Sessions on which either is unknown or not positive are left out; NaN if under two remain.
    """
    logs = _prescaled_logs(np.reshape(h, (-1, 1)), prescaler)
    return float(logs.var(ddof=1)) if len(logs) > 1 else math.nan


def fit_weights(h_matrix: ArrayLike, prescaler: ArrayLike) -> Floats | None:
    """w = Λ⁻¹ι / ι′Λ⁻¹ι, the weights of the combination with the least prescaled variance.

    `h_matrix` has a row for each session and a column for each component, in volatility form.
    The result is None if Λ, the covariance of the log(Hᵢ/p), is ill-conditioned.
    """
    logs = _prescaled_logs(h_matrix, prescaler)
    sessions, components = logs.shape
    if sessions <= components + 1:
        return None
    covariance = np.atleast_2d(np.cov(logs, rowvar=False))
    eigenvalues = np.linalg.eigvalsh(covariance)
    if not eigenvalues[0] * _WORST_CONDITION > eigenvalues[-1]:
        return None
    weights = np.linalg.solve(covariance, np.ones(components))
    return weights / weights.sum()


def _prescaled_logs(h_matrix: ArrayLike, prescaler: ArrayLike) -> Floats:
    with np.errstate(all="ignore"):
        logs = np.log(np.asarray(h_matrix, dtype=np.float64))
        logs -= np.log(np.asarray(prescaler, dtype=np.float64))[:, None]
    return logs[np.isfinite(logs).all(axis=1)]
