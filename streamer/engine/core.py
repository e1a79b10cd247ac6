"""Everything between a batch and its messages, short of fitting the models.

A close leaves a `ForecastJob` in `due`. The symbol's later ticks queue until `resume` brings the
job's outlook, so where and when the job runs cannot change a result.
"""

from collections.abc import Iterable, KeysView, Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamer.config import EngineSettings
from streamer.config.fields import horizon_minutes
from streamer.engine.intraday import Reader
from streamer.engine.output import Messages, known
from streamer.engine.sessions import alerts
from streamer.engine.sessions.calendar import Calendar, Session, calendar_of
from streamer.engine.sessions.closing import close_suspension, close_ticks
from streamer.engine.sessions.night_dates import true_times
from streamer.engine.sessions.overnight import Opening, previous_close
from streamer.engine.state.directory import Directory
from streamer.engine.state.instrument import Instrument
from streamer.engine.state.tables import SymbolTables
from streamer.engine.ticks.advance import PIECE
from streamer.engine.ticks.columns import (
    bar_columns,
    has_repeats,
    tick_columns,
    with_one_code_a_symbol,
)
from streamer.engine.ticks.conditions import has_rules, kinds_by_rule
from streamer.engine.ticks.inbox import Columns
from streamer.engine.ticks.pipeline import Pipeline, Progress
from streamer.engine.ticks.readings import Rows
from streamer.forecast.ahead import ring_size
from streamer.forecast.forecaster import Upcoming, required_measures
from streamer.forecast.outlook import Outlook
from streamer.measures.catalogue import expand
from streamer.measures.grids.chunk import Schedule
from streamer.measures.layout import lay_out
from streamer.messages import HORIZONS, Daily
from streamer.ticks import SECOND_NS, Bars, Drop, Ints, Ticks


class ForecastJob(NamedTuple):
    daily: Daily
    upcoming: Sequence[Upcoming]


class Core:
    def __init__(
        self, settings: EngineSettings, *, intraday: bool = True, forecasts: bool = True
    ) -> None:
        self.settings = settings
        required = required_measures(settings.forecast) if forecasts else Reader.MEASURES
        self.measures = expand((*settings.measures, *required))
        self.computed = expand((*self.measures, alerts.JUMP_MEASURE))
        self._calendar, self._has_rules = calendar_of(settings), has_rules(settings)
        for glob in settings.symbols:
            calendar_of(settings.market(glob))
        self.horizons = horizon_minutes(settings.horizons)
        self.tables = SymbolTables(lay_out(self.computed), ring_size([*self.horizons.values()]))
        schedule = Schedule.of(int(settings.interval), intraday, bool(self.horizons))
        self.pipeline = Pipeline(self.tables, round(settings.lateness * SECOND_NS), schedule)
        self.instruments: list[Instrument] = []
        self.directory = Directory(settings)
        self.reader = Reader(self.instruments, self.computed, len(self.measures), self.horizons)
        self.due: dict[str, ForecastJob] = {}

    # What it knows

    @property
    def symbols(self) -> KeysView[str]:
        return self.directory.index.keys()

    @property
    def totals(self) -> Ints:
        """The ticks used, those dropped for each `Drop`, and those released early."""
        return self.tables.totals

    def waiting_ticks(self) -> int:
        return self.tables.waiting_ticks()

    def instrument(self, symbol: str) -> Instrument | None:
        index = self.directory.index.get(symbol)
        return None if index is None else self.instruments[index]

    def open_sessions(self, symbols: Iterable[str]) -> dict[str, date]:
        """Those that have ticks of an unpublished session, each with that session's day."""
        days, index_of = {}, self.directory.index
        indexes = np.array([index_of[name] for name in symbols if name in index_of], np.int64)
        for index in indexes[self.tables.has_unpublished_ticks(indexes)].tolist():
            instrument = self.instruments[index]
            session = instrument.session
            if not session and (time_ns := self.tables.unconfirmed_time_ns(index)) is not None:
                session = instrument.calendar.at(time_ns)
            if session:
                days[instrument.symbol] = session.day
        return days

    # Ticks and closes

    def process(self, batch: Ticks | Bars, out: Messages, *, amid_gap: bool = False) -> None:
        """Take a batch. It ends its symbols' gaps, unless ticks were also lost amid it."""
        if len(batch) and batch.symbol.codes.min() < 0:
            self.totals[Drop.MALFORMED] += np.count_nonzero(batch.symbol.codes < 0)
            batch = batch.take(batch.symbol.codes >= 0)
        if not len(batch):
            return
        found = self.directory.find_all(batch.symbol, self.add_symbols)
        if found.min() < 0:
            rows = np.bincount(batch.symbol.codes, minlength=len(found))
            np.add.at(self.totals, -found[found < 0], rows[found < 0])
        columns = self._columns(batch, found)
        if has_repeats(found):
            found, columns = with_one_code_a_symbol(found, columns)
        if self.tables.has_open_gaps and not amid_gap:
            codes, rows = np.unique(columns.code, return_index=True)
            is_known = found[codes] >= 0
            self.tables.end_gaps(found[codes[is_known]], columns.time_ns[rows[is_known]])
        # Enough ticks of each symbol to pay for loading its state, few enough to stay in cache.
        size = min(max(len(found) * 4 * PIECE, 1 << 15), 1 << 20)
        for start in range(0, len(columns.code), size):
            part = Columns._make(column[start : start + size] for column in columns)
            has_more = start + size < len(columns.code)
            self._advance(self.pipeline.receive(found, part), out, has_more=has_more)

    def close_through(self, symbols: Iterable[tuple[str, int]], out: Messages) -> None:
        """Close each symbol's sessions that end by a time, without waiting for more ticks."""
        index_of = self.directory.index
        forced = {index_of[name]: time_ns for name, time_ns in symbols if name in index_of}
        active = np.array(list(forced), np.int64)
        self.tables.force(active, list(forced.values()))
        self._advance(active, out)

    def resume(self, outlooks: Iterable[tuple[str, Outlook]], out: Messages) -> None:
        """Hand over what the jobs gave, and go on with the ticks that waited for them."""
        active = []
        for symbol, outlook in outlooks:
            if self.due.pop(symbol, None) is None:
                continue  # only where a journal is replayed without all of its ticks
            index = self.directory.index[symbol]
            self.instruments[index].outlook = outlook
            active.append(index)
        self.reader.refresh(active)
        self.tables.hold(active, waits=False)
        self._advance(np.array(active, np.int64), out)

    def mark_gap(self, symbols: Sequence[str] | None = None) -> None:
        """Note that ticks of these symbols, or of all, may have been lost before their next."""
        if symbols is None:
            self.tables.open_gaps(np.arange(len(self.instruments)))
        else:
            found = np.array([self.directory.find(s, self.add_symbols) for s in symbols], np.int64)
            self.tables.open_gaps(found[found >= 0])

    def mark_stale(self, symbol: str, silent_s: float, out: Messages) -> None:
        if (index := self.directory.index.get(symbol)) is None:
            return
        session = self.instruments[index].session
        if session and self.tables.raise_once(index, alerts.STALE):
            time_ns = self.tables.newest_ns(index) + round(silent_s) * SECOND_NS
            detail = f"No tick for {silent_s:.0f} seconds while the market is open."
            out.parts.append(alerts.alert(symbol, session.day, time_ns, "stale_feed", detail))

    # Symbols and their histories

    def add_symbols(self, names: Sequence[str]) -> Ints:
        outlook, first = Outlook.initial(self.settings.forecast), len(self.instruments)
        for name in names:
            market = self.settings.market(name)
            calendar = self._calendar if market is self.settings else calendar_of(market)
            self.directory.index[name] = len(self.instruments)
            self.instruments.append(Instrument(name, market, calendar, outlook))
        indexes = self.tables.add(len(names))
        self.tables.set_markets(indexes, [each.market for each in self.instruments[first:]])
        return indexes

    def forget(self, symbols: Iterable[str]) -> None:
        """Drop all that is known of these symbols, and free their places under `max_symbols`."""
        unwanted = set(symbols)
        kept = [i for i, each in enumerate(self.instruments) if each.symbol not in unwanted]
        self.tables.keep(np.array(kept, np.int64))
        self.instruments[:] = [self.instruments[index] for index in kept]
        self.directory.renumber([instrument.symbol for instrument in self.instruments])
        for symbol in unwanted:
            self.due.pop(symbol, None)
        self.reader = Reader(self.instruments, self.computed, len(self.measures), self.horizons)
        self.reader.refresh(range(len(kept)))

    def warm(self, daily: Daily, outlook: Outlook) -> None:
        """Carry on from a stored history whose last session is `daily`, if that is no step back.

        A published day is final, so if that session or an earlier one is open here, it is dropped.
        """
        index = self.directory.find(daily.symbol, self.add_symbols)
        if index >= 0 and not (
            (last := self.instruments[index].last) and daily.session < last.session
        ):
            self._take_history(index, daily, outlook)

    def replace_history(self, symbol: str, daily: Daily | None, outlook: Outlook) -> None:
        """The stored history now ends with `daily`, perhaps earlier than it did, or is empty.

        A later session that is open goes on. Without one, ticks after `daily` count again.
        """
        if (index := self.directory.index.get(symbol)) is None:
            return
        indexes = np.array([index])
        is_open = self.tables.has_unpublished_ticks(indexes)[0]
        if not is_open:
            self.tables.rewind(index)
            self.instruments[index].session = None
        self._take_history(index, daily, outlook)

    def skip_past(self, indexes: Sequence[int]) -> None:
        """Go on after each symbol's last published session, though no ticks brought it."""
        for index in indexes:
            instrument = self.instruments[index]
            assert instrument.last
            calendar, day = instrument.calendar, instrument.last.session
            last_ns = calendar.last_ns(session_on(calendar, day))
            if calendar.at(last_ns).day > day:  # the calendar lacks the day
                last_ns = calendar.at(last_ns).open_ns - 1
            self.tables.skip_past(index, last_ns)
        self.begin_sessions(np.array(indexes, np.int64))

    def begin_sessions(self, indexes: Ints) -> None:
        """Give each symbol the session of its next tick, or else the one after that tick."""
        instruments = [self.instruments[index] for index in indexes.tolist()]
        times_ns = self.tables.next_times_ns(indexes).tolist()
        for instrument, time_ns in zip(instruments, times_ns, strict=True):
            session, last = instrument.calendar.at(time_ns), instrument.last
            if last and session.day <= last.session:  # ticks of it wait, or the calendar is new
                session = instrument.calendar.following(last.session, 1)[0]
            instrument.session = session
        self.tables.begin_sessions(indexes, instruments)
        self.reader.refresh(indexes.tolist())

    def await_forecast(self, index: int, daily: Daily) -> None:
        upcoming = upcoming_sessions(self.instruments[index].calendar, daily.session)
        self.due[daily.symbol] = ForecastJob(daily, upcoming)
        self.tables.hold(index, waits=True)

    def _take_history(self, index: int, daily: Daily | None, outlook: Outlook) -> None:
        instrument = self.instruments[index]
        instrument.last = daily
        if set(outlook.weights) <= set(self.computed):
            instrument.outlook = outlook
        if daily and (instrument.session is None or instrument.session.day <= daily.session):
            self.skip_past([index])
        self.reader.refresh([index])

    def _columns(self, batch: Ticks | Bars, found: Ints) -> Columns:
        if batch.contract:
            self.directory.note_contracts(batch.contract.names)
        time_ns = true_times(self.settings, batch.symbol, batch.time_ns)
        if time_ns is not batch.time_ns:
            batch = replace(batch, time_ns=time_ns)
        if isinstance(batch, Bars):
            calendars = [self.instruments[i].calendar if i >= 0 else None for i in found.tolist()]
            return bar_columns(batch, calendars.__getitem__)
        if not self._has_rules:
            return tick_columns(batch, None)
        markets = [self.instruments[i].market if i >= 0 else self.settings for i in found.tolist()]
        return tick_columns(batch, kinds_by_rule(batch, markets))

    def _advance(self, active: Ints, out: Messages, *, has_more: bool = False) -> None:
        while True:
            unfinished = []
            for progress in self.pipeline.advance(active, has_more=has_more):
                self._report(progress, out)
                for index, is_closing, is_late, row in progress.events:
                    if is_late:
                        self._alert_late(index, out)
                    if is_closing:
                        self._close(index, progress.rows, row, out)
                        unfinished.append(index)
            if not unfinished:
                return
            active = np.array(unfinished, np.int64)
            self.begin_sessions(active)

    def _report(self, progress: Progress, out: Messages) -> None:
        rows = progress.rows
        if not self.pipeline.schedule.is_read or not len(rows.symbol) + len(progress.minutes):
            return
        figures = self.reader.follow(progress.minutes, rows, self.tables)
        if closing_rows := [row for *_, row in progress.events if row >= 0]:
            others = np.delete(np.arange(len(rows.symbol)), closing_rows)
            rows, figures = rows.take(others), figures[:, others]
        if not len(rows.symbol):
            return
        readings = self.reader.complete(rows, figures, self._previous_close)
        jump_z = np.ascontiguousarray(rows.values[self.computed.index(alerts.JUMP_MEASURE)])
        bursts = np.ascontiguousarray(figures[-1])
        state = (self.tables.symbols, self.reader.priors, self.settings.alerts)
        out.parts += [readings, *alerts.market_alerts(readings, rows, jump_z, bursts, *state)]

    def _previous_close(self, index: int) -> float | str:
        instrument, day = self.instruments[index], self.tables.day(index, self.directory.contract)
        assert instrument.session
        opening = Opening(instrument.session.day, day.open, day.first_contract)
        return previous_close(instrument, opening)

    def _alert_late(self, index: int, out: Messages) -> None:
        if last := self.instruments[index].last:
            detail = "A tick came for a session that is already published. It was dropped as late."
            time_ns = self.tables.late_ns(index)
            out.parts.append(alerts.alert(last.symbol, last.session, time_ns, "late_tick", detail))

    def _close(self, index: int, rows: Rows, row: int, out: Messages) -> None:
        """`row` has the closing reading, or is -1 if the session had no price."""
        instrument, tables = self.instruments[index], self.tables
        if row >= 0:
            values = dict(zip(self.computed, known(rows.values[:, row]), strict=True))
            flags = {"halted"} if rows.halted[row] else set()
            if (values[alerts.JUMP_MEASURE] or 0) > self.settings.alerts.jump_z:
                flags.add("jump")
            measures = {name: values[name] for name in self.measures}
            day = tables.day(index, self.directory.contract)
            daily = close_ticks(instrument, day, int(rows.observed_s[row]) / 60, measures, flags)
        elif tables.come_back(index, self.pipeline.rules.lateness_ns):
            return
        elif instrument.last and tables.had_only_filled_bars(index):
            day = tables.day(index, self.directory.contract)
            daily = close_suspension(instrument, day, self.measures)
        else:
            return
        instrument.last = daily
        tables.note_published(index)
        out.parts.append(daily)
        self.await_forecast(index, daily)


@lru_cache(maxsize=4096)
def upcoming_sessions(calendar: Calendar, day: date) -> Sequence[Upcoming]:
    return tuple(map(_upcoming, calendar.following(day, max(HORIZONS))))


@lru_cache(maxsize=1024)
def _upcoming(session: Session) -> Upcoming:
    return Upcoming(session.day, session.minutes)


@lru_cache(maxsize=4096)
def session_on(calendar: Calendar, day: date) -> Session:
    """The day's session. A daily row is believed over the calendar, so the next may stand in."""
    session = next(calendar.since(day))
    return session if session.day == day else session._replace(early_close=False)
