"""A symbol's past sessions: one packed row for each, and the series that models read from them."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamer.jit import Records
from streamer.measures.proxy import FALLBACK, Floats, combine_rows
from streamer.messages import PROFILE_BINS, Daily

NOISE_ROBUST = "rv_avg_5min_1s"
MEASURES = ("rv_5min", "rr_10min", "rq_5min", "rv_down_5min", NOISE_ROBUST)

_FIELDS = (
    "day",  # the date's ordinal
    "minutes",  # scheduled
    "intervals",  # of ten minutes, observed
    "completion",  # what brings a variance measured on an incomplete day to the whole session
    "move",  # the return from close to close, or failing that from open to close
    "overnight",
    "late_share",  # of the day's squared ranges, in its last third
    *MEASURES,
)

_FREAK = 50
"""A session with so many times the median variance is left out when two series are compared."""


class Upcoming(NamedTuple):
    """A session to come, and its scheduled trading time."""

    day: date
    minutes: float


def row_type(components: Sequence[str]) -> np.dtype[np.void]:
    """The layout of a row that also holds these components of the proxy. NaN is unknown."""
    return np.dtype([(name, "<f8") for name in dict.fromkeys((*_FIELDS, *components))])


def pack(daily: Daily, layout: np.dtype[np.void], expected: float | None) -> bytes:
    """The row of one session, for which a variance of `expected` had been forecast."""
    assert layout.names
    values = {name: _known(daily.measures.get(name), 0) for name in layout.names}
    move, overnight = _known(daily.return_), _known(daily.overnight_return)
    if math.isnan(move) and daily.open and daily.close / daily.open > 0:
        move = math.log(daily.close / daily.open)

    completion, late_share = 1.0, math.nan
    if "incomplete" in daily.flags:
        rv = values["rv_5min"]
        completion, overnight = _completion(daily, rv, expected), math.nan
        if not (daily.profile and daily.profile.rr[-1] > 0):  # the return stops short too
            move = math.copysign(math.sqrt(move**2 + (completion - 1) * rv), move)
    elif daily.profile and sum(daily.profile.rr) > 0:
        late_share = sum(daily.profile.rr[-PROFILE_BINS // 3 :]) / sum(daily.profile.rr)

    values.update(
        day=daily.session.toordinal(),
        minutes=daily.session_minutes,
        intervals=np.ceil(daily.observed_minutes / 10),
        completion=completion,
        move=move,
        overnight=overnight,
        late_share=late_share,
    )
    return np.array(tuple(values.values()), dtype=layout).tobytes()


def _known(value: float | None, least: float = -1e50) -> float:
    return value if value is not None and least <= value < 1e50 else math.nan


def _completion(daily: Daily, rv: float, expected: float | None) -> float:
    """The unseen part of a day is put between the pace seen and the pace forecast.

    The more was seen, the more that counts. A day that shows no variation, or that does not say
    how much of it is missing, is unknown.
    """
    if not (rv > 0 and 0 < daily.observed_minutes < daily.session_minutes):
        return math.nan
    seen = daily.observed_minutes / daily.session_minutes
    pace = rv / seen if expected is None else rv + (1 - seen) * expected
    return 1 + (1 - seen) * pace / rv


class History:
    """The window of sessions up to a close, oldest first. NaN is unknown.

    The proxy is recomputed from its components, so all of it is under the present weights.
    """

    def __init__(
        self,
        rows: Records,
        weights: Mapping[str, float],
        scale: float,
        upcoming: Sequence[Upcoming],
    ) -> None:
        self.rows = rows
        self.weights = weights
        self.scale = scale
        self.upcoming = upcoming

    def __len__(self) -> int:
        return len(self.rows)

    def variance(self, measure: str) -> Floats:
        """A measure of variance, with incomplete days brought to a whole session."""
        return self.rows[measure] * self.rows["completion"]

    @cached_property
    def rv(self) -> Floats:
        """``rv_5min``, the target of `session_variance`."""
        return self.variance("rv_5min")

    @cached_property
    def squared_returns(self) -> Floats:
        return self.rows["move"] ** 2

    @cached_property
    def proxy(self) -> Floats:
        """The proxy's square, on the scale of ``rv_5min``."""
        table = self.rows.view("<f8").reshape(len(self), -1)
        columns, intervals = self.rows.dtype.names, self.rows["intervals"]
        _, variance = combine_rows(table, columns, self.weights, self.scale, intervals)
        return variance * self.rows["completion"]

    @cached_property
    def has_components(self) -> Floats:
        """Whether each session's proxy stands on its components, and not on the fallback."""
        return np.all([self.rows[name] > 0 for name in (*self.weights, FALLBACK)], axis=0)

    @cached_property
    def sessions_per_year(self) -> int:
        """252 for a market that rests two days a week, 365 for one that never does."""
        weekdays = len({session.day.weekday() for session in self.upcoming})
        return {7: 365, 6: 302}.get(weekdays, 252)

    @cached_property
    def whole_day_ratio(self) -> float:
        """The variance from close to close over that from open to close.

        Nights are measured by their own returns where those are known, which is the more exact.
        Five sessions' worth of a ratio of 1 steady the first estimates.
        """
        whole_day = self.rv + self.rows["overnight"] ** 2
        if 4 * count(whole_day) < count(self.squared_returns + self.rv):
            whole_day = self.squared_returns
        return max(ratio(whole_day, self.rv, doubt=5), 1.0)


def count(series: Floats) -> int:
    """The number of sessions on which a series is known."""
    return int(np.count_nonzero(series >= 0))


def ratio(target: Floats, series: Floats, doubt: float = 0, prior: float = 1) -> float:
    """The factor that gives `series` the mean of `target`, over the sessions that have both.

    `prior` counts for `doubt` sessions. One freak session does not get to decide the result.
    """
    size = target + prior * series
    sizes = size[size > 0]
    if not len(sizes):
        return prior
    middle = len(sizes) // 2
    usual = size <= _FREAK * np.partition(sizes, middle)[middle]
    above, below = float(target[usual].sum()), float(series[usual].sum())
    if not (above > 0 and below > 0):
        return prior
    return (len(sizes) * above / below + doubt * prior) / (len(sizes) + doubt)
