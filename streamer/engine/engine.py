"""The engine that `replay` and the Python API drive: the `Core`, with its forecasts run in line."""

import gc
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from typing import TypeAlias

from numpy.typing import ArrayLike

from streamer.config import Config, EngineSettings
from streamer.engine.arrays import ticks_from_arrays
from streamer.engine.core import Core, ForecastJob, session_on, upcoming_sessions
from streamer.engine.output import Messages
from streamer.engine.sessions.alerts import JUMP_MEASURE
from streamer.engine.sessions.closing import Findings, close_row, dropped_by_reason
from streamer.engine.sessions.daily_rows import RowFilter
from streamer.engine.state.instrument import Instrument
from streamer.engine.state.records import FOREVER, USED
from streamer.forecast.forecaster import Forecaster
from streamer.forecast.outlook import Outlook
from streamer.messages import Forecast
from streamer.ticks import Batch, DailyRow, Drop

Models: TypeAlias = tuple[Forecast, Outlook, bytes, bytes]
"""A symbol's last forecast and outlook, then its forecaster's state and rows."""


class Engine:
    """Feed it ticks, get messages back.

    The messages do not depend on how the ticks are split into calls. With ``intraday=False`` only
    the closes are reported, and with ``forecasts=False`` no model is run.

    >>> import numpy as np
    >>> engine = Engine()
    >>> time = np.datetime64("2024-03-11T13:30") + np.arange(391) * np.timedelta64(1, "m")
    >>> messages = engine.feed("ACME", time, np.linspace(100, 101, 391)) + engine.finish()
    >>> [message.kind for message in messages[-3:]]
    ['intraday', 'daily', 'forecast']
    """

    def __init__(
        self, config: EngineSettings | None = None, *, intraday: bool = True, forecasts: bool = True
    ) -> None:
        self._core = Core(config or Config(), intraday=intraday, forecasts=forecasts)
        self._forecasts, self._reports_forecasts = forecasts, True
        self._forecasters: dict[str, Forecaster] = {}
        self._latest: dict[str, Callable[[], tuple[Forecast, Outlook]]] = {}
        self._row_filters: dict[str, RowFilter] = {}

    def feed(
        self, symbol: str | ArrayLike, time: ArrayLike | datetime, price: ArrayLike
    ) -> Messages:
        """Take one trade, or many in arrival order.

        `symbol` is one name, or one for each trade, as text or bytes; a pandas categorical is the
        fastest. `time` holds datetime64 values in UTC, ISO 8601 text, or nanoseconds since 1970.
        """
        return self.process(ticks_from_arrays(symbol, time, price, self._core.settings))

    def finish(self) -> Messages:
        """Close the open sessions, as at the end of a file. Later sessions may still be fed."""
        out = Messages()
        with _collector_paused():
            self._release_rows(list(self._row_filters), out, everything=True)
            self._close_through([(symbol, FOREVER) for symbol in self._core.symbols], out)
        return out

    @property
    def dropped(self) -> dict[str, int]:
        """The ticks dropped so far, by reason."""
        return dropped_by_reason(self._core.totals.tolist())

    @property
    def used(self) -> int:
        """The ticks that have gone into the measures so far."""
        return int(self._core.totals[USED])

    def withhold_forecasts(self) -> None:
        """From now on the models run without a message, for a caller that wants only `models`."""
        self._reports_forecasts = False

    def models(self) -> dict[str, Models]:
        """By symbol, for a caller that stores them."""
        return {
            symbol: (*self._latest[symbol](), forecaster.state(), forecaster.rows())
            for symbol, forecaster in self._forecasters.items()
        }

    def process(self, batch: Batch) -> Messages:
        """Take what a source has read. A symbol's last daily rows wait for `finish`."""
        out = Messages()
        with _collector_paused():
            if isinstance(batch, list):
                symbols = {row.symbol: None for row in batch if self._hold_row(row)}
                self._release_rows(symbols, out)
            else:
                if self._row_filters:
                    self._release_rows(batch.symbol.names, out, everything=True)
                self._core.process(batch, out)
                self._forecast(out)
        return out

    def _hold_row(self, row: DailyRow) -> bool:
        core = self._core
        index = core.directory.find(row.symbol, core.add_symbols)
        if index < 0 or not 1e-150 < row.close < 1e150:
            core.totals[-index if index < 0 else Drop.BAD_PRICE] += 1
            return False
        if row.symbol not in self._row_filters:
            self._row_filters[row.symbol] = RowFilter(core.instruments[index])
        if reason := self._row_filters[row.symbol].add(row):
            core.totals[reason] += 1
        return True

    def _release_rows(
        self, symbols: Iterable[str], out: Messages, *, everything: bool = False
    ) -> None:
        """Close the days of the rows that need wait no longer. They bypass the compiled path."""
        core, moved = self._core, []
        for symbol in symbols:
            if not (rows := self._row_filters.get(symbol)) or not rows.held:
                continue
            index = core.directory.index[symbol]
            instrument = core.instruments[index]
            if core.tables.has_unpublished_ticks(slice(index, index + 1))[0]:
                session = session_on(instrument.calendar, rows.held[0].session)
                self._close_through([(symbol, instrument.calendar.last_ns(session))], out)
            last = instrument.last
            for row, findings in rows.release(everything=everything):
                self._close_row(instrument, row, findings, out)
            if instrument.last is not last:
                moved.append(index)
        if moved:
            core.skip_past(moved)

    def _close_row(
        self, instrument: Instrument, row: DailyRow, findings: Findings, out: Messages
    ) -> None:
        core, calendar = self._core, instrument.calendar
        if (last := instrument.last) and row.session <= last.session:
            core.totals[Drop.DUPLICATE if row.session == last.session else Drop.LATE] += 1
            return
        core.totals[USED] += 1
        jump_z = row.measures.get(JUMP_MEASURE) or 0
        if jump_z > core.settings.alerts.jump_z and "flags" not in row.stated:
            findings = findings._replace(flags=findings.flags | {"jump"})
        session = session_on(calendar, row.session)
        instrument.last = daily = close_row(instrument, session, row, core.measures, findings)
        out.parts.append(daily)
        job = ForecastJob(daily, upcoming_sessions(calendar, row.session))
        instrument.outlook = self._run(job, out)

    def _close_through(self, symbols: Sequence[tuple[str, int]], out: Messages) -> None:
        self._core.close_through(symbols, out)
        self._forecast(out)

    def _forecast(self, out: Messages) -> None:
        while due := self._core.due:
            self._core.resume([(symbol, self._run(job, out)) for symbol, job in due.items()], out)

    def _run(self, job: ForecastJob, out: Messages) -> Outlook:
        symbol = job.daily.symbol
        if not self._forecasts:
            return self._core.instruments[self._core.directory.index[symbol]].outlook
        if symbol not in self._forecasters:
            self._forecasters[symbol] = Forecaster(self._core.settings.forecast)
        forecaster = self._forecasters[symbol]
        self._latest[symbol] = partial(forecaster.publish, *job, forecaster.take(*job))
        if not self._reports_forecasts:
            return forecaster.outlook()
        forecast, outlook = self._latest[symbol]()
        out.parts.append(forecast)
        return outlook


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Closes make many objects and no cycles. Scanning them would be a quarter of their time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
