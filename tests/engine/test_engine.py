"""The Python API, the alerts, and gaps in the feed."""

import doctest

import numpy as np
import pandas as pd
import pytest

from streamer import Config, Engine, InputError
from streamer.engine import engine as engine_module
from tests.engine.helpers import (
    DAY,
    MINUTE,
    OPEN,
    joined,
    ns_of,
    of_kind,
    run,
    session,
    ticks,
)


def test_the_docstring_example_runs():
    assert doctest.testmod(engine_module) == (0, 5)


def test_without_forecasts_the_measures_are_the_same_but_for_those_of_the_models():
    def closing(**options):
        engine = Engine(Config(measures=["rv_5min"]), intraday=False, **options)
        return engine.feed("A", *session()) + engine.finish()

    (whole, _), (bare,) = closing(), closing(forecasts=False)
    assert bare.proxy == whole.proxy
    assert bare.measures.items() < whole.measures.items()
    assert whole.measures.keys() - bare.measures.keys() == {"rq_5min", "rv_avg_5min_1s"}
    with pytest.raises(InputError, match="needs its members' forecasts"):
        Engine(Config(baskets={"BOOK": {"weights": {"A": 1}}}), forecasts=False)


def test_pandas_columns_can_be_fed_as_they_are():
    times, prices = session()
    frame = pd.DataFrame({"symbol": "A", "time": pd.to_datetime(times, utc=True), "price": prices})
    frame["time"] = frame.time.dt.tz_convert("Asia/Tokyo").dt.as_unit("ms")
    for symbols in (frame.symbol, frame.symbol.astype("category"), np.array(["A"] * len(times))):
        engine = Engine()
        assert engine.feed(symbols, frame.time, frame.price) + engine.finish() == run(
            ticks(times, prices)
        )


def test_symbols_in_a_numpy_array_are_told_apart():
    names = np.array(["AB", "BA", "A", "É", "AB", "ABC"])
    engine = Engine()
    engine.feed(names, [OPEN] * 6, [1] * 6)
    found = {daily.symbol: daily.ticks for daily in of_kind("daily", engine.finish())}
    assert found == {"AB": 2, "BA": 1, "A": 1, "É": 1, "ABC": 1}


@pytest.mark.parametrize(
    ("time", "price", "hint"),
    [
        ([1.7e9], [1], "nanoseconds"),
        ([1_700_000_000], [1], "nanoseconds"),
        ([OPEN], [1, 2], "shapes"),
        ([OPEN], ["x"], "numbers"),
    ],
)
def test_arrays_that_cannot_be_ticks_are_refused(time, price, hint):
    with pytest.raises(InputError, match=hint):
        Engine().feed("A", time, price)


def test_the_last_intraday_message_equals_the_daily_and_ids_are_unique():
    messages = run(ticks(*joined(session(), session(OPEN + DAY, seed=1))))
    reading, daily, _ = messages[-3:]
    assert (reading.measures, reading.proxy, reading.ticks) == (
        daily.measures,
        daily.proxy,
        daily.ticks,
    )
    assert reading.nowcast.session_variance == pytest.approx(daily.measures["rv_5min"])
    assert len({message.id for message in messages}) == len(messages) == 2 * 392


def test_a_jump_and_a_volatile_day_each_raise_one_alert_at_the_configured_threshold():
    calm = [session(OPEN + n * DAY, seed=n) for n in range(3)]
    times, prices = session(OPEN + 3 * DAY, seed=3)
    prices[1000:] *= 1.03
    stream = ticks(*joined(*calm, (times, prices)))
    alerts = of_kind("alert", run(stream))
    assert sorted(a.reason for a in alerts) == ["jump", "volatility_burst", "volatility_surprise"]
    assert all(0 <= ns_of(alert.time) - times[1000] <= MINUTE for alert in alerts)
    assert not of_kind("alert", run(stream, alerts={"jump_z": 50, "surprise": 50, "burst": 500}))


@pytest.mark.parametrize(
    ("last", "first_after", "flagged"),
    [(1000, 1001, [True, False]), (2341, 2346, [False, False]), (2000, 3000, [True, True])],
)
def test_a_gap_flags_the_days_that_it_touches(last, first_after, flagged):
    times, prices = joined(session(seconds=23_440), session(OPEN + DAY))
    engine = Engine()
    messages = engine.feed("A", times[: last + 4], prices[: last + 4])
    engine._core.mark_gap()
    messages += (
        engine.feed("A", times[first_after + 3 :], prices[first_after + 3 :]) + engine.finish()
    )
    assert ["gap" in daily.flags for daily in of_kind("daily", messages)] == flagged


@pytest.mark.parametrize(("first_ns", "is_flagged"), [(MINUTE, False), (MINUTE + 1, True)])
def test_a_gap_overnight_is_over_if_a_tick_comes_in_the_first_minute(first_ns, is_flagged):
    engine = Engine()
    engine.feed("A", *session(seconds=23_440))
    engine._core.mark_gap()
    (daily,) = of_kind("daily", engine.feed("A", *session(OPEN + DAY + first_ns)) + engine.finish())
    assert ("gap" in daily.flags) == is_flagged
