"""Running autocovariances of one grid's returns: γₕ = Σ rⱼ rⱼ₋ₕ for h = 1 … lags.

The returns lie newest first in a buffer that fills downwards, so those that a new return
multiplies are contiguous and the update compiles to vector instructions. Returns are applied
`BLOCK` at a time, which saves most loads and stores of γ. Each γₕ still adds its terms in order,
so the result does not depend on where the blocks fall.
"""

from streamer.jit import Record, inline, step
from streamer.ticks import Floats

BLOCK = 4

FIELDS = [
    ("newest_at", "i8"),  # the newest return's place in the buffer
    ("unapplied", "i8"),  # returns that are in the buffer but not yet in γ
]


def buffer_size(lags: int) -> int:
    return 2 * (lags + BLOCK) if lags else 0


@inline
def push(grid: Record, plan: Record, pool: Floats, r: float) -> None:
    if grid.newest_at == 0:
        _move_up(grid, plan, pool)
    grid.newest_at -= 1
    pool[plan.buffer_at + grid.newest_at] = r
    grid.unapplied += 1
    if grid.unapplied == BLOCK:
        _apply_block(
            pool[plan.gammas_at : plan.gammas_at + plan.lags],
            pool[plan.buffer_at + grid.newest_at :],
        )
        grid.unapplied = 0


@step
def push_zeros(grid: Record, plan: Record, pool: Floats, count: int) -> None:
    """A zero adds nothing to γ, and more of them than there are lags change nothing further."""
    settle(grid, plan, pool)
    for _ in range(min(count, plan.lags)):
        if grid.newest_at == 0:
            _move_up(grid, plan, pool)
        grid.newest_at -= 1
        pool[plan.buffer_at + grid.newest_at] = 0.0


@step
def settle(grid: Record, plan: Record, pool: Floats) -> None:
    """Bring γ up to date."""
    gamma, returns = (
        pool[plan.gammas_at : plan.gammas_at + plan.lags],
        pool[plan.buffer_at + grid.newest_at :],
    )
    reach = min(plan.lags, (grid.returns + 31) // 32 * 32)  # further back there are only zeros
    for age in range(grid.unapplied - 1, -1, -1):
        r, earlier = returns[age], returns[age + 1 :]
        if r != 0:
            for h in range(reach):
                gamma[h] += r * earlier[h]
    grid.unapplied = 0


@step
def _apply_block(gamma: Floats, returns: Floats) -> None:
    r0, r1, r2, r3 = returns[0], returns[1], returns[2], returns[3]
    for h in range(len(gamma)):
        gamma[h] = (
            gamma[h]
            + r3 * returns[h + 4]
            + r2 * returns[h + 3]
            + r1 * returns[h + 2]
            + r0 * returns[h + 1]
        )


@step
def _move_up(grid: Record, plan: Record, pool: Floats) -> None:
    half = plan.lags + BLOCK
    lower, upper = pool[plan.buffer_at :], pool[plan.buffer_at + half :]
    for i in range(half):
        upper[i] = lower[i]
    grid.newest_at = half
