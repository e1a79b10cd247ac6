"""Turns a list of measure names into the tables that the kernels follow.

Measures on the same step share one grid, which keeps only what some measure reads.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.jit import Records
from streamer.measures.autocovariance import buffer_size
from streamer.measures.catalogue import Measure, parse
from streamer.measures.terms import Depth, Formula, Sampling, Step
from streamer.ticks import Floats

PROFILE_STEP = Step(Sampling.CLOCK, 300)
_RK_NOISE_STEP = Step(Sampling.CLOCK, 120)
_RK_SIGNAL_STEP = Step(Sampling.CLOCK, 1200)

LINE_FLOATS = 8

NEEDS_TICKS = 0
NEEDS_NO_GRID = -1


def _integers(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, "i8") for name in names])


GRID_PLAN = _integers(
    "sampling",
    "size",
    "depth",
    "profiled",  # whether its intervals make up the day's profile
    "lags",
    "gammas_at",  # places in the symbol's pool
    "buffer_at",
    "first_subsample",
    "end_subsample",
)
SUBSAMPLE_PLAN = _integers("grid", "span", "prices_at", "squares_at")
MEASURE_PLAN = _integers(
    "formula",
    "grid",
    "lags",
    "weights_at",
    "subsample",
    "noise_grid",  # the two grids from which rk takes its bandwidth
    "signal_grid",
    "grain_s",  # bars serve if their width divides this
)


class Layout(NamedTuple):
    grids: Records
    subsamples: Records
    measures: Records
    weights: Floats
    """The lag weights of all flat-top kernels, end to end."""
    pool_size: int
    """The floats that one symbol needs for subsamples and autocovariances."""


def lay_out(names: Sequence[str]) -> Layout:
    measures = [parse(name) for name in names]
    steps = {PROFILE_STEP} | {measure.step for measure in measures if measure.step}
    if "rk" in names:
        steps |= {_RK_NOISE_STEP, _RK_SIGNAL_STEP}
    grid_of = {step: index for index, step in enumerate(sorted(steps))}
    spans = sorted({(grid_of[m.step], m.span) for m in measures if m.step and m.span})

    pool_size = 0
    subsamples = np.zeros(len(spans), SUBSAMPLE_PLAN)
    for index, (grid, span) in enumerate(spans):
        subsamples[index] = grid, span, pool_size, pool_size + _in_lines(span)
        pool_size += 2 * _in_lines(span)

    grids = np.zeros(len(grid_of), GRID_PLAN)
    for step, index in grid_of.items():
        plan, readers = grids[index], [m for m in measures if m.step == step]
        lags = max((m.lags for m in readers), default=0)
        plan["sampling"], plan["size"] = step
        plan["depth"] = max((m.family.depth for m in readers), default=Depth.SQUARES)
        plan["profiled"] = step == PROFILE_STEP
        plan["lags"], plan["gammas_at"], plan["buffer_at"] = (
            lags,
            pool_size,
            pool_size + _in_lines(lags),
        )
        plan["first_subsample"] = np.searchsorted(subsamples["grid"], index, "left")
        plan["end_subsample"] = np.searchsorted(subsamples["grid"], index, "right")
        pool_size += _in_lines(lags) + _in_lines(buffer_size(lags))

    weights: list[float] = []
    plans = np.zeros(len(measures), MEASURE_PLAN)
    for plan, measure in zip(plans, measures, strict=True):
        plan["formula"], plan["lags"] = measure.family.formula, measure.lags
        plan["grain_s"], plan["weights_at"] = _grain_s(measure), len(weights)
        if measure.step:
            plan["grid"] = grid_of[measure.step]
        if measure.span:
            plan["subsample"] = spans.index((int(plan["grid"]), measure.span))
        if measure.family.window:
            weights.extend(_flat_top_weights(measure.family.window, measure.lags))
        if measure.family.formula == Formula.RK:
            plan["noise_grid"] = grid_of[_RK_NOISE_STEP]
            plan["signal_grid"] = grid_of[_RK_SIGNAL_STEP]
    return Layout(grids, subsamples, plans, np.array(weights, np.float64), pool_size)


def _in_lines(floats: int) -> int:
    """Rounded up to whole cache lines, so that no vector is stored across two."""
    return -(-floats // LINE_FLOATS) * LINE_FLOATS


def _grain_s(measure: Measure) -> int:
    if measure.step is None:
        return NEEDS_TICKS if measure.family.formula == Formula.NOISE_VAR else NEEDS_NO_GRID
    in_ticks = measure.step.sampling in (Sampling.TICKS, Sampling.PACED_TICKS)
    return NEEDS_TICKS if in_ticks else measure.step.size


def _flat_top_weights(window: str, lags: int) -> Floats:
    """k((h − 1)/L) for h = 1 … L: Andersen, Bollerslev and Meddahi (2011), eq. 4.25."""
    x = np.arange(lags) / lags
    return {
        "bartlett": 1 - x,
        "parzen": np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3),
        "th2": (1 - np.cos(np.pi * (1 - x) ** 2)) / 2,
    }[window]
