"""Times from a column of any type, and the zones of those that carry none."""

import re
from array import array
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from streamer.sources.columns import arrays
from streamer.sources.columns.arrays import Array, Column
from streamer.sources.columns.spellings import (
    NO_TIME,
    Times,
    float_epochs,
    read_spellings,
    whole_epochs,
)
from streamer.ticks import DAY_NS, LATEST_NS, SECOND_NS, Ints, Labels

_ISO = re.compile(
    rb"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(Z|[-+]\d\d(?::?\d\d)?)?)?"
)
_WHOLE_EPOCH = re.compile(rb"1\d{9}(?:\d{3}){0,3}")
_UNIT_NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_CHANGE_GRID_NS = 900 * SECOND_NS  # clocks change on a quarter of an hour


def native_type(example: bytes) -> Any:
    """The Arrow type that reads times spelled like this one, or None. It is the quickest way."""
    if match := _ISO.fullmatch(example):
        return pa.timestamp("ns", "UTC" if match[1] else None)
    return pa.int64() if _WHOLE_EPOCH.fullmatch(example) else None


def to_times(column: Column, date_order: str | None) -> Times:
    if isinstance(column, list):
        return _of_values(column, date_order)
    kind = column.type
    if pa.types.is_date(kind):
        is_days = kind == pa.date32()
        values = arrays.to_numpy(column, np.int32 if is_days else np.int64, -(2**31))
        return _of_counts(values, DAY_NS if is_days else 10**6, column, is_local=True)
    if pa.types.is_timestamp(kind):
        values = arrays.to_numpy(column, np.int64, NO_TIME)
        return _of_counts(values, _UNIT_NS[kind.unit], column, is_local=kind.tz is None)
    if kind == pa.int64():
        return _of_integers(arrays.to_numpy(column, np.int64, 0), date_order)
    if kind == pa.float64():
        return Times.of(float_epochs(arrays.to_numpy(column, np.float64, 0)), is_local=False)
    text = arrays.as_text(column)
    if len(text) and (native := native_type(arrays.to_bytes(text[:1])[0])):
        with suppress(pa.ArrowInvalid):
            if native != pa.int64():
                return to_times(text.cast(native), date_order)
    return read_spellings(text, date_order)


def _of_counts(values: Ints, unit_ns: int, column: Array, *, is_local: bool) -> Times:
    if unit_ns > 1:
        limit = LATEST_NS // unit_ns + 1
        values = np.clip(values.astype(np.int64), -limit, limit) * unit_ns
    if column.null_count:
        values = np.where(arrays.is_present(column), values, NO_TIME)
    return Times.of(values, is_local=is_local)


def _of_integers(values: Ints, date_order: str | None) -> Times:
    """A number that is no epoch may be a date, as 20240311093012 is."""
    times = Times(whole_epochs(values), np.zeros(len(values), bool))
    if len(values) and times.ns.min() == NO_TIME:
        rows = times.ns == NO_TIME
        text = arrays.as_text(arrays.from_numpy(values[rows]))
        times.ns[rows], times.is_local[rows] = read_spellings(text, date_order)
    return times


def _of_values(values: list[Any], date_order: str | None) -> Times:
    with suppress(TypeError, OverflowError, IndexError):
        if isinstance(values[0], str):
            return to_times(arrays.from_texts(values), date_order)
        return _of_integers(np.frombuffer(array("q", values), np.int64), date_order)
    is_float = np.array([type(value) is float for value in values], bool)
    times = Times(np.full(len(values), NO_TIME), np.zeros(len(values), bool))
    times.ns[is_float] = float_epochs(np.array([each for each in values if type(each) is float]))
    if others := [str(each) for each in values if type(each) is not float]:
        times.ns[~is_float], times.is_local[~is_float] = to_times(others, date_order)
    return times


def to_utc(times: Times, symbol: Labels, zone_of: Callable[[str], str]) -> Ints:
    """Place each wall-clock reading in its symbol's zone. A repeated hour is taken as the first."""
    if not times.is_local.any():
        return times.ns
    ns = times.ns.copy()
    for zone, rows in rows_by_zone(times.is_local & (ns != NO_TIME), symbol, zone_of).items():
        ns[rows] -= utc_offsets(ns[rows], zone)
    return ns


def rows_by_zone(
    chosen: arrays.Mask, symbol: Labels, zone_of: Callable[[str], str]
) -> dict[str, arrays.Mask]:
    zones = [zone_of(name) for name in symbol.names]
    chosen = chosen & (symbol.codes >= 0)
    return {
        zone: chosen & np.array([each == zone for each in zones]).take(symbol.codes, mode="clip")
        for zone in set(zones)
    }


def utc_offsets(wall_ns: Ints, zone: str, fold: int = 0) -> Ints:
    """How far the zone's clocks are ahead of UTC when they show these readings."""
    quarters = wall_ns // _CHANGE_GRID_NS
    starts = np.flatnonzero(np.diff(quarters, prepend=NO_TIME // 2))
    distinct, which = np.unique(quarters[starts], return_inverse=True)
    epoch = datetime(1970, 1, 1, tzinfo=ZoneInfo(zone))
    moments = (epoch + timedelta(minutes=15 * quarter) for quarter in distinct.tolist())
    offsets = [moment.replace(fold=fold).utcoffset() or timedelta() for moment in moments]
    offsets_ns = np.array([int(offset.total_seconds()) for offset in offsets], np.int64) * SECOND_NS
    return np.repeat(offsets_ns[which], np.diff(starts, append=len(quarters)))
