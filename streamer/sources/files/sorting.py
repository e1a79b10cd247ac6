"""Reverses and sorts more rows than fit in memory, by way of temporary files."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import IO, Any, NamedTuple

import msgspec
import numpy as np

from streamer.errors import StreamerError
from streamer.jit import Records
from streamer.messages import Profile
from streamer.sources.columns.batches import columns_of, concatenate, trimmed
from streamer.sources.files.conversion import Rows
from streamer.sources.files.daily_rows import Days
from streamer.sources.files.order import Strays
from streamer.ticks import DailyRow, Drop, Labels

MEMORY_BYTES = 32 * 2**20
RUN_ROWS = 1_000_000
PIECE_ROWS = 8192
PIECES_AT_ONCE = 32
_DAILY_ROW_WEIGHT = 32
"""A daily row takes about the memory of so many ticks."""


class _Stored(NamedTuple):
    kind: type[Rows]
    start: int
    size: int


class _Piece(NamedTuple):
    """Part of a sorted run. Pieces compare by when the merge first needs them."""

    first_ns: int
    number: int
    stored: _Stored


class _Spool:
    """Batches that stay in memory while they are few, and go to disk after that."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def put(self, batch: Rows) -> _Stored:
        columns = {name: _packed(each) for name, each in columns_of(trimmed(batch)).items()}
        data = msgspec.msgpack.encode(columns)
        try:
            start = self._file.seek(0, 2)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise StreamerError(
                f"Cannot put the rows in order in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with room for twice the data."
            ) from None
        return _Stored(type(batch), start, len(data))

    def get(self, stored: _Stored) -> Rows:
        self._file.seek(stored.start)
        columns = msgspec.msgpack.decode(self._file.read(stored.size))
        return stored.kind(**{name: _unpacked(each) for name, each in columns.items()})


@contextmanager
def _spool() -> Iterator[_Spool]:
    with tempfile.SpooledTemporaryFile(MEMORY_BYTES) as file:
        yield _Spool(file)


def _packed(column: Any) -> Any:
    if isinstance(column, Labels):
        return ["labels", list(column.names), _packed(column.codes)]
    if isinstance(column, np.ndarray):
        is_rows = column.dtype == object
        return [column.dtype.name, column.tolist() if is_rows else column.tobytes()]
    return column


def _unpacked(packed: Any) -> Any:
    match packed:
        case ["labels", names, codes]:
            return Labels(names, _unpacked(codes))
        case ["object", rows]:
            for row in rows:
                if profile := row["stated"].get("profile"):
                    row["stated"]["profile"] = Profile(**profile)
            return np.array(msgspec.convert(rows, list[DailyRow]), object)
        case [dtype, data]:
            return np.frombuffer(data, dtype)
    return packed


def reverse(batches: Iterable[Rows]) -> Iterator[Rows]:
    with _spool() as spool:
        stored = [spool.put(batch.take(slice(None, None, -1))) for batch in batches]
        yield from map(spool.get, reversed(stored))


def sort(batches: Iterable[Rows]) -> Iterator[Rows]:
    """A stable sort by time. Wild stamps are refused, and stay beside their neighbours."""
    with _spool() as runs:
        with _spool() as arrivals:
            strays, stored = Strays(), []
            for batch in batches:
                strays.add(batch, may_be_wild=not isinstance(batch, Days))
                stored.append(arrivals.put(batch))
            pieces: list[_Piece] = []
            wild = strays.wild(map(arrivals.get, stored))
            for run in _runs(_with_wild_refused(map(arrivals.get, stored), wild)):
                rows = max(1, PIECE_ROWS // _weight(run))
                for start in range(0, len(run), rows):
                    piece = run.take(slice(start, start + rows))
                    pieces.append(_Piece(int(piece.time_ns[0]), len(pieces), runs.put(piece)))
        yield from _merged(sorted(pieces), runs)


def _weight(batch: Rows) -> int:
    return _DAILY_ROW_WEIGHT if isinstance(batch, Days) else 1


def _kind(batch: Rows) -> tuple[type, int]:
    return type(batch), getattr(batch, "width_ns", 0)


def _with_wild_refused(batches: Iterable[Rows], wild: Records) -> Iterator[Rows]:
    first = 0
    for batch in batches:
        own = wild[slice(*wild["row"].searchsorted([first, first + len(batch)]))]
        if len(own):
            time_ns = batch.time_ns.copy()
            refused = (
                np.zeros(len(batch), np.uint8) if batch.refused is None else batch.refused.copy()
            )
            time_ns[own["row"] - first], refused[own["row"] - first] = (
                own["place_ns"],
                Drop.WILD_TIME,
            )
            batch = replace(batch, time_ns=time_ns, refused=refused)
        first += len(batch)
        yield batch


def _runs(batches: Iterable[Rows]) -> Iterator[Rows]:
    held: list[Rows] = []
    weight = 0
    for batch in batches:
        if held and (weight >= RUN_ROWS or _kind(batch) != _kind(held[0])):
            yield _sorted(held)
            held, weight = [], 0
        held.append(batch)
        weight += len(batch) * _weight(batch)
    if held:
        yield _sorted(held)


def _sorted(batches: list[Any]) -> Rows:
    joined = concatenate(batches)
    return joined.take(np.argsort(joined.time_ns, kind="stable"))


def _merged(pieces: list[_Piece], spool: _Spool) -> Iterator[Rows]:
    """Loads a few pieces at a time, and lets go of all that comes before the next one."""
    held: dict[int, Rows] = {}
    for start in range(0, len(pieces), PIECES_AT_ONCE):
        end = start + PIECES_AT_ONCE
        held |= {piece.number: spool.get(piece.stored) for piece in pieces[start:end]}
        ready: list[Rows] = []
        for number in sorted(held):
            batch = held.pop(number)
            count = len(batch)
            if end < len(pieces):
                wins_ties = number < pieces[end].number
                count = int(batch.time_ns.searchsorted(pieces[end].first_ns + wins_ties))
            if count:
                ready.append(batch.take(slice(count)))
            if count < len(batch):
                held[number] = batch.take(slice(count, None))
        yield from _interleaved(ready)


def _interleaved(batches: list[Rows]) -> Iterator[Rows]:
    """In one order of time, cut wherever the kind of row changes."""
    kinds = dict.fromkeys(map(_kind, batches))
    groups = [_sorted([batch for batch in batches if _kind(batch) == kind]) for kind in kinds]
    if len(groups) < 2:
        yield from map(trimmed, groups)
        return
    order = np.argsort(np.concatenate([group.time_ns for group in groups]), kind="stable")
    owners = np.repeat(range(len(groups)), [len(group) for group in groups])[order]
    taken = [0] * len(groups)
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(owners)]):
        owner = owners[start]
        yield trimmed(groups[owner].take(slice(taken[owner], taken[owner] + end - start)))
        taken[owner] += end - start
