"""Completes the kernel's readings with the proxy, the nowcast and `ahead`, a column at a time."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from streamer.engine.output import Readings
from streamer.engine.sessions.calendar import Calendar, Session
from streamer.engine.state.instrument import Instrument
from streamer.engine.state.tables import SymbolTables, grown
from streamer.engine.ticks.readings import Rows
from streamer.forecast import ahead
from streamer.forecast.nowcast import INPUTS, PRIOR, nowcast, set_priors
from streamer.forecast.schedule import Upcoming, schedule_of
from streamer.jit import Records
from streamer.measures.proxy import FALLBACK, PUBLISHED_WEIGHTS, combine_rows
from streamer.messages import HORIZONS
from streamer.ticks import SECOND_NS, Floats, Ints


class Reader:
    """Keeps, in arrays by symbol, what the instruments say about the open sessions."""

    MEASURES = (*INPUTS, *PUBLISHED_WEIGHTS, FALLBACK)
    """What the nowcast and the proxy are made of."""

    def __init__(
        self,
        instruments: list[Instrument],
        computed: tuple[str, ...],
        published: int,
        horizons: dict[str, int],
    ) -> None:
        self._horizons, self._minutes = tuple(horizons), np.array([*horizons.values()], np.int64)
        self._instruments, self._computed, self._names = instruments, computed, computed[:published]
        self._inputs = [computed.index(name) for name in INPUTS]
        self.priors: Records = np.zeros(0, PRIOR)
        self._scales = np.zeros(0)
        self._headings = np.zeros(0, object)
        self._headings_are_shared = False
        self._own_weights: set[int] = set()

    def refresh(self, indexes: Sequence[int]) -> None:
        """Call when the session or the outlook of these instruments has changed."""
        if not indexes:
            return
        if max(indexes) >= len(self._scales):
            tables, size = (self.priors, self._scales, self._headings), 2 * len(self._instruments)
            self.priors, self._scales, self._headings = (grown(table, size) for table in tables)
        elif self._headings_are_shared:
            self._headings = self._headings.copy()
        self._headings_are_shared = False
        instruments = [self._instruments[index] for index in indexes]
        hours = np.array([_trading_time(each.calendar, each.session) for each in instruments])
        self.priors["length_s"][indexes], self.priors["seconds_a_year"][indexes] = hours.T
        set_priors(self.priors, indexes, [instrument.outlook for instrument in instruments])
        self._scales[indexes] = [instrument.outlook.scale for instrument in instruments]
        self._own_weights.difference_update(indexes)
        for index, instrument in zip(indexes, instruments, strict=True):
            if instrument.outlook.weights != PUBLISHED_WEIGHTS:
                self._own_weights.add(index)
            if instrument.session:
                self._headings[index] = (
                    instrument.symbol,
                    instrument.session.day,
                    instrument.outlook.weights,
                )

    def follow(self, minutes: Records, rows: Rows, tables: SymbolTables) -> Floats:
        """Take in the minute bars. Returns `ahead.figure_rows`, with a column for each reading."""
        figures = np.full((ahead.figure_rows(self._minutes), len(rows.symbol)), np.nan)
        if len(minutes):
            state = tables.activities, tables.rings, self.priors
            ahead.follow(minutes, *state, self._minutes, rows.start, figures)
        return figures

    def complete(
        self, rows: Rows, figures: Floats, previous_close: Callable[[int], float | str]
    ) -> Readings:
        symbols, values = rows.symbol, rows.values
        if "abs_return" in self._computed:
            returns = values[self._computed.index("abs_return")]
            for index, own in _by_symbol(symbols, np.unique(symbols).tolist()):
                close = previous_close(index)
                overnight = math.nan if isinstance(close, str) else np.log(rows.open[own] / close)
                returns[own] = np.abs(returns[own] + overnight)

        scales, intervals = self._scales.take(symbols), np.ceil(rows.observed_s / 600)
        value, variance = combine_rows(
            values.T, self._computed, PUBLISHED_WEIGHTS, scales, intervals
        )
        if self._own_weights:
            for index, own in _by_symbol(symbols, sorted(self._own_weights & {*symbols.tolist()})):
                weights = self._instruments[index].outlook.weights
                value[own], variance[own] = combine_rows(
                    values.T[own], self._computed, weights, scales[own], intervals[own]
                )
        bands = nowcast(self.priors, symbols, rows.start, rows.elapsed, values[self._inputs].T)
        self._headings_are_shared = True
        return Readings(
            self._names,
            self._horizons,
            self._headings,
            symbols,
            rows.time_ns,
            rows.open,
            rows.price,
            rows.roll_gap,
            rows.ticks,
            values[: len(self._names)].T,
            value,
            variance,
            bands,
            figures[:-1].T,
        )


@lru_cache(maxsize=1024)
def _trading_time(calendar: Calendar, session: Session | None) -> tuple[float, float]:
    """The seconds of trading in the session, and in a year."""
    if session is None:
        return 0.0, 0.0
    following = calendar.following(session.day, max(HORIZONS))
    schedule = schedule_of(session.day, tuple(Upcoming(s.day, s.minutes) for s in following))
    return session.length_ns // SECOND_NS, 60 * schedule.usual_minutes * schedule.sessions_per_year


def _by_symbol(symbols: Ints, wanted: Sequence[int]) -> list[tuple[int, Ints]]:
    return [(index, np.flatnonzero(symbols == index)) for index in wanted]
