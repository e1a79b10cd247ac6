"""Samples a clock grid that keeps only its squared returns, as most do.

It gives what `sampling` would, but without a branch on where an interval ends, which for a thinly
traded symbol cannot be predicted.
"""

from typing import NamedTuple

import numpy as np

from streamer.jit import Record, Records, inline
from streamer.measures.run import Run
from streamer.measures.subsample import FIRST_NEW, Changes, note_change


class _Open(NamedTuple):
    """The open interval, and the sums before it."""

    number: int
    start: float
    last: float
    moves: int
    squares: float
    changes_end: int


@inline
def sample(
    grid: Record, size: int, run: Run, spans: Records, is_coarse: bool, seen: Records
) -> int:
    """Returns where the run's changes end."""
    now = _Open(grid.returns + 1, grid.start, grid.last, grid.moves, grid.squares, FIRST_NEW)
    at, moment, rate = 0, 0, 1 / size
    for s in range(len(spans)):
        span = spans[s]
        if is_coarse:
            now = _add(now, _interval_of(span.second, rate), span.last, run.changes)
        else:
            for c in range(at, span.cells_end):
                second, price = run.cells.seconds[np.uint64(c)], run.cells.prices[np.uint64(c)]
                now = _add(now, _interval_of(second, rate), price, run.changes)
            at = span.cells_end
        if span.now_s:
            sums, r = seen[np.uint64(moment)], now.last - now.start
            sums.returns, sums.last = _interval_of(span.now_s, rate), now.last
            sums.moves, sums.squares = now.moves + (r != 0), now.squares + r * r
            moment += 1
    grid.returns, grid.moves, grid.squares = now.number - 1, now.moves, now.squares
    grid.end, grid.touched, grid.start, grid.last = now.number * size, 1, now.start, now.last
    return now.changes_end


@inline
def _add(now: _Open, number: int, price: float, changes: Changes) -> _Open:
    """While the price stays in the open interval, a return of zero is added."""
    start = now.last if number > now.number else now.start
    r = start - now.start
    end = note_change(changes, now.changes_end, now.number, now.start, start)
    return _Open(
        max(number, now.number), start, price, now.moves + (r != 0), now.squares + r * r, end
    )


@inline
def _interval_of(second: int, rate: float) -> int:
    return int((second - 0.5) * rate) + 1
