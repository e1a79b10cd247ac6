"""`rk`: the non-negative Parzen kernel on the seconds that have a price.

Barndorff-Nielsen, Hansen, Lunde and Shephard (2009). Its bandwidth follows the day's noise, which
two clock grids measure, so those are sampled first.
"""

import math

import numpy as np

from streamer.jit import Record, Records, inline, step
from streamer.measures import autocovariance, lanes
from streamer.measures.elementary import power
from streamer.measures.lanes import WIDTH, whole_lanes
from streamer.measures.run import Series
from streamer.ticks import Floats

_PARZEN_BANDWIDTH = 3.5134


@inline
def choose_bandwidths(noise: Records, signal: Records, moments: Records, wanted: Floats) -> None:
    """c ξ^0.8 n^0.6 at each moment, where ξ² is the ratio of the noise to the signal."""
    for m in range(len(moments)):
        xi_squared = noise[m].squares / (2 * noise[m].moves * signal[m].squares)
        wanted[m] = xi_squared**2 * float(moments[m].active_seconds) ** 3
    for m in range(whole_lanes(len(moments))):  # apart, so that it is vectorised
        wanted[m] = _PARZEN_BANDWIDTH * power(wanted[m], 1 / 5)


@step
def sample(
    grid: Record,
    plan: Record,
    pool: Floats,
    cells: Series,
    spans: Records,
    seen: Records,
    totals: Floats,
) -> None:
    """`totals` comes with each moment's bandwidth, and leaves with its Σ k(h) γₕ."""
    second, squares, start, last = grid.end, grid.squares, grid.start, grid.last
    at = moment = 0
    for s in range(len(spans)):
        for c in range(at, spans[s].cells_end):
            if cells.seconds[np.uint64(c)] > second > 0:
                grid.returns += 1
                autocovariance.push(grid, plan, pool, last - start)
                squares, start = squares + (last - start) ** 2, last
            second, last = cells.seconds[np.uint64(c)], cells.prices[np.uint64(c)]
        at = spans[s].cells_end
        if spans[s].now_s:
            m = np.uint64(moment)
            seen[m].squares = squares + (last - start) ** 2
            totals[m] = _parzen_total(grid, plan, pool, last - start, totals[m])
            moment += 1
    grid.end, grid.squares, grid.start, grid.last = second, squares, start, last


@inline
def _parzen_total(grid: Record, plan: Record, pool: Floats, r: float, wanted: float) -> float:
    """With k(x) = 2 (1 − x)₊³ − (1 − 2x)₊³ at x = h/(H + 1). NaN if no bandwidth is known."""
    if math.isnan(wanted):
        return math.nan
    bandwidth = math.ceil(min(wanted, float(plan.lags)))
    spacing = 1 / (bandwidth + 1)
    block_at = autocovariance.preview(grid, plan, pool, r)
    block, total = lanes.load(pool, block_at), lanes.full(0.0)
    for h in range(0, bandwidth, WIDTH):
        x = spacing * (float(h) + lanes.one_to_eight())
        outer, inner = lanes.positive_part(1.0 - x), lanes.positive_part(1.0 - 2.0 * x)
        weight = 2.0 * outer * outer * outer - inner * inner * inner
        total = total + weight * autocovariance.gammas(pool, plan.gammas_at, block_at, block, h)
    return lanes.total(total)
