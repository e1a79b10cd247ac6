"""Today's final ``rv_5min``, estimated while the session runs.

The variance so far is known. The rest is the morning's forecast, times the share of a day that
usually remains, times the surprise so far raised to a power. `day_shape` learns those curves.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamer.forecast.outlook import Outlook
from streamer.jit import Records, inline, lean_kernel
from streamer.measures.proxy import Floats
from streamer.messages import PROFILE_BINS

INPUTS = ("rv_5min", "rr_10min")

KNOT = np.dtype([(name, "<f4") for name in ("share", "response", "mean", "low", "high")])
"""The curves at one time of day: the share of the variance that has usually passed, the power of
the surprise, and the multipliers that give the mean and the band of what remains."""

PRIOR = np.dtype([("forecast", "f8"), ("range_scale", "f8"), ("knots", KNOT, PROFILE_BINS + 1)])

RANGE_WEIGHT = 2 / 3
"""Ranges over ten minutes are about twice as efficient as returns over five."""

QUIET_SHARE = 0.02
"""So much of a day as forecast is added to what was seen, which keeps a still minute in bounds."""


def set_prior(priors: Records, index: int, outlook: Outlook) -> None:
    """Make `outlook` the prior of the symbol at `index`."""
    priors["forecast"][index] = np.nan if outlook.forecast is None else outlook.forecast
    priors["range_scale"][index] = outlook.range_scale
    if outlook.knots:
        priors["knots"][index] = np.frombuffer(outlook.knots, KNOT)


def nowcast(
    priors: Records, symbol_index: ArrayLike, start: ArrayLike, elapsed: ArrayLike, inputs: Floats
) -> Floats:
    """The session's variance and its 90% band, a row for each row of `inputs`; NaN if unknown.

    `start` and `elapsed` are the fractions of the trading time at which the data began, and now.
    """
    result = np.empty((len(inputs), 3))
    _nowcast(
        priors,
        np.ascontiguousarray(symbol_index, dtype=np.int64),
        np.ascontiguousarray(start, dtype=np.float64),
        np.ascontiguousarray(elapsed, dtype=np.float64),
        np.ascontiguousarray(inputs, dtype=np.float64),
        result,
    )
    return result


@inline
def surprise(rv: float, scaled_range: float, share: float, forecast: float) -> float:
    """The logarithm of the variation seen over that expected in this `share` of a day."""
    seen = rv + RANGE_WEIGHT * (scaled_range - rv) if scaled_range >= 0 else rv
    return np.log((seen / forecast + QUIET_SHARE) / (share + QUIET_SHARE))


@inline
def _locate(fraction: float) -> tuple[int, float]:
    """The knot before a time of day, and how far that time is towards the next."""
    position = min(fraction, 1.0) * PROFILE_BINS if fraction > 0 else 0.0
    knot = min(int(position), PROFILE_BINS - 1)
    return knot, position - knot


@inline
def _between(before: float, after: float, part: float) -> float:
    return before * (1 - part) + after * part


@lean_kernel
def _nowcast(
    priors: Records,
    symbol_index: NDArray[np.int64],
    start: Floats,
    elapsed: Floats,
    inputs: Floats,
    result: Floats,
) -> None:
    for row in range(len(inputs)):
        prior = priors[symbol_index[row]]
        knots = prior.knots
        knot, part = _locate(start[row])
        missed = _between(knots[knot].share, knots[knot + 1].share, part)
        knot, part = _locate(elapsed[row])
        before, after = knots[knot], knots[knot + 1]
        passed = _between(before.share, after.share, part)
        rest = prior.forecast * (1 - passed) if prior.forecast > 0 else np.nan

        rv = inputs[row, 0]
        if not rv >= 0:
            rv = 0.0 if elapsed[row] < 1 else np.nan
        elif passed > missed:
            # A feed that started late has seen less, and is believed less.
            response = _between(before.response, after.response, part)
            response *= np.sqrt(1 - missed / passed)
            scaled_range = inputs[row, 1] * prior.range_scale
            rest *= np.exp(response * surprise(rv, scaled_range, passed - missed, prior.forecast))

        result[row, 0] = rv + rest * _between(before.mean, after.mean, part)
        result[row, 1] = rv + rest * _between(before.low, after.low, part)
        result[row, 2] = rv + rest * _between(before.high, after.high, part)
