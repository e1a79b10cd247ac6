"""Opens an Arrow IPC stream from a publisher who may be careless or worse.

A few bytes of Arrow can claim gigabytes, so what would expand is refused before it is read.
"""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamer.sources.columns.arrays import as_text, text_buffers
from streamer.sources.columns.roles import PRICES, TICK_ROLES, find_roles
from streamer.ticks import Drop

MAGIC = b"\xff\xff\xff\xff"
MAX_MESSAGES = 1024
MAX_SCHEMA_BYTES = 2**16

_DICTIONARY_BATCH, _RECORD_BATCH = 2, 3
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_VIEW_TYPES = (pa.string_view(), pa.binary_view())
_OPTIONS = pa.ipc.IpcReadOptions(use_threads=False)
_CACHED_BYTES = 4096
_MAX_EXPANSION = 64
"""Rows that share text, through a dictionary or views, may come to this many times the payload."""


class RefusedStream(Exception):
    def __init__(self, reason: Drop, why: str) -> None:
        super().__init__(why)
        self.reason = reason


class Schema(NamedTuple):
    """The columns that we use."""

    header: bytes
    roles: list[str]
    positions: list[int]
    may_expand: list[int]


def open_stream(payload: bytes) -> tuple[Schema, list[Any]]:
    """The stream's record batches, validated, with just the columns that we use."""
    try:
        header = _check_headers(payload)
        schema = _schema(header) if len(header) < _CACHED_BYTES else _schema.__wrapped__(header)
        batches, budget = [], _MAX_EXPANSION * len(payload)
        for batch in pa.ipc.open_stream(pa.BufferReader(payload), options=_OPTIONS):
            if len(schema.positions) != batch.num_columns:
                batch = batch.select(schema.positions)
            budget -= 8 * batch.num_rows + batch.get_total_buffer_size()
            if budget >= 0:
                batch.validate(full=True)
                for at in schema.may_expand:
                    budget -= _expanded_bytes(batch.column(at))
            if budget < 0:
                raise RefusedStream(Drop.OVER_LIMIT, "it would expand far beyond its size")
            if batch.num_rows:
                batches.append(batch)
    except (pa.ArrowException, OSError, ValueError, struct.error, IndexError) as error:
        raise RefusedStream(Drop.MALFORMED, "it is not a valid Arrow stream") from error
    return schema, batches


@lru_cache(maxsize=64)
def _schema(header: bytes) -> Schema:
    if len(header) > MAX_SCHEMA_BYTES:
        raise RefusedStream(Drop.OVER_LIMIT, "its schema is too large")
    schema = pa.ipc.read_schema(pa.py_buffer(header))
    found = {role: at for role, at in find_roles(schema.names).items() if role in TICK_ROLES}
    if "time" not in found or found.keys().isdisjoint(PRICES):
        raise RefusedStream(Drop.MALFORMED, "it lacks a time column, or one of price, bid and ask")
    roles, may_expand = sorted(found, key=found.__getitem__), []
    for at, role in enumerate(roles):
        kind = schema.field(found[role]).type
        is_dictionary = pa.types.is_dictionary(kind)
        values = kind.value_type if is_dictionary else kind
        if not (values in _VIEW_TYPES or _is_flat(values)):
            raise RefusedStream(Drop.MALFORMED, f"its {role} column is neither text nor numbers")
        if values in _VIEW_TYPES or (is_dictionary and role in ("time", *PRICES)):
            may_expand.append(at)
    return Schema(header, roles, [found[role] for role in roles], may_expand)


def _is_flat(kind: Any) -> bool:
    if pa.types.is_decimal(kind):
        return abs(kind.scale) <= 38
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    return is_number or pa.types.is_timestamp(kind) or kind in (*_TEXT_TYPES, pa.null())


def _expanded_bytes(column: Any) -> int:
    if pa.types.is_dictionary(column.type):
        values = column.dictionary
        if values.type in _VIEW_TYPES:
            return _expanded_bytes(values) + len(column) * int(_view_lengths(values).max(initial=0))
        return len(column) * int(np.diff(text_buffers(as_text(values))[0]).max(initial=0))
    return int(_view_lengths(column).sum(dtype=np.int64))


def _view_lengths(column: Any) -> NDArray[np.uint32]:
    return np.frombuffer(column.buffers()[1] or b"", "<u4", 4 * len(column))[::4]


def _check_headers(payload: bytes) -> bytes:
    """Returns the first, which is the schema's."""
    at, first = 0, b""
    for _ in range(MAX_MESSAGES):
        magic, size = struct.unpack_from("<4sI", payload, at) if at != len(payload) else (MAGIC, 0)
        if magic != MAGIC:
            raise ValueError("no message starts here")
        if not size:
            return first
        header = payload[at : at + 8 + size]
        rows, body_bytes = _sizes(header) if size < _CACHED_BYTES else _sizes.__wrapped__(header)
        if rows > len(payload):
            raise RefusedStream(Drop.OVER_LIMIT, "it claims more rows than it has bytes")
        at, first = at + 8 + size + body_bytes, first or header
        if at > len(payload):
            raise ValueError("the body is cut short")
    raise RefusedStream(Drop.OVER_LIMIT, f"it has over {MAX_MESSAGES} batches")


@lru_cache(maxsize=1024)
def _sizes(header: bytes) -> tuple[int, int]:
    """A message's rows and body bytes, from a flatbuffer (Message.fbs) that pyarrow hides."""
    message, rows = _Table(header[8:], 0), 0
    kind = message.number(1, "<B")
    if kind in (_DICTIONARY_BATCH, _RECORD_BATCH):
        batch = message.table(2)
        if kind == _DICTIONARY_BATCH:
            if batch.number(2, "<B"):
                raise RefusedStream(Drop.MALFORMED, "dictionary deltas are not supported")
            batch = batch.table(1)
        if batch.position(3) or b"experimental_compression" in header:
            raise RefusedStream(Drop.MALFORMED, "it is compressed; send it uncompressed")
        rows = batch.number(0, "<Q")
    return rows, message.number(3, "<Q")


class _Table:
    """A flatbuffer table, given the place of the pointer to it."""

    def __init__(self, data: bytes, pointer: int) -> None:
        self._data = data
        self._start = pointer + struct.unpack_from("<I", data, pointer)[0]
        self._slots = self._start - struct.unpack_from("<i", data, self._start)[0]
        self._slot_count = struct.unpack_from("<H", data, self._slots)[0] // 2 - 2

    def position(self, field: int) -> int:
        """0 if the field is absent."""
        if field >= self._slot_count:
            return 0
        offset = struct.unpack_from("<H", self._data, self._slots + 4 + 2 * field)[0]
        return offset and self._start + offset

    def number(self, field: int, form: str) -> int:
        position = self.position(field)
        return position and struct.unpack_from(form, self._data, position)[0]

    def table(self, field: int) -> "_Table":
        return _Table(self._data, self.position(field))
