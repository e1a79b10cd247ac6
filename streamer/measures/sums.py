"""Running sums of powers of one grid's returns and ranges."""

from streamer.jit import Record, inline
from streamer.measures.terms import Depth

FIELDS = [
    ("returns", "i8"),
    ("moves", "i8"),  # the returns that are not zero
    ("squares", "f8"),
    ("squares_up", "f8"),
    ("squares_down", "f8"),
    ("rises", "f8"),
    ("falls", "f8"),
    ("highs", "f8"),
    ("lows", "f8"),
    ("squared_ranges", "f8"),
    ("largest", "f8"),
    ("fourths", "f8"),
    ("bipower", "f8"),
    ("tripower", "f8"),
    ("squared_minima", "f8"),
    ("squared_medians", "f8"),
    ("previous", "f8"),  # |r| of the latest interval
    ("before_previous", "f8"),
]


@inline
def add_open_interval(grid: Record, depth: int, empty: int, to: Record) -> float:
    """Write the grid's sums with its open interval, and then `empty` ones, to it or to a copy.

    Returns the product of the last three |r|, whose power the caller is to add to `tripower`.
    """
    r = grid.last - grid.start
    to.returns = grid.returns + 1
    to.moves = grid.moves + (r != 0)
    to.squares = grid.squares + r * r
    product = abs(r) * grid.previous * grid.before_previous
    if depth != Depth.SQUARES:
        _add_powers(grid, r, to)
        if empty:
            _add_zeros(to, empty)
    to.returns += empty
    return product


@inline
def _add_powers(grid: Record, r: float, to: Record) -> None:
    size, rise, fall = abs(r), max(r, 0.0), max(-r, 0.0)
    above, below = grid.high - grid.start, grid.start - grid.low
    to.squares_up = grid.squares_up + rise * rise
    to.squares_down = grid.squares_down + fall * fall
    to.rises = grid.rises + rise
    to.falls = grid.falls + fall
    to.highs = grid.highs + above
    to.lows = grid.lows + below
    to.squared_ranges = grid.squared_ranges + (above + below) * (above + below)
    to.largest = max(grid.largest, size)
    to.fourths = grid.fourths + (r * r) * (r * r)

    previous, before_previous = grid.previous, grid.before_previous
    smaller, larger = min(size, previous), max(size, previous)
    median = max(smaller, min(larger, before_previous)) if to.returns >= 3 else 0.0
    to.bipower = grid.bipower + smaller * larger
    to.squared_minima = grid.squared_minima + smaller * smaller
    to.squared_medians = grid.squared_medians + median * median
    to.tripower = grid.tripower
    to.before_previous, to.previous = previous, size


@inline
def _add_zeros(sums: Record, count: int) -> None:
    """Of a run of empty intervals only the first can be the end of a non-zero median."""
    median = min(sums.previous, sums.before_previous)
    sums.squared_medians += median * median
    sums.before_previous = sums.previous if count == 1 else 0.0
    sums.previous = 0.0
