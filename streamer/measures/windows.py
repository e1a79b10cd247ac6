"""Σ k(h) γₕ, the weighted autocovariances of a realized kernel, with a grid's open interval."""

import math

from streamer.jit import Record, Records, inline, step
from streamer.measures import autocovariance, elementary, lanes
from streamer.measures.lanes import WIDTH, whole_lanes
from streamer.ticks import Floats

_PARZEN_BANDWIDTH = 3.5134  # Barndorff-Nielsen, Hansen, Lunde and Shephard (2009)


@step
def flat_top_total(
    grid: Record, plan: Record, pool: Floats, window: Record, weights: Floats
) -> float:
    block_at = autocovariance.preview(grid, plan, pool, grid.last - grid.start)
    block, total = lanes.load(pool, block_at), lanes.full(0.0)
    for h in range(0, window.lags, WIDTH):
        gamma = autocovariance.gammas(pool, plan.gammas_at, block_at, block, h)
        total = total + lanes.load(weights, window.weights_at + h) * gamma
    return lanes.total(total)


@inline
def choose_bandwidths(noise: Records, signal: Records, moments: Records, wanted: Floats) -> None:
    """c ξ^0.8 n^0.6 at each moment, where ξ² is the ratio of the noise to the signal."""
    for m in range(len(moments)):
        xi_squared = noise[m].squares / (2 * noise[m].moves * signal[m].squares)
        wanted[m] = xi_squared * xi_squared * float(moments[m].active_seconds) ** 3
    for m in range(whole_lanes(len(moments))):
        wanted[m] = _PARZEN_BANDWIDTH * elementary.power(wanted[m], 1 / 5)


@inline
def parzen_total(grid: Record, plan: Record, pool: Floats, r: float, wanted: float) -> float:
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
