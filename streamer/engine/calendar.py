"""Trading sessions, from an exchange's name, from weekday hours, or round the clock.

Sessions are worked out a year at a time, when first asked for, for the years 1900 to 2199.
"""

import logging
import re
from bisect import bisect_left
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple, Protocol
from zoneinfo import ZoneInfo

from streamer.config import EngineSettings
from streamer.config.fields import zone_name
from streamer.config.market import Market
from streamer.errors import InputError, did_you_mean
from streamer.ticks import DAY_NS, SECOND_NS

log = logging.getLogger(__name__)

EPOCH = date(1970, 1, 1)
_FIRST_YEAR, _LAST_YEAR = 1899, 2240


class Session(NamedTuple):
    """Without a break, both its ends are the close."""

    day: date
    open_ns: int
    break_start_ns: int
    break_end_ns: int
    close_ns: int
    early_close: bool = False

    @property
    def length_ns(self) -> int:
        """The trading time."""
        return self.close_ns - self.open_ns - (self.break_end_ns - self.break_start_ns)

    @property
    def minutes(self) -> float:
        return self.length_ns / (60 * SECOND_NS)


class _Schedule(Protocol):
    zone: str
    knows_holidays: bool

    def sessions(self, year: int) -> list[Session]: ...


class Calendar:
    def __init__(
        self, schedule: _Schedule, holidays: frozenset[date], early_closes: dict[date, time]
    ) -> None:
        self.zone = schedule.zone
        self.knows_holidays = schedule.knows_holidays
        """If not, a day without ticks is taken for a holiday."""
        self._schedule, self._holidays, self._early_closes = schedule, holidays, early_closes
        self._years: dict[int, list[Session]] = {}
        self._next_opens_ns: dict[date, int] = {}
        self._last_found: tuple[int, int, Session | None] = (0, 0, None)

    def following(self, day: date, count: int) -> list[Session]:
        """The sessions after `day`."""
        return list(islice(self.since(day + timedelta(1)), count))

    def since(self, day: date) -> Iterator[Session]:
        """The sessions from `day` on."""
        if not _FIRST_YEAR <= day.year < _LAST_YEAR - 1:
            raise InputError(f"{day} is out of range. Use dates from 1900 to 2199.")
        for year in range(day.year, _LAST_YEAR):
            sessions = self._year(year)
            yield from islice(sessions, bisect_left(sessions, (day,)), None)

    def at(self, time_ns: int) -> Session:
        """The session that holds an instant, or else the next one."""
        from_ns, last_ns, session = self._last_found
        if session is None or not from_ns <= time_ns <= last_ns:
            sessions = self.since(EPOCH + timedelta(time_ns // DAY_NS - 2))
            session = next(
                s for s in sessions if s.close_ns >= time_ns and self.last_ns(s) >= time_ns
            )
            self._last_found = min(time_ns, session.open_ns), self.last_ns(session), session
        return session

    def last_ns(self, session: Session) -> int:
        """The session's last instant. A close that is also the next open belongs to that one."""
        return min(session.close_ns, self.next_open_ns(session) - 1)

    def next_open_ns(self, session: Session) -> int:
        if session.day not in self._next_opens_ns:
            self._next_opens_ns[session.day] = self.following(session.day, 1)[0].open_ns
        return self._next_opens_ns[session.day]

    def _year(self, year: int) -> list[Session]:
        if year not in self._years:
            sessions = self._schedule.sessions(year)
            self._years[year] = [self._amended(s) for s in sessions if s.day not in self._holidays]
        return self._years[year]

    def _amended(self, session: Session) -> Session:
        if session.day not in self._early_closes:
            return session
        close_ns = _instant_ns(session.day, self._early_closes[session.day], self.zone)
        if not session.open_ns < close_ns <= session.close_ns:
            log.warning("The early close of %s is outside that session; ignored.", session.day)
            return session
        if close_ns > session.break_end_ns:
            return session._replace(close_ns=close_ns, early_close=True)
        close_ns = min(close_ns, session.break_start_ns)
        return Session(session.day, session.open_ns, close_ns, close_ns, close_ns, True)


class _Hours:
    """The same hours each day. A session that crosses midnight bears the date on which it ends."""

    def __init__(self, times: list[time], zone: str, *, every_day: bool = False) -> None:
        self.zone, self.knows_holidays, self._every_day = zone, every_day, every_day
        days = [0]
        for earlier, later in zip(times, times[1:], strict=False):  # noqa: RUF007
            days.append(days[-1] + (later <= earlier))
        last_day = days[-1] - (times[-1] == time(0))
        self._marks = [(timedelta(d - last_day), t) for d, t in zip(days, times, strict=True)]
        self.fits_a_day = (days[-1], times[-1]) <= (1, times[0])

    def sessions(self, year: int) -> list[Session]:
        ordinals = range(date(year, 1, 1).toordinal(), date(year + 1, 1, 1).toordinal())
        days = map(date.fromordinal, ordinals)
        return [self._session(day) for day in days if self._every_day or day.weekday() < 5]

    def _session(self, day: date) -> Session:
        open_ns, *pause, close_ns = (_instant_ns(day + d, t, self.zone) for d, t in self._marks)
        break_start_ns, break_end_ns = pause or (close_ns, close_ns)
        return Session(day, open_ns, break_start_ns, break_end_ns, close_ns)


class _Exchange:
    """A calendar of the exchange-calendars package."""

    knows_holidays = True

    def __init__(self, name: str) -> None:
        from exchange_calendars import calendar_utils  # slow to import, as it brings pandas

        names = {known.upper(): known for known in calendar_utils.get_calendar_names()}
        if name.upper() not in names:
            raise InputError(
                f"Unknown calendar {name!r}.{did_you_mean(name, names.values())} Give an exchange "
                'such as XNYS, or 24/7, or hours and a zone such as "08:45-13:45 Asia/Taipei".'
            )
        self._name = calendar_utils.resolve_alias(names[name.upper()])
        # The public route to a calendar's zone and bounds builds twenty years of it first.
        self._type: Any = calendar_utils._default_calendar_factories[self._name]
        self.zone = str(self._type.tz)
        earliest, latest = self._type.bound_min(), self._type.bound_max()
        self._earliest = earliest.date() if earliest else date.min
        self._latest = latest.date() if latest else date.max
        self._years: dict[int, list[Session]] = {}
        self._warned = False

    def sessions(self, year: int) -> list[Session]:
        known = self._known(year)
        if self._earliest <= date(year, 1, 1) and date(year, 12, 31) <= self._latest:
            return known
        guessed = self._usual_hours(year).sessions(year)
        return sorted(known + [s for s in guessed if not self._earliest <= s.day <= self._latest])

    def _known(self, year: int) -> list[Session]:
        if year not in self._years:
            years = range(year - 3, year + 12)  # one year would take nearly as long
            start = max(date(years[0], 1, 1), self._earliest)
            end = min(date(years[-1], 12, 31), self._latest)
            sessions = self._load(start, end) if start < end else []
            self._years |= {each: [s for s in sessions if s.day.year == each] for each in years}
        return self._years[year]

    def _load(self, start: date, end: date) -> list[Session]:
        calendar = self._type(start=start.isoformat(), end=end.isoformat())
        early = set(calendar.early_closes.date)
        times = (calendar.opens_nanos, calendar.break_starts_nanos, calendar.break_ends_nanos)
        columns = [column.tolist() for column in (*times, calendar.closes_nanos)]
        sessions = []
        for day, open_ns, *pause, close_ns in zip(calendar.sessions.date, *columns, strict=True):
            if not open_ns < pause[0] < pause[1] < close_ns:
                pause = [close_ns, close_ns]
            if open_ns < close_ns:
                sessions.append(Session(day, open_ns, pause[0], pause[1], close_ns, day in early))
        return sessions

    def _usual_hours(self, year: int) -> _Hours:
        """The hours of the longest session in the nearest year that the package knows."""
        is_past = year <= self._earliest.year
        if not self._warned:
            self._warned = True
            log.warning(
                "The holidays of %s are known only %s. Beyond that every weekday is taken for a "
                "session: list the holidays in the config, or upgrade exchange-calendars.",
                self._name,
                f"from {self._earliest}" if is_past else f"until {self._latest}",
            )
        start = self._earliest if is_past else self._latest - timedelta(60)
        usual = max(self._load(start, start + timedelta(60)), key=lambda s: s.length_ns)
        instants = dict.fromkeys(usual[1:5])
        zone = ZoneInfo(self.zone)
        return _Hours([datetime.fromtimestamp(ns / 1e9, zone).time() for ns in instants], self.zone)


def calendar_of(market: Market) -> Calendar:
    early_closes = tuple(sorted(market.early_closes.items()))
    return _calendar(market.calendar.strip(), frozenset(market.holidays), early_closes)


def default_zone(settings: EngineSettings, symbol: str) -> str:
    """The zone of those of a symbol's times that carry none."""
    market = settings.market(symbol)
    return market.tz or calendar_of(market).zone


@lru_cache(maxsize=1024)
def _calendar(
    name: str, holidays: frozenset[date], early_closes: tuple[tuple[date, time], ...]
) -> Calendar:
    return Calendar(_schedule(name), holidays, dict(early_closes))


@lru_cache(maxsize=256)
def _schedule(name: str) -> _Schedule:
    if name == "24/7":
        return _Hours([time(0), time(0)], "UTC", every_day=True)
    if ":" not in name:
        return _Exchange(name)
    span = r"(\d\d?:\d\d)\s*[-–]\s*(\d\d?:\d\d)"
    match = re.fullmatch(rf"{span}(?:\s*,\s*{span})?\s+(\S+)", name)
    clocks = [clock.zfill(5) for clock in match.groups()[:4] if clock] if match else []
    if match and all(clock <= "24:00" and clock[3:] < "60" for clock in clocks):
        times = [time.fromisoformat(clock.replace("24:00", "00:00")) for clock in clocks]
        hours = _Hours(times, zone_name(match[5]))
        if hours.fits_a_day:
            return hours
    raise InputError(
        f'Cannot read the hours {name!r}. Write them with their zone, as "08:45-13:45 Asia/Taipei" '
        'or, with a break, "09:00-11:30,12:30-15:30 Asia/Tokyo". A session lasts at most 24 hours.'
    )


def _instant_ns(day: date, clock: time, zone: str) -> int:
    return int(datetime.combine(day, clock, ZoneInfo(zone)).timestamp()) * SECOND_NS
