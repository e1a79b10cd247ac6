"""Grids, sessions and calendars."""

import logging
import math
from datetime import date

import numpy as np
import pytest

from streamer import Config, Engine, InputError
from tests.engine.helpers import (
    CLOSE,
    DAY,
    MINUTE,
    OPEN,
    SECOND,
    at,
    day,
    days,
    joined,
    ns_of,
    of_kind,
    run,
    session,
    ticks,
)
from tests.servers import streamer


def returns_counted(open_ns, seconds, **settings):
    """With a single move r, rq is n/3 times r⁴, which tells the number of intervals."""
    times = open_ns + np.array([0, 1, seconds]) * SECOND
    measures = day(times, [100, 101, 101], clean=False, **settings).measures
    return round(3 * measures["rq_5min"] / measures["rv_5min"] ** 2)


def test_of_ticks_with_one_stamp_the_last_is_the_sample():
    times = [OPEN, *[OPEN + 5 * MINUTE] * 3]
    daily = day(times, [99, 100, 101, 102], clean=False)
    assert daily.measures["rv_5min"] == pytest.approx(math.log(102 / 99) ** 2)


@pytest.mark.parametrize("point", [OPEN + 5 * MINUTE, CLOSE])
def test_a_tick_on_a_point_ends_its_interval_and_a_later_one_does_not_leak_back(point):
    messages = run(ticks([OPEN, point - 1, point, point + 1], [100, 101, 102, 103]), clean=False)
    (reading,) = (m for m in of_kind("intraday", messages) if ns_of(m.time) == point)
    assert (reading.price, reading.ticks) == (102, 3)
    (daily,) = of_kind("daily", messages)
    after = 0 if point == CLOSE else math.log(103 / 102) ** 2
    assert daily.measures["rv_5min"] == pytest.approx(math.log(1.02) ** 2 + after)
    assert daily.ticks == (3 if point == CLOSE else 4)


@pytest.mark.parametrize("opens", ["2024-03-08T14:30", "2024-03-11T13:30"])
def test_the_open_follows_daylight_saving(opens):
    daily = day([at(opens) - 1, at(opens)], [1, 100])
    assert (daily.open, daily.dropped) == (100, {"outside_session": 1})
    assert returns_counted(at(opens), 23_400) == 78


def test_the_hosts_zone_changes_nothing(tmp_path, monkeypatch):
    rows = (f"2024-03-11 {hour}:45:00,{100 + hour % 3}" for hour in range(10, 16))
    (tmp_path / "A.csv").write_text("\n".join(["time,price", *rows]))
    outputs = set()
    for zone in ("UTC", "Asia/Tokyo", "America/Los_Angeles"):
        monkeypatch.setenv("TZ", zone)
        outputs.add(
            streamer("replay", tmp_path / "A.csv", "--json", "--intraday", "--no-clean").stdout
        )
    (output,) = outputs
    assert '"time":"2024-03-11T14:45:00Z"' in output


def test_an_abbreviated_zone_is_refused_with_the_place():
    with pytest.raises(InputError, match="America/New_York"):
        Config.load(tz="EDT")


def test_a_weekend_gives_no_session_and_no_missing_close():
    friday, monday = days(*joined(session(at("2024-03-08T14:30")), session()))
    assert (friday.session, monday.session) == (date(2024, 3, 8), date(2024, 3, 11))
    assert monday.return_ == pytest.approx(math.log(monday.close / friday.close))
    assert monday.overnight_return == pytest.approx(math.log(monday.open / friday.close))
    assert (friday.flags, monday.flags) == (["no_previous_close"], [])


def test_a_skipped_session_voids_the_return_only_on_an_exchange_calendar():
    stream = joined(session(), session(OPEN + 2 * DAY))
    assert days(*stream)[1].return_ is None
    assert days(*stream, calendar="09:30-16:00 America/New_York")[1].return_ is not None


def test_an_early_close_has_a_shorter_grid_and_a_flag():
    opens = at("2024-11-29T14:30")
    daily = day(*session(opens, 12_600))
    assert daily.flags == ["early_close", "no_previous_close"]
    assert (daily.session_minutes, returns_counted(opens, 12_600)) == (210, 42)


@pytest.mark.parametrize("calendar", ["XHKG", "09:30-12:00,13:00-16:00 Asia/Hong_Kong"])
def test_the_grid_runs_on_trading_time_across_a_lunch_break(calendar):
    opens = at("2024-03-11T01:30")
    assert returns_counted(opens, 23_400, calendar=calendar) == 66
    messages = run(ticks(*session(opens, every=60)), calendar=calendar)
    (daily,) = of_kind("daily", messages)
    assert (daily.dropped, daily.flags) == ({"outside_session": 59}, ["no_previous_close"])
    times = [f"{m.time:%H:%M}" for m in of_kind("intraday", messages)]
    assert times[149:151] == ["04:00", "05:01"]


def test_hours_across_midnight_bear_the_date_on_which_they_end():
    sunday = at("2024-03-10T21:00")
    first, second = days(
        [sunday, sunday + DAY - 1, sunday + DAY], [1, 1, 1], calendar="17:00-17:00 America/New_York"
    )
    assert [(d.session.day, d.ticks) for d in (first, second)] == [(11, 2), (12, 1)]


def test_round_the_clock_midnight_opens_the_new_session():
    midnight = at("2024-03-10")
    found = days([midnight - 1, midnight], [1, 1], calendar="24/7")
    assert [(d.session.day, d.session_minutes) for d in found] == [(9, 1440), (10, 1440)]


@pytest.mark.parametrize("opens", ["1990-03-12T14:30", "2041-03-11T13:30"])
def test_the_calendar_extends_to_any_year(opens):
    daily = day(*session(at(opens)))
    assert (str(daily.session), daily.ticks) == (opens[:10], 2341)


def test_a_calendar_whose_holidays_have_run_out_says_so_and_goes_on(caplog):
    with caplog.at_level(logging.WARNING):
        daily = day(*session(at("2061-03-14T01:30"), 7200), calendar="XSHG")
    assert (daily.session_minutes, daily.ticks) == (240, 721)
    assert "holidays of XSHG are known only until" in caplog.text


def test_a_holiday_and_a_half_day_can_be_declared():
    stream = joined(*(session(OPEN + n * DAY) for n in range(3)))
    messages = run(ticks(*stream), holidays=["2024-03-12"], early_closes={"2024-03-13": "12:00"})
    _, wednesday = of_kind("daily", messages)
    assert (wednesday.flags, wednesday.session_minutes) == (["early_close"], 150)
    assert of_kind("forecast", messages)[0].target_session == date(2024, 3, 13)


def test_symbols_can_have_calendars_of_their_own():
    times, prices = session(at("2024-03-11"), 86_390)
    both = ticks(np.repeat(times, 2), np.repeat(prices, 2), ["BTC-USD", "IBM"] * len(times))
    found = of_kind("daily", run(both, symbols={"*-USD": {"calendar": "24/7"}}))
    assert {d.symbol: d.ticks for d in found} == {"BTC-USD": 8640, "IBM": 2341}


@pytest.mark.parametrize(
    ("calendar", "hint"),
    [
        ("XNYZ", "Did you mean"),
        ("9:30-16:00", "with their zone"),
        ("09:30-25:00 UTC", "24 hours"),
        ("09:30-16:00 EST", "America/New_York"),
    ],
)
def test_a_bad_calendar_is_refused_before_any_tick(calendar, hint):
    with pytest.raises(InputError, match=hint):
        Engine(Config(symbols={"A": {"calendar": calendar}}))


@pytest.mark.parametrize(("start_s", "end_s"), [(9000, 23_400), (0, 5400)])
def test_a_feed_that_starts_late_or_dies_is_flagged_and_is_no_calm_day(start_s, end_s):
    whole = [session(OPEN + n * DAY, seed=n) for n in range(3)]
    part = session(OPEN + 3 * DAY + start_s * SECOND, end_s - start_s)
    messages = run(ticks(*joined(*whole, part)))
    daily = of_kind("daily", messages)[-1]
    assert daily.flags == ["incomplete"]
    assert daily.observed_minutes == pytest.approx((end_s - start_s) / 60)
    before, after = (
        f.models["ewma"].session_variance["1"] for f in of_kind("forecast", messages)[-2:]
    )
    assert after > 0.85 * before


def test_a_halt_is_flagged_but_the_day_is_complete():
    times, prices = session()
    trading = (times < OPEN + 60 * MINUTE) | (times > OPEN + 75 * MINUTE)
    assert day(times[trading], prices[trading]).flags == ["halted", "no_previous_close"]


def test_the_quiet_spells_of_an_illiquid_symbol_are_no_halt():
    times = np.sort(np.random.default_rng(0).integers(OPEN, CLOSE, 60))
    assert day(times, np.linspace(10, 10.1, 60)).flags[0] == "no_previous_close"
