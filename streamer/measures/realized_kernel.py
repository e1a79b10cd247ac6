"""`rk`: the non-negative Parzen kernel on the seconds that have a price.

Barndorff-Nielsen, Hansen, Lunde and Shephard (2009). Its bandwidth follows the day's noise, which
two clock grids measure, so those are sampled first.
"""

import math

import numpy as np

from streamer.jit import Record, Records, inline
from streamer.measures import autocovariance
from streamer.measures.catalogue import RK_LAGS
from streamer.measures.elementary import power
from streamer.measures.lanes import whole_lanes
from streamer.measures.layout import PARZEN_ROW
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


@inline
def sample(
    grid: Record,
    plan: Record,
    pool: Floats,
    weights: Floats,
    cells: Series,
    spans: Records,
    seen: Records,
    totals: Floats,
) -> None:
    """`totals` comes with each moment's bandwidth or NaN, and leaves with its Σ k(h) γₕ."""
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
            if not math.isnan(totals[m]):
                bandwidth = math.ceil(min(totals[m], float(RK_LAGS)))
                at_weights = bandwidth * PARZEN_ROW
                totals[m] = autocovariance.weighted_total(
                    grid, plan, pool, last - start, weights, at_weights, bandwidth
                )
            moment += 1
    grid.end, grid.squares, grid.start, grid.last = second, squares, start, last
