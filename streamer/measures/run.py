"""A run of one symbol's prices, reduced to what the grids need of it.

The last price of a second is a *cell*, and the prices of a minute make a *span*. A grid takes the
coarsest that serves it. A *moment* is the end of a span at which the measures are to be read.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.jit import Record, Records, inline, quotient
from streamer.measures.lanes import WIDTH
from streamer.measures.layout import Layout
from streamer.measures.state import GRID, SO_FAR
from streamer.measures.subsample import Changes
from streamer.ticks import Floats, Ints

MOST_PRICES = 512
_NEVER = 2**62

SPAN = np.dtype(
    [
        ("second", "i8"),  # of its last price
        ("last", "f8"),
        ("high", "f8"),  # these two count the price before it
        ("low", "f8"),
        ("cells_end", "i8"),
        ("prices_end", "i8"),
        ("now_s", "i8"),  # if it ends with a moment, else 0
    ]
)
MOMENT = np.dtype([("now_s", "i8"), ("prices_end", "i8"), *SO_FAR])


class Series(NamedTuple):
    """Prices, each with the end of the second in which it falls."""

    seconds: Ints
    prices: Floats


class Run(NamedTuple):
    """Scratch arrays. From `moments` on, they have a place for each moment."""

    ticks: Series
    cells: Series
    changes: Changes
    spans: Records
    moments: Records
    products: Floats
    seen: Records
    """A row for each grid: its sums and its last price."""
    subsample_totals: Floats
    lag_totals: Floats
    """A row for each of the layout's windows: Σ k(h) γₕ."""

    @classmethod
    def empty(cls, layout: Layout) -> "Run":
        size = MOST_PRICES + WIDTH
        return cls(
            Series(np.zeros(size, np.int64), np.ones(size)),
            Series(np.zeros(size, np.int64), np.ones(size)),
            Changes.empty(size),
            np.zeros(size, SPAN),
            np.zeros(size, MOMENT),
            np.zeros(size),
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
    """Make cells, spans and moments of the first `count` prices, and bring `day` up to date.

    `due_s` ends the interval that has prices and has not been read, or is 0. No later price can
    fall before `next_s`. Returns the number of spans and of moments, and the new `due_s`.
    """
    seconds, prices, cells = run.ticks.seconds, run.ticks.prices, run.cells
    seconds[count] = _NEVER
    second, last, squares, gap_s = day.last_s, day.last, day.tick_squares, day.longest_gap_s
    cell = first_cell = 0 if seconds[0] == second else -1
    spans = moments = at = end_s = 0
    while True:
        start, high, low = at, last, last
        while seconds[np.uint64(at)] <= end_s:
            price, since_s = prices[np.uint64(at)], seconds[np.uint64(at)] - second
            squares += (price - last) * (price - last)
            high, low, gap_s = max(high, price), min(low, price), max(gap_s, since_s)
            second, last, at = second + since_s, price, at + 1
            cell += since_s != 0  # no branch: where a second ends cannot be predicted
            cells.seconds[np.uint64(cell)], cells.prices[np.uint64(cell)] = second, last
        day.high, day.low = max(day.high, high), min(day.low, low)

        following_s = seconds[np.uint64(at)] if at < count else next_s
        is_due = 0 < due_s < following_s
        now_s = due_s if is_due and schedule.is_read else 0
        span = run.spans[np.uint64(spans)]
        span.second, span.last, span.high, span.low = second, last, high, low
        span.cells_end, span.prices_end, span.now_s = cell + 1 if at else 0, at, now_s
        spans += at > start or now_s > 0
        if now_s:
            moment = run.moments[np.uint64(moments)]
            moment.now_s, moment.prices_end, moment.prices = now_s, at, day.prices + at
            moment.last, moment.high, moment.low = last, day.high, day.low
            moment.last_s, moment.longest_gap_s, moment.tick_squares = second, gap_s, squares
            moment.active_seconds = day.active_seconds + cell - first_cell
            moments += 1
        due_s = 0 if is_due else due_s
        if at == count:
            break
        due_s = due_s or min(_round_up(following_s, schedule.interval_s), day.length_s)
        end_s = min(_round_up(following_s, schedule.span_s), due_s)

    day.last_s, day.last, day.tick_squares, day.longest_gap_s = second, last, squares, gap_s
    day.prices += count
    day.active_seconds += cell - first_cell
    return spans, moments, due_s


@inline
def _round_up(second: int, size_s: int) -> int:
    return quotient(second + size_s - 1, size_s) * size_s
