"""Each measure as a formula of what a moment has seen. NaN stands for "not enough returns yet"."""

import math

from streamer.jit import Record, Records, inline
from streamer.measures.layout import NEEDS_NO_GRID, NEEDS_TICKS, Layout
from streamer.measures.run import Run
from streamer.measures.state import Accumulator
from streamer.measures.terms import Formula
from streamer.ticks import SECOND_NS, Floats

_MEAN_ABS_Z_4_3 = 2 ** (2 / 3) * math.gamma(7 / 6) / math.gamma(1 / 2)  # E|Z|^(4/3)


@inline
def read(
    own: Accumulator, layout: Layout, run: Run, moments: Records, table: Floats, at: int
) -> None:
    """Fill a row of `table` for each measure, with a column for each moment from `at` on."""
    for m in range(len(layout.measures)):
        measure, values = layout.measures[m], table[m, at : at + len(moments)]
        formula, sums = measure.formula, run.seen[measure.grid]
        if own.blind[m] or not _is_fine_enough(own.day.bar_ns, measure.grain_s):
            for i in range(len(values)):
                values[i] = math.nan
        elif formula >= Formula.RANGE:
            for i in range(len(values)):
                values[i] = _of_prices(moments[i], formula)
        elif formula >= Formula.FLAT_TOP:
            lags, totals = layout.windows[measure.window].lags, run.lag_totals[measure.window]
            for i in range(len(values)):
                values[i] = _realized_kernel(sums[i], totals[i], lags, formula)
        elif formula >= Formula.RV_AVG:
            span = layout.subsamples[measure.subsample].span
            totals = run.subsample_totals[measure.subsample]
            for i in range(len(values)):
                values[i] = _two_scales(sums[i], totals[i], span, formula)
        else:
            for i in range(len(values)):
                values[i] = _of_sums(sums[i], formula)


@inline
def _is_fine_enough(bar_ns: int, grain_s: int) -> bool:
    if bar_ns == 0 or grain_s == NEEDS_NO_GRID:
        return True
    return grain_s != NEEDS_TICKS and (grain_s * SECOND_NS) % bar_ns == 0


@inline
def _of_prices(moment: Record, formula: int) -> float:
    if formula == Formula.RANGE:
        return moment.high - moment.low
    if formula == Formula.OPEN_TO_CLOSE:
        return moment.last
    return moment.tick_squares / (2 * (moment.prices - 1)) if moment.prices >= 2 else math.nan


@inline
def _of_sums(grid: Record, formula: int) -> float:
    n = grid.returns
    if n == 0:
        return math.nan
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
        return grid.squared_ranges * (1 / (4 * math.log(2.0)))
    if formula == Formula.MAX_ABS:
        return grid.largest
    if formula == Formula.RQ:
        return (1 / 3) * n * grid.fourths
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
        spread = (math.pi**2 / 4 + math.pi - 5) * max(bpv**2, _tripower_quarticity(grid))
        return (1 - bpv / grid.squares) * bpv * math.sqrt(n / spread)
    return math.nan


@inline
def _bipower_variation(grid: Record) -> float:
    return math.pi / 2 * grid.bipower


@inline
def _tripower_quarticity(grid: Record) -> float:
    return grid.returns**2 / (grid.returns - 2) * grid.tripower * _MEAN_ABS_Z_4_3**-3.0


@inline
def _two_scales(grid: Record, subsample_total: float, k: int, formula: int) -> float:
    """Andersen, Bollerslev and Meddahi (2011), eq. 4.15, 4.18 and 4.20."""
    n = grid.returns
    if n < 2 * k:
        return math.nan
    average, c = subsample_total / k, (n - k + 1) / (k * n)
    if formula == Formula.RV_AVG:
        return average
    two_scale = average - c * grid.squares
    return two_scale if formula == Formula.TSRV else two_scale / (1 - c)


@inline
def _realized_kernel(grid: Record, lag_total: float, lags: int, formula: int) -> float:
    value = grid.squares + 2 * lag_total
    if formula == Formula.FLAT_TOP:
        return value if grid.returns > lags else math.nan
    # The Parzen kernel is non-negative: only rounding could take it below zero.
    return 0.0 if grid.squares == 0 or value < 0 else value
