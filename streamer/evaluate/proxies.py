"""Ranks and combines volatility proxies.

De Vilder and Visser, "Ranking and combining volatility proxies". A proxy need only be proportional
to volatility, so the score ignores its scale.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamer.errors import InputError
from streamer.evaluate.bootstrap import Comparison, bootstrap_means, romano_wolf
from streamer.evaluate.series import columns, complete_rows, position
from streamer.measures.proxy import fit_weights, prescaled_variance, prescaler
from streamer.ticks import Floats

MIN_SESSIONS_TO_COMBINE = 20


@dataclass(frozen=True)
class Combination:
    """The product of the components, each raised to its weight. The weights sum to 1."""

    weights: dict[str, float]
    values: Floats
    """The combined proxy, by session."""


def prescaled_variances(
    proxies: Mapping[str, ArrayLike], rv_5min: ArrayLike, *, period: slice = slice(None)
) -> dict[str, float]:
    """var(log(H / p)) for each proxy H, where p is a forecast from past `rv_5min`; best first.

    Proxies are volatilities: take the root of a variance. Each is scored on the sessions of the
    `period` where it is above zero, and gets NaN if there are fewer than two.
    """
    values, scale = _with_scale(proxies, rv_5min)
    scores = {
        name: prescaled_variance(h[period], scale[period])
        for name, h in zip(proxies, values.T, strict=True)
    }
    return dict(sorted(scores.items(), key=lambda score: (math.isnan(score[1]), score[1])))


def rank_proxies(
    proxies: Mapping[str, ArrayLike],
    rv_5min: ArrayLike,
    *,
    benchmark: str = "rv_5min",
    seed: int = 0,
) -> dict[str, Comparison]:
    """Each proxy's prescaled variance less the benchmark's, on the sessions that have all."""
    base = position(benchmark, proxies)
    values, scale = _with_scale(proxies, rv_5min)
    logs = complete_rows(np.log(values / scale[:, None]))
    logs -= logs.mean(axis=0)
    scores = logs.var(axis=0, ddof=1)
    draws = bootstrap_means(logs**2, seed) - bootstrap_means(logs, seed) ** 2
    draws *= len(logs) / (len(logs) - 1)
    # Rounded, so that a multiple of the benchmark ties with it.
    results = romano_wolf((scores - scores[base]).round(12), (draws - draws[:, [base]]).round(12))
    return dict(sorted(zip(proxies, results, strict=True), key=lambda item: item[1].difference))


def combine_proxies(
    components: Mapping[str, ArrayLike], rv_5min: ArrayLike, *, period: slice = slice(None)
) -> Combination:
    """The combination with the least prescaled variance over the `period` (eq. 14)."""
    values, scale = _with_scale(components, rv_5min)
    rows = complete_rows(np.column_stack([scale, values])[period], MIN_SESSIONS_TO_COMBINE)
    weights = fit_weights(rows[:, 1:], rows[:, 0])
    if weights is None:
        raise InputError("The components are too many or too alike to tell apart. Use fewer.")
    return Combination(
        dict(zip(components, weights.tolist(), strict=True)), np.exp(np.log(values) @ weights)
    )


def _with_scale(proxies: Mapping[str, ArrayLike], rv_5min: ArrayLike) -> tuple[Floats, Floats]:
    data = columns(rv_5min, *proxies.values())
    values, scale = data[:, 1:], prescaler(data[:, 0])
    return np.where(values > 0, values, np.nan), np.where(scale > 0, scale, np.nan)
