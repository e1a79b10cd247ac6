"""Turns a list of measure names into the tables that the kernels follow.

Measures on the same step share one grid, which keeps only what some measure reads.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from streamer.jit import Records
from streamer.measures.autocovariance import buffer_size
from streamer.measures.catalogue import RK_LAGS, Measure, parse
from streamer.measures.lanes import WIDTH, in_lanes
from streamer.measures.subsample import kept_size
from streamer.measures.terms import Depth, Formula, Sampling, Step
from streamer.ticks import Floats

PROFILE_STEP = Step(Sampling.CLOCK, 300)
_RK_NOISE_STEP = Step(Sampling.CLOCK, 120)
_RK_SIGNAL_STEP = Step(Sampling.CLOCK, 1200)

PARZEN_ROW = RK_LAGS + WIDTH
"""The weights of rk with a bandwidth H begin at H times this."""

NEEDS_TICKS = 0
NEEDS_NO_GRID = -1


def _integers(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, "i8") for name in names])


GRID_PLAN = _integers(
    "sampling",
    "size",
    "depth",
    "profiled",  # whether its intervals make up the day's profile
    "lags",  # in whole lanes
    "gammas_at",  # places in the symbol's pool
    "buffer_at",
    "first_subsample",
    "end_subsample",
    "first_window",
    "end_window",
)
SUBSAMPLE_PLAN = _integers("grid", "span", "kept_at")
WINDOW_PLAN = _integers("grid", "lags", "weights_at")
MEASURE_PLAN = _integers(
    "formula",
    "grid",
    "subsample",
    "window",
    "grain_s",  # bars serve if their width divides this
)


class Layout(NamedTuple):
    grids: Records
    subsamples: Records
    windows: Records
    """The lag windows of the realized kernels."""
    measures: Records
    weights: Floats
    """Those of rk for each bandwidth, and then those of each flat-top window."""
    noise_grid: int
    """With the next, the grids from which rk takes its bandwidth."""
    signal_grid: int
    pool_size: int
    """The floats that one symbol needs for subsamples and autocovariances."""


def lay_out(names: Sequence[str]) -> Layout:
    measures = [parse(name) for name in names]
    steps = {PROFILE_STEP} | {measure.step for measure in measures if measure.step}
    if "rk" in names:
        steps |= {_RK_NOISE_STEP, _RK_SIGNAL_STEP}
    grid_of = {step: index for index, step in enumerate(sorted(steps))}
    spans = sorted({(grid_of[m.step], m.span) for m in measures if m.step and m.span})
    shapes = sorted(
        {(grid_of[m.step], m.lags, m.family.window) for m in measures if m.step and m.lags}
    )

    pool_size = 0
    subsamples = np.zeros(len(spans), SUBSAMPLE_PLAN)
    for index, (grid, span) in enumerate(spans):
        subsamples[index] = grid, span, pool_size
        pool_size += in_lanes(kept_size(span))

    weights = _parzen_table() if "rk" in names else np.zeros(0)
    windows = np.zeros(len(shapes), WINDOW_PLAN)
    for index, (grid, lags, shape) in enumerate(shapes):
        windows[index] = grid, lags, len(weights)
        if shape:
            padding = np.zeros(in_lanes(lags) - lags)
            weights = np.concatenate([weights, _flat_top_weights(shape, lags), padding])

    grids = np.zeros(len(grid_of), GRID_PLAN)
    for step, index in grid_of.items():
        plan, readers = grids[index], [m for m in measures if m.step == step]
        lags = in_lanes(max((m.lags for m in readers), default=0))
        plan["sampling"], plan["size"] = step
        plan["depth"] = max((m.family.depth for m in readers), default=Depth.SQUARES)
        plan["profiled"] = step == PROFILE_STEP
        plan["lags"], plan["gammas_at"], plan["buffer_at"] = lags, pool_size, pool_size + lags
        plan["first_subsample"], plan["end_subsample"] = _rows_of(subsamples, index)
        plan["first_window"], plan["end_window"] = _rows_of(windows, index)
        pool_size += lags + buffer_size(lags)

    plans = np.zeros(len(measures), MEASURE_PLAN)
    for plan, measure in zip(plans, measures, strict=True):
        grid = grid_of[measure.step] if measure.step else 0
        plan["formula"], plan["grid"], plan["grain_s"] = (
            measure.family.formula,
            grid,
            _grain_s(measure),
        )
        if measure.span:
            plan["subsample"] = spans.index((grid, measure.span))
        if measure.lags:
            plan["window"] = shapes.index((grid, measure.lags, measure.family.window))
    noise, signal = grid_of.get(_RK_NOISE_STEP, 0), grid_of.get(_RK_SIGNAL_STEP, 0)
    return Layout(grids, subsamples, windows, plans, weights, noise, signal, pool_size)


def _rows_of(table: Records, grid: int) -> list[int]:
    return np.searchsorted(table["grid"], [grid, grid + 1]).tolist()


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
        "parzen": _parzen(x),
        "th2": (1 - np.cos(np.pi * (1 - x) ** 2)) / 2,
    }[window]


@cache
def _parzen_table() -> Floats:
    """k(h/(H + 1)) for h = 1, 2, …, in a row for each H."""
    x = np.arange(1, PARZEN_ROW + 1) / np.arange(1, RK_LAGS + 2)[:, None]
    return _parzen(np.minimum(x, 1.0)).ravel()


def _parzen(x: Floats) -> Floats:
    return np.where(x <= 0.5, 1 - 6 * x * x * (1 - x), 2 * (1 - x) * (1 - x) * (1 - x))
