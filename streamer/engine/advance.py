"""The compiled path from queued ticks to readings: order, screen, clean, accumulate."""

import numpy as np
from numpy.typing import NDArray

from streamer.engine.cleaning import clean
from streamer.engine.intervals import Workspace, accumulate, take_closing_reading
from streamer.engine.ordering import Rules, admit
from streamer.engine.screening import screen
from streamer.engine.state import NEVER
from streamer.jit import Records, inline, lean_kernel, prefetch
from streamer.measures.layout import Layout
from streamer.measures.run import Schedule
from streamer.measures.state import Accumulator, Bank
from streamer.ticks import Ints

EVENT = np.dtype([("symbol", "i8"), ("is_closing", "i8"), ("is_late", "i8"), ("row", "i8")])
"""A symbol that needs Python: its session is over, or a tick came for a published one.

`row` is the closing reading, or -1 if there is none.
"""


@lean_kernel
def advance(
    active: Ints,
    symbols: Records,
    queue: Records,
    ids: NDArray[np.uint64],
    bank: Bank,
    layout: Layout,
    rules: Rules,
    schedule: Schedule,
    work: Workspace,
    events: Records,
) -> tuple[int, int]:
    """Take each active symbol as far as it can go, but not past the end of its session.

    Stops early if the readings might not fit. Returns the number of symbols done, and of events.
    """
    event_count = 0
    for done in range(len(active)):
        index = active[done]
        if done + 1 < len(active):
            _fetch(active[done + 1], symbols, bank)
        symbol = symbols[index]
        if symbol.waits:
            continue
        own = Accumulator(
            bank.days[index],
            bank.grids[index],
            bank.subsamples[index],
            bank.pools[index],
            bank.blind[index],
        )
        most_rows = min(symbol.arrived - symbol.judged, own.day.length_s // schedule.interval_s) + 2
        if work.row_count[0] + most_rows > len(work.rows.symbol):
            return done, event_count

        late_ns = symbol.late_ns
        admit(symbol, queue, ids[index], rules, work.totals)
        screen(symbol, queue, rules, work.totals)
        kept_from = symbol.judged
        kept = queue[kept_from : clean(symbol, queue, work.run.cells.prices, work.totals)]
        decided_ns = symbol.watermark_ns
        if symbol.judged < symbol.screened:
            decided_ns = min(decided_ns, queue[symbol.judged].time_ns)
        accumulate(symbol, index, own, kept, layout, schedule, work, decided_ns)

        is_closing = symbol.watermark_ns > symbol.last_ns
        if is_closing or symbol.late_ns != late_ns:
            event = events[event_count]
            event_count += 1
            event.symbol, event.is_closing, event.row = index, is_closing, -1
            event.is_late = symbol.late_ns != late_ns
            if is_closing and own.day.prices:
                event.row = work.row_count[0]
                take_closing_reading(symbol, index, own, queue, layout, work)
        if not is_closing or symbol.force_ns <= symbol.last_ns:
            symbol.force_ns = NEVER
    return len(active), event_count


@inline
def _fetch(index: int, symbols: Records, bank: Bank) -> None:
    """The state of thousands of symbols does not stay in the cache from one batch to the next."""
    _fetch_row(symbols, index)
    _fetch_row(bank.days, index)
    _fetch_row(bank.grids, index)
    _fetch_row(bank.subsamples, index)
    _fetch_row(bank.blind, index)


@inline
def _fetch_row(table: Records, index: int) -> None:
    size = table.strides[0]
    for offset in range(index * size, index * size + min(size, 2048) + 63, 64):
        prefetch(table, offset)
