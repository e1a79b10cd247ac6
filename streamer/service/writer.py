"""Stores a partition's turns in Redis, in commits of a bounded size, and takes its snapshots.

A turn's events and days go into its first commit. If it caused too many messages for one, the rest
follow in further commits, and each says which it held, so that a recovery can finish the job.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from itertools import chain, islice

from streamer.engine.json_lines import each_encoded
from streamer.messages import Message, heading
from streamer.service.fit_worker import Fitted
from streamer.service.recovery import PartitionState
from streamer.service.shared import Shared
from streamer.service.turn import Turn
from streamer.store.archive import WHOLE_HISTORY, damage_report, store_day
from streamer.store.codec import frame, pack
from streamer.store.edits import set_key_aside
from streamer.store.journal import Entry
from streamer.store.ledger import BehindError, Commit, DamagedDaysError, EditedError, Ledger, Packed

log = logging.getLogger(__name__)

MESSAGES_A_COMMIT = 2500
# A journal with any of these takes a second or two to replay.
LONG_ENTRIES, LONG_TICKS, LONG_BYTES = 6000, 2_000_000, 96 << 20
_LONGEST = 5
"""A long journal may grow to so many times that, while it is smaller than a snapshot would be."""
_TICK_BYTES = 20


class Writer:
    def __init__(
        self, shared: Shared, ledger: Ledger, state: PartitionState, cursor: Callable[[], bytes]
    ) -> None:
        self.must_commit = False
        """Redis seems to lack commits, and a new one would find out."""
        self.has_stored_anew = False
        """Set when Redis has lost data, so that the rest of what it held can be written again."""
        self._shared, self._ledger, self._state, self._cursor = shared, ledger, state, cursor
        self._must_snapshot = True
        self._packing: asyncio.Task[Packed] | None = None
        self._entries = self._ticks = self._bytes = 0
        """Of the journal."""
        self._snapshot_number = self._symbols_since_whole = 0
        self._bytes_a_symbol = 0.0

    async def store(self, turn: Turn) -> None:
        is_packed = self._packing and self._packing.done()
        if not (
            turn.events or turn.commands or is_packed or self._must_snapshot or self.must_commit
        ):
            return
        started, self.must_commit = time.perf_counter(), False
        batches: Iterable[Iterable[Message]] = (turn.overdue, turn.out)
        if self._state.standing.published_to:
            batches = map(self._state.not_yet_out, batches)
        messages = chain.from_iterable(map(each_encoded, batches))
        events, forecasts = turn.events, turn.forecasts
        commands = [c for day in turn.days() for c in store_day(self._shared.keys, day)]
        commands += turn.commands
        self._ticks += turn.ticks
        while True:
            part = list(islice(messages, MESSAGES_A_COMMIT))
            is_full = len(part) == MESSAGES_A_COMMIT
            ids = [heading(json).id for *_, json in part] if is_full else None
            entry = pack(Entry(self._ledger.number + 1, time.time_ns(), events, ids))
            await self._commit(Commit(entry, part, commands), forecasts, is_last=not ids)
            if not ids:
                break
            events, forecasts, commands = [], [], []
        self._shared.metrics.publishing.observe(time.perf_counter() - started)

    def snapshot_if_due(self) -> None:
        """Call only when all is stored."""
        length = max(
            self._entries / LONG_ENTRIES, self._ticks / LONG_TICKS, self._bytes / LONG_BYTES
        )
        if length > 1 and not self._packing:
            cost = self._bytes_a_symbol * len(self._state.changed or ())
            if length > _LONGEST or max(self._bytes, self._ticks * _TICK_BYTES) > cost:
                self._packing = self._pack(self._ledger.number, is_whole=False)

    async def finish(self) -> None:
        """Leave no journal for the next owner to replay."""
        await self._store_packed()
        if self._entries:
            self._packing = self._pack(self._ledger.number + 1, is_whole=False)
            await self._store_packed()

    def cancel(self) -> None:
        if self._packing:
            self._packing.cancel()

    async def _store_packed(self) -> None:
        if self._packing:
            await asyncio.wait([self._packing])
            await self.store(Turn(self._state))

    async def _commit(self, own: Commit, forecasts: list[Fitted], *, is_last: bool) -> None:
        shared, number, snapshot = self._shared, self._ledger.number + 1, None
        self._entries, self._bytes = self._entries + 1, self._bytes + len(own.entry)
        if self._packing and self._packing.done():
            snapshot, self._packing = self._packing.result(), None
        needs_whole = self._must_snapshot and is_last
        while True:
            if needs_whole:
                self.cancel()
                snapshot = await self._pack(number, is_whole=True)
                needs_whole, self._must_snapshot, self._packing = False, False, None
            commit = Commit(
                own.entry,
                [*(message for fitted in forecasts for message in fitted.messages), *own.messages],
                [*(tuple(c) for fitted in forecasts for c in fitted.commands), *own.commands],
                snapshot,
                [fitted.symbol for fitted in forecasts],
                self._state.standing.edits_through,
            )
            try:
                is_published = await shared.redis.call(self._ledger.commit, commit)
                break
            except EditedError as error:  # the edit has made these forecasts, or a rebuild will
                forecasts = [fitted for fitted in forecasts if fitted.symbol not in error.symbols]
            except DamagedDaysError as error:
                shared.report_damage(damage_report(error.symbol, [WHOLE_HISTORY]))
                own.commands = set_key_aside(shared.keys, error.symbol) + own.commands
                forecasts = [fitted for fitted in forecasts if fitted.symbol != error.symbol]
                shared.rebuilder.add([error.symbol])
            except BehindError:
                log.error(
                    "Redis has lost data that it had confirmed. Storing today's state "
                    "again. Check its persistence."
                )
                needs_whole = self.has_stored_anew = True
        shared.redis.note_publishing(is_published, bool(commit.messages))
        shared.metrics.count_messages(commit.messages)

    def _pack(self, number: int, *, is_whole: bool) -> asyncio.Task[Packed]:
        """The state is copied at once, and compressed on a thread.

        It is of the changed symbols only, until such snapshots add up to a whole one.
        """
        state, known = self._state, len(self._state.core.symbols)
        symbols = known if state.changed is None else len(state.changed)
        self._symbols_since_whole += max(symbols, known // 100, 1)
        if is_whole := is_whole or self._symbols_since_whole >= known:
            self._symbols_since_whole, symbols = 0, known
        follows = None if is_whole else self._snapshot_number
        body = state.encode(number, self._cursor(), time.time_ns(), follows)
        self._snapshot_number, self._entries, self._ticks, self._bytes = number, 0, 0, 0

        def compress() -> Packed:
            data = frame(body, compress=True)
            self._bytes_a_symbol = len(data) / max(symbols, 100)
            return Packed(number, data, is_whole)

        return asyncio.create_task(asyncio.to_thread(compress))
