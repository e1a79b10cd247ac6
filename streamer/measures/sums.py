"""Running sums of powers of one grid's returns and ranges."""

from streamer.jit import Record, inline
from streamer.measures.elementary import four_thirds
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
def add_open_interval(grid: Record, depth: int, empty: int, to: Record) -> None:
    """Write `to` as the grid's sums with its open interval and then `empty` ones. It may be `grid`."""
    r = grid.last - grid.start
    to.returns = grid.returns + 1
    to.moves = grid.moves + (r != 0)
    to.squares = grid.squares + r * r
    if depth != Depth.SQUARES:
        _add_powers(grid, depth, r, to)
        if empty:
            _add_zeros(to, empty)
    to.returns += empty


@inline
def _add_powers(grid: Record, depth: int, r: float, to: Record) -> None:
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
    if depth == Depth.TRIPOWER:
        to.tripower = grid.tripower + four_thirds(smaller * larger * before_previous)
    to.before_previous, to.previous = previous, size


@inline
def _add_zeros(sums: Record, count: int) -> None:
    """Of a run of empty intervals only the first can be the end of a non-zero median."""
    median = min(sums.previous, sums.before_previous)
    sums.squared_medians += median * median
    sums.before_previous = sums.previous if count == 1 else 0.0
    sums.previous = 0.0
