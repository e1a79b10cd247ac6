"""A run of one symbol's prices, reduced to what the grids need of it.

The prices of a second make a *cell*, and the cells of a minute a *span*. A grid takes the coarsest
that its step allows. A *moment* is the end of a span at which the measures are to be read.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.jit import Record, Records, inline
from streamer.measures.layout import Layout
from streamer.measures.state import GRID, SO_FAR
from streamer.ticks import Floats, Ints

MOST_PRICES = 512

_CELL = [("second", "i8"), ("last", "f8"), ("high", "f8"), ("low", "f8")]
CELL = np.dtype(_CELL)
SPAN = np.dtype(
    [
        *_CELL,  # as for one long cell that ends with the span's last price
        ("cells_end", "i8"),
        ("prices_end", "i8"),
        ("now_s", "i8"),  # if it ends with a moment, else 0
    ]
)
MOMENT = np.dtype([("now_s", "i8"), ("prices_end", "i8"), *SO_FAR])


class Run(NamedTuple):
    """Scratch arrays. The last three have a column for each moment."""

    seconds: Ints
    """The end of the second in which each price falls."""
    prices: Floats
    cells: Records
    spans: Records
    moments: Records
    sums: Records
    """A row for each grid."""
    subsample_totals: Floats
    lag_totals: Floats
    """A row for each of the layout's windows: Σ k(h) γₕ."""

    @classmethod
    def empty(cls, layout: Layout) -> "Run":
        size = MOST_PRICES + 8
        return cls(
            np.zeros(size, np.int64),
            np.ones(size),
            *(np.zeros(size, kind) for kind in (CELL, SPAN, MOMENT)),
            np.zeros((len(layout.grids), size), GRID),
            np.zeros((len(layout.subsamples), size)),
            np.zeros((len(layout.windows), size)),
        )


class Schedule(NamedTuple):
    """When the measures are read: at the end of each interval that has a price."""

    interval_s: int
    span_s: int
    """It divides the interval."""
    is_read: bool

    @classmethod
    def of(cls, interval_s: int, is_read: bool) -> "Schedule":
        return cls(interval_s, math.gcd(interval_s, 60), is_read)


@inline
def divide(
    day: Record, run: Run, count: int, schedule: Schedule, due_s: int, next_s: int
) -> tuple[int, int, int]:
    """Make spans and moments of the first `count` prices, and bring `day` up to date.

    `due_s` ends the interval that has prices and has not been read, or is 0. No later price can
    fall before `next_s`. Returns the number of spans and of moments, and the new `due_s`.
    """
    spans = moments = at = cells = end_s = 0
    while True:
        end, cells = _fill_span(day, run, run.spans[spans], at, count, cells, end_s)
        following_s = run.seconds[end] if end < count else next_s
        is_due = 0 < due_s < following_s
        is_moment = is_due and schedule.is_read
        run.spans[spans].now_s = due_s if is_moment else 0
        spans += end > at or is_moment
        if is_moment:
            _note_moment(day, run.moments[moments], due_s, end)
            moments += 1
        if is_due:
            due_s = 0
        if end == count:
            return spans, moments, due_s
        at, end_s = end, _round_up(following_s, schedule.span_s)
        due_s = due_s or min(_round_up(following_s, schedule.interval_s), day.length_s)
        end_s = min(end_s, due_s)


@inline
def _fill_span(
    day: Record, run: Run, span: Record, start: int, count: int, cells: int, end_s: int
) -> tuple[int, int]:
    """Take the prices up to `end_s`. Where a second ends cannot be predicted, so it is no branch."""
    second, last, squares, gap_s = day.last_s, day.last, day.tick_squares, day.longest_gap_s
    high = low = span_high = span_low = last
    at, cell_at = start, cells - (run.seconds[start] != second)
    first_at = cell_at
    while at < count and run.seconds[np.uint64(at)] <= end_s:
        price, since_s = run.prices[np.uint64(at)], run.seconds[np.uint64(at)] - second
        squares += (price - last) * (price - last)
        high = max(last if since_s else high, price)
        low = min(last if since_s else low, price)
        span_high, span_low = max(span_high, price), min(span_low, price)
        second, last, gap_s = second + since_s, price, max(gap_s, since_s)
        at, cell_at = at + 1, cell_at + (since_s != 0)
        cell = run.cells[np.uint64(cell_at)]
        cell.second, cell.last, cell.high, cell.low = second, last, high, low
    cells = cell_at + 1 if at > start else cells
    span.second, span.last, span.high, span.low = second, last, span_high, span_low
    span.cells_end, span.prices_end = cells, at

    day.last_s, day.last, day.tick_squares, day.longest_gap_s = second, last, squares, gap_s
    day.high, day.low = max(day.high, span_high), min(day.low, span_low)
    day.prices += at - start
    day.active_seconds += cell_at - first_at
    return at, cells


@inline
def _note_moment(day: Record, moment: Record, now_s: int, prices_end: int) -> None:
    moment.now_s, moment.prices_end = now_s, prices_end
    moment.prices, moment.tick_squares = day.prices, day.tick_squares
    moment.last, moment.high, moment.low = day.last, day.high, day.low
    moment.last_s, moment.active_seconds = day.last_s, day.active_seconds
    moment.longest_gap_s = day.longest_gap_s


@inline
def _round_up(second: int, size_s: int) -> int:
    return int(np.uint64(second + size_s - 1) // np.uint64(size_s)) * size_s
