"""Samples prices on each grid, and folds every finished interval into the grid's statistics.

Ticks are first reduced to one-second cells, so only tick grids do work for each tick. A price on
a grid point belongs to the interval that it ends.
"""

from streamer.jit import Record, Records, inline, step
from streamer.measures import autocovariance, subsample, sums
from streamer.measures.layout import Layout
from streamer.measures.state import Accumulator
from streamer.measures.terms import Sampling
from streamer.messages import PROFILE_BINS
from streamer.ticks import Floats, Ints


@inline
def add_prices(
    own: Accumulator, layout: Layout, seconds: Ints, prices: Floats, scratch: Records
) -> None:
    """Add log prices in time order, each with the end of the second in which it falls."""
    if own.day.prices == 0:
        _begin(own, layout, seconds[0], prices[0])
    counted = own.day.prices
    cells = scratch[: _fill_cells(own.day, seconds, prices, scratch)]
    high, low = _note_cells(own.day, cells)
    last = cells[len(cells) - 1]
    for g in range(len(layout.grids)):
        grid, plan = own.grids[g], layout.grids[g]
        if plan.sampling == Sampling.CLOCK:
            if cells[0].second > grid.end:
                _move_clock(own, layout, grid, plan, cells[0].second)
            if last.second <= grid.end:
                _touch(grid, last.last, high, low)
            else:
                _sample_clock(own, layout, grid, plan, cells)
        elif plan.sampling == Sampling.ACTIVE_SECONDS:
            _sample_active_seconds(own, grid, plan, cells)
        elif grid.stride > 0:
            _sample_ticks(own, layout, grid, plan, prices, counted)


@inline
def reach(own: Accumulator, layout: Layout, now_s: int) -> None:
    """Fold the intervals that end by `now_s`. No price up to then may be still to come."""
    for g in range(len(layout.grids)):
        grid, plan = own.grids[g], layout.grids[g]
        if plan.sampling == Sampling.CLOCK and grid.end <= now_s:
            _move_clock(own, layout, grid, plan, now_s + 1)
        elif plan.sampling == Sampling.ACTIVE_SECONDS and grid.touched:
            _fold_active_second(own, grid, plan)
        if grid.unapplied:
            autocovariance.settle(grid, plan, own.pool)
    for k in range(len(layout.subsamples)):
        subsample.add_up(own.subsamples[k], layout.subsamples[k], own.pool)


@inline
def has_short_interval(grid: Record, plan: Record, now_s: int) -> bool:
    """Whether a close at `now_s` would end an interval early. Call `reach` first."""
    if plan.sampling == Sampling.CLOCK:
        return grid.end - plan.size < now_s
    return grid.touched != 0


@step
def complete_profile(own: Accumulator, layout: Layout) -> None:
    """At the close, after `reach`: add the short last interval, which is never folded."""
    for g in range(len(layout.grids)):
        grid, plan = own.grids[g], layout.grids[g]
        if plan.profiled and grid.touched:
            _add_to_profile(own.day, grid, plan)


@step
def _begin(own: Accumulator, layout: Layout, second: int, price: float) -> None:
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
        subsample.push(own.subsamples[k], layout.subsamples[k], own.pool, price)


@inline
def _fill_cells(day: Record, seconds: Ints, prices: Floats, cells: Records) -> int:
    """Written without a branch, since where a second ends cannot be predicted."""
    last, squares = day.last, day.tick_squares
    second, high, low = seconds[0], prices[0], prices[0]
    at = 0
    for i in range(len(prices)):
        price, is_new = prices[i], seconds[i] != second
        squares += (price - last) * (price - last)
        high = price if is_new else max(high, price)
        low = price if is_new else min(low, price)
        second, last = seconds[i], price
        at += is_new
        cell = cells[at]
        cell.second, cell.last, cell.high, cell.low = second, last, high, low
    day.last, day.tick_squares = last, squares
    day.prices += len(prices)
    return at + 1


@inline
def _note_cells(day: Record, cells: Records) -> tuple[float, float]:
    """Update the day's extremes and activity, and return the cells' own high and low."""
    high, low = cells[0].high, cells[0].low
    second, longest = day.last_s, day.longest_gap_s
    day.active_seconds += len(cells) - (cells[0].second == second)
    for i in range(len(cells)):
        high, low = max(high, cells[i].high), min(low, cells[i].low)
        longest, second = max(longest, cells[i].second - second), cells[i].second
    day.high, day.low = max(day.high, high), min(day.low, low)
    day.last_s, day.longest_gap_s = second, longest
    return high, low


@inline
def _touch(grid: Record, last: float, high: float, low: float) -> None:
    grid.last, grid.high, grid.low = last, max(grid.high, high), min(grid.low, low)
    grid.touched = 1


@inline
def _sample_clock(
    own: Accumulator, layout: Layout, grid: Record, plan: Record, cells: Records
) -> None:
    for i in range(len(cells)):
        cell = cells[i]
        if cell.second > grid.end:
            _move_clock(own, layout, grid, plan, cell.second)
        _touch(grid, cell.last, cell.high, cell.low)


@inline
def _sample_active_seconds(own: Accumulator, grid: Record, plan: Record, cells: Records) -> None:
    for i in range(len(cells)):
        if grid.touched and cells[i].second > grid.end:
            _fold_active_second(own, grid, plan)
        grid.end, grid.last, grid.touched = cells[i].second, cells[i].last, 1


@inline
def _fold_active_second(own: Accumulator, grid: Record, plan: Record) -> None:
    r = grid.last - grid.start
    grid.returns += 1
    grid.squares += r * r
    autocovariance.push(grid, plan, own.pool, r)
    grid.start, grid.touched = grid.last, 0


@step
def _sample_ticks(
    own: Accumulator, layout: Layout, grid: Record, plan: Record, prices: Floats, counted: int
) -> None:
    for i in range(1 if counted == 0 else 0, len(prices)):
        _touch(grid, prices[i], prices[i], prices[i])
        if counted + i == grid.end:
            _fold(own, layout, grid, plan, 0)
            grid.end += grid.stride


@inline
def _move_clock(own: Accumulator, layout: Layout, grid: Record, plan: Record, second: int) -> None:
    """Fold the open interval and the empty ones after it, and open the one that holds `second`."""
    if plan.profiled:
        _add_to_profile(own.day, grid, plan)
    ahead = second - grid.end - 1
    empty = ahead if plan.size == 1 else ahead // plan.size if ahead >= plan.size else 0
    _fold(own, layout, grid, plan, empty)
    grid.end += (1 + empty) * plan.size


@inline
def _fold(own: Accumulator, layout: Layout, grid: Record, plan: Record, empty: int) -> None:
    """End the open interval, and then `empty` more in one step."""
    r = grid.last - grid.start
    sums.add_return(grid, plan.depth, r, grid.high - grid.start, grid.start - grid.low)
    if empty:
        sums.add_zero_returns(grid, empty)
    if plan.lags:
        autocovariance.push(grid, plan, own.pool, r)
        if empty:
            autocovariance.push_zeros(grid, plan, own.pool, empty)
    for k in range(plan.first_subsample, plan.end_subsample):
        slow, slow_plan = own.subsamples[k], layout.subsamples[k]
        subsample.push(slow, slow_plan, own.pool, grid.last)
        if empty:
            subsample.push_repeats(slow, slow_plan, own.pool, grid.last, empty)
    grid.start = grid.high = grid.low = grid.last
    grid.touched = 0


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
