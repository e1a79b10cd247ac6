"""Keeps a replay's messages, on disk if they are many, and gives them back in one fixed order."""

import os
import sqlite3
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import IO, TypeAlias

from msgspec.json import Decoder

from streamer.baskets.history import History
from streamer.engine.engine import Models
from streamer.engine.json_lines import json_lines
from streamer.errors import StreamerError
from streamer.messages import KINDS, Daily, Message, decode

Entry: TypeAlias = tuple[int, str, int, int, int]
"""Where some lines of one session, symbol and kind are: those three, then an offset and a size."""

_IN_MEMORY_BYTES, _BYTES_AT_ONCE = 16 << 20, 1 << 16
_BASKET = KINDS.index("basket")


class Spool:
    """Ordered by session, then symbol, so the order in which files were read leaves no trace.

    A session's baskets come after its symbols. The messages are in files, and their index is in a
    temporary SQLite database, which sorts it in bounded memory.
    """

    def __init__(
        self, baskets: Mapping[str, History] | None = None, file: IO[bytes] | None = None
    ) -> None:
        self.baskets = baskets or {}
        self.models: dict[str, Models] = {}
        """By symbol, as they were after the last session, if the replay was asked to keep them."""
        self._files = [file or tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)]  # noqa: SIM115
        self._size = 0
        self._index = sqlite3.connect("", check_same_thread=False)
        self._index.execute("CREATE TABLE entries (session, symbol, kind, start, size, file)")

    def __del__(self) -> None:
        self._index.close()
        for file in self._files:
            file.close()

    def add(self, messages: Iterable[Message]) -> None:
        with _needing_room():
            self._enter(self._write(messages), 0)

    def entries(self) -> Iterator[Entry]:
        """Of its own file, in the order of writing."""
        with _needing_room():
            self._files[0].flush()
            yield from self._index.execute("SELECT session, symbol, kind, start, size FROM entries")

    def adopt(self, file: IO[bytes], entries: Iterable[Entry]) -> None:
        """Take over what another spool wrote of other symbols."""
        self._files.append(file)
        with _needing_room():
            self._enter(entries, len(self._files) - 1)

    def json_lines(
        self, kinds: Collection[str] = KINDS, *, by_symbol: bool = False
    ) -> Iterator[bytes]:
        """One or more whole lines at a time."""
        wanted = ", ".join(str(KINDS.index(kind)) for kind in kinds)
        order = (
            f"kind = {_BASKET}, symbol, session"
            if by_symbol
            else f"session, kind = {_BASKET}, symbol"
        )
        return self._read(f"kind IN ({wanted}) ORDER BY {order}, kind, start")

    def messages(self, kinds: Collection[str] = KINDS) -> Iterator[Message]:
        return _decoded(self.json_lines(kinds))

    def last_closes(self) -> Iterator[Message]:
        """Each symbol's last day, with the forecast of its `models`, and each basket's last."""
        last = "SELECT symbol, max(session) FROM entries WHERE {0} GROUP BY symbol"
        which = f"{{0}} AND (symbol, session) IN ({last}) ORDER BY symbol, start"
        for kind in ("daily", "basket"):
            for message in _decoded(self._read(which.format(f"kind = {KINDS.index(kind)}"))):
                yield message
                if kind == "daily":
                    yield self.models[message.symbol][0]

    def days(self, *, by_symbol: bool = False) -> Iterator[Daily]:
        runs = self.json_lines(["daily"], by_symbol=by_symbol)
        return chain.from_iterable(map(Decoder(Daily).decode_lines, runs))

    def count(self, kind: str) -> int:
        query = "SELECT count(*) FROM entries WHERE kind = ?"
        return self._index.execute(query, [KINDS.index(kind)]).fetchone()[0]

    def _write(self, messages: Iterable[Message]) -> Iterator[Entry]:
        for session, symbol, kind, text in json_lines(messages):
            start = self._size
            self._size += self._files[0].write(text)
            yield session.toordinal(), symbol, KINDS.index(kind), start, self._size - start

    def _enter(self, entries: Iterable[Entry], file: int) -> None:
        self._index.executemany(f"INSERT INTO entries VALUES (?, ?, ?, ?, ?, {file})", entries)

    def _read(self, which: str) -> Iterator[bytes]:
        with _needing_room():
            found = self._index.execute(f"SELECT file, start, size FROM entries WHERE {which}")
            readers = list(map(self._reader, self._files))
        runs, total = [], 0
        for file, start, size in found:
            runs.append(readers[file](size, start))
            if (total := total + size) > _BYTES_AT_ONCE:
                yield b"".join(runs)
                runs, total = [], 0
        if runs:
            yield b"".join(runs)

    def _reader(self, file: IO[bytes]) -> Callable[[int, int], bytes]:
        """Takes a size and a start. A buffer only costs time where reads jump about."""
        if file is self._files[0] and self._size <= _IN_MEMORY_BYTES:
            file.seek(0)
            text = file.read()
            return lambda size, start: text[start : start + size]
        file.flush()
        return partial(os.pread, file.fileno())


def _decoded(runs: Iterable[bytes]) -> Iterator[Message]:
    for lines in runs:
        yield from map(decode, lines.splitlines())


@contextmanager
def _needing_room() -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        raise StreamerError(
            f"Cannot keep the results in {tempfile.gettempdir()}: {error}. Set TMPDIR to a folder "
            "with more room."
        ) from None
