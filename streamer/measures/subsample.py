"""Σ (Pⱼ − Pⱼ₋ₖ)²: the squared returns of the K slow grids that a fast grid contains.

Andersen, Bollerslev and Meddahi (2011), eq. 4.15. Each slow grid has its last price and its own
sum, and the fast grid's prices are dealt to them in turn. So a run of empty intervals is one
vector operation, and where a run is cut makes no difference to any sum.
"""

import numpy as np

from streamer.jit import Record, inline, step
from streamer.ticks import Floats

SUBSAMPLE = np.dtype(
    [
        ("prices", "i8"),
        ("turn", "i8"),  # the slow grid that gets the next price
        ("total", "f8"),  # as of the last call of `add_up`
    ]
)


@inline
def push(subsample: Record, plan: Record, pool: Floats, price: float) -> None:
    turn = subsample.turn
    if subsample.prices >= plan.span:
        r = price - pool[np.uint64(plan.prices_at + turn)]
        pool[np.uint64(plan.squares_at + turn)] += r * r
    pool[np.uint64(plan.prices_at + turn)] = price
    subsample.prices += 1
    subsample.turn = turn + 1 if turn + 1 < plan.span else 0


@step
def push_repeats(subsample: Record, plan: Record, pool: Floats, price: float, count: int) -> None:
    """Once every slow grid has had the price, more of it adds nothing."""
    left = min(count, plan.span)
    while left:
        turn = subsample.turn
        run = min(left, plan.span - turn)
        prices, squares = pool[plan.prices_at + turn :], pool[plan.squares_at + turn :]
        weight = 1.0 if subsample.prices >= plan.span else 0.0
        for i in range(run):
            squares[i] += weight * (price - prices[i]) * (price - prices[i])
            prices[i] = price
        subsample.prices += run
        subsample.turn = turn + run if turn + run < plan.span else 0
        left -= run


@inline
def add_up(subsample: Record, plan: Record, pool: Floats) -> None:
    """In eight strands, which the processor can run side by side. Spare places hold zeros."""
    squares = pool[plan.squares_at :]
    a = b = c = d = e = f = g = h = 0.0
    for block in range((plan.span + 7) // 8):
        i = 8 * block
        a, b, c, d = a + squares[i], b + squares[i + 1], c + squares[i + 2], d + squares[i + 3]
        e, f, g, h = e + squares[i + 4], f + squares[i + 5], g + squares[i + 6], h + squares[i + 7]
    subsample.total = ((a + e) + (c + g)) + ((b + f) + (d + h))


@inline
def total_with(subsample: Record, plan: Record, pool: Floats, price: float) -> float:
    """What `total` would be after one more price."""
    if subsample.prices < plan.span:
        return 0.0
    r = price - pool[plan.prices_at + subsample.turn]
    return subsample.total + r * r
