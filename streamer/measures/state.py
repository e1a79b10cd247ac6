"""The accumulators of all symbols. Their size is set by the measures, never by the ticks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamer.jit import Record, Records
from streamer.measures import autocovariance, sums
from streamer.measures.lanes import WIDTH
from streamer.measures.layout import Layout
from streamer.measures.subsample import SUBSAMPLE
from streamer.messages import PROFILE_BINS
from streamer.ticks import Floats, Ints

# Prices here are logs of the ratio to the open, and times are trading time since the open.
SO_FAR = [
    ("prices", "i8"),
    ("last", "f8"),
    ("high", "f8"),
    ("low", "f8"),
    ("tick_squares", "f8"),
    ("last_s", "i8"),
    ("active_seconds", "i8"),
    ("longest_gap_s", "i8"),
]
DAY = np.dtype(
    [
        ("length_s", "i8"),
        ("bar_ns", "i8"),  # the width of the day's widest bar; 0 if it has only ticks
        ("pace", "f8"),  # ticks a second in the previous session; 0 if unknown
        ("first_s", "i8"),
        *SO_FAR,
        ("rv_profile", "f8", PROFILE_BINS),
        ("rr_profile", "f8", PROFILE_BINS),
    ]
)

GRID = np.dtype(
    [
        ("end", "i8"),  # of the open interval: a second, or a count of prices
        ("stride", "i8"),  # the ticks in an interval of a tick grid
        ("touched", "i8"),  # whether the open interval has a tick
        ("start", "f8"),
        ("last", "f8"),
        ("high", "f8"),
        ("low", "f8"),
        *sums.FIELDS,
        *autocovariance.FIELDS,
    ]
)


class Bank(NamedTuple):
    """One row a symbol."""

    days: Records
    grids: Records
    subsamples: Records
    pools: Floats
    blind: NDArray[np.bool_]
    """The measures that were configured after the day had begun."""

    @classmethod
    def empty(cls, layout: Layout, symbols: int) -> "Bank":
        return cls(
            np.zeros(symbols, DAY),
            np.zeros((symbols, len(layout.grids)), GRID),
            np.zeros((symbols, len(layout.subsamples)), SUBSAMPLE),
            _aligned_zeros(symbols, layout.pool_size),
            np.zeros((symbols, len(layout.measures)), np.bool_),
        )

    def begin_days(self, symbols: Ints, lengths_s: ArrayLike, paces: ArrayLike) -> None:
        used = symbols[self.days["prices"][symbols] > 0]
        if len(used):
            for table in self:
                table.reshape(len(table), -1).view(np.uint8)[used] = 0
        self.days["length_s"][symbols], self.days["pace"][symbols] = lengths_s, paces


def _aligned_zeros(rows: int, columns: int) -> Floats:
    floats = np.zeros(rows * columns + WIDTH)
    skipped = -floats.ctypes.data // floats.itemsize % WIDTH
    return floats[skipped : skipped + rows * columns].reshape(rows, columns)


class Accumulator(NamedTuple):
    """One symbol's row of a `Bank`."""

    day: Record
    grids: Records
    subsamples: Records
    pool: Floats
    blind: NDArray[np.bool_]
