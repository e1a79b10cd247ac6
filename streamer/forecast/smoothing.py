"""Exponential smoothing of a series with holes."""

import numpy as np

from streamer.jit import lean_kernel
from streamer.measures.proxy import Floats


def smooth(series: Floats, decay: float) -> Floats:
    """pₙ₊₁ = decay·pₙ + (1 − decay)·xₙ after each session, starting at the first known x."""
    levels = np.empty(len(series))
    _smooth(series, decay, levels)
    return levels


@lean_kernel
def _smooth(series: Floats, decay: float, levels: Floats) -> None:
    level = np.nan
    for n in range(len(series)):
        if np.isnan(level):
            level = series[n]
        elif not np.isnan(series[n]):
            level = decay * level + (1 - decay) * series[n]
        levels[n] = level
