"""Σ (Pⱼ − Pⱼ₋ₖ)² for j ≥ K: the squared returns of the K slow grids that a fast grid contains.

Andersen, Bollerslev and Meddahi (2011), eq. 4.15. The term changes only when the price does, and
again K steps later. So each change waits in a ring until it is due, and a run of equal terms is
added in one step, however many empty intervals it covers.
"""

import numpy as np

from streamer.jit import Record, inline
from streamer.ticks import Floats

SUBSAMPLE = np.dtype(
    [
        ("price", "f8"),  # Pⱼ
        ("lagged", "f8"),  # Pⱼ₋ₖ
        ("since", "f8"),  # the first j whose term is not in `total`
        ("total", "f8"),
        ("oldest_at", "u8"),  # places in the ring
        ("free_at", "u8"),
    ]
)

_DUE, _PRICE, _CHANGE = map(np.uint64, range(3))  # a change takes two places


def ring_size(span: int) -> int:
    return 2 * (span + 1)


@inline
def begin(subsample: Record, plan: Record, price: float) -> None:
    subsample.price = subsample.lagged = price
    subsample.since = plan.span


@inline
def push(subsample: Record, plan: Record, pool: Floats, j: int, price: float) -> None:
    """Pⱼ is `price`. To say so twice changes nothing."""
    if price != subsample.price:
        _take_due(subsample, plan, pool, j)
        _count_until(subsample, float(j))
        at = np.uint64(plan.ring_at) + subsample.free_at
        pool[at + _DUE], pool[at + _PRICE] = j + plan.span, price
        subsample.price, subsample.free_at = price, _next(subsample.free_at, plan)


@inline
def total(subsample: Record, plan: Record, pool: Floats, n: int, price: float) -> float:
    """The sum up to j = `n`, if Pₙ is `price`. All earlier prices must have been pushed."""
    _take_due(subsample, plan, pool, n)
    r, last_r = subsample.price - subsample.lagged, price - subsample.lagged
    return subsample.total + (n - subsample.since) * (r * r) + last_r * last_r


@inline
def _take_due(subsample: Record, plan: Record, pool: Floats, j: int) -> None:
    while subsample.oldest_at != subsample.free_at:
        at = np.uint64(plan.ring_at) + subsample.oldest_at
        if pool[at + _DUE] > j:
            return
        _count_until(subsample, pool[at + _DUE])
        subsample.lagged, subsample.oldest_at = pool[at + _PRICE], _next(subsample.oldest_at, plan)


@inline
def _count_until(subsample: Record, j: float) -> None:
    r, until = subsample.price - subsample.lagged, max(subsample.since, j)
    subsample.total += (until - subsample.since) * (r * r)
    subsample.since = until


@inline
def _next(at: np.uint64, plan: Record) -> np.uint64:
    return np.uint64(0) if at == np.uint64(2 * plan.span) else at + _CHANGE
