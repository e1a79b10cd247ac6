"""Turns a finished session into its `Daily`: returns, the proxy and the quality flags."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamer.engine.sessions.overnight import Opening, previous_close
from streamer.engine.sessions.quality import frozen_share, has_mixed_prices
from streamer.engine.sessions.session import Session
from streamer.engine.state.instrument import Instrument
from streamer.engine.state.tables import DaySummary
from streamer.measures.catalogue import is_variance
from streamer.measures.proxy import combine
from streamer.messages import FLAGS, Daily, Profile, message_id
from streamer.ticks import DailyRow, Drop, Floats

MANY_LATE = 8
"""So many late ticks in a session that has a hole are taken to be those of the hole."""

_DERIVED_FLAGS = {"proxy_fallback", "negative_measure"}
_REASONS = [(drop.value, drop.reason) for drop in Drop]
_PARKINSON = math.sqrt(4 * math.log(2))  # a day's range over its volatility (Parkinson 1980)

Facts = dict[str, Any]
"""Attributes of a `Daily`, by name."""

Measures = dict[str, float | None]


class Findings(NamedTuple):
    """What the filter of daily rows has found out about one."""

    flags: frozenset[str] = frozenset()
    adjustment: float | None = None
    """What a vendor's adjusted prices say that the previous close must be divided by."""
    next_move: float = 0.0
    """The size of the next row's return, which is all that tells how wild a bare close was."""


_NO_FINDINGS = Findings()


def close_ticks(
    instrument: Instrument,
    day: DaySummary,
    observed_minutes: float,
    measures: Measures,
    flags: set[str],
) -> Daily:
    """From the compiled path's state at the close, and the `flags` that are known already."""
    session = instrument.session
    assert session
    minutes = session.minutes
    if instrument.market.clean:
        if observed_minutes >= minutes and "halted" not in flags:
            frozen = frozen_share(day, minutes)
            observed_minutes *= 1 - frozen
            flags |= {"halted"} if frozen or _opens_in_a_halt(instrument.last, day) else set()
        if has_mixed_prices(day, measures.get("rv_5min") or 0.0, observed_minutes / 5):
            flags.add("mixed_prices")
    is_incomplete = observed_minutes < minutes
    has_hole = is_incomplete or "halted" in flags
    raised = {
        "early_close": session.early_close,
        "incomplete": is_incomplete,
        "gap": day.overlaps_gap or (has_hole and day.dropped[Drop.LATE] >= MANY_LATE),
        "roll": day.rolled,
        "suspect_price": day.is_suspect,
    }
    flags |= {flag for flag, is_raised in raised.items() if is_raised}
    facts: Facts = {"open": day.open, "high": day.high, "low": day.low, "close": day.close}
    facts |= {
        "ticks": day.ticks,
        "dropped": dropped_by_reason(day.dropped),
        "contract": day.contract,
        "session_minutes": minutes,
        "observed_minutes": observed_minutes,
        "profile": Profile(_shares(day.rv_profile), _shares(day.rr_profile)),
    }
    opening = Opening(session.day, day.open, day.first_contract, _volatility(facts, measures))
    facts |= _link(instrument, opening, facts, flags)
    if "abs_return" in measures:
        measures["abs_return"] = None if facts["return_"] is None else abs(facts["return_"])
    return _daily(instrument, session.day, facts, measures, flags)


def close_suspension(instrument: Instrument, day: DaySummary, names: Sequence[str]) -> Daily:
    """A session whose bars all repeated the last price, with no volume."""
    session, last = instrument.session, instrument.last
    assert session and last
    stated: Facts = dict.fromkeys(("open", "high", "low"), last.close)
    stated |= {"ticks": 0, "dropped": dropped_by_reason(day.dropped), "contract": last.contract}
    row = DailyRow(instrument.symbol, session.day, last.close, {}, stated)
    return close_row(instrument, session, row, names)


def close_row(
    instrument: Instrument,
    session: Session,
    row: DailyRow,
    names: Sequence[str],
    findings: Findings = _NO_FINDINGS,
) -> Daily:
    """From a daily row: what it states stands, and the rest is derived where it can be."""
    facts: Facts = dict.fromkeys(("open", "high", "low", "ticks", "contract"))
    facts |= {"close": row.close, "dropped": {}, "session_minutes": session.minutes}
    facts |= row.stated
    facts.setdefault("observed_minutes", facts["session_minutes"])
    for name in ("open", "high", "low"):
        if not (facts[name] is None or 0 < facts[name] < math.inf):
            facts[name] = None
    flags = {*(facts.pop("flags", None) or ()), *findings.flags} - _DERIVED_FLAGS
    if session.early_close and "flags" not in row.stated:
        flags.add("early_close")

    measures = dict.fromkeys(names) | dict(row.measures)
    first, volatility = facts["open"] or row.close, _volatility(facts, measures)
    opening = Opening(
        row.session, first, facts["contract"], volatility or findings.next_move, findings.adjustment
    )
    facts = _link(instrument, opening, facts, set() if "return_" in facts else flags) | facts
    if "range" in names and measures["range"] is None and facts["high"] and facts["low"]:
        measures["range"] = abs(math.log(facts["high"] / facts["low"]))
    if "abs_return" in names and facts["return_"] is not None:
        measures["abs_return"] = abs(facts["return_"])
    return _daily(instrument, row.session, facts, measures, flags)


def relink(instrument: Instrument, daily: Daily, *, anew: bool = False) -> Daily:
    """A day as it would have been had its engine known the instrument's history.

    Its returns stand if it had a previous close, unless they are to be worked out `anew`.
    """
    stated, measures = msgspec.structs.asdict(daily), dict(daily.measures)
    for name in ("schema", "id", "symbol", "session", "measures", "proxy"):
        del stated[name]
    is_passed_over = "suspect_price" in daily.flags and daily.return_ is daily.high is None
    if "no_previous_close" in daily.flags or (anew and not is_passed_over):
        stated["flags"] = flags = set(daily.flags) - {"no_previous_close", "suspected_split"}
        if daily.high == daily.low == daily.close:
            flags -= {"locked", "halted"}
        if instrument.last and daily.contract and instrument.last.contract == daily.contract:
            flags.discard("roll")
        del stated["return_"], stated["overnight_return"]
        measures |= {"abs_return": None} if "abs_return" in measures else {}
    row = DailyRow(daily.symbol, daily.session, daily.close, measures, stated)
    session = next(instrument.calendar.since(daily.session))
    return msgspec.structs.replace(close_row(instrument, session, row, list(measures)), id=daily.id)


def dropped_by_reason(counts: Sequence[int]) -> dict[str, int]:
    return {reason: counts[drop] for drop, reason in _REASONS if counts[drop]}


def _opens_in_a_halt(last: Daily | None, day: DaySummary) -> bool:
    """Whether the last session ended at a frozen price, which this one's first tick repeats."""
    if not (last and "halted" in last.flags and day.open == last.close):
        return False
    return last.profile is None or last.profile.rr[-1] == 0


def _volatility(facts: Facts, measures: Measures) -> float:
    """The session's, as well as it is known; else 0."""
    if (rv := measures.get("rv_5min")) and rv > 0:
        return math.sqrt(rv)
    high, low = facts["high"], facts["low"]
    return abs(math.log(high / low)) / _PARKINSON if high and low else 0.0


def _link(instrument: Instrument, opening: Opening, facts: Facts, flags: set[str]) -> Facts:
    """The day's two returns. Adds the flags that depend on the previous close."""
    previous, close = previous_close(instrument, opening), facts["close"]
    if instrument.last and facts["high"] == facts["low"] == close and facts["ticks"] != 1:
        flags.add("halted" if close == instrument.last.close else "locked")
    if isinstance(previous, str):
        flags.add(previous)
    if isinstance(previous, str) or flags & {"roll", "suspected_split"}:
        return {"return_": None, "overnight_return": None}
    overnight = math.log(facts["open"] / previous) if facts["open"] else None
    return {"return_": math.log(close / previous), "overnight_return": overnight}


def _daily(
    instrument: Instrument, day: date, facts: Facts, measures: Measures, flags: set[str]
) -> Daily:
    outlook, intervals = instrument.outlook, math.ceil(facts["observed_minutes"] / 10)
    proxy, fell_back = combine(measures, outlook.weights, outlook.scale, intervals)
    if fell_back:
        flags.add("proxy_fallback")
    if any(is_variance(name) for name, value in measures.items() if value and value < 0):
        flags.add("negative_measure")
    return Daily(
        id=message_id("daily", instrument.symbol, day),
        symbol=instrument.symbol,
        session=day,
        measures=measures,
        proxy=proxy,
        flags=[flag for flag in FLAGS if flag in flags] if flags else [],
        **facts,
    )


def _shares(parts: Floats) -> list[float]:
    total = parts.sum()
    return np.rint(parts * (10_000 / total) if total > 0 else parts).tolist()
