"""The stationary bootstrap, and the stepwise test of many candidates against one benchmark."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from streamer.evaluate.extra import require
from streamer.ticks import Floats

DRAWS = 1000
LEVEL = 0.05
"""Of every test. Intervals cover 90%, so that each end is a one-sided test at this level."""


@dataclass(frozen=True)
class Comparison:
    """A candidate's score less the benchmark's. Below zero is better."""

    difference: float
    low: float
    high: float
    """A 90% interval for this candidate alone."""
    p_better: float
    p_worse: float
    """Romano–Wolf p-values, which allow for how many candidates were tried."""

    @property
    def verdict(self) -> str:
        """``better`` or ``worse`` at the 5% level, else ``unclear``."""
        if self.p_better < LEVEL:
            return "better"
        return "worse" if self.p_worse < LEVEL else "unclear"


def block_length(sessions: int) -> int:
    """Patton's mean block of 20 sessions, shortened so that a small sample still has 20 blocks."""
    return int(np.clip(sessions // 20, 2, 20))


def bootstrap_means(values: ArrayLike, seed: int = 0) -> Floats:
    """The mean of each column in 1,000 draws of Politis and Romano's stationary bootstrap."""
    rows = np.asarray(values, dtype=np.float64)
    return _shares(len(rows), seed) @ rows


@lru_cache(maxsize=4)
def _shares(sessions: int, seed: int) -> Floats:
    """Each session's share of each draw, which turns any number of means into one product."""
    sampler = require("arch.bootstrap").StationaryBootstrap(
        block_length(sessions), np.arange(sessions), seed=seed
    )
    counts = [np.bincount(sampler.update_indices(), minlength=sessions) for _ in range(DRAWS)]
    return np.array(counts) / sessions


def romano_wolf(differences: ArrayLike, draws: ArrayLike) -> list[Comparison]:
    """Romano and Wolf's (2005) studentized stepwise test, in each direction.

    `differences` holds each candidate's score less the benchmark's, and each row of `draws` holds
    the same for one bootstrap sample.
    """
    estimate = np.asarray(differences, dtype=np.float64)
    errors = np.asarray(draws, dtype=np.float64) - estimate
    spread = errors.std(axis=0)
    varies = spread > 0
    statistic, null = estimate[varies] / spread[varies], errors[:, varies] / spread[varies]
    p_better, p_worse = np.ones((2, len(estimate)))
    if varies.any():
        p_better[varies] = _step_down(-statistic, -null)
        p_worse[varies] = _step_down(statistic, null)
    low, high = estimate + np.quantile(errors, [LEVEL, 1 - LEVEL], axis=0)
    table = np.column_stack([estimate, low, high, p_better, p_worse])
    return [Comparison(*row) for row in table.tolist()]


def _step_down(statistic: Floats, null: Floats) -> Floats:
    """Each statistic faces the largest null draw among itself and the smaller ones."""
    rising = np.argsort(statistic)
    largest = np.maximum.accumulate(null[:, rising], axis=1)
    p_values = (1 + np.sum(largest >= statistic[rising], axis=0)) / (1 + len(null))
    adjusted = np.empty_like(p_values)
    adjusted[rising] = np.maximum.accumulate(p_values[::-1])[::-1]
    return adjusted
