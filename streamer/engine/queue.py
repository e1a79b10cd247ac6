"""Sorts a batch into its symbols' queues, so that each later stage runs on contiguous ticks."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.engine.state import TICK, Kind
from streamer.jit import Record, Records, inline, lean_kernel, prefetch, step
from streamer.ticks import EARLIEST_NS, LATEST_NS, Drop, Floats, Ints

_SPARE_TICKS = 16
_FETCH_AHEAD, _TICK_BYTES = 24, TICK.itemsize


class Columns(NamedTuple):
    """A batch as the kernels take it. An absent column is empty."""

    code: NDArray[np.int32]
    time_ns: Ints
    price: Floats
    bid: Floats
    ask: Floats
    id_hash: NDArray[np.uint64]
    contract: NDArray[np.uint32]
    kind: NDArray[np.int8]
    """Where not 0, the row's `Kind` is already decided."""


class Lists(NamedTuple):
    """Scratch, as long as the table of symbols."""

    active: Ints
    places: Ints
    """By symbol: its rows in the batch, and then where the next goes. Zero between calls."""


@lean_kernel
def enqueue(
    symbols: Records, queue: Records, free_at: int, symbol_of: Ints, batch: Columns, lists: Lists
) -> tuple[int, int]:
    """Queue the rows whose code has a symbol, and list those symbols in `lists.active`.

    Returns how many were listed and where the queue's free space now starts; or, if that space is
    too small, -1 and how much is needed, with nothing queued.
    """
    listed, places = 0, lists.places
    for code in batch.code:
        index = symbol_of[np.uint32(code)]
        if index >= 0:
            if places[np.uint64(index)] == 0:
                lists.active[listed] = index
                listed += 1
            places[np.uint64(index)] += 1
    active = lists.active[:listed]

    needed, fits = 0, True
    for index in active:
        symbol, incoming = symbols[index], places[index]
        size = _slot_size(symbol, incoming)
        needed += size
        if symbol.arrived + incoming > symbol.slot_end:
            if _has_room(symbol, incoming):
                _move(symbol, queue, queue, symbol.slot_start, symbol.slot_end)
            elif free_at + size <= len(queue):
                _move(symbol, queue, queue, free_at, free_at + size)
                free_at += size
            else:
                fits = False
        places[index] = symbol.arrived
    if fits and listed:
        _scatter(symbols, queue, symbol_of, batch, places)
    for index in active:
        symbols[index].arrived, places[index] = places[index], 0
    return (listed, free_at) if fits else (-1, needed)


@inline
def _scatter(
    symbols: Records, queue: Records, symbol_of: Ints, batch: Columns, places: Ints
) -> None:
    is_plain = len(batch.bid) + len(batch.id_hash) + len(batch.contract) + len(batch.kind) == 0
    rows = len(batch.code)
    for row in range(rows):
        coming = symbol_of[np.uint32(batch.code[np.uint64(min(row + _FETCH_AHEAD, rows - 1))])]
        prefetch(queue, (places[np.uint64(max(coming, 0))] + 1) * _TICK_BYTES - 1)
        index = symbol_of[np.uint32(batch.code[row])]
        if index >= 0:
            tick = queue[np.uint64(places[np.uint64(index)])]
            places[np.uint64(index)] += 1
            time_ns, price = batch.time_ns[row], batch.price[row]
            tick.time_ns, tick.price, tick.ask, tick.id_hash, tick.contract = (
                time_ns,
                price,
                0.0,
                0,
                0,
            )
            tick.kind = Kind.TRADE.value if _is_price(price) else -Drop.BAD_PRICE.value
            if not is_plain:
                _add_details(tick, symbols[np.uint64(index)], batch, row)
            if not EARLIEST_NS <= time_ns < LATEST_NS and tick.kind > 0:
                tick.kind = -Drop.MALFORMED.value


@lean_kernel
def repack(symbols: Records, old: Records, new: Records) -> int:
    """Move all waiting ticks to a new array, with no space between them. Returns their number."""
    free_at = 0
    for index in range(len(symbols)):
        size = _waiting(symbols[index])
        _move(symbols[index], old, new, free_at, free_at + size)
        free_at += size
    return free_at


@inline
def _waiting(symbol: Record) -> int:
    return (
        (symbol.screened - symbol.judged)
        + (symbol.ordered - symbol.released)
        + (symbol.arrived - symbol.admitted)
    )


@inline
def _slot_size(symbol: Record, incoming: int) -> int:
    """Room for the waiting ticks twice over keeps the cost of moving them constant per tick."""
    return 2 * _waiting(symbol) + incoming * 5 // 4 + _SPARE_TICKS


@inline
def _has_room(symbol: Record, incoming: int) -> bool:
    return _waiting(symbol) * 3 // 2 + incoming <= symbol.slot_end - symbol.slot_start


@step
def _move(symbol: Record, old: Records, new: Records, start: int, end: int) -> None:
    screened = _copy(old, symbol.judged, symbol.screened, new, start)
    ordered = _copy(old, symbol.released, symbol.ordered, new, screened)
    symbol.arrived = _copy(old, symbol.admitted, symbol.arrived, new, ordered)
    symbol.judged, symbol.screened, symbol.released = start, screened, screened
    symbol.ordered, symbol.admitted = ordered, ordered
    symbol.slot_start, symbol.slot_end = start, end


@inline
def _copy(old: Records, start: int, end: int, new: Records, to: int) -> int:
    for i in range(end - start):
        new[to + i] = old[start + i]
    return to + end - start


@inline
def _is_price(price: float) -> bool:
    return 1e-150 < price < 1e150


@inline
def _add_details(tick: Record, symbol: Record, batch: Columns, row: int) -> None:
    if len(batch.id_hash):
        tick.id_hash = batch.id_hash[row]
    if len(batch.contract):
        tick.contract = batch.contract[row]
    if len(batch.kind) and batch.kind[row] != 0:
        tick.kind = batch.kind[row]
        if tick.kind > 0:
            tick.ask = batch.ask[row]
    elif len(batch.bid):
        bid, ask = batch.bid[row], batch.ask[row]
        has_quote = not (math.isnan(bid) and math.isnan(ask))
        if has_quote and (tick.kind != Kind.TRADE or symbol.wanted == Kind.QUOTE):
            is_sound = (math.isnan(bid) or _is_price(bid)) and (math.isnan(ask) or _is_price(ask))
            tick.price, tick.ask = bid, ask
            tick.kind = Kind.QUOTE.value if is_sound and not bid > ask else -Drop.BAD_PRICE.value
    symbol.has_other_kinds |= tick.kind > Kind.TRADE
    symbol.has_details |= tick.kind >= Kind.BAR or tick.contract != 0
