"""Samples a run on each grid, and notes the grid's statistics at each of the run's moments.

A price on a grid point belongs to the interval that it ends. One in time is folded into its grid
when a price falls beyond it. A moment sees the open interval as if the session closed there, and
changes no later figure.
"""

import numpy as np

from streamer.jit import Record, Records, inline, pasted, quotient
from streamer.measures import autocovariance, realized_kernel, squares, sums
from streamer.measures.elementary import power
from streamer.measures.lanes import whole_lanes
from streamer.measures.layout import Layout
from streamer.measures.profile import add_to_profile
from streamer.measures.run import Run
from streamer.measures.state import Accumulator
from streamer.measures.subsample import FIRST_NEW, Changes, add_changes, note_change
from streamer.measures.terms import Depth, Sampling
from streamer.ticks import Floats


@inline
def begin(own: Accumulator, layout: Layout, second: int) -> None:
    """Call before the day's first price is added. As a log ratio to itself, that price is 0."""
    day = own.day
    day.first_s = day.last_s = second
    day.active_seconds = 1
    for g in range(len(layout.grids)):
        grid, plan = own.grids[g], layout.grids[g]
        if plan.sampling == Sampling.TICKS:
            grid.stride = plan.size
        elif plan.sampling == Sampling.PACED_TICKS and day.pace > 0:
            grid.stride = max(1, round(plan.size * day.pace))
        grid.end = plan.size if plan.sampling == Sampling.CLOCK else grid.stride


@pasted
def sample(
    own: Accumulator, layout: Layout, run: Run, spans: Records, moments: Records, span_s: int
) -> None:
    """`spans` and `moments` are those of the run. A span is `span_s` long."""
    for g in range(len(layout.grids)):
        grid, plan, seen = own.grids[g], layout.grids[g], run.seen[g, : len(moments)]
        if plan.sampling == Sampling.ACTIVE_SECONDS:
            totals = run.lag_totals[plan.first_window]
            noise, signal = run.seen[layout.noise_grid], run.seen[layout.signal_grid]
            realized_kernel.choose_bandwidths(noise, signal, moments, totals)
            realized_kernel.sample(
                grid, plan, own.pool, layout.weights, run.cells, spans, seen, totals
            )
            continue
        is_coarse = plan.size % span_s == 0
        if plan.sampling != Sampling.CLOCK:
            end = _sample_ticks(own, layout, g, run, spans)
        elif plan.depth == Depth.SQUARES and not plan.lags and not plan.profiled:
            end = squares.sample(grid, plan.size, run, spans, is_coarse, seen)
        else:
            end = _sample_clock(own, layout, g, run, spans, is_coarse)
        if plan.depth == Depth.TRIPOWER:
            _add_tripowers(seen, run.products)
        if len(seen) and seen[-1].returns > grid.returns + 1:  # the open interval is over
            end = note_change(run.changes, end, grid.returns + 1, grid.start, grid.last)
        for k in range(plan.first_subsample, plan.end_subsample):
            slow, totals = layout.subsamples[k], run.subsample_totals[k]
            kept = own.pool[slow.kept_at :]
            add_changes(own.subsamples[k], slow.span, kept, run.changes, end, seen, totals)


@inline
def _sample_clock(
    own: Accumulator, layout: Layout, g: int, run: Run, spans: Records, is_coarse: bool
) -> int:
    """Returns where the run's changes end. A coarse grid's intervals are made of whole spans."""
    grid, plan = own.grids[g], layout.grids[g]
    at, moment, end = 0, 0, FIRST_NEW
    for s in range(len(spans)):
        span = spans[s]
        if is_coarse:
            end = _reach(own, grid, plan, run.changes, end, span.second)
            _touch(grid, span.last, span.high, span.low)
        else:
            for i in range(at, span.prices_end):
                price = run.ticks.prices[np.uint64(i)]
                end = _reach(own, grid, plan, run.changes, end, run.ticks.seconds[np.uint64(i)])
                _touch(grid, price, price, price)
            at = span.prices_end
        if span.now_s:
            ahead_s = span.now_s - grid.end
            empty = quotient(ahead_s + plan.size - 1, plan.size) if ahead_s > 0 else 0
            _note(own, layout, g, run, moment, empty)
            moment += 1
    return end


@inline
def _reach(
    own: Accumulator, grid: Record, plan: Record, changes: Changes, end: int, second: int
) -> int:
    """Open the interval that holds `second`."""
    if second > grid.end:
        if plan.profiled:
            add_to_profile(own.day, grid, plan)
        empty = quotient(second - grid.end - 1, plan.size)
        end = _fold(grid, plan, own.pool, changes, end, empty)
        grid.end += (1 + empty) * plan.size
    return end


@inline
def _sample_ticks(own: Accumulator, layout: Layout, g: int, run: Run, spans: Records) -> int:
    """The day's first price starts the first interval. A grid without a stride has no returns."""
    grid, plan, prices = own.grids[g], layout.grids[g], run.ticks.prices
    earlier = own.day.prices - spans[-1].prices_end
    at, moment, end = 1 if earlier == 0 else 0, 0, FIRST_NEW
    for s in range(len(spans)):
        for i in range(at, spans[s].prices_end if grid.stride else 0):
            _touch(grid, prices[i], prices[i], prices[i])
            if earlier + i == grid.end:
                end = _fold(grid, plan, own.pool, run.changes, end, 0)
                grid.end += grid.stride
        at = max(at, spans[s].prices_end)
        if spans[s].now_s:
            _note(own, layout, g, run, moment, 0)
            moment += 1
    return end


@inline
def _touch(grid: Record, last: float, high: float, low: float) -> None:
    grid.last, grid.high, grid.low = last, max(grid.high, high), min(grid.low, low)
    grid.touched = 1


@inline
def _fold(grid: Record, plan: Record, pool: Floats, changes: Changes, end: int, empty: int) -> int:
    """End the open interval, and then `empty` more in one step."""
    end = note_change(changes, end, grid.returns + 1, grid.start, grid.last)
    product = sums.add_open_interval(grid, plan.depth, empty, grid)
    if plan.depth == Depth.TRIPOWER and product > 0:
        grid.tripower += product ** (4 / 3)
    if plan.lags:
        autocovariance.push(grid, plan, pool, grid.last - grid.start)
        if empty:
            autocovariance.push_zeros(grid, plan, pool, empty)
    grid.start = grid.high = grid.low = grid.last
    grid.touched = 0
    return end


@inline
def _note(own: Accumulator, layout: Layout, g: int, run: Run, moment: int, empty: int) -> None:
    """`empty` intervals have begun since the open one."""
    grid, plan, m = own.grids[g], layout.grids[g], np.uint64(moment)
    if grid.touched:
        run.products[m] = sums.add_open_interval(grid, plan.depth, empty, run.seen[g, m])
        run.seen[g, m].last = grid.last
    else:
        run.seen[g, m], run.products[m] = grid, 0.0
    for k in range(plan.first_window, plan.end_window):
        window, r = layout.windows[k], grid.last - grid.start
        run.lag_totals[k, m] = autocovariance.weighted_total(
            grid, plan, own.pool, r, layout.weights, window.weights_at, window.lags
        )


@inline
def _add_tripowers(seen: Records, products: Floats) -> None:
    for m in range(whole_lanes(len(seen))):  # apart, so that it is vectorised
        products[m] = power(products[m], 4 / 3)
    for m in range(len(seen)):
        seen[m].tripower += products[m]
