"""What goes wrong with files, from end to end."""

import random
import subprocess
import sys
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from streamer.errors import InputError
from tests.inputs.samples import day, lines, replayed, write

MONDAY, TUESDAY, APRIL = day(0), day(1), day(30)
NEW_YORK = ZoneInfo("America/New_York")


@pytest.fixture
def expected(tmp_path):
    days = replayed(write(tmp_path / "sorted.csv", lines(MONDAY + TUESDAY + APRIL)))
    assert [(each.ticks, each.dropped) for each in days] == [(120, {})] * 3
    return days


def local(form):
    return lambda time: time.astimezone(NEW_YORK).strftime(form)


def test_a_file_without_a_header_takes_that_of_its_sibling(tmp_path, expected):
    first = write(tmp_path / "a.csv", lines(MONDAY), header=None)
    second = write(tmp_path / "b.csv", lines(TUESDAY + APRIL))
    assert replayed(first, second) == expected


def test_a_siblings_header_wins_over_a_vendors_layout_of_the_same_look(tmp_path, expected):
    rows = [f"{time.timestamp():.0f},7,{price}" for time, _, price in MONDAY + TUESDAY + APRIL]
    first = write(tmp_path / "AAA_2024-03-11.csv", rows[:120], header="time,size,price")
    second = write(tmp_path / "AAA_2024-03-12.csv", rows[120:], header=None)
    assert replayed(first, second) == expected


def test_epochs_may_change_their_unit_between_and_within_files(tmp_path, expected):
    def epochs(ticks, scale):
        return lines(ticks, lambda time: round(time.timestamp()) * scale)

    first = write(tmp_path / "a.csv", epochs(MONDAY, 10**3))
    second = write(tmp_path / "b.csv", epochs(TUESDAY, 10**6) + epochs(APRIL, 1))
    assert replayed(first, second) == expected


def test_a_file_that_runs_newest_first_is_reversed_with_its_ties(tmp_path, expected):
    assert replayed(write(tmp_path / "a.csv", lines(MONDAY + TUESDAY + APRIL)[::-1])) == expected


@pytest.mark.parametrize("run", [1, 2, 7, 60])
def test_two_dates_interleaved_lose_nothing(tmp_path, expected, run):
    starts = range(0, 120, run)
    mixed = [tick for at in starts for tick in MONDAY[at : at + run] + APRIL[at : at + run]]
    assert replayed(write(tmp_path / "a.csv", lines(mixed + TUESDAY))) == expected


def test_a_shuffled_file_gives_the_result_of_the_sorted_one(tmp_path, expected):
    ticks = MONDAY + TUESDAY + APRIL
    ties = [ticks[at : at + 2] for at in range(0, len(ticks), 2)]
    random.Random(1).shuffle(ties)
    shuffled = [tick for tie in ties for tick in tie]
    assert replayed(write(tmp_path / "a.csv", lines(shuffled))) == expected


def test_a_file_sorted_by_symbol_gives_the_result_of_one_sorted_by_time(tmp_path):
    ticks = MONDAY + APRIL + day(0, "BBB") + day(30, "BBB")
    by_time = replayed(write(tmp_path / "a.csv", lines(sorted(ticks, key=lambda tick: tick[0]))))
    assert [each.ticks for each in by_time] == [120] * 4
    assert replayed(write(tmp_path / "b.csv", lines(ticks))) == by_time


def test_files_may_be_named_out_of_order_or_twice(tmp_path, expected):
    days = (APRIL, MONDAY, TUESDAY)
    paths = [write(tmp_path / f"{at}.csv", lines(ticks)) for at, ticks in enumerate(days)]
    assert replayed(*paths, paths[0]) == expected


@pytest.mark.parametrize("days_off", [30, -12_000])
@pytest.mark.parametrize("in_order", [True, False])
def test_a_lone_wild_stamp_is_dropped_whether_or_not_the_file_needs_sorting(
    tmp_path, days_off, in_order
):
    wild = (MONDAY[50][0] + timedelta(days=days_off), "AAA", 100.0)
    monday = [*MONDAY[:50], wild, *MONDAY[50:]]
    ticks = monday + TUESDAY if in_order else TUESDAY + monday
    days = replayed(write(tmp_path / "a.csv", lines(ticks)))
    assert [(each.ticks, each.dropped) for each in days] == [(120, {"wild_time": 1}), (120, {})]


def test_a_wild_first_row_is_dropped(tmp_path):
    [only] = replayed(write(tmp_path / "a.csv", lines(APRIL[:1] + MONDAY)))
    assert (only.ticks, only.dropped) == (120, {"wild_time": 1})


def test_an_ambiguous_date_is_refused_naming_the_flag_that_settles_it(tmp_path):
    path = write(tmp_path / "a.csv", lines(day(23), local("%d/%m/%Y %H:%M:%S")))
    with pytest.raises(InputError, match=r"03/04/2024.*--date-order"):
        replayed(path)
    assert str(replayed(path, date_order="dmy")[0].session) == "2024-04-03"
    assert str(replayed(path, date_order="mdy")[0].session) == "2024-03-04"


def test_dotted_dates_are_day_first(tmp_path):
    path = write(tmp_path / "a.csv", lines(day(23), local("%d.%m.%Y %H:%M:%S")))
    assert str(replayed(path)[0].session) == "2024-04-03"


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"])
def test_a_date_late_in_the_file_settles_the_order(tmp_path, monkeypatch, form):
    monkeypatch.setattr("streamer.sources.files.reader.BLOCK_BYTES", 2000)
    ticks = MONDAY + TUESDAY + day(2)
    days = replayed(write(tmp_path / "a.csv", lines(ticks, local(form))))
    assert days == replayed(write(tmp_path / "b.csv", lines(ticks)))


def test_cancelled_and_corrected_trades_are_left_out_and_counted(tmp_path, expected):
    def taq(ticks, correction):
        stamp = local("%Y%m%d,%H:%M:%S.%f")
        return [f"{stamp(time)},AAA,,{price},{correction}" for time, _, price in ticks]

    busts = [(time, "AAA", 105.0) for time, _, _ in MONDAY[60:63]]
    rows = taq(MONDAY[:60], "00") + taq(busts[:2], "08") + taq(busts[2:], "12")
    header = "DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,PRICE,TR_CORR"
    [only] = replayed(write(tmp_path / "a.csv", rows + taq(MONDAY[60:], "00"), header))
    assert only.dropped == {"condition": 3}
    assert only.measures == expected[0].measures


@pytest.mark.parametrize(
    "broken",
    [
        "yesterday,AAA,100",
        "2024-03-11T15:00:00Z,AAA,lots",
        "2024-03-11T15:00:00Z,AAA",
        "2024-03-11T15:00:00Z,AAA,100,5",
        '2024-03-11T15:00:00Z,AAA,"1x',
        "2024-02-30T15:00:00Z,AAA,100",
        ",AAA,100",
    ],
)
def test_one_broken_row_is_skipped_with_its_file_and_line(tmp_path, caplog, expected, broken):
    rows = lines(MONDAY)
    [only] = replayed(write(tmp_path / "a.csv", [*rows[:10], "", *rows[10:40], broken, *rows[40:]]))
    assert only.dropped == {"malformed": 1}
    assert only.measures == expected[0].measures
    assert "a.csv, line 43:" in caplog.text


def test_mostly_broken_rows_are_refused_with_the_likely_cause(tmp_path):
    path = write(tmp_path / "a.csv", lines(MONDAY), header="time,price,symbol")
    with pytest.raises(InputError, match=r"line 2: the price 'AAA' is not a number.*--columns"):
        replayed(path)


def test_no_tick_in_any_session_exits_2_naming_the_calendar(tmp_path):
    path = write(tmp_path / "a.csv", lines(day(5)))
    command = [sys.executable, "-m", "streamer", "replay", str(path)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (2, "")
    assert "--calendar" in result.stderr
    assert "as ticks: time, symbol, price" in result.stderr


def test_a_history_of_daily_rows_and_bars_may_precede_ticks_in_one_call(tmp_path):
    rows = ["2024-03-07,AAA,99,1e-4", "2024-03-06,AAA,98,2e-4"]
    history = write(tmp_path / "days.csv", rows, "session,symbol,close,rv_5min")
    rows = [f"2024-03-08 {hour}:30,AAA,99,101,98,100" for hour in range(9, 16)]
    bars = write(tmp_path / "bars.csv", rows, "time,symbol,open,high,low,close")
    for ticks in (MONDAY, MONDAY[60:] + MONDAY[:60]):
        days = replayed(write(tmp_path / "ticks.csv", lines(ticks)), bars, history)
        assert [each.session.day for each in days] == [6, 7, 8, 11]
        assert [each.close for each in days] == [98, 99, 100, MONDAY[-1][2]]
