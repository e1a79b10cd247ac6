"""Running autocovariances of one grid's returns: γₕ = Σ rⱼ rⱼ₋ₕ for h = 1 … lags.

The returns lie newest first in a buffer that fills downwards, so those that a new return
multiplies are contiguous. They go into γ a block at a time, which saves most of its loads and
stores. Each γₕ still adds its terms in order, so where the blocks fall makes no difference.
"""

import numpy as np

from streamer.jit import Record, inline
from streamer.measures import lanes
from streamer.measures.lanes import WIDTH, Lanes
from streamer.ticks import Floats

BLOCK = WIDTH
_SLACK = 8 * BLOCK  # the buffer is moved up once in so many returns

FIELDS = [
    ("block_at", "i8"),  # the open block's place in the buffer; it holds zeros until it is filled
    ("unapplied", "i8"),  # the returns in it
]


def buffer_size(lags: int) -> int:
    return _SLACK + lags if lags else 0


@inline
def _place(grid: Record, plan: Record, pool: Floats, r: float) -> int:
    """Put `r` in the block's next place. Returns the block's place in the pool."""
    block_at = plan.buffer_at + grid.block_at
    pool[np.uint64(block_at + BLOCK - 1 - grid.unapplied)] = r
    return block_at


@inline
def push(grid: Record, plan: Record, pool: Floats, r: float) -> None:
    _place(grid, plan, pool, r)
    grid.unapplied += 1
    if grid.unapplied == BLOCK:
        _apply_block(grid, plan, pool)


@inline
def push_zeros(grid: Record, plan: Record, pool: Floats, count: int) -> None:
    """A zero adds nothing to γ, and more of them than there are lags change nothing further."""
    unapplied = grid.unapplied + min(count, plan.lags)
    if unapplied >= BLOCK:
        _apply_block(grid, plan, pool)
        for _ in range(unapplied // BLOCK - 1):
            _open_block(grid, plan, pool)
    grid.unapplied = unapplied % BLOCK


@inline
def _gammas(pool: Floats, gammas_at: int, block_at: int, block: Lanes, h: int) -> Lanes:
    """γ at the eight lags after `h`, with the open `block`, which lies at `block_at`."""
    gamma = lanes.load(pool, gammas_at + h)
    near, far = lanes.load(pool, block_at + h), lanes.load(pool, block_at + h + WIDTH)
    for age in range(BLOCK - 1, -1, -1):
        if age % 2:  # half by shuffles and half by loads, which keeps both units busy
            gamma = gamma + block[age] * lanes.window(near, far, age + 1)
        else:
            gamma = gamma + block[age] * lanes.load(pool, block_at + h + age + 1)
    return gamma


@inline
def weighted_total(
    grid: Record, plan: Record, pool: Floats, r: float, weights: Floats, at: int, lags: int
) -> float:
    """Σ k(h) γₕ, with an open return `r`. The weights lie from `at` on, padded to whole lanes."""
    block_at = _place(grid, plan, pool, r)
    block, total = lanes.load(pool, block_at), lanes.full(0.0)
    for h in range(0, lags, WIDTH):
        total = total + lanes.load(weights, at + h) * _gammas(
            pool, plan.gammas_at, block_at, block, h
        )
    return lanes.total(total)


@inline
def _apply_block(grid: Record, plan: Record, pool: Floats) -> None:
    gammas_at, block_at = plan.gammas_at, plan.buffer_at + grid.block_at
    block = lanes.load(pool, block_at)
    for h in range(0, min(plan.lags, grid.returns), WIDTH):  # further back there are only zeros
        lanes.store(pool, gammas_at + h, _gammas(pool, gammas_at, block_at, block, h))
    _open_block(grid, plan, pool)


@inline
def _open_block(grid: Record, plan: Record, pool: Floats) -> None:
    buffer_at = plan.buffer_at
    if grid.block_at == 0:
        for at in range(buffer_at + plan.lags - WIDTH, buffer_at - 1, -WIDTH):
            lanes.store(pool, at + _SLACK, lanes.load(pool, at))
        grid.block_at = _SLACK
    grid.block_at -= BLOCK
    grid.unapplied = 0
    lanes.store(pool, buffer_at + grid.block_at, lanes.full(0.0))
