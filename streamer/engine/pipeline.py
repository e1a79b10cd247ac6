"""Owns the arrays of the compiled tick path, and grows them as symbols and ticks come."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.engine.advance import EVENT, advance
from streamer.engine.calendar import Calendar, Session
from streamer.engine.intervals import Workspace
from streamer.engine.ordering import Rules, read_clocks
from streamer.engine.queue import Columns, enqueue, repack
from streamer.engine.state import DAY_FIELDS, EARLY_RELEASES, ID_MEMORY, NEVER, ROW, SYMBOL, TICK
from streamer.jit import Records
from streamer.measures.layout import lay_out
from streamer.measures.state import CELL, GRID, Bank
from streamer.ticks import SECOND_NS, Floats, Ints

_RUN_TICKS = 1024
_LONGEST_SESSION_S = 26 * 3600
_DAY_FIELDS_AT = SYMBOL.fields[DAY_FIELDS[0][0]][1]  # type: ignore[index]
_NEW_SYMBOL = np.zeros((), SYMBOL)
for _name in (
    *("newest_ns", "watermark_ns", "force_ns", "published_ns", "late_ns"),
    *("open_ns", "close_ns", "last_ns", "next_open_ns", "gap_from_ns", "gap_to_ns"),
):
    _NEW_SYMBOL[_name] = NEVER


class Progress(NamedTuple):
    """What one call of the kernel gave. The arrays are reused by the next."""

    rows: Records
    values: Floats
    events: list[tuple[int, int, int, int]]


class Pipeline:
    def __init__(self, measures: Sequence[str], rules: Rules) -> None:
        self.rules = rules
        self.layout = lay_out(measures)
        self.count = 0
        self.symbols: Records = np.zeros(0, SYMBOL)
        self.ids = np.zeros((0, ID_MEMORY), np.uint64)
        self.bank = Bank.empty(self.layout, 0)
        self.queue: Records = np.empty(0, TICK)
        self.free_at = 0
        self.totals: Ints = np.zeros(EARLY_RELEASES + 1, np.int64)
        self._events = np.empty(0, EVENT)
        rows = max(4096, _LONGEST_SESSION_S // rules.interval_s + 2)
        self._work = Workspace(
            seconds=np.empty(_RUN_TICKS, np.int64),
            log_prices=np.ones(_RUN_TICKS),
            cells=np.empty(_RUN_TICKS, CELL),
            closed_grids=np.empty(len(self.layout.grids), GRID),
            rows=np.empty(rows, ROW),
            values=np.empty((rows, len(measures))),
            row_count=np.zeros(1, np.int64),
            totals=self.totals,
        )

    def add_symbol(self) -> int:
        if self.count == len(self.symbols):
            self.reserve(4 * self.count + 16)
        self.symbols[self.count] = _NEW_SYMBOL
        self.count += 1
        return self.count - 1

    def reserve(self, symbols: int) -> None:
        with_ids = np.flatnonzero(self.symbols["ids_seen"])
        ids = np.zeros((symbols, ID_MEMORY), np.uint64)  # rows cost nothing until they are used
        ids[with_ids] = self.ids[with_ids]
        self.symbols, self.ids = grown(self.symbols, symbols), ids
        old, self.bank = self.bank, Bank.empty(self.layout, symbols)
        for table, old_table in zip(self.bank, old, strict=True):
            table[: self.count] = old_table[: self.count]
        self._events = np.empty(symbols, EVENT)

    def enqueue(self, symbol_of: Ints, batch: Columns) -> Ints:
        """Queue a batch, and return the symbols in it."""
        active = np.empty(len(symbol_of), np.int64)
        while True:
            listed, at = enqueue(self.symbols, self.queue, self.free_at, symbol_of, batch, active)
            if listed >= 0:
                self.free_at = at
                return active[:listed]
            waiting = self.waiting_ticks()
            self.repack(waiting + 3 * (2 * waiting + 2 * len(batch.code) + at) // 2)

    def repack(self, size: int) -> None:
        queue = np.empty(size, TICK)
        self.free_at = repack(self.symbols, self.queue, queue)
        self.queue = queue

    def waiting_ticks(self) -> int:
        lanes = (("judged", "screened"), ("released", "ordered"), ("admitted", "arrived"))
        return sum(int((self.symbols[end] - self.symbols[start]).sum()) for start, end in lanes)

    def advance(self, active: Ints, *, has_more: bool) -> Iterator[Progress]:
        """If the caller `has_more` ticks at hand, readings may wait for its next call."""
        work = self._work
        while True:
            state = (self.symbols, self.queue, self.ids, self.bank)
            done, events = advance(active, *state, self.layout, self.rules, work, self._events)
            active, rows = active[done:], work.row_count[0]
            if events or len(active) or not has_more:
                work.row_count[0] = 0
                yield Progress(work.rows[:rows], work.values[:rows], self._events[:events].tolist())
            if not len(active):
                return

    def next_time_ns(self, index: int) -> int:
        """The earliest time that a tick which has not been released yet can have."""
        symbol = self.symbols[index]
        if symbol["released"] == symbol["ordered"]:
            return int(symbol["watermark_ns"])
        return int(min(symbol["watermark_ns"], self.queue[symbol["released"]]["time_ns"]))

    def begin_session(self, index: int, calendar: Calendar, session: Session, pace: float) -> None:
        symbol = self.symbols[index]
        for name in ("open_ns", "break_start_ns", "break_end_ns", "close_ns"):
            symbol[name] = getattr(session, name)
        symbol["last_ns"] = calendar.last_ns(session)
        symbol["next_open_ns"] = calendar.next_open_ns(session)
        if not symbol["ticks"] or symbol["wanted"]:
            symbol["chosen"] = symbol["wanted"]
        self.symbols[index : index + 1].view(np.uint8)[_DAY_FIELDS_AT:] = 0
        self.bank.begin_day(index, session.length_ns // SECOND_NS, pace)

    def clocks_ns(self, now_ns: int) -> Ints:
        clocks_ns = np.empty(self.count, np.int64)
        read_clocks(self.symbols[: self.count], self.queue, now_ns, clocks_ns)
        return clocks_ns


def grown(table: NDArray[Any], rows: int) -> NDArray[Any]:
    larger = np.zeros((rows, *table.shape[1:]), table.dtype)
    larger[: len(table)] = table
    return larger
