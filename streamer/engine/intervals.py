"""Feeds kept ticks to the accumulators, and takes a reading at the end of each interval."""

import math
from typing import NamedTuple

import numpy as np

from streamer.engine.coverage import coverage
from streamer.engine.ordering import Rules
from streamer.engine.state import USED, Kind
from streamer.jit import Record, Records, inline, step
from streamer.measures import formulas, sampling
from streamer.measures.layout import Layout
from streamer.measures.state import Accumulator
from streamer.ticks import SECOND_NS, Floats, Ints

_NEAR = 0.9


class Workspace(NamedTuple):
    """Scratch arrays, and the readings taken so far."""

    seconds: Ints
    log_prices: Floats
    cells: Records
    closed_grids: Records
    rows: Records
    values: Floats
    row_count: Ints
    totals: Ints


@inline
def accumulate(
    symbol: Record,
    index: int,
    own: Accumulator,
    ticks: Records,
    layout: Layout,
    rules: Rules,
    work: Workspace,
    decided_ns: int,
) -> None:
    """Add `ticks`, given that no tick before `decided_ns` is still to come."""
    at = 0
    while True:
        end_s = symbol.interval_end_s
        next_ns = ticks[at].time_ns if at < len(ticks) else decided_ns
        if end_s and next_ns > min(_instant_ns(symbol, end_s), symbol.last_ns):
            if rules.intraday:
                take_reading(symbol, index, own, layout, work, end_s)
            symbol.interval_end_s = end_s = 0
        if at == len(ticks):
            return
        if not end_s:
            intervals = (_second(symbol, next_ns) + rules.interval_s - 1) // rules.interval_s
            symbol.interval_end_s = end_s = min(intervals * rules.interval_s, own.day.length_s)
        count = _prepare(symbol, own.day, ticks[at:], _instant_ns(symbol, end_s), work)
        sampling.add_prices(own, layout, work.seconds[:count], work.log_prices[:count], work.cells)
        at += count


@step
def take_reading(
    symbol: Record, index: int, own: Accumulator, layout: Layout, work: Workspace, now_s: int
) -> None:
    row, values = work.rows[work.row_count[0]], work.values[work.row_count[0]]
    work.row_count[0] += 1
    sampling.reach(own, layout, now_s)
    formulas.read(own, layout, now_s, work.closed_grids, values)
    start_s, row.observed_s, row.halted = coverage(own.day, now_s)
    row.symbol, row.time_ns = index, _instant_ns(symbol, now_s)
    row.open, row.price, row.ticks = symbol.open, symbol.close, symbol.ticks
    row.start, row.elapsed = start_s / own.day.length_s, now_s / own.day.length_s


@inline
def _prepare(symbol: Record, day: Record, ticks: Records, end_ns: int, work: Workspace) -> int:
    """Put the second and the log price of the leading ticks, up to `end_ns`, in the workspace."""
    first = ticks[0]
    if day.prices == 0:
        symbol.open = symbol.high = symbol.low = symbol.base = first.price
    if first.contract != symbol.contract and first.contract != 0:
        _change_contract(symbol, first)
    high, low, contract, parts = symbol.high, symbol.low, symbol.contract, 0
    count, most = 0, min(len(ticks), len(work.seconds))
    while count < most:
        tick = ticks[np.uint64(count)]
        if tick.time_ns > end_ns or (tick.contract != contract and tick.contract != 0):
            break
        if tick.kind >= Kind.BAR:
            day.bar_ns = max(day.bar_ns, int(tick.ask))
            parts += tick.kind == Kind.BAR_PART
        high, low = max(high, tick.price), min(low, tick.price)
        work.seconds[np.uint64(count)] = _second(symbol, tick.time_ns)
        work.log_prices[np.uint64(count)] = tick.price
        count += 1
    _take_logs(work.log_prices[: (count + 7) // 8 * 8], count, symbol.base, high, low)
    symbol.high, symbol.low, symbol.close = high, low, ticks[count - 1].price
    symbol.ticks += count - parts
    work.totals[USED] += count - parts
    return count


@inline
def _take_logs(prices: Floats, count: int, base: float, high: float, low: float) -> None:
    """log(p / base), in place. Near the base a series is as exact as `log`, and vectorises."""
    if base * _NEAR < low and high * _NEAR < base:
        for i in range(len(prices)):
            prices[i] = _log_near(prices[i], base)
    else:
        for i in range(count):
            is_near = base * _NEAR < prices[i] and prices[i] * _NEAR < base
            prices[i] = _log_near(prices[i], base) if is_near else math.log(prices[i] / base)


@inline
def _log_near(price: float, base: float) -> float:
    """2 artanh(z). With |z| under 1/19, the first term left out is below rounding."""
    z = (price - base) / (price + base)
    w = z * z
    return z * (2 + w * (2 / 3 + w * (2 / 5 + w * (2 / 7 + w * (2 / 9 + w * (2 / 11))))))


@inline
def _change_contract(symbol: Record, tick: Record) -> None:
    if symbol.contract == 0:
        symbol.first_contract = tick.contract
    else:
        symbol.base *= tick.price / symbol.close
        symbol.rolled = 1
    symbol.contract = tick.contract


@inline
def _second(symbol: Record, time_ns: int) -> int:
    """The end of the tick's second, in trading time. An opening tick is in the second after it."""
    since_ns = max(1, time_ns - symbol.open_ns)
    if time_ns > symbol.break_start_ns:
        since_ns = symbol.break_start_ns - symbol.open_ns + max(1, time_ns - symbol.break_end_ns)
    return np.int64(np.uint64(since_ns + SECOND_NS - 1) // np.uint64(SECOND_NS))  # type: ignore[return-value]


@inline
def _instant_ns(symbol: Record, second: int) -> int:
    time_ns = symbol.open_ns + second * SECOND_NS
    if time_ns > symbol.break_start_ns:
        time_ns += symbol.break_end_ns - symbol.break_start_ns
    return time_ns
