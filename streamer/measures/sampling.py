"""Samples a run on each grid, and notes the grid's statistics at each of the run's moments.

A price on a grid point belongs to the interval that it ends. One in time is folded into its grid
when a price falls beyond it. A moment sees the open interval as if the session closed there, and
changes no later figure.
"""

import numpy as np

from streamer.jit import Record, Records, inline, step
from streamer.measures import autocovariance, subsample, sums, windows
from streamer.measures.layout import Layout
from streamer.measures.run import Run
from streamer.measures.state import Accumulator
from streamer.measures.terms import Depth, Sampling
from streamer.messages import PROFILE_BINS


@step
def begin(own: Accumulator, layout: Layout, second: int, price: float) -> None:
    """Call with the day's first price, before it is added."""
    day = own.day
    day.first = day.last = day.high = day.low = price
    day.first_s = day.last_s = second
    day.active_seconds = 1
    for g in range(len(layout.grids)):
        grid, plan = own.grids[g], layout.grids[g]
        grid.start = grid.last = grid.high = grid.low = price
        if plan.sampling == Sampling.TICKS:
            grid.stride = plan.size
        elif plan.sampling == Sampling.PACED_TICKS and day.pace > 0:
            grid.stride = max(1, round(plan.size * day.pace))
        grid.end = plan.size if plan.sampling == Sampling.CLOCK else grid.stride
    for k in range(len(layout.subsamples)):
        subsample.begin(own.subsamples[k], layout.subsamples[k], price)


@inline
def sample(
    own: Accumulator, layout: Layout, run: Run, spans: Records, moments: Records, span_s: int
) -> None:
    for g in range(len(layout.grids)):
        plan = layout.grids[g]
        if plan.sampling == Sampling.CLOCK:
            _sample_clock(own, layout, g, run, spans, plan.size % span_s == 0)
        elif plan.sampling == Sampling.ACTIVE_SECONDS:
            _sample_active_seconds(own, layout, g, run, spans, moments)
        else:
            _sample_ticks(own, layout, g, run, spans)


@step
def complete_profile(own: Accumulator, layout: Layout) -> None:
    """At the close: add the last interval with prices, which is never folded."""
    for g in range(len(layout.grids)):
        grid, plan = own.grids[g], layout.grids[g]
        if plan.profiled and grid.touched:
            _add_to_profile(own.day, grid, plan)


@inline
def _sample_clock(
    own: Accumulator, layout: Layout, g: int, run: Run, spans: Records, is_coarse: bool
) -> None:
    grid, plan = own.grids[g], layout.grids[g]
    at = moment = 0
    for s in range(len(spans)):
        span = spans[s]
        if is_coarse:
            _reach(own, layout, grid, plan, span.second)
            _touch(grid, span.last, span.high, span.low)
        else:
            for c in range(at, span.cells_end):
                cell = run.cells[np.uint64(c)]
                _reach(own, layout, grid, plan, cell.second)
                _touch(grid, cell.last, cell.high, cell.low)
            at = span.cells_end
        if span.now_s:
            ahead_s = span.now_s - grid.end
            empty = _steps(ahead_s - 1, plan.size) + 1 if ahead_s > 0 else 0
            _note(own, layout, g, run, moment, empty)
            moment += 1


@inline
def _reach(own: Accumulator, layout: Layout, grid: Record, plan: Record, second: int) -> None:
    """Open the interval that holds `second`."""
    if second > grid.end:
        if plan.profiled:
            _add_to_profile(own.day, grid, plan)
        empty = _steps(second - grid.end - 1, plan.size)
        _fold(own, layout, grid, plan, empty)
        grid.end += (1 + empty) * plan.size


@step
def _sample_ticks(own: Accumulator, layout: Layout, g: int, run: Run, spans: Records) -> None:
    """The day's first price starts the first interval. A grid without a stride has no returns."""
    grid, plan = own.grids[g], layout.grids[g]
    earlier = own.day.prices - spans[len(spans) - 1].prices_end
    at, moment = 1 if earlier == 0 else 0, 0
    for s in range(len(spans)):
        for i in range(at, spans[s].prices_end if grid.stride else 0):
            _touch(grid, run.prices[i], run.prices[i], run.prices[i])
            if earlier + i == grid.end:
                _fold(own, layout, grid, plan, 0)
                grid.end += grid.stride
        at = max(at, spans[s].prices_end)
        if spans[s].now_s:
            _note(own, layout, g, run, moment, 0)
            moment += 1


@inline
def _sample_active_seconds(
    own: Accumulator, layout: Layout, g: int, run: Run, spans: Records, moments: Records
) -> None:
    """The grid of `rk`. It comes last, as its bandwidth is taken from two others."""
    grid, plan = own.grids[g], layout.grids[g]
    totals = run.lag_totals[plan.first_window]
    noise, signal = run.sums[layout.noise_grid], run.sums[layout.signal_grid]
    windows.choose_bandwidths(noise, signal, moments, totals)
    at = moment = 0
    for s in range(len(spans)):
        for c in range(at, spans[s].cells_end):
            cell = run.cells[np.uint64(c)]
            if grid.touched and cell.second > grid.end:
                sums.add_open_interval(grid, Depth.SQUARES, 0, grid)
                autocovariance.push(grid, plan, own.pool, grid.last - grid.start)
                grid.start = grid.last
            grid.end, grid.last, grid.touched = cell.second, cell.last, 1
        at = spans[s].cells_end
        if spans[s].now_s:
            sums.add_open_interval(grid, Depth.SQUARES, 0, run.sums[g, np.uint64(moment)])
            totals[moment] = windows.parzen_total(grid, plan, own.pool, totals[moment])
            moment += 1


@inline
def _touch(grid: Record, last: float, high: float, low: float) -> None:
    grid.last, grid.high, grid.low = last, max(grid.high, high), min(grid.low, low)
    grid.touched = 1


@inline
def _fold(own: Accumulator, layout: Layout, grid: Record, plan: Record, empty: int) -> None:
    """End the open interval, and then `empty` more in one step."""
    for k in range(plan.first_subsample, plan.end_subsample):
        slow, slow_plan = own.subsamples[np.uint64(k)], layout.subsamples[np.uint64(k)]
        subsample.push(slow, slow_plan, own.pool, grid.returns + 1, grid.last)
    sums.add_open_interval(grid, plan.depth, empty, grid)
    if plan.lags:
        autocovariance.push(grid, plan, own.pool, grid.last - grid.start)
        if empty:
            autocovariance.push_zeros(grid, plan, own.pool, empty)
    grid.start = grid.high = grid.low = grid.last
    grid.touched = 0


@inline
def _note(own: Accumulator, layout: Layout, g: int, run: Run, moment: int, empty: int) -> None:
    """`empty` intervals have begun since the open one."""
    grid, plan, at = own.grids[g], layout.grids[g], np.uint64(moment)
    if grid.touched:
        sums.add_open_interval(grid, plan.depth, empty, run.sums[g, at])
    else:
        run.sums[g, at] = grid
    for k in range(plan.first_subsample, plan.end_subsample):
        slow, slow_plan = own.subsamples[np.uint64(k)], layout.subsamples[np.uint64(k)]
        if empty:
            subsample.push(slow, slow_plan, own.pool, grid.returns + 1, grid.last)
        n = run.sums[g, at].returns
        run.subsample_totals[k, at] = subsample.total(slow, slow_plan, own.pool, n, grid.last)
    for k in range(plan.first_window, plan.end_window):
        total = windows.flat_top_total(grid, plan, own.pool, layout.windows[k], layout.weights)
        run.lag_totals[k, at] = total


@inline
def _steps(seconds: int, size: int) -> int:
    """The whole steps in so many seconds."""
    return seconds if size == 1 else int(np.uint64(seconds) // np.uint64(size))


@step
def _add_to_profile(day: Record, grid: Record, plan: Record) -> None:
    """Share the open interval among the bins that it overlaps."""
    begin = (grid.end - plan.size) * PROFILE_BINS / day.length_s
    end = min(grid.end, day.length_s) * PROFILE_BINS / day.length_s
    r, spread = grid.last - grid.start, grid.high - grid.low
    part = int(begin)
    while part < end:
        share = (min(end, part + 1.0) - max(begin, float(part))) / (end - begin)
        day.rv_profile[part] += share * r * r
        day.rr_profile[part] += share * spread * spread
        part += 1
