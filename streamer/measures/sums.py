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
def add_return(grid: Record, depth: int, r: float, above: float, below: float) -> None:
    """Count an interval whose high and low lay `above` and `below` its starting price."""
    grid.returns += 1
    grid.moves += r != 0
    grid.squares += r * r
    if depth == Depth.SQUARES:
        return
    size, rise, fall = abs(r), max(r, 0.0), max(-r, 0.0)
    grid.squares_up += rise * rise
    grid.squares_down += fall * fall
    grid.rises += rise
    grid.falls += fall
    grid.highs += above
    grid.lows += below
    grid.squared_ranges += (above + below) * (above + below)
    grid.largest = max(grid.largest, size)
    grid.fourths += (r * r) * (r * r)

    smaller, larger = min(size, grid.previous), max(size, grid.previous)
    grid.bipower += smaller * larger
    grid.squared_minima += smaller * smaller
    if grid.returns >= 3:
        median = max(smaller, min(larger, grid.before_previous))
        grid.squared_medians += median * median
    product = smaller * larger * grid.before_previous
    if depth == Depth.TRIPOWER and product > 0:
        grid.tripower += product ** (4 / 3)
    grid.before_previous, grid.previous = grid.previous, size


@inline
def add_zero_returns(grid: Record, count: int) -> None:
    """Count a run of empty intervals. Only the first can be the end of a non-zero median."""
    if grid.returns >= 2:
        median = min(grid.previous, grid.before_previous)
        grid.squared_medians += median * median
    grid.before_previous = grid.previous if count == 1 else 0.0
    grid.previous = 0.0
    grid.returns += count
