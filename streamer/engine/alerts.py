"""Alerts. Each reason is sent at most once for a symbol and session."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from streamer.config.forecast import AlertSettings
from streamer.engine.output import Readings, instant
from streamer.engine.state import Rows
from streamer.jit import Records
from streamer.messages import Alert, message_id
from streamer.ticks import Floats, Ints

JUMP_MEASURE = "jump_z_5min"
REASONS = ("jump", "volatility_surprise", "stale_feed", "late_tick")

JUMP, SURPRISE, STALE = 1, 2, 4
"""Bits of a symbol's `alerted`."""

# Among mostly empty intervals any move looks like a jump.
_TICKS_AN_INTERVAL = 3
_SURPRISE_AFTER_S = 600


def alert(symbol: str, session: date, time_ns: int, reason: str, detail: str) -> Alert:
    return Alert(
        id=message_id("alert", symbol, session, reason),
        symbol=symbol,
        session=session,
        time=instant(time_ns),
        reason=reason,
        detail=detail,
    )


def market_alerts(
    readings: Readings,
    rows: Rows,
    jump_z: Floats,
    symbols: Records,
    priors: Records,
    settings: AlertSettings,
) -> Iterator[Alert]:
    if len(jumps := np.flatnonzero(jump_z > settings.jump_z)):
        is_busy = rows.ticks[jumps] * 300 >= _TICKS_AN_INTERVAL * rows.observed_s[jumps]
        for at in _first_unsent(rows, jumps[is_busy & (rows.start[jumps] == 0)], symbols, JUMP):
            detail = f"{JUMP_MEASURE} is {jump_z[at]:.1f}, above {settings.jump_z:g}."
            yield _from_reading(readings, at, "jump", detail)
    ratios = readings.nowcasts[:, 0] / priors["forecast"][rows.symbol]
    if len(surprises := np.flatnonzero(ratios > settings.surprise**2)):
        is_settled = rows.observed_s[surprises] >= _SURPRISE_AFTER_S
        for at in _first_unsent(rows, surprises[is_settled], symbols, SURPRISE):
            detail = f"Volatility is heading for {ratios[at] ** 0.5:.1f} times the forecast."
            yield _from_reading(readings, at, "volatility_surprise", detail)


def _first_unsent(rows: Rows, raised: Ints, symbols: Records, bit: int) -> list[int]:
    at = raised[symbols["alerted"][rows.symbol[raised]] & bit == 0]
    if not len(at):
        return []
    indexes, first = np.unique(rows.symbol[at], return_index=True)
    symbols["alerted"][indexes] |= bit
    return at[first].tolist()


def _from_reading(readings: Readings, at: int, reason: str, detail: str) -> Alert:
    symbol, session, *_ = readings.headings[readings.symbols[at]]
    return alert(symbol, session, int(readings.times_ns[at]), reason, detail)
