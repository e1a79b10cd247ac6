"""Σ (Pⱼ − Pⱼ₋ₖ)² for j ≥ K: the squared returns of the K slow grids that a fast grid contains.

Andersen, Bollerslev and Meddahi (2011), eq. 4.15. The term changes only when the price does, and
again K steps later. So we keep the changes of the last K steps, and add a stretch of equal terms
at once, however many empty intervals it covers. A reading cuts no stretch, so it moves no sum.
"""

from typing import NamedTuple

import numpy as np

from streamer.jit import Record, Records, inline
from streamer.measures.catalogue import MAX_LAGS
from streamer.ticks import Floats, Ints

SUBSAMPLE = np.dtype(
    [
        ("waiting", "i8"),  # the changes that Pⱼ₋ₖ has yet to make
        ("since", "i8"),  # the first j whose term is not in `total`
        ("total", "f8"),
    ]
)

FIRST_NEW = MAX_LAGS + 1
_NEVER = 2**62


class Changes(NamedTuple):
    """Scratch: from `steps[i]` on, Pⱼ is `prices[i]`. A run's own begin at `FIRST_NEW`."""

    steps: Ints
    prices: Floats

    @classmethod
    def empty(cls, size: int) -> "Changes":
        return cls(np.zeros(FIRST_NEW + size, np.int64), np.zeros(FIRST_NEW + size))


def kept_size(span: int) -> int:
    """A symbol keeps the steps and then the prices of the waiting changes, and of one before."""
    return 2 * (span + 1)


@inline
def note_change(changes: Changes, end: int, j: int, before: float, price: float) -> int:
    """Add Pⱼ at `end`, and return the new end. It has no branch, as none could be predicted."""
    changes.steps[np.uint64(end)], changes.prices[np.uint64(end)] = j, price
    return end + (price != before)


@inline
def add_changes(
    subsample: Record,
    span: int,
    kept: Floats,
    changes: Changes,
    end: int,
    seen: Records,
    totals: Floats,
) -> None:
    """Take a run's changes, and give the total for the grid as it was `seen` at each moment."""
    steps, prices, one = changes.steps, changes.prices, np.uint64(1)
    # The run before may have given its open interval's change already.
    is_repeat = end > FIRST_NEW and steps[FIRST_NEW] <= kept[subsample.waiting]
    head = FIRST_NEW + is_repeat
    tail = head - subsample.waiting
    for i in range(subsample.waiting + 1):
        at = np.uint64(tail - 1 + i)
        steps[at], prices[at] = kept[i], kept[np.uint64(span + 1 + i)]
    steps[end] = _NEVER

    # Pⱼ is the price before `ahead`, and Pⱼ₋ₖ that before `behind`.
    ahead, behind = np.uint64(head), np.uint64(tail)
    since, total = max(subsample.since, span), subsample.total
    for m in range(len(seen) + 1):
        n = seen[m].returns if m < len(seen) else steps[end - 1]
        while True:
            j = min(steps[ahead], steps[behind] + span)
            if j > n:
                break
            r, until = prices[ahead - one] - prices[behind - one], max(since, j)
            total, since = total + (until - since) * (r * r), until
            ahead += np.uint64(steps[ahead] == j)
            behind += np.uint64(steps[behind] + span == j)
        if m < len(seen):
            lagged = prices[behind - one]
            r, last_r = prices[ahead - one] - lagged, seen[m].last - lagged
            totals[m] = total + (n - since) * (r * r) + last_r * last_r

    subsample.waiting, subsample.since, subsample.total = end - np.int64(behind), since, total
    for i in range(subsample.waiting + 1):
        at = behind - one + np.uint64(i)
        kept[i], kept[np.uint64(span + 1 + i)] = steps[at], prices[at]
