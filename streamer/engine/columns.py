"""Brings ticks, bars and a caller's plain arrays to the one form that the kernels take."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamer.engine.calendar import Calendar
from streamer.engine.inbox import Columns
from streamer.engine.state import Kind
from streamer.errors import InputError
from streamer.ticks import EARLIEST_NS, LATEST_NS, Bars, Drop, Ints, Labels, Ticks


def contract_hash(name: str) -> int:
    return (zlib.crc32(name.encode(errors="replace")) or 1) if name else 0


def ticks_from_arrays(symbol: str | ArrayLike, time: ArrayLike, price: ArrayLike) -> Ticks:
    try:
        prices = np.atleast_1d(np.asarray(price, np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"Prices must be numbers: {error}.") from None
    time_ns = _time_ns(time)
    labels = Labels.repeat(symbol, len(prices)) if isinstance(symbol, str) else _labels(symbol)
    if not labels.codes.shape == time_ns.shape == prices.shape == (len(prices),):
        shapes = f"{labels.codes.shape}, {time_ns.shape} and {prices.shape}"
        raise InputError(
            f"symbol, time and price have the shapes {shapes}. Give one of each a tick."
        )
    return Ticks(labels, time_ns, prices)


def _labels(symbols: Any) -> Labels:
    import pandas

    categorical = getattr(symbols, "cat", symbols)
    if hasattr(categorical, "categories"):
        codes, names = categorical.codes, categorical.categories
    elif isinstance(symbols, np.ndarray) and symbols.dtype.kind == "U" and symbols.ndim == 1:
        # pandas would make an object of each, so we give it a 64-bit hash of the letters.
        letters = np.ascontiguousarray(symbols).view(np.uint32).reshape(-1, symbols.itemsize // 4)
        factors = np.random.default_rng(0).integers(0, 2**64, letters.shape[1], np.uint64)
        codes, hashes = pandas.factorize(np.einsum("ij,j->i", letters, factors))
        rows = np.empty(len(hashes), np.int64)
        rows[codes] = np.arange(len(codes))
        names = symbols[rows].tolist()
    else:
        codes, names = pandas.factorize(pandas.Series(symbols))
    names = [str(name) if isinstance(name, str | int | np.integer) else "" for name in names]
    return Labels(names, np.asarray(codes, np.int32))


def _time_ns(time: Any) -> Ints:
    if getattr(getattr(time, "dtype", None), "tz", None):  # pandas, with a zone
        time = time.to_numpy("datetime64[ns]")
    times = np.atleast_1d(np.asarray(time))
    if times.dtype.kind == "M":
        return times.astype("datetime64[ns]", copy=False).view(np.int64)
    if times.size == 0 or (
        times.dtype.kind in "iu" and (times.max() >= 10**16 or times.min() <= -(10**16))
    ):
        return times.astype(np.int64, copy=False)
    raise InputError(
        "Times must be datetime64 values in UTC, or integer nanoseconds since 1970. Convert "
        "others first, for example with times.astype('datetime64[ms]')."
    )


def tick_columns(ticks: Ticks, excluded: NDArray[np.bool_] | None) -> Columns:
    """`excluded` marks the ticks whose condition is not wanted."""
    kind = None if ticks.refused is None else -ticks.refused.astype(np.int8)
    if excluded is not None:
        by_condition = np.where(excluded, -Drop.CONDITION, 0)
        kind = by_condition if kind is None else np.where(kind, kind, by_condition)
    price, bid, ask = ticks.price, ticks.bid, ticks.ask
    if price is None or (bid is None) != (ask is None):
        absent = np.full(len(ticks), np.nan)
        price = absent if price is None else price
        if bid is not None or ask is not None:
            bid, ask = (absent if side is None else side for side in (bid, ask))
    contract = _contract_hashes(ticks.contract)
    return _columns(
        ticks.symbol.codes, ticks.time_ns, price, bid, ask, ticks.id_hash, contract, kind
    )


def bar_columns(bars: Bars, calendar_of: Callable[[int], Calendar | None]) -> Columns:
    """Each bar as four prices at its last instant, so that it lies in the interval it covers."""
    prices = np.column_stack([bars.open, bars.high, bars.low, bars.close])
    kind = np.tile(np.array([Kind.BAR_PART] * 3 + [Kind.BAR], np.int8), (len(bars), 1))
    refused = np.where(((prices > 1e-150) & (prices < 1e150)).all(axis=1), 0, Drop.BAD_PRICE)
    refused[(bars.time_ns < EARLIEST_NS) | (bars.time_ns + bars.width_ns >= LATEST_NS)] = (
        Drop.MALFORMED
    )
    if bars.refused is not None:
        refused = np.where(bars.refused, bars.refused, refused)
    kind[refused > 0, 3] = -refused[refused > 0]
    used = ((refused == 0)[:, None] | (np.arange(4) == 3)).ravel()

    time_ns = bars.time_ns + bars.width_ns - 1
    for code in np.unique(bars.symbol.codes).tolist():
        if calendar := calendar_of(code):
            rows = np.flatnonzero((bars.symbol.codes == code) & (refused == 0))
            time_ns[rows] = _cut_at_closes(bars.time_ns[rows], time_ns[rows], calendar)

    def spread(column: NDArray[Any] | None) -> NDArray[Any] | None:
        return None if column is None else np.repeat(column, 4)[used]

    width_ns = np.full(used.sum(), float(bars.width_ns))
    contract = spread(_contract_hashes(bars.contract))
    codes, prices, kind = spread(bars.symbol.codes), prices.ravel()[used], kind.ravel()[used]
    return _columns(codes, spread(time_ns), prices, None, width_ns, None, contract, kind)


def has_repeats(symbol_of: Ints) -> bool:
    """Whether two codes have one symbol, as the names 1 and "1" do."""
    ordered = np.sort(symbol_of[symbol_of >= 0])
    return bool((ordered[1:] == ordered[:-1]).any())


def with_one_code_a_symbol(symbol_of: Ints, columns: Columns) -> tuple[Ints, Columns]:
    symbols, codes = np.unique(symbol_of, return_inverse=True)
    return symbols, columns._replace(code=frozen(codes[columns.code], np.int32))


def _cut_at_closes(start_ns: Ints, last_ns: Ints, calendar: Calendar) -> Ints:
    """A bar that runs over a close or into a break, such as the last hourly one, ends there."""
    day_ns = 86_400 * 10**9
    ends = {LATEST_NS}
    for day in np.unique(start_ns // day_ns).tolist():
        for session in (calendar.at(day * day_ns), calendar.at((day + 1) * day_ns)):
            ends |= {session.break_start_ns, session.close_ns}
    ends_ns = np.array(sorted(ends))
    return np.minimum(last_ns, ends_ns[np.searchsorted(ends_ns, start_ns, "right")] - 1)


def _contract_hashes(contract: Labels | None) -> NDArray[np.uint32] | None:
    if contract is None:
        return None
    return np.array([*map(contract_hash, contract.names), 0], np.uint32)[contract.codes]


_TYPES = (np.int32, np.int64, np.float64, np.float64, np.float64, np.uint64, np.uint32, np.int8)


def frozen(column: Any, dtype: Any) -> NDArray[Any]:
    """Read-only like the columns of Arrow, as numba compiles anew for any other kind of array."""
    view = np.require(np.asarray(column), dtype, ["C", "A"]).view()
    view.flags.writeable = False
    return view


_ABSENT = [frozen([], dtype) for dtype in _TYPES]


def _columns(*columns: NDArray[Any] | None) -> Columns:
    return Columns._make(
        absent if column is None else frozen(column, dtype)
        for column, dtype, absent in zip(columns, _TYPES, _ABSENT, strict=True)
    )
