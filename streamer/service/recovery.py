"""A partition's state in memory. Live events and journalled ones change it the same way."""

import asyncio
import logging
from collections.abc import Collection, Iterable, Iterator
from typing import Self

import msgspec
import numpy as np

from streamer.config import Config
from streamer.engine.core import Core
from streamer.engine.output import Messages
from streamer.engine.sessions.timer import Timer
from streamer.engine.state import snapshot
from streamer.messages import Alert, Daily, Intraday, Message
from streamer.sources.payloads import Decoder
from streamer.sources.source import Feed, Position
from streamer.store import journal
from streamer.store.journal import Event, Snapshot, Standing
from streamer.store.ledger import Stored
from streamer.ticks import Ticks

log = logging.getLogger(__name__)

_NOTE_EVERY_NS = 250_000_000


class PartitionState:
    def __init__(self, core: Core, standing: Standing) -> None:
        self.core, self.timer, self.standing = core, Timer(core), standing
        self.changed: set[str] | None = None
        """The symbols whose state differs from the last snapshot; None if any may."""
        self.unpublished: Iterable[Message] = ()
        """After a recovery: what the journal's last events caused, and a crash kept back."""
        self.loss = ""
        """After a recovery: why the journal's ticks could not all be had again."""

    @classmethod
    async def recover(cls, config: Config, stored: Stored, feed: Feed, decoder: Decoder) -> Self:
        """The journal is replayed under the settings that wrote it; today's apply from then on."""
        if not stored.snapshots:
            return cls(Core(config), Standing(feed.note()))
        whole, *parts = (each.state for each in stored.snapshots)
        self = cls(snapshot.restore(whole, parts=parts), stored.snapshots[-1].standing)
        out, published, noted_ns = Messages(), set[str](), 0
        for entry in stored.entries:
            if entry.events:
                out, published = Messages(), set()
            for event in entry.events:
                self.apply(event, out, await self._ticks_of(event, feed, decoder))
            published.update(entry.published or ())
            if entry is stored.entries[-1] or entry.wall_ns - noted_ns > _NOTE_EVERY_NS:
                self.timer.note(noted_ns := entry.wall_ns)
                await asyncio.sleep(0)  # lets other partitions go on
        if stored.entries and stored.entries[-1].published is not None:
            self.unpublished = (message for message in out if message.id not in published)
        if snapshot.settings_text(config) != whole.settings:
            log.info(
                "The settings have changed. Measures that are new start with the next session."
            )
            self.core = snapshot.restore(snapshot.capture(self.core), config)
            self.timer = Timer(self.core)
        return self

    def apply(self, event: Event, out: Messages, ticks: Ticks | None = None) -> None:
        core = self.core
        match event:
            case journal.Taken():
                assert ticks is not None
                core.process(without(ticks, event.foreign), out, amid_gap=event.amid_gap)
            case journal.Warmed(heads):
                for daily, outlook in heads:
                    core.warm(daily, outlook)
            case journal.Mended():
                self._follow_edits(event, out)
            case journal.Resumed(outlooks):
                core.resume(outlooks, out)
            case journal.Closed(through_ns):
                core.close_through(through_ns, out)
            case journal.Stale(silent_s):
                for symbol, seconds in silent_s:
                    core.mark_stale(symbol, seconds, out)
            case journal.Gap(until_ns, symbols):
                core.mark_gap(symbols)
                self.standing.gap_until_ns = max(self.standing.gap_until_ns, until_ns)
            case journal.Noted(note):
                self.standing.note = note
        if (named := symbols_of(event, ticks)) is None:
            self.changed = None
        elif self.changed is not None:
            self.changed.update(named)

    def not_yet_out(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Without those that went out before the state lost some ticks."""
        published_to = self.standing.published_to
        for message in messages:
            session, time = published_to.get(message.symbol, (None, None))
            if isinstance(message, Daily):
                is_out = session is not None and message.session <= session
                if not is_out:
                    published_to.pop(message.symbol, None)
            else:
                is_out = isinstance(message, Intraday | Alert) and bool(
                    time and message.time <= time
                )
            if not is_out:
                yield message

    def encode(self, number: int, cursor: bytes, now_ns: int, follows: int | None) -> bytes:
        """A snapshot: whole, or of what has changed since the one that it `follows`."""
        self.timer.note(now_ns)
        state = snapshot.capture(self.core, only=None if follows is None else self.changed)
        self.changed = set()
        return msgspec.msgpack.encode(Snapshot(number, cursor, state, self.standing, follows))

    def _follow_edits(self, event: journal.Mended, out: Messages) -> None:
        """An edit makes the forecast that was due, so the symbol need wait for it no longer."""
        self.standing.edits_through = event.through
        for symbol, daily, outlook in event.heads:
            self.core.replace_history(symbol, daily, outlook)
        if event.forgotten:
            self.core.forget(event.forgotten)
        self.core.resume([(symbol, outlook) for symbol, _, outlook in event.heads], out)

    async def _ticks_of(self, event: Event, feed: Feed, decoder: Decoder) -> Ticks | None:
        if not isinstance(event, journal.Taken):
            return None
        delivery = await feed.replay(event.mark)
        if event.ticks:
            return journal.unpack_ticks(event.ticks)
        if delivery.loss:
            self.loss = delivery.loss
            self.core.mark_gap()
        ticks = decoder.decode(delivery.payloads).ticks
        if self.loss and (new := [n for n in ticks.symbol.names if n not in self.core.symbols]):
            self.core.mark_gap(list(set(new) - set(event.foreign)))
        return ticks


def position_of(stored: Stored) -> Position:
    if not stored.snapshots:
        return Position()
    last = stored.snapshots[-1]
    events = (event for entry in stored.entries for event in entry.events)
    notes = [last.standing.note, *(e.note for e in events if isinstance(e, journal.Noted))]
    return Position(last.cursor, notes[-1], last.number + len(stored.entries))


def symbols_of(event: Event, ticks: Ticks | None) -> Iterable[str] | None:
    """Those whose state it may change; None for all."""
    match event:
        case journal.Taken():
            return ticks.symbol.names if ticks else ()
        case journal.Warmed(heads):
            return [daily.symbol for daily, _ in heads]
        case journal.Mended():
            return None if event.forgotten else [symbol for symbol, *_ in event.heads]
        case journal.Resumed(pairs) | journal.Closed(pairs) | journal.Stale(pairs):
            return [symbol for symbol, _ in pairs]
        case journal.Gap():
            return event.symbols
    return ()


def without(ticks: Ticks, symbols: Collection[str]) -> Ticks:
    if not symbols:
        return ticks
    unwanted = set(symbols)
    is_kept = np.array([*(name not in unwanted for name in ticks.symbol.names), True])
    return ticks.take(is_kept[ticks.symbol.codes])
