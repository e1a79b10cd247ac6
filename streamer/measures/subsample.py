"""Σ (Pⱼ − Pⱼ₋ₖ)²: the squared returns of all K slow grids that a fast grid contains.

Andersen, Bollerslev and Meddahi (2011), eq. 4.15. A ring holds the last K prices.
"""

import numpy as np

from streamer.jit import Record, inline
from streamer.ticks import Floats

SUBSAMPLE = np.dtype([("squares", "f8"), ("prices", "i8"), ("oldest_at", "i8")])


@inline
def push(subsample: Record, plan: Record, pool: Floats, price: float, times: int) -> None:
    """Add a price `times` times over. Once it fills the ring, more of it adds nothing."""
    squares, at, prices = subsample.squares, subsample.oldest_at, subsample.prices
    ring = pool[plan.ring_at : plan.ring_at + plan.span]
    for _ in range(min(times, len(ring))):
        if prices >= len(ring):
            squares += (price - ring[at]) * (price - ring[at])
        ring[at] = price
        prices += 1
        at = at + 1 if at + 1 < len(ring) else 0
    subsample.squares, subsample.oldest_at, subsample.prices = squares, at, prices


@inline
def squares_with(subsample: Record, plan: Record, pool: Floats, price: float) -> float:
    """What `squares` would be after one more price."""
    if subsample.prices < plan.span:
        return 0.0
    r = price - pool[plan.ring_at + subsample.oldest_at]
    return subsample.squares + r * r
