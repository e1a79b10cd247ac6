"""Keeps a partition and its symbols' stored histories in step.

It follows the edits that mending and rebuilding make, and notes in Redis which sessions are open,
so that no edit touches those.
"""

from collections.abc import Collection
from datetime import date
from typing import Any

from streamer.forecast.outlook import Outlook
from streamer.messages import Daily, Intraday
from streamer.service.claims import Claims
from streamer.service.recovery import PartitionState
from streamer.service.shared import Shared
from streamer.service.turn import Turn
from streamer.store.archive import Head, models_version, read_head, read_message
from streamer.store.edits import edits_after
from streamer.store.journal import Mended
from streamer.store.ledger import Ledger
from streamer.store.scripting import in_parts

_EDITS_A_PAGE = 1000


class Histories:
    def __init__(self, shared: Shared, ledger: Ledger, state: PartitionState, name: str) -> None:
        self.claims = Claims(name, state.core)
        self._shared, self._ledger, self._state = shared, ledger, state
        self._open: dict[str, date] = {}
        self._idle: set[str] = set()
        """With `_open`, what Redis has been told."""

    async def claim(self, turn: Turn, symbols: list[str]) -> None:
        """Take these symbols, unless another partition has them, and go on from their histories."""
        if not symbols:
            return
        answers = await self._shared.redis.call(self._ledger.claim, symbols)
        heads = []
        for symbol, (owner, packed) in zip(symbols, answers, strict=True):
            if self.claims.settle(symbol, owner):
                self._open.pop(symbol, None)
                self._idle.discard(symbol)
                if packed is not None and (head := await self._head(symbol, packed)):
                    heads.append(head)
        if (warmed := self.claims.warmed(heads)).heads:
            turn.apply(warmed)
        await self._show_latest([head.daily.symbol for head in heads])

    async def follow_edits(self, turn: Turn) -> bool:
        """Call it first in a turn, while all that was published is stored. True if more wait."""
        shared, core, redis = self._shared, self._state.core, self._shared.redis
        through = self._state.standing.edits_through
        edits = await redis.call(edits_after, redis.client, shared.keys, through, _EDITS_A_PAGE)
        if not edits:
            return False
        event = Mended(max(edits.values()))
        known = [instrument for symbol in edits if (instrument := core.instrument(symbol))]
        answers = iter(await redis.call(self._read_ends, [(i.symbol, i.last) for i in known]))
        open_sessions = core.open_sessions([instrument.symbol for instrument in known])
        for instrument, packed, has_last, has_history in zip(known, *[answers] * 3, strict=True):
            symbol, last = instrument.symbol, instrument.last
            head = read_head(symbol, packed)
            if last and has_last == 1 and not (head and head.daily.session >= last.session):
                # The session closed after the edit, and before we knew of it.
                event.heads.append((symbol, last, head.outlook if head else instrument.outlook))
                self.rebuild(turn, symbol)
            elif head:
                event.heads.append((symbol, head.daily, head.outlook))
                if symbol in self.claims.ours and head.models != models_version(
                    shared.config.forecast
                ):
                    turn.rebuilds.append(symbol)  # the edit was made under other settings
            elif has_history or symbol in open_sessions:
                event.heads.append((symbol, None, Outlook.initial(shared.config.forecast)))
            else:
                event.forgotten.append(symbol)
        turn.apply(event)
        self.release(turn, event.forgotten)
        self._idle.difference_update(edits)
        shared.metrics.forget(event.forgotten)
        await self._show_latest([symbol for symbol, *_ in event.heads])
        return len(edits) == _EDITS_A_PAGE

    def rebuild(self, turn: Turn, symbol: str) -> None:
        """Without its model, whoever follows us will see too that a rebuild is due."""
        turn.commands.append(("HDEL", self._shared.keys.private("models"), symbol))
        turn.rebuilds.append(symbol)

    def release(self, turn: Turn, symbols: Collection[str]) -> None:
        if ours := self.claims.ours.intersection(symbols):
            turn.commands += self._ledger.unclaim(ours)
            self.claims.ours -= ours

    def note_open_sessions(self, turn: Turn, *, of_all: bool = False) -> None:
        """Of the symbols that may have opened or closed one in this turn, or of all."""
        ours = self.claims.ours
        if of_all:
            symbols = set(ours)
        else:
            symbols = {symbol for symbol in turn.touched if symbol not in self._open}
            symbols = ours.intersection(symbols.union(day.symbol for day in turn.days()))
        if not symbols:
            return
        core, news = self._state.core, []
        sessions = core.open_sessions(symbols)
        for symbol in symbols:
            if (session := sessions.get(symbol)) and self._open.get(symbol) != session:
                self._open[symbol] = session
                self._idle.discard(symbol)
                news.append((symbol, str(session)))
            elif not session and symbol not in self._idle and symbol in core.symbols:
                self._open.pop(symbol, None)
                self._idle.add(symbol)
                news.append((symbol, ""))
        turn.commands += in_parts("HSET", self._shared.keys.private("open"), news)

    async def note_what_is_out(self) -> None:
        """Keep a state that lacks ticks which it once had from publishing anything again."""
        redis, keys = self._shared.redis, self._shared.keys
        if not (symbols := await redis.call(self._ledger.claimed)):
            return
        days, figures = [
            await redis.call(redis.client.hmget, keys.latest(kind), symbols)
            for kind in ("daily", "intraday")
        ]
        for symbol, daily_json, intraday_json in zip(symbols, days, figures, strict=True):
            daily, intraday = read_message(daily_json, Daily), read_message(intraday_json, Intraday)
            ends = daily.session if daily else None, intraday.time if intraday else None
            self._state.standing.published_to[symbol] = ends

    async def _head(self, symbol: str, packed: bytes) -> Head | None:
        """For one that is damaged, the last published day stands in until it has been rebuilt."""
        if head := read_head(symbol, packed):
            return head
        shared, redis = self._shared, self._shared.redis
        shared.report_damage(f"The last session of {symbol!r} in Redis is damaged. Rebuilding it.")
        shared.rebuilder.add([symbol], first=True)
        latest = await redis.call(redis.client.hget, shared.keys.latest("daily"), symbol)
        daily, known = read_message(latest, Daily), self._state.core.instrument(symbol)
        if not daily or daily.symbol != symbol:
            return None
        return Head(daily, known.outlook if known else Outlook.initial(shared.config.forecast))

    async def _read_ends(self, lasts: list[tuple[str, Daily | None]]) -> list[Any]:
        keys = self._shared.keys
        async with self._shared.redis.client.pipeline(transaction=True) as reads:
            for symbol, last in lasts:
                reads.hget(keys.private("heads"), symbol)
                reads.hexists(keys.private("days", symbol), str(last and last.session))
                reads.sismember(keys.private("symbols"), symbol)
            return await reads.execute(raise_on_error=False)

    async def _show_latest(self, symbols: list[str]) -> None:
        """Give the gauges of symbols that have a history their values before the next close."""
        metrics, redis, keys = self._shared.metrics, self._shared.redis, self._shared.keys
        if shown := [symbol for symbol in symbols if metrics.has_series(symbol)]:
            for kind in ("daily", "forecast"):
                latest = await redis.call(redis.client.hmget, keys.latest(kind), shown)
                for symbol, json in zip(shown, latest, strict=True):
                    if json:
                        metrics.show(kind, symbol, json)
