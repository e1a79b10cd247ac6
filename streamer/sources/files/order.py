"""Checks that each symbol's rows come in the order of their times, and finds the strays."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.jit import Record, Records, inline, lean_kernel
from streamer.sources.files.conversion import Rows
from streamer.ticks import DAY_NS, SECOND_NS, Ints, Ticks

_HOUR_NS = 3600 * SECOND_NS
_STRAY_NS = 6 * _HOUR_NS
_MOST_STRAYS = 1_000_000
_NOTHING_REFUSED = np.zeros(0, np.uint8)

_PROGRESS = np.dtype(
    [
        (name, "i8")
        for name in ("rows", "newest_ns", "leap_ns", "is_leaping", "against", "needed", "wild")
    ]
)
_RECENT = np.dtype(
    [(name, "i8") for name in ("rows", "last_ns", "second_ns", "third_ns", "last_row", "first_row")]
)
_STRAY = np.dtype([(name, "i8") for name in ("row", "symbol", "time_ns", "place_ns")])


class OutOfOrder(Exception):
    """The files have to be read again with ``sort=True``."""


class _BySymbol:
    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._numbering: dict[str, int] = defaultdict(count().__next__)
        self.states: Records = np.zeros(64, dtype)

    def arguments(self, batch: Rows) -> tuple[Records, Ints, Any, Any, Any]:
        """The states, the place of each of the batch's symbols among them, and its columns."""
        places = np.array([self._numbering[name] for name in batch.symbol.names], np.int64)
        if (lacking := len(self._numbering) - len(self.states)) > 0:
            more = np.zeros(lacking + len(self.states), self.states.dtype)
            self.states = np.concatenate([self.states, more])
        refused = _NOTHING_REFUSED if batch.refused is None else batch.refused
        codes, times_ns, refused = map(_read_only, (batch.symbol.codes, batch.time_ns, refused))
        return self.states, places, codes, times_ns, refused


def _read_only(column: Any) -> NDArray[Any]:
    """Or numba would compile once for each mixture of writable columns."""
    view = np.ascontiguousarray(column).view()
    view.flags.writeable = False
    return view


class OrderCheck:
    """Raises `OutOfOrder` unless the engine can take the rows as they come and find none late."""

    def __init__(self, lateness_s: float) -> None:
        self._lateness_ns = round(lateness_s * SECOND_NS)
        self._symbols = _BySymbol(_PROGRESS)

    def add(self, batch: Rows) -> None:
        are_ticks = isinstance(batch, Ticks)
        lateness_ns = self._lateness_ns if are_ticks else 0
        is_ordered = _follow(*self._symbols.arguments(batch), lateness_ns, are_ticks)
        states = self._symbols.states
        if not is_ordered or (states["wild"] > _few(states["rows"])).any():
            raise OutOfOrder

    def finish(self) -> None:
        states = self._symbols.states
        if states["against"].any() or (states["wild"] > _a_minority(states["rows"])).any():
            raise OutOfOrder


def _few(rows: Ints) -> Ints:
    return np.maximum(5, rows // 200)


def _a_minority(rows: Ints) -> Ints:
    return np.maximum(1, rows // 10)


@lean_kernel
def _follow(
    states: Records,
    places: Ints,
    codes: NDArray[np.int32],
    times_ns: Ints,
    refused: NDArray[np.uint8],
    lateness_ns: int,
    may_be_wild: bool,
) -> bool:
    """Like the engine, take a leap for wild once enough ticks have carried on from before it."""
    for row in range(len(times_ns)):
        if len(refused) and refused[row]:
            continue
        state, time_ns = states[places[codes[row]]], times_ns[row]
        if state.is_leaping and time_ns >= state.leap_ns - lateness_ns:
            if state.against:
                return False
            state.newest_ns, state.is_leaping = state.leap_ns, False
        if state.rows == 0:
            state.newest_ns = time_ns
        state.rows += 1
        if time_ns < state.newest_ns - lateness_ns:
            return False
        if state.is_leaping:
            state.against += 1
            if state.against == 1:
                state.needed = 4 if state.leap_ns - state.newest_ns > _HOUR_NS else 2
            if state.against == state.needed:
                state.is_leaping, state.against, state.wild = False, 0, state.wild + 1
        elif may_be_wild and time_ns > state.newest_ns + lateness_ns:
            state.leap_ns, state.is_leaping = time_ns, True
            continue
        state.newest_ns = max(state.newest_ns, time_ns)
    return True


class Strays:
    """Finds lone stamps far from their symbol's neighbours, which a sort must not believe."""

    def __init__(self) -> None:
        self._symbols = _BySymbol(_RECENT)
        self._rows = 0
        self._found: list[Records] = []
        self._count = 0

    def add(self, batch: Rows, *, may_be_wild: bool) -> None:
        if may_be_wild and self._count < _MOST_STRAYS:
            found = np.empty(len(batch), _STRAY)
            count = _find_strays(*self._symbols.arguments(batch), self._rows, found)
            self._found.append(found[:count].copy())
            self._count += count
        self._rows += len(batch)

    def wild(self, batches: Iterable[Rows]) -> Records:
        """Those that are rare and would make a day of their own, given the same batches again.

        The others are taken for sound rows out of place. They come in the order of their rows.
        """
        if self._count >= _MOST_STRAYS:
            return np.zeros(0, _STRAY)
        strays = np.concatenate([*self._found, self._last_rows()])
        symbols = strays["symbol"]
        days, which, strays_on_day = np.unique(
            _symbol_days(symbols, strays["time_ns"]), return_inverse=True, return_counts=True
        )
        rows_on_day = np.zeros(len(days), np.int64)
        for batch in batches if len(days) else ():
            _, places, codes, times_ns, refused = self._symbols.arguments(batch)
            keys = _symbol_days(places[codes], times_ns)[refused == 0 if len(refused) else ...]
            np.add.at(rows_on_day, days.searchsorted(keys[np.isin(keys, days)]), 1)
        rows = self._symbols.states["rows"][symbols]
        is_wild = (rows_on_day == strays_on_day)[which] & (strays_on_day[which] <= _few(rows))
        is_wild &= np.bincount(symbols)[symbols] <= _a_minority(rows)
        return np.sort(strays[is_wild], order="row")

    def _last_rows(self) -> Records:
        """A symbol's last row is a stray if it steps far back. Ahead, it may begin a new day."""
        is_stray = _is_stray.py_func  # type: ignore[attr-defined]
        found = [
            (last_row, symbol, last_ns, second_ns)
            for symbol, (rows, last_ns, second_ns, third_ns, last_row, _) in enumerate(
                self._symbols.states.tolist()
            )
            if rows >= 3 and last_ns < second_ns and is_stray(last_ns, second_ns, third_ns)
        ]
        return np.array(found, _STRAY)


def _symbol_days(symbols: Ints, times_ns: Ints) -> Ints:
    return symbols * 2**20 + times_ns // DAY_NS


@lean_kernel
def _find_strays(
    states: Records,
    places: Ints,
    codes: NDArray[np.int32],
    times_ns: Ints,
    refused: NDArray[np.uint8],
    first_row: int,
    found: Records,
) -> int:
    count = 0
    for row in range(len(times_ns)):
        if len(refused) and refused[row]:
            continue
        symbol, time_ns = places[codes[row]], times_ns[row]
        state = states[symbol]
        last_ns, second_ns = state.last_ns, state.second_ns
        if state.rows >= 2 and _is_stray(last_ns, second_ns, time_ns):
            _note(found[count], state.last_row, symbol, last_ns, second_ns)
            count += 1
        elif state.rows == 2 and second_ns > last_ns and _is_stray(second_ns, last_ns, time_ns):
            _note(found[count], state.first_row, symbol, second_ns, last_ns)
            count += 1
        if state.rows == 0:
            state.first_row = first_row + row
        state.last_ns, state.second_ns, state.third_ns = time_ns, last_ns, second_ns
        state.last_row, state.rows = first_row + row, state.rows + 1
    return count


@inline
def _is_stray(time_ns: int, one_ns: int, other_ns: int) -> bool:
    """Far from two neighbours that are, by comparison, near each other."""
    distance_ns = min(abs(time_ns - one_ns), abs(time_ns - other_ns))
    return distance_ns > _STRAY_NS and distance_ns // 4 > abs(one_ns - other_ns)


@inline
def _note(stray: Record, row: int, symbol: int, time_ns: int, place_ns: int) -> None:
    stray.row, stray.symbol, stray.time_ns, stray.place_ns = row, symbol, time_ns, place_ns


def runs_backwards(batch: Rows) -> bool:
    """Whether the first rows of a file come newest first."""
    sample = batch.take(slice(50_000))
    if sample.refused is not None:
        sample = sample.take(sample.refused == 0)
    if not (np.diff(sample.time_ns) < 0).any():
        return False
    order = np.argsort(sample.symbol.codes, kind="stable")
    steps_ns = np.diff(sample.time_ns[order])[np.diff(sample.symbol.codes[order]) == 0]
    return bool(np.sum(steps_ns < 0) > 3 * np.sum(steps_ns > 0))
