"""Each measure as a formula of the accumulators. NaN stands for "not enough returns yet".

Reading changes nothing: a grid's short last interval is added to a copy of its sums.
"""

import math

import numpy as np

from streamer.jit import Record, Records, inline, step
from streamer.measures import subsample, sums
from streamer.measures.layout import NEEDS_NO_GRID, NEEDS_TICKS, Layout
from streamer.measures.sampling import has_short_interval
from streamer.measures.state import Accumulator
from streamer.measures.terms import Formula
from streamer.ticks import SECOND_NS, Floats

_MEAN_ABS_Z_4_3 = 2 ** (2 / 3) * math.gamma(7 / 6) / math.gamma(1 / 2)  # E|Z|^(4/3)
_PARZEN_BANDWIDTH = 3.5134  # Barndorff-Nielsen, Hansen, Lunde and Shephard (2009)


@step
def read(own: Accumulator, layout: Layout, now_s: int, closed: Records, values: Floats) -> None:
    """Fill `values` as if the session closed at `now_s`. `closed` is scratch, one record a grid."""
    for g in range(len(layout.grids)):
        closed[g] = own.grids[g]
        grid, plan = closed[g], layout.grids[g]
        grid.touched = has_short_interval(grid, plan, now_s)
        if grid.touched:
            above, below = grid.high - grid.start, grid.start - grid.low
            sums.add_return(grid, plan.depth, grid.last - grid.start, above, below)
    for m in range(len(layout.measures)):
        measure = layout.measures[m]
        is_known = not own.blind[m] and _is_fine_enough(own.day.bar_ns, measure.grain_s)
        values[m] = _value(own, layout, closed, measure) if is_known else math.nan


@inline
def _is_fine_enough(bar_ns: int, grain_s: int) -> bool:
    if bar_ns == 0 or grain_s == NEEDS_NO_GRID:
        return True
    return grain_s != NEEDS_TICKS and (grain_s * SECOND_NS) % bar_ns == 0


@inline
def _value(own: Accumulator, layout: Layout, closed: Records, measure: Record) -> float:
    formula, day, grid = measure.formula, own.day, closed[measure.grid]
    if formula == Formula.RANGE:
        return day.high - day.low
    if formula == Formula.OPEN_TO_CLOSE:
        return day.last - day.first
    if formula == Formula.NOISE_VAR:
        return day.tick_squares / (2 * (day.prices - 1)) if day.prices >= 2 else math.nan
    if grid.returns == 0:
        return math.nan
    if formula == Formula.RK:
        return _realized_kernel(own, layout, closed, measure)
    if formula == Formula.FLAT_TOP:
        return _flat_top_kernel(own, layout, grid, measure)
    if formula == Formula.RV_AVG or formula == Formula.TSRV or formula == Formula.TSRV_ADJ:
        return _two_scales(own, layout, grid, measure)
    return _of_sums(grid, formula)


@inline
def _of_sums(grid: Record, formula: int) -> float:
    n = grid.returns
    if formula == Formula.RV:
        return grid.squares
    if formula == Formula.RV_UP:
        return grid.squares_up
    if formula == Formula.RV_DOWN:
        return grid.squares_down
    if formula == Formula.RAV:
        return grid.rises + grid.falls
    if formula == Formula.RAV_UP:
        return grid.rises
    if formula == Formula.RAV_DOWN:
        return grid.falls
    if formula == Formula.RAV_HIGH:
        return grid.highs
    if formula == Formula.RAV_LOW:
        return grid.lows
    if formula == Formula.RAV_RANGE:
        return grid.highs + grid.lows
    if formula == Formula.RR:
        return grid.squared_ranges / (4 * math.log(2.0))
    if formula == Formula.MAX_ABS:
        return grid.largest
    if formula == Formula.RQ:
        return n / 3 * grid.fourths
    if formula == Formula.BPV and n >= 2:
        return _bipower_variation(grid)
    if formula == Formula.MINRV and n >= 2:
        return math.pi / (math.pi - 2) * n / (n - 1) * grid.squared_minima
    if formula == Formula.MEDRV and n >= 3:
        return math.pi / (6 - 4 * math.sqrt(3.0) + math.pi) * n / (n - 2) * grid.squared_medians
    if formula == Formula.TPQ and n >= 3:
        return _tripower_quarticity(grid)
    if formula == Formula.JUMP_Z and n >= 3 and grid.bipower > 0:
        bpv = _bipower_variation(grid)
        spread = (math.pi**2 / 4 + math.pi - 5) * max(1.0, _tripower_quarticity(grid) / bpv**2)
        return (1 - bpv / grid.squares) * math.sqrt(n / spread)
    return math.nan


@inline
def _bipower_variation(grid: Record) -> float:
    return math.pi / 2 * grid.bipower


@inline
def _tripower_quarticity(grid: Record) -> float:
    return grid.returns**2 / (grid.returns - 2) * grid.tripower / _MEAN_ABS_Z_4_3**3


@inline
def _two_scales(own: Accumulator, layout: Layout, grid: Record, measure: Record) -> float:
    """Andersen, Bollerslev and Meddahi (2011), eq. 4.15, 4.18 and 4.20."""
    slow, plan = own.subsamples[measure.subsample], layout.subsamples[measure.subsample]
    n, k = grid.returns, plan.span
    if n < 2 * k:
        return math.nan
    squares = subsample.total_with(slow, plan, own.pool, grid.last) if grid.touched else slow.total
    average, c = squares / k, (n - k + 1) / (k * n)
    if measure.formula == Formula.RV_AVG:
        return average
    two_scale = average - c * grid.squares
    return two_scale if measure.formula == Formula.TSRV else two_scale / (1 - c)


@inline
def _flat_top_kernel(own: Accumulator, layout: Layout, grid: Record, measure: Record) -> float:
    if grid.returns <= measure.lags:
        return math.nan
    plan = layout.grids[measure.grid]
    gamma, earlier = own.pool[plan.gammas_at :], own.pool[plan.buffer_at + grid.newest_at :]
    weights = layout.weights[measure.weights_at :]
    short_return = grid.last - grid.start
    total = 0.0
    for h in range(measure.lags):
        total += weights[h] * (gamma[h] + short_return * earlier[h])
    return grid.squares + 2 * total


@inline
def _realized_kernel(own: Accumulator, layout: Layout, closed: Records, measure: Record) -> float:
    """The non-negative Parzen kernel, with the bandwidth that the day's noise calls for."""
    grid, noise = closed[measure.grid], closed[measure.noise_grid]
    if grid.squares == 0:
        return 0.0
    if noise.moves == 0:
        return math.nan
    xi_squared = noise.squares / (2 * noise.moves * closed[measure.signal_grid].squares)
    wanted = _PARZEN_BANDWIDTH * grid.returns * (xi_squared / grid.returns) ** 0.4  # ξ^0.8 n^0.6
    bandwidth = math.ceil(min(wanted, float(measure.lags)))
    gamma = own.pool[layout.grids[measure.grid].gammas_at :]
    spacing, middle, total = 1 / (bandwidth + 1), (bandwidth + 1) // 2, 0.0
    for h in range(middle):
        x = (h + 1) * spacing
        total += (1 - 6 * x * x * (1 - x)) * gamma[h]
    for h in range(middle, bandwidth):
        rest = 1 - (h + 1) * spacing
        total += 2 * rest * rest * rest * gamma[np.uint64(h)]
    return max(0.0, grid.squares + 2 * total)  # only rounding could take it below zero
