"""Writes messages as JSON. Intraday ones come straight from their columns.

The result is what `messages.encode` gives, but no object is made for a message or a number: orjson
writes all the numbers in one call, and a kernel weaves them between the pieces of fixed text.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from enum import IntEnum
from functools import lru_cache
from itertools import chain, pairwise, repeat
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from streamer.engine.output import Messages, Readings, stamp
from streamer.jit import lean_kernel
from streamer.messages import Encoded, Message, encode, encoded, message_id
from streamer.ticks import Ints

Text = NDArray[np.uint8]


class Then(IntEnum):
    """What follows a piece of text. It is the piece's last byte, which is not written."""

    NOTHING = 0
    NUMBER = 1
    WHOLE_NUMBER = 2
    SKIPPED_NUMBER = 3


_NOTHING, _NUMBER, _WHOLE_NUMBER, _SKIPPED_NUMBER = (bytes([each]) for each in Then)
_COMMA = ord(",")
_NO_NOWCAST = (b'},"nowcast":null' + _SKIPPED_NUMBER, *[_SKIPPED_NUMBER] * 2, _NOTHING)


class Lines(NamedTuple):
    """Consecutive messages of one symbol, session and kind."""

    session: date
    symbol: str
    kind: str
    text: bytes | memoryview


def json_lines(messages: Iterable[Message]) -> Iterator[Lines]:
    for part in messages.parts if isinstance(messages, Messages) else messages:
        if not isinstance(part, Readings):
            yield Lines(part.session, part.symbol, part.kind, encode(part) + b"\n")
            continue
        text, starts = _write(part)
        firsts = np.flatnonzero(np.diff(part.symbols, prepend=-1))
        headings = part.headings[part.symbols[firsts]].tolist()
        bounds = pairwise([*starts[firsts].tolist(), len(text)])
        for (symbol, session, _), (start, end) in zip(headings, bounds, strict=True):
            yield Lines(session, symbol, "intraday", text[start:end])


def each_encoded(messages: Iterable[Message]) -> Iterator[Encoded]:
    for part in messages.parts if isinstance(messages, Messages) else messages:
        if isinstance(part, Readings):
            symbols = [heading[0] for heading in part.headings[part.symbols].tolist()]
            yield from zip(repeat("intraday"), symbols, bytes(_write(part)[0]).split(b"\n"))
        else:
            yield encoded(part)


def _write(readings: Readings) -> tuple[memoryview, Ints]:
    """The lines, and where each starts."""
    proxy = readings.proxy_values, readings.proxy_variances
    after = readings.nowcasts, readings.opens, readings.figures, readings.roll_gaps
    table = np.column_stack([readings.prices, readings.ticks, readings.measures, *proxy, *after])
    numbers = np.frombuffer(orjson.dumps(table.ravel(), None, orjson.OPT_SERIALIZE_NUMPY), np.uint8)
    pieces, chosen = _choose_pieces(readings)
    sizes = np.fromiter(map(len, pieces), np.int64, len(pieces))
    text = np.empty(len(numbers) + sizes.take(chosen).sum(), np.uint8)
    starts, bounds = np.empty(len(chosen), np.int64), np.append(0, sizes.cumsum())
    size = _weave(np.frombuffer(b"".join(pieces), np.uint8), bounds, chosen, numbers, text, starts)
    return text.data[:size], starts


def _choose_pieces(readings: Readings) -> tuple[list[bytes], Ints]:
    """All the pieces, and for each row the places of its own among them."""
    line, weights_at = _line(readings.names, readings.horizons)
    pieces = [*line, *_NO_NOWCAST]
    chosen = np.tile(np.arange(len(line)), (len(readings.symbols), 1))
    is_unknown = ~np.isfinite(readings.nowcasts[:, 0])
    chosen[is_unknown, weights_at + 1 : weights_at + 5] = np.arange(len(line), len(pieces))

    symbols, symbol_of = np.unique(readings.symbols, return_inverse=True)
    chosen[:, [0, 2, weights_at]] = len(pieces) + 3 * symbol_of[:, None] + np.arange(3)
    for symbol, session, weights in readings.headings[symbols].tolist():
        pieces += *_heading(symbol, session), b',"weights":' + encode(weights) + _NOTHING

    times_ns, time_of = np.unique(readings.times_ns, return_inverse=True)
    chosen[:, [1, 3]] = len(pieces) + 2 * time_of[:, None] + np.arange(2)
    pieces += chain.from_iterable(map(_time, times_ns.tolist()))
    return pieces, chosen


@lru_cache(maxsize=16)
def _line(measures: Sequence[str], horizons: Sequence[str]) -> tuple[list[bytes], int]:
    """The pieces in the order of `Intraday`'s fields, and the place of the proxy's weights.

    Those that differ from row to row are left empty: two of the heading, each followed by one of
    the time, and the weights.
    """
    start = [b"", b"", b"", b"", b',"price":' + _NUMBER, b',"ticks":' + _WHOLE_NUMBER]
    start += _object(b',"measures":', measures)
    start += [b',"proxy":{"value":' + _NUMBER, b',"variance":' + _NUMBER]
    rest = [b"", *_object(b'},"nowcast":', ("session_variance", "low", "high"))]
    rest += [b',"open":' + _NUMBER, *_object(b',"recent":', horizons)]
    rest += [*_object(b',"ahead":', horizons), b',"spot_vol":' + _NUMBER]
    return [*start, *rest, b',"roll_gap":' + _NUMBER, b"}\n" + _NOTHING], len(start)


def _object(before: bytes, keys: Sequence[str]) -> list[bytes]:
    if not keys:
        return [before + b"null" + _NOTHING]
    first, *others = (encode(key) + b":" + _NUMBER for key in keys)
    return [before + b"{" + first, *(b"," + other for other in others), b"}" + _NOTHING]


@lru_cache(maxsize=1 << 15)
def _heading(symbol: str, session: date) -> tuple[bytes, bytes]:
    unfinished_id = encode(message_id("intraday", symbol, session, ""))[:-1]
    return (
        b'{"kind":"intraday","schema":1,"id":' + unfinished_id + _NOTHING,
        b'","symbol":%b,"session":%b' % (encode(symbol), encode(session)) + _NOTHING,
    )


@lru_cache(maxsize=4096)
def _time(time_ns: int) -> tuple[bytes, bytes]:
    time, in_id = stamp(time_ns)
    return in_id.encode() + _NOTHING, b',"time":' + encode(time) + _NOTHING


@lean_kernel
def _weave(pieces: Text, bounds: Ints, chosen: Ints, numbers: Text, text: Any, starts: Ints) -> int:
    """`numbers` is a JSON array. Returns the length of the text."""
    to, at = 0, 1
    for row in range(len(chosen)):
        starts[row] = to
        for piece in chosen[row]:
            start, last = bounds[piece], bounds[piece + 1] - 1
            for i in range(last - start):
                text[np.uint64(to + i)] = pieces[np.uint64(start + i)]
            to += last - start
            if pieces[last] == Then.NOTHING:
                continue
            size = 0
            while at + size < len(numbers) - 1 and numbers[np.uint64(at + size)] != _COMMA:
                text[np.uint64(to + size)] = numbers[np.uint64(at + size)]
                size += 1
            at += size + 1
            if pieces[last] == Then.NUMBER:
                to += size
            elif pieces[last] == Then.WHOLE_NUMBER:
                to += size - 2  # without ".0"
    return to
