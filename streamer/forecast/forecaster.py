"""One symbol's forecasts: a `Daily` in, a `Forecast` and the next session's `Outlook` out."""

import math
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Self, cast

import msgspec
import numpy as np

from streamer.config.forecast import ForecastSettings
from streamer.forecast import outliers
from streamer.forecast.catalogue import RECOMMENDED
from streamer.forecast.day import MEASURES, UNKNOWN, Day, is_filled, read_day
from streamer.forecast.day_shape import DayShape
from streamer.forecast.history import History
from streamer.forecast.model import Close, count_figures, figures_of
from streamer.forecast.nowcast import INPUTS
from streamer.forecast.outlook import Outlook
from streamer.forecast.risk import tail_of, widening
from streamer.forecast.schedule import Upcoming, schedule_of
from streamer.forecast.shipped_prior import SHIPPED_PRIOR
from streamer.forecast.state import Review, decode_state, encode_state, setup_of
from streamer.forecast.terms import SETTLED
from streamer.forecast.track import unmet
from streamer.forecast.weights import choose_scale, choose_weights
from streamer.measures.catalogue import expand
from streamer.measures.proxy import PUBLISHED_WEIGHTS
from streamer.messages import Daily, Forecast, Risk, message_id

__all__ = ["Forecaster", "StaleState", "Upcoming", "required_measures", "state_version"]

_MOST_NEW_ROWS = 64


class StaleState(Exception):
    """Stored state that cannot be used. Feed the symbol's history to a new `Forecaster`."""


def required_measures(settings: ForecastSettings) -> tuple[str, ...]:
    """The measures that the proxy, the models and the nowcast read."""
    components = setup_of(settings).layout.components
    return expand((*MEASURES, *INPUTS, *PUBLISHED_WEIGHTS, *components))


def state_version(settings: ForecastSettings) -> str:
    """State stored under another version is stale."""
    return setup_of(settings).version


class Forecaster:
    """Pure and deterministic: the same sessions give the same forecasts, restored or not."""

    def __init__(self, settings: ForecastSettings) -> None:
        self._settings, self._setup = settings, setup_of(settings)
        self._state = self._setup.new_state()
        self._window: bytes | Callable[[], bytes] = b""
        self.rows_changed = True
        """Whether `rows` differs from what was restored, and so must be stored again."""

    @classmethod
    def restore(
        cls, settings: ForecastSettings, state: bytes, rows: bytes | Callable[[], bytes]
    ) -> Self:
        """The forecaster that gave this `state` and these `rows`.

        Only a refit reads the rows, so a function that fetches them will do. Should they then
        prove stale, it is the close that raises `StaleState`, and this forecaster is spoilt.
        """
        self = cls.__new__(cls)
        self._settings, self._setup = settings, setup_of(settings)
        try:
            self._state = decode_state(state)
        except msgspec.DecodeError as error:
            raise StaleState(f"The forecast state cannot be read: {error}.") from error
        if self._state.version != self._setup.version:
            raise StaleState("The forecast state is from other settings or other models.")
        self._window = rows if callable(rows) else self._checked(rows)
        self.rows_changed = False
        return self

    def state(self) -> bytes:
        """All that is remembered besides the `rows`. It changes at every close."""
        return encode_state(self._state)

    def rows(self) -> bytes:
        """The window as of the last refit, with one packed row for each session."""
        if callable(self._window):
            self._window = self._checked(self._window())
        return self._window

    def memory_of_best(self) -> bytes:
        """Its `best.MEMORY`, from which a prior is fitted."""
        return bytes(cast(bytearray, self._state.tracks[RECOMMENDED].memory))

    def close(self, daily: Daily, upcoming: Sequence[Upcoming]) -> tuple[Forecast, Outlook]:
        """Take in the next session, and forecast the 20 `upcoming` ones. No data makes it raise."""
        return self.publish(daily, upcoming, self.take(daily, upcoming))

    def catch_up(
        self, days: Iterable[tuple[Daily, Sequence[Upcoming]]]
    ) -> tuple[Forecast, Outlook]:
        """`close` on each of one or more days in turn, with a message only for the last."""
        for daily, upcoming in days:
            close = self.take(daily, upcoming)
        return self.publish(daily, upcoming, close)

    def take(self, daily: Daily, upcoming: Sequence[Upcoming]) -> Close:
        """`close` without a message. If an earlier session proves a freak, go back and redo it."""
        state, upcoming = self._state, tuple(upcoming)
        day = self._read(daily)
        size, usual = outliers.size_of(day), state.usual_size.value
        is_first = size > 0 and not state.usual_size.sessions
        if not state.review and (is_first or size > outliers.FREAK * usual):
            state.review = Review(self.state(), usual)
        close = self._advance(daily, upcoming, day, outliers.FREAK * usual)
        if not (review := state.review):
            return close

        review.days.append((daily, upcoming))
        review.sizes.append(size)
        if (ceiling := outliers.ceiling_in_hindsight(review.sizes, review.usual_size)) is None:
            return close
        state.review = None
        if ceiling < math.inf:
            self._state = decode_state(review.state_before)
            self._state.review = review  # which keeps the window as it is
            for earlier, following in review.days:
                close = self._advance(earlier, following, self._read(earlier), ceiling)
            self._state.review = None
        return close

    def _read(self, daily: Daily) -> Day:
        state = self._state
        day = read_day(daily, state.weights, self._expected())
        return UNKNOWN if is_filled(day, state.last_day) else day

    def _advance(
        self, daily: Daily, upcoming: tuple[Upcoming, ...], day: Day, ceiling: float
    ) -> Close:
        state, size = self._state, outliers.size_of(day)
        if day is not UNKNOWN:
            state.last_day = day
        if state.usual_size.is_dead(day):
            day = day.without_measures()
        elif size > ceiling:
            day = outliers.winsorized(day, ceiling)
        state.usual_size.add(min(size, ceiling))
        self._record(daily, day, is_as_measured=day.rv > 0 and size <= ceiling)

        schedule = schedule_of(daily.session, upcoming)
        minutes = daily.session_minutes if 1 <= daily.session_minutes < 1e6 else upcoming[0].minutes
        close = Close(day, minutes / schedule.usual_minutes, schedule, state.scale)
        runs = [(model, state.tracks[name]) for name, model in self._setup.models.items()]
        for model, track in runs:
            model.observe(track.memory, close)

        history = None
        if is_due := self._refit_is_due(daily.symbol):
            history = self._refit_shared()
            close = close._replace(proxy_scale=state.scale)
        for model, track in runs:
            # One that is warming up is fitted as soon as it can be, and a failed one when due.
            if is_due or not (track.fit or track.failure):
                if unmet(model.needs, state.known):
                    track.fit = track.failure = None
                else:
                    history = history or self._history()
                    track.refit(model, history)
            track.predict(model, close)

        state.target_day = upcoming[0].day.toordinal()
        is_full = len(state.new_rows) >= _MOST_NEW_ROWS * self._setup.layout.row_bytes
        if (is_due or is_full) and not state.review:
            self._window, state.new_rows = self._rows(), b""
            state.window_mark, self.rows_changed = _mark(self._window), True
        return close

    def _record(self, daily: Daily, day: Day, is_as_measured: bool) -> None:
        """Add the session's row, and judge the last forecasts by it if they were for it."""
        state = self._state
        best, shock = state.tracks[RECOMMENDED], math.nan
        if best.totals and daily.return_ is not None and state.usual_size.sessions > SETTLED:
            shock = day.move / math.sqrt(best.totals[0] * best.whole_day_ratio)
        state.new_rows += self._setup.layout.pack(daily, day, shock, is_as_measured)
        state.closes += 1
        for figure in figures_of(day):
            state.known[figure] += 1

        if day.rv > 0 and "incomplete" not in daily.flags:
            if daily.profile and is_as_measured and "early_close" not in daily.flags:
                day_shape = DayShape(state.day_shape)
                with np.errstate(all="ignore"):
                    day_shape.learn(daily, self._expected())
                state.day_shape = day_shape.state()
            if daily.session.toordinal() == state.target_day:
                for track in state.tracks.values():
                    track.score(day.rv)

    def _refit_is_due(self, symbol: str) -> bool:
        """Whenever the history has grown by a tenth, up to the period set. Symbols take turns."""
        closes = self._state.closes
        period = min(self._settings.refit_every, 1 << (closes // 20).bit_length())
        return (closes + zlib.crc32(symbol.encode(errors="replace"))) % period == 0

    def _refit_shared(self) -> History:
        """Estimate again what belongs to no one model."""
        state, history = self._state, self._history()
        with np.errstate(all="ignore"):
            history.weights = state.weights = choose_weights(history, self._settings)
            history.scale = state.scale = choose_scale(history)
        if state.closes > len(history) or history.can_reweigh:  # else the running counts are right
            state.known = count_figures(history)
        state.tail = tail_of(history.columns["shock"], self._settings.prior or SHIPPED_PRIOR)
        return history

    def publish(
        self, daily: Daily, upcoming: Sequence[Upcoming], close: Close
    ) -> tuple[Forecast, Outlook]:
        """The message for the day that was taken last."""
        state, models = self._state, self._setup.models
        sessions = min(state.closes, self._settings.window)
        forecast = Forecast(
            id=message_id("forecast", daily.symbol, daily.session),
            symbol=daily.symbol,
            session=daily.session,
            target_session=upcoming[0].day,
            models={
                name: state.tracks[name].message(models[name], close, sessions, state.known)
                for name in self._setup.published
            },
            risk=self._risk(),
        )
        return forecast, self.outlook()

    def outlook(self) -> Outlook:
        state = self._state
        return DayShape(state.day_shape).outlook(dict(state.weights), state.scale, self._expected())

    def _risk(self) -> Risk | None:
        state = self._state
        best = state.tracks[RECOMMENDED]
        if not (best.totals and state.tail):
            return None
        volatility = math.sqrt(best.totals[0] * best.whole_day_ratio)
        return state.tail.risk(volatility * widening(state.usual_size.sessions))

    def _expected(self) -> float | None:
        """The next session's variance from open to close."""
        totals = self._state.tracks[RECOMMENDED].totals
        return totals[0] if totals else None

    def _checked(self, rows: bytes) -> bytes:
        if self._state.window_mark != _mark(rows):
            raise StaleState("The stored rows are not those of the forecast state.")
        return rows

    def _rows(self) -> bytes:
        size = self._settings.window * self._setup.layout.row_bytes
        return (self.rows() + self._state.new_rows)[-size:]

    def _history(self) -> History:
        return History(self._rows(), self._setup.layout, self._state.weights, self._state.scale)


def _mark(rows: bytes) -> tuple[int, bytes]:
    return len(rows), rows[-64:]
