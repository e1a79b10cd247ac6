"""Sorts a batch by symbol, so that each later stage runs on contiguous ticks."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.engine.state import TICK, Kind
from streamer.jit import Record, Records, inline, lean_kernel, prefetch
from streamer.ticks import EARLIEST_NS, LATEST_NS, Drop, Floats, Ints

BARE_TICK = np.dtype([("price", "f8"), ("time_ns", "i8")])

_FETCH_AHEAD = 24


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


class Inbox(NamedTuple):
    """A batch, symbol after symbol. Mere times and prices go in `bare`, and `whole` is then empty."""

    bare: Records
    whole: Records
    starts: Ints
    """By symbol: where the ticks lie that it has yet to take."""
    ends: Ints

    @classmethod
    def empty(cls, symbols: int) -> "Inbox":
        return cls(np.empty(0, BARE_TICK), np.empty(0, TICK), *np.zeros((2, symbols), np.int64))

    def with_room_for(self, batch: Columns) -> "Inbox":
        rows, bare, whole = len(batch.code), self.bare, self.whole
        if any(map(len, (batch.bid, batch.id_hash, batch.contract, batch.kind))):
            whole = whole if len(whole) >= rows else np.empty(rows, TICK)
        else:
            bare = bare if len(bare) >= rows else np.empty(rows, BARE_TICK)
            whole = whole[:0]
        return Inbox(bare, whole, self.starts, self.ends)


@lean_kernel
def sort(symbols: Records, symbol_of: Ints, batch: Columns, inbox: Inbox, active: Ints) -> int:
    """Put in the rows whose code has a symbol. Lists those symbols, and returns their number."""
    listed, starts, ends = 0, inbox.starts, inbox.ends
    for index in symbol_of:
        if index >= 0:
            starts[index] = ends[index] = 0
    for code in batch.code:
        index = symbol_of[np.uint32(code)]
        if index >= 0:
            if ends[np.uint64(index)] == 0:
                active[listed] = index
                listed += 1
            ends[np.uint64(index)] += 1
    at = 0
    for index in active[:listed]:
        starts[index], ends[index], at = at, at, at + ends[index]

    if len(inbox.whole):
        for row in range(len(batch.code)):
            index = symbol_of[np.uint32(batch.code[row])]
            if index >= 0:
                tick = inbox.whole[_next_place(inbox.whole, ends, symbol_of, batch, row)]
                _read_row(tick, symbols[np.uint64(index)], batch, row)
    else:
        for row in range(len(batch.code)):
            if symbol_of[np.uint32(batch.code[row])] >= 0:
                bare = inbox.bare[_next_place(inbox.bare, ends, symbol_of, batch, row)]
                bare.time_ns, bare.price = batch.time_ns[row], batch.price[row]
    return listed


@inline
def take(inbox: Inbox, index: int, ticks: Records) -> None:
    """Fill `ticks` with the symbol's next ones."""
    start = inbox.starts[index]
    inbox.starts[index] += len(ticks)
    if len(inbox.whole):
        for at in range(len(ticks)):
            ticks[at] = inbox.whole[np.uint64(start + at)]
        return
    for at in range(len(ticks)):
        bare = inbox.bare[np.uint64(start + at)]
        _set_trade(ticks[at], bare.time_ns, bare.price)
        _check_time(ticks[at])


@inline
def _next_place(ticks: Records, ends: Ints, symbol_of: Ints, batch: Columns, row: int) -> np.uint64:
    """The processor cannot foresee so many streams of writes, so we tell it of a later one."""
    if row + _FETCH_AHEAD < len(batch.code):
        coming = symbol_of[np.uint32(batch.code[row + _FETCH_AHEAD])]
        prefetch(ticks, (ends[np.uint64(max(coming, 0))] + 1) * ticks.itemsize)
    index = np.uint64(symbol_of[np.uint32(batch.code[row])])
    ends[index] += 1
    return np.uint64(ends[index] - 1)


@inline
def _set_trade(tick: Record, time_ns: int, price: float) -> None:
    tick.time_ns, tick.price, tick.ask, tick.id_hash, tick.contract = time_ns, price, 0.0, 0, 0
    tick.kind = Kind.TRADE.value if _is_price(price) else -Drop.BAD_PRICE.value


@inline
def _check_time(tick: Record) -> None:
    if not EARLIEST_NS <= tick.time_ns < LATEST_NS and tick.kind > 0:
        tick.kind = -Drop.MALFORMED.value


@inline
def _is_price(price: float) -> bool:
    return 1e-150 < price < 1e150


@inline
def _read_row(tick: Record, symbol: Record, batch: Columns, row: int) -> None:
    _set_trade(tick, batch.time_ns[row], batch.price[row])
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
    _check_time(tick)
