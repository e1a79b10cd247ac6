"""Opens an Arrow IPC stream from a publisher who may be careless or worse.

A few bytes of Arrow can claim gigabytes, so what would expand is refused before it is read.
"""

import struct
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from streamer.sources.columns.roles import PRICES, TICK_ROLES, find_roles
from streamer.ticks import Drop

MAGIC = b"\xff\xff\xff\xff"
MAX_MESSAGES = 1024

_DICTIONARY_BATCH, _RECORD_BATCH = 2, 3
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_VIEW_TYPES = (pa.string_view(), pa.binary_view())
_MAX_EXPANSION = 64
"""Rows that share text, through a dictionary or views, may come to this many times the payload."""


class RefusedStream(Exception):
    def __init__(self, reason: Drop, why: str) -> None:
        super().__init__(why)
        self.reason = reason


def open_stream(payload: bytes) -> list[Any]:
    """The stream's record batches, validated, with just the columns that we use, named by role."""
    try:
        _check_headers(payload)
        stream = pa.ipc.open_stream(pa.py_buffer(payload))
        roles, positions, may_expand = _chosen_columns(stream.schema)
        batches, budget = [], _MAX_EXPANSION * len(payload)
        for batch in stream:
            if len(positions) != batch.num_columns or batch.schema.names != roles:
                batch = batch.select(positions).rename_columns(roles)
            batch.validate()
            budget -= 8 * batch.num_rows + batch.get_total_buffer_size()
            if budget >= 0:
                batch.validate(full=True)
                budget -= sum(_expanded_bytes(batch.column(at)) for at in may_expand)
            if budget < 0:
                raise RefusedStream(Drop.OVER_LIMIT, "it would expand far beyond its size")
            if batch.num_rows:
                batches.append(batch)
    except (pa.ArrowException, OSError, ValueError, struct.error, IndexError) as error:
        raise RefusedStream(Drop.MALFORMED, "it is not a valid Arrow stream") from error
    return batches


def _chosen_columns(schema: Any) -> tuple[list[str], list[int], list[int]]:
    choose = _choose if len(schema) <= 64 else _choose.__wrapped__
    return choose(tuple(name[:200] for name in schema.names), tuple(schema.types))


@lru_cache(maxsize=16)
def _choose(
    names: tuple[str, ...], types: tuple[Any, ...]
) -> tuple[list[str], list[int], list[int]]:
    found = {role: at for role, at in find_roles(names).items() if role in TICK_ROLES}
    if "time" not in found or found.keys().isdisjoint(PRICES):
        raise RefusedStream(Drop.MALFORMED, "it lacks a time column, or one of price, bid and ask")
    roles, may_expand = sorted(found, key=found.__getitem__), []
    for at, role in enumerate(roles):
        kind = types[found[role]]
        is_dictionary = pa.types.is_dictionary(kind)
        if not (kind in _VIEW_TYPES or _is_flat(kind.value_type if is_dictionary else kind)):
            raise RefusedStream(Drop.MALFORMED, f"its {role} column is neither text nor numbers")
        if kind in _VIEW_TYPES or (is_dictionary and role in ("time", *PRICES)):
            may_expand.append(at)
    return roles, [found[role] for role in roles], may_expand


def _is_flat(kind: Any) -> bool:
    if pa.types.is_decimal(kind):
        return abs(kind.scale) <= 38
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    return is_number or pa.types.is_timestamp(kind) or kind in (*_TEXT_TYPES, pa.null())


def _expanded_bytes(column: Any) -> int:
    if not len(column):
        return 0
    if pa.types.is_dictionary(column.type):
        return len(column) * column.dictionary.nbytes
    views = np.frombuffer(column.buffers()[1], "<u4", 4 * len(column))
    return int(views[::4].sum(dtype=np.int64))


def _check_headers(payload: bytes) -> None:
    """Walks the stream's flatbuffers (Arrow's Message.fbs), which pyarrow does not expose."""
    at = 0
    for _ in range(MAX_MESSAGES):
        if at == len(payload):
            return
        magic, size = struct.unpack_from("<4sI", payload, at)
        if magic != MAGIC:
            raise ValueError("no message starts here")
        if not size:
            return
        message = _Table(payload[at + 8 : at + 8 + size], 0)
        kind = message.number(1, "<B")
        if kind == _DICTIONARY_BATCH and message.table(2).number(2, "<B"):
            raise RefusedStream(Drop.MALFORMED, "dictionary deltas are not supported")
        if kind in (_DICTIONARY_BATCH, _RECORD_BATCH):
            batch = message.table(2) if kind == _RECORD_BATCH else message.table(2).table(1)
            if batch.position(3) or b"experimental_compression" in message.data:
                raise RefusedStream(Drop.MALFORMED, "it is compressed; send it uncompressed")
            if batch.number(0, "<Q") > len(payload):
                raise RefusedStream(Drop.OVER_LIMIT, "it claims more rows than it has bytes")
        at += 8 + size + message.number(3, "<Q")
        if at > len(payload):
            raise ValueError("the body is cut short")
    raise RefusedStream(Drop.OVER_LIMIT, f"it has over {MAX_MESSAGES} batches")


class _Table:
    """A flatbuffer table, given the place of the pointer to it."""

    def __init__(self, data: bytes, pointer: int) -> None:
        self.data = data
        self._start = pointer + struct.unpack_from("<I", data, pointer)[0]
        self._slots = self._start - struct.unpack_from("<i", data, self._start)[0]
        self._slot_count = struct.unpack_from("<H", data, self._slots)[0] // 2 - 2

    def position(self, field: int) -> int:
        """0 if the field is absent."""
        if field >= self._slot_count:
            return 0
        offset = struct.unpack_from("<H", self.data, self._slots + 4 + 2 * field)[0]
        return offset and self._start + offset

    def number(self, field: int, form: str) -> int:
        position = self.position(field)
        return position and struct.unpack_from(form, self.data, position)[0]

    def table(self, field: int) -> "_Table":
        return _Table(self.data, self.position(field))
