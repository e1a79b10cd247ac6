"""Builds daily rows from a file's columns."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer.measures.catalogue import is_measure
from streamer.messages import FLAGS, PROFILE_BINS, Profile
from streamer.sources.columns import arrays
from streamer.sources.columns.arrays import Column
from streamer.sources.columns.numbers import to_numbers
from streamer.ticks import DAY_NS, DailyRow, Drop, Ints, Labels, Rows

EVIDENCE = ("volume", "adjusted_close")
"""Columns that only help to judge a row, so that a broken cell in them does not break it."""

_BROKEN: Any = object()
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True, slots=True)
class Days(Rows):
    """Daily rows in the form of a batch, so that they can be ordered like one."""

    rows: NDArray[np.object_]
    refused: NDArray[np.uint8] | None = None


def _flags(text: str) -> list[str]:
    flags = re.findall(r"\w+", text.lower())
    if flags in (["na"], ["nan"], ["none"], ["null"]):
        return []
    return flags if set(flags) <= set(FLAGS) else _BROKEN


def _profile(text: str) -> Profile | None:
    profile = msgspec.json.decode(text or "null", type=Profile | None)
    is_whole = profile is None or len(profile.rv) == len(profile.rr) == PROFILE_BINS
    return profile if is_whole else _BROKEN


_TEXT_PARSERS: dict[str, Callable[[str], Any]] = {
    "flags": _flags,
    "dropped": lambda text: msgspec.json.decode(text or "{}", type=dict[str, int]),
    "profile": _profile,
    "contract": lambda text: text or None,
    "not_measured": str.split,
}


def is_number(role: str) -> bool:
    return role not in _TEXT_PARSERS


def build_days(
    columns: Mapping[str, Column], symbol: Labels, day_ns: Ints, decimal: str | None
) -> tuple[NDArray[np.object_], NDArray[np.uint8]]:
    """A `DailyRow` for each row with a symbol and a close, and for the others a `Drop`."""
    cells = {
        role: _numbers(column, decimal) if is_number(role) else _texts(column, _TEXT_PARSERS[role])
        for role, column in columns.items()
        if role not in EVIDENCE
    }
    volumes, adjusted_closes = (
        _evidence(columns.get(role), len(day_ns), decimal) for role in EVIDENCE
    )
    measures = [role for role in cells if is_measure(role)]
    rows = np.full(len(day_ns), None, object)
    refused = np.zeros(len(day_ns), np.uint8)
    days = (day_ns // DAY_NS).tolist()
    for at, (code, *values) in enumerate(zip(symbol.codes.tolist(), *cells.values(), strict=True)):
        stated = dict(zip(cells, values, strict=True))
        close = stated.pop("close")
        if code < 0 or _BROKEN in values:
            refused[at] = Drop.MALFORMED
        elif close is None or close <= 0:
            refused[at] = Drop.BAD_PRICE
        else:
            measured = {name: stated.pop(name) for name in measures}
            for name in stated.pop("not_measured", ()):
                measured.pop(name, None)
            session = _EPOCH + timedelta(days[at])
            rows[at] = DailyRow(
                symbol.names[code],
                session,
                close,
                measured,
                _tidied(stated),
                volumes[at],
                adjusted_closes[at] or None,
            )
    return rows, refused


def _tidied(stated: dict[str, Any]) -> dict[str, Any]:
    if "return" in stated:
        stated["return_"] = stated.pop("return")
    for name in ("ticks", "revision"):
        if stated.get(name) is not None:
            stated[name] = min(max(int(stated[name]), 0), 2**53)
    for name in ("open", "high", "low"):
        if stated.get(name) is not None and stated[name] <= 0:
            stated[name] = None  # some vendors write 0 for unknown
    for name in ("session_minutes", "observed_minutes", "revision"):
        if name in stated and stated[name] is None:
            del stated[name]
    return stated


def _numbers(column: Column, decimal: str | None) -> list[Any]:
    values, is_broken = to_numbers(column, decimal)
    cells = values.astype(object)
    cells[~np.isfinite(values)] = None
    if is_broken is not None:
        cells[is_broken] = _BROKEN
    return cells.tolist()


def _evidence(column: Column | None, rows: int, decimal: str | None) -> list[float | None]:
    cells = [None] * rows if column is None else _numbers(column, decimal or "point")
    return [cell if type(cell) is float and cell >= 0 else None for cell in cells]


def _texts(column: Column, parse: Callable[[str], Any]) -> list[Any]:
    def parsed(cell: bytes) -> Any:
        try:
            return parse(arrays.decoded(cell).strip())
        except (msgspec.MsgspecError, RecursionError):
            return _BROKEN

    return list(map(cache(parsed), arrays.to_bytes(arrays.as_text(column))))
