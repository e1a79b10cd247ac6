"""Serves one partition for as long as we hold its lease.

Each turn gathers what has happened (edits, finished forecasts, ticks, the timer), applies it to the
state, and stores the events with the messages that they caused. Only then is the broker told.
"""

import asyncio
import contextlib
import logging
import time
from statistics import median_high

from streamer.service.fitter import ForecastQueue
from streamer.service.histories import Histories
from streamer.service.metrics import WRONG_PARTITION
from streamer.service.recovery import PartitionState, without
from streamer.service.shared import Shared
from streamer.service.turn import Turn
from streamer.service.writer import Writer
from streamer.sources.source import Delivery, Feed
from streamer.store.journal import Closed, Gap, Noted, Resumed, Stale, Taken, pack_ticks
from streamer.store.ledger import Ledger
from streamer.ticks import DAY_NS, SECOND_NS, Drop, Ints

log = logging.getLogger(__name__)

_TIMER_NS = SECOND_NS // 4
_TIMERS_A_REVIEW = 20
_EDITS_S = 0.1
_MAX_TICKS_AWAITING_FORECASTS = 2_000_000
# A little waiting makes for fuller batches and a shorter journal, above all in a trickle.
_SHORTEST_TURN_S, _TRICKLE_TURN_S, _TRICKLE_TICKS = 0.003, 0.010, 8
_BETWEEN_DELIVERIES_S, _LINGER_S = 0.002, 0.010


class Processor:
    def __init__(
        self,
        shared: Shared,
        name: str,
        ledger: Ledger,
        feed: Feed,
        state: PartitionState,
        wake: asyncio.Event,
    ) -> None:
        self.feed, self.state = feed, state
        self.writer = Writer(shared, ledger, state, feed.cursor)
        self.complete_to_ns = time.time_ns()
        """We have stored all that the broker held at this wall time."""
        self.overdue = 0
        self._shared, self._name, self._ledger, self._wake = shared, name, ledger, wake
        self._histories = Histories(shared, ledger, state, name)
        self._forecasts = ForecastQueue(shared.fitter, wake.set)
        self._timed_ns = self._timers = 0
        self._edits_read_at = 0.0
        self._is_holding_back = False
        self._can_batch = False
        """Whether waiting can pay: some brokers send no message before the last is acknowledged."""

    async def serve(self, stop: asyncio.Event) -> None:
        try:
            await self._begin()
            self.feed.start()
            while not stop.is_set():
                self._wake.clear()
                started = time.monotonic()
                if (ticks := await self._turn()) is not None:
                    least_s = _TRICKLE_TURN_S if 0 < ticks < _TRICKLE_TICKS else _SHORTEST_TURN_S
                    await asyncio.sleep(started + least_s * self._can_batch - time.monotonic())
                    continue
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_TIMER_NS / SECOND_NS):
                        await self._wake.wait()
            await self.writer.finish()
        finally:
            self._forecasts.cancel()
            self.writer.cancel()

    async def _begin(self) -> None:
        state, turn = self.state, Turn(self.state)
        if state.loss or (self.feed.keeps_log and not self._ledger.number):
            await self._histories.note_what_is_out()
        if state.loss:
            self._note_loss(turn, state.loss)
        turn.overdue, state.unpublished = state.unpublished, ()
        await self._store(turn)
        has_more = True
        while has_more:
            has_more = await self._histories.follow_edits(turn := Turn(state))
            await self._store(turn)
        await self._claim_all()
        self._shared.rebuilder.survey(state.core.due)

    async def _claim_all(self) -> None:
        await self._histories.claim(turn := Turn(self.state), list(self.state.core.symbols))
        self._histories.note_open_sessions(turn, of_all=True)
        await self._store(turn)

    async def _turn(self) -> int | None:
        """Returns how many ticks came, or None if nothing did."""
        totals = self.state.core.totals
        turn, totals_before = Turn(self.state), totals.copy()
        if time.monotonic() - self._edits_read_at > _EDITS_S:
            await self._histories.follow_edits(turn)
            self._edits_read_at = time.monotonic()
        self._take_forecasts(turn)
        complete_to_ns = None if self._is_holding_back else await self._take_deliveries(turn)
        if time.time_ns() - self._timed_ns >= _TIMER_NS:
            self._run_timer(turn)
        if turn.events:
            self._histories.note_open_sessions(turn)

        await self._store(turn)
        if complete_to_ns is not None:
            self.feed.acknowledge(self._ledger.number)
            self.complete_to_ns = max(self.complete_to_ns, complete_to_ns)
        self._observe(turn, totals - totals_before)
        if self.writer.has_stored_anew:
            self.writer.has_stored_anew = False
            await self._claim_all()
        self._forecasts.start(self.state.core.due)
        self.writer.snapshot_if_due()
        return None if complete_to_ns is None else turn.ticks

    async def _store(self, turn: Turn) -> None:
        await self.writer.store(turn)
        self._shared.rebuilder.add(turn.rebuilds, first=True)

    def _take_forecasts(self, turn: Turn) -> None:
        """A symbol whose models have to be rebuilt goes on with the outlook that it has."""
        core, outlooks = self.state.core, []
        for fitted in self._forecasts.take_finished(core.due):
            instrument = core.instrument(fitted.symbol)
            assert instrument
            outlooks.append((fitted.symbol, fitted.outlook or instrument.outlook))
            if fitted.damage:
                self._shared.report_damage(fitted.damage)
            if fitted.outlook:
                turn.forecasts.append(fitted)
            else:
                self._histories.rebuild(turn, fitted.symbol)
        if outlooks:
            turn.apply(Resumed(outlooks))

    async def _take_deliveries(self, turn: Turn) -> int | None:
        """Ticks that cause no message share a commit with the next ones, for a short while.

        Returns how far the feed is now complete, or None if nothing came.
        """
        complete_to_ns, last_start = None, time.monotonic() + _LINGER_S
        while delivery := self.feed.take():
            started = time.monotonic()
            await self._take_delivery(turn, delivery)
            self._shared.metrics.processing.observe(time.monotonic() - started)
            complete_to_ns = max(complete_to_ns or 0, delivery.complete_to_ns)
            is_awaited = turn.out.parts or turn.forecasts or not delivery.can_wait
            if is_awaited or started > last_start:
                break
            await asyncio.sleep(started + _BETWEEN_DELIVERIES_S - time.monotonic())
        return complete_to_ns

    async def _take_delivery(self, turn: Turn, delivery: Delivery) -> None:
        self._can_batch |= len(delivery.payloads) > 1
        if delivery.note:
            turn.apply(Noted(delivery.note))
        if delivery.loss:
            self._note_loss(turn, delivery.loss)
        if delivery.payloads or (delivery.mark and not self.feed.keeps_log) or delivery.oversized:
            await self._take_ticks(turn, delivery)

    def _note_loss(self, turn: Turn, cause: str) -> None:
        self._shared.report_loss(self._name, cause)
        turn.apply(Gap(until_ns=time.time_ns() + DAY_NS))

    async def _take_ticks(self, turn: Turn, delivery: Delivery) -> None:
        shared, claims, known = self._shared, self._histories.claims, self.state.core.symbols
        ticks, refused = shared.decoder.decode(delivery.payloads)
        asked = claims.to_ask(ticks.symbol.names)
        new = [symbol for symbol in asked if symbol not in known]
        await self._histories.claim(turn, asked)
        if new and time.time_ns() < self.state.standing.gap_until_ns:
            turn.apply(Gap(symbols=[symbol for symbol in new if symbol in claims.ours]))
        foreign = claims.foreign(ticks.symbol.names)
        packed = None if self.feed.keeps_log else pack_ticks(ticks)
        turn.apply(Taken(delivery.mark, packed, foreign, delivery.amid_gap), ticks)

        refused[Drop.OVER_LIMIT] = refused.get(Drop.OVER_LIMIT, 0) + delivery.oversized
        turn.ticks += len(ticks) + sum(refused.values())
        turn.dropped.update({drop.reason: count for drop, count in refused.items() if count})
        if foreign:
            turn.dropped[WRONG_PARTITION] += len(ticks) - len(without(ticks, foreign))
        if len(ticks):
            turn.batches.append(ticks)

    def _observe(self, turn: Turn, totals: Ints) -> None:
        """The metrics come last in a turn, so that no message waits for them."""
        metrics = self._shared.metrics
        metrics.ticks.inc(turn.ticks)
        metrics.count_ticks(totals)
        for reason, count in turn.dropped.items():
            metrics.dropped.labels(reason).inc(count)
        for ticks in turn.batches:
            self._shared.check_hours(ticks)
        if turn.batches:
            latest_ns = turn.batches[-1].time_ns[-9:].tolist()  # the median ignores a wild stamp
            metrics.feed_lag.set(time.time() - median_high(latest_ns) / SECOND_NS)
            metrics.last_tick.set_to_current_time()

    def _run_timer(self, turn: Turn) -> None:
        config, core, timer = self._shared.config, self.state.core, self.state.timer
        self._timed_ns = now_ns = time.time_ns()
        grace_ns = round(config.close_grace * SECOND_NS)
        timer.note(now_ns)
        self.overdue = len(timer.closes(now_ns, grace_ns))
        self._is_holding_back = (
            bool(core.due) and core.waiting_ticks() > _MAX_TICKS_AWAITING_FORECASTS
        )
        self._timers += 1
        if self._timers % _TIMERS_A_REVIEW == 0:  # a session can also end without a day
            self._histories.note_open_sessions(turn, of_all=True)

        connected_at_ns = self.feed.connected_at_ns
        if connected_at_ns is None:
            return
        if self.complete_to_ns - max(connected_at_ns, self._shared.redis.failed_at_ns) <= grace_ns:
            return
        if stale := timer.stale(self.complete_to_ns, round(config.stale_after * SECOND_NS)):
            turn.apply(Stale(stale))
        self._histories.release(turn, timer.at_rest(now_ns, grace_ns))
        if self.overdue and (closes := timer.closes(self.complete_to_ns, grace_ns)):
            turn.apply(Closed(closes))
