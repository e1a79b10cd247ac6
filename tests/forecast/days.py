"""Simulated `Daily` messages, measured by a plain batch reading of the formulas."""

from datetime import date
from functools import cache

import numpy as np
from msgspec.structs import replace

from streamer.config.forecast import ForecastSettings
from streamer.forecast.forecaster import Forecaster, Upcoming
from streamer.messages import Daily, Profile, Proxy

MINUTES = 390
_CLOCK = (np.arange(MINUTES) + 0.5) / MINUTES
PATTERN = 1 + 4 * np.exp(-10 * _CLOCK) + 1.5 * np.exp(-10 * (1 - _CLOCK))
PATTERN /= PATTERN.sum()


@cache
def paths(count, seed=0):
    """Overnight returns, and log prices by the minute from each open. Days follow a GARCH."""
    rng = np.random.default_rng(seed)
    level = rng.normal(-0.08, 0.4, (count, 1)) + np.repeat(
        rng.normal(-0.045, 0.3, (count, 6)), 65, 1
    )
    moves = np.sqrt(0.8 * PATTERN * np.exp(level)) * rng.standard_normal((count, MINUTES))
    nights = np.sqrt(0.2) * rng.standard_normal(count)
    variance = 1e-4
    for n in range(count):
        moves[n] *= np.sqrt(variance)
        nights[n] *= np.sqrt(variance)
        variance = 4e-6 + 0.08 * (moves[n].sum() + nights[n]) ** 2 + 0.88 * variance
    return nights, np.column_stack((np.zeros(count), moves.cumsum(axis=1)))


def intervals(path, minutes):
    """Each interval's return, rise to its high and fall to its low."""
    starts, inside = path[:-1:minutes], path[1:].reshape(-1, minutes)
    rise, fall = inside.max(axis=1) - starts, starts - inside.min(axis=1)
    return inside[:, -1] - starts, rise.clip(0), fall.clip(0)


def measure(path):
    five, (ten, rise, fall) = intervals(path, 5)[0], intervals(path, 10)
    measures = {
        "rv_5min": (five**2).sum(),
        "rq_5min": len(five) / 3 * (five**4).sum(),
        "rv_avg_5min_1s": ((path[5:] - path[:-5]) ** 2).sum() / 5,
        "rr_10min": ((rise + fall) ** 2).sum() / (4 * np.log(2)),
        "rav_10min": np.abs(ten).sum(),
        "rav_high_10min": rise.sum(),
        "rav_low_10min": fall.sum(),
    }
    return {name: float(value) for name, value in measures.items()}


def _shares(squares):
    return (1e4 * squares.reshape(26, -1).sum(axis=1) / (squares.sum() or 1)).tolist()


def weekday(n):
    return np.busday_offset(date(2010, 1, 4), n).item()


def daily(n, **fields):
    """The n-th weekday, with nothing known but its close and the `fields`."""
    unknown = dict.fromkeys(("open", "high", "low", "ticks", "return_", "overnight_return"))
    usual = {"close": 100.0, "measures": {}, "flags": [], "dropped": {}, "id": "", "symbol": "SIM"}
    times = {"session": weekday(n), "session_minutes": MINUTES, "observed_minutes": MINUTES}
    return Daily(proxy=Proxy(None, None, {}), **unknown | usual | times | fields)


@cache
def simulated(count, seed=0, scale=1.0):
    days = []
    nights, prices = paths(count, seed)
    for n, (night, path) in enumerate(zip(scale * nights, scale * prices, strict=True)):
        five, rise, fall = intervals(path, 5)
        fields = {
            "open": 100.0,
            "close": 100 * float(np.exp(path[-1])),
            "return_": float(night + path[-1]),
            "overnight_return": float(night),
            "measures": measure(path),
            "profile": Profile(_shares(five**2), _shares((rise + fall) ** 2)),
        }
        days.append(daily(n, **fields))
    return tuple(days)


def only(day, *measures):
    """The day as a daily row with its close and these measures."""
    kept = {name: day.measures[name] for name in measures}
    return replace(day, open=None, overnight_return=None, profile=None, measures=kept)


@cache
def _following(session):
    days = np.busday_offset(session, np.arange(1, 21)).tolist()
    return [Upcoming(day, MINUTES) for day in days]


def with_upcoming(days):
    return [(day, _following(day.session)) for day in days]


def closes(days, **settings):
    """The forecast and the outlook after each of the days."""
    forecaster = Forecaster(ForecastSettings(**settings))
    return [forecaster.close(day, upcoming) for day, upcoming in with_upcoming(days)]


def last_models(days, **settings):
    return closes(days, **settings)[-1][0].models


def qlike(actual, forecast):
    excess = np.asarray(actual) / np.asarray(forecast)
    return float(np.mean(excess - np.log(excess) - 1))
