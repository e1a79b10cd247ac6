"""When a step goes out, and what it holds."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import InputError
from streamer.baskets import realized
from streamer.baskets.deadline import Deadline
from streamer.baskets.tracker import State, Tracker
from streamer.ticks import LATEST_NS, SECOND_NS
from tests.baskets.market import (
    BOOK,
    MINUTE_NS,
    close,
    config,
    correlated,
    days_of,
    price,
    published,
    sessions,
    take,
    whole_day,
)

TODAY, TOMORROW = sessions(2)
RETURNS = correlated(3, 3, 0.5)
MESSAGES = days_of("ABI", RETURNS)


def minutes(baskets):
    return [basket.time.minute for basket in baskets]


@pytest.fixture
def tracker():
    return Tracker("BOOK", config())


def test_each_step_holds_the_sums_of_products_since_the_open():
    baskets = published(MESSAGES)
    assert [basket.final for basket in baskets] == ([False] * 11 + [True]) * 3
    assert len({basket.id for basket in baskets}) == 36
    weights = np.array([0.6, -0.4, 0])
    for at, basket in enumerate(baskets):
        returns = RETURNS[at // 12, : at % 12 + 1]
        total = sum(np.outer(r, r) for r in returns)
        up = sum(np.outer(r * (r > 0), r * (r > 0)) for r in returns)
        down = sum(np.outer(r * (r < 0), r * (r < 0)) for r in returns)
        scale = np.diag(total) ** 0.5
        assert basket.members == ["A", "B", "I"]
        assert np.array(basket.covariance) == pytest.approx(total, rel=1e-9)
        assert np.array(basket.covariance_up) == pytest.approx(up, rel=1e-9)
        assert np.array(basket.covariance_down) == pytest.approx(down, rel=1e-9)
        assert np.array(basket.correlation) == pytest.approx(total / np.outer(scale, scale))
        assert list(basket.beta.values()) == pytest.approx(total[2] / total[2, 2])
        assert basket.variance == pytest.approx(weights @ total @ weights, rel=1e-9)
        shares = weights * (total @ weights) / basket.variance
        assert basket.contributions == pytest.approx({"A": shares[0], "B": shares[1]})
        assert (basket.forecast is not None, basket.missing, basket.flags) == (basket.final, [], {})


@settings(max_examples=10)
@given(st.randoms(use_true_random=True))
def test_neither_the_members_order_nor_a_restart_changes_a_message(random):
    queues = [[m for m in MESSAGES if m.symbol == symbol] for symbol in "ABI"]
    tracker, found = Tracker("BOOK", config()), []
    while queues := [queue for queue in queues if queue]:
        queue, count = random.choice(queues), random.randint(1, 20)
        found += take(tracker, queue[:count])
        del queue[:count]
        stored, days = msgspec.msgpack.encode(tracker.state()), tracker.history.days.values()
        tracker = Tracker("BOOK", config())
        assert tracker.restore(msgspec.msgpack.decode(stored, type=State))
        tracker.warm(days)
    assert found == published(MESSAGES)


def test_a_step_waits_for_the_last_member_and_the_close_for_its_forecast(tracker):
    assert not take(tracker, whole_day("A", TODAY, RETURNS[0, :, 0]))
    assert not take(tracker, whole_day("B", TODAY, RETURNS[0, :, 1]))
    assert not take(tracker, [price("I", TODAY, 4, 0.01)])
    assert minutes(take(tracker, [price("I", TODAY, 5, 0.02)])) == [5]
    assert minutes(take(tracker, [price("I", TODAY, 16, 0.03)])) == [10, 15]
    daily, forecast = close("I", TODAY)
    assert minutes(take(tracker, [daily])) == list(range(20, 60, 5))
    (final,) = take(tracker, [forecast])
    assert final.covariance[2][2] == pytest.approx(0.02**2 + 0.01**2)


def test_a_member_is_missing_until_its_first_price_and_nulls_only_what_depends_on_it():
    messages = [m for m in days_of("ABI", RETURNS[:1]) if m.symbol != "B"]
    before, after = published([*messages, price("B", TODAY, 7, 0.01)])[:2]
    assert (before.missing, after.missing) == (["B"], [])
    for matrix in (before.covariance, before.covariance_up, before.correlation):
        assert [[entry is None for entry in row] for row in matrix] == [
            [False, True, False],
            [True, True, True],
            [False, True, False],
        ]
    assert (before.variance, before.contributions) == (None, {"A": None, "B": None})
    assert [beta is None for beta in before.beta.values()] == [False, True, False]
    assert after.covariance[1][1] == pytest.approx(1e-4)


def test_without_the_benchmark_only_its_own_entries_and_the_betas_are_lost():
    final, whole = published([m for m in MESSAGES if m.symbol != "I"])[-1], published(MESSAGES)[-1]
    assert (final.missing, set(final.beta.values())) == (["I"], {None})
    assert final.variance == pytest.approx(whole.variance)
    assert final.forecast.covariance[2] == [None] * 3
    assert final.forecast.variance == pytest.approx(whole.forecast.variance, rel=0.1)
    assert final.forecast.risk


def test_a_price_that_never_moves_has_no_correlation():
    final = published(days_of("ABI", RETURNS[:1] * [1, 0, 0]))[-1]
    assert final.correlation == [[1, None, None], [None] * 3, [None] * 3]
    assert (final.covariance[1], final.beta["A"]) == ([0, 0, 0], None)
    assert np.linalg.eigvalsh(final.forecast.covariance)[0] > 0


@pytest.mark.parametrize(("steps_with_ticks", "flags"), [(6, {}), (5, {"A": ["thin"]})])
def test_a_member_that_is_silent_in_most_steps_is_flagged_thin(steps_with_ticks, flags):
    day = whole_day("A", TODAY, RETURNS[0, :, 0])
    assert published(day[12 - steps_with_ticks :], {"weights": {"A": 1}})[-1].flags == flags


@pytest.mark.parametrize(("members", "has_matrices"), [(25, True), (26, False)])
def test_a_large_basket_has_its_matrices_only_at_the_close(members, has_matrices):
    names = [f"S{at}" for at in range(members)]
    basket = {"weights": dict.fromkeys(names, 0.04), "benchmark": "S0"}
    *_, step, final = published(days_of(names, correlated(1, members, 0.3)), basket)
    assert (step.covariance is not None) == (step.correlation is not None) == has_matrices
    assert sum(step.contributions.values()) == pytest.approx(step.beta["S0"]) == 1
    assert np.shape(final.covariance_down) == (members, members)


@pytest.mark.parametrize(("members", "is_exact"), [(100, True), (101, False)])
def test_a_very_large_matrix_keeps_nine_digits_and_an_exact_diagonal(members, is_exact):
    matrix = realized.covariance(np.random.default_rng(0).normal(0, 1e-3, (78, members)))
    matrix[0, 1:3] = np.nan, 0
    listed = realized.as_lists(matrix)
    assert listed[0][1:3] == [None, 0]
    assert np.array_equal(np.diag(np.array(listed, float)), np.diag(matrix))
    assert listed[5][6:] == [x if is_exact else float(f"{x:.8e}") for x in matrix[5, 6:]]


def test_a_revised_day_closes_nothing_and_is_not_published_again(tracker):
    assert len(take(tracker, days_of("ABI", RETURNS[:1]))) == 12
    take(tracker, [price(symbol, TOMORROW, 5, 0.01) for symbol in "ABI"])
    assert not take(tracker, [m for symbol in "ABI" for m in close(symbol, TODAY, revision=1)])


def test_prices_that_come_after_their_step_was_given_up_on_still_make_the_close_right(tracker):
    day = days_of("ABI", RETURNS[:1])
    early = take(tracker, [m for m in day if m.symbol != "B"], TODAY.open_ns + 30 * MINUTE_NS)
    assert [basket.missing for basket in early] == [["B"]] * 6
    assert take(tracker, [m for m in day if m.symbol == "B"]) == published(day)[6:]


def test_a_member_that_stops_is_carried_and_flagged():
    day = [m for m in days_of("ABI", RETURNS[:1]) if m.symbol != "B"]
    final = published(day + whole_day("B", TODAY, RETURNS[0, :, 1])[:8])[-1]
    assert final.covariance[1][1] == pytest.approx(np.square(RETURNS[0, :8, 1]).sum())
    assert (final.missing, final.flags) == ([], {"B": ["incomplete"]})


def test_lost_messages_flag_the_session_that_they_may_have_been_in(tracker):
    take(tracker, [*whole_day("A", TODAY, RETURNS[0, :, 0]), price("B", TODAY, 5, 0.01)])
    tracker.mark_gap()
    rest = [m for m in MESSAGES if m.session == TOMORROW.day]
    take(tracker, [price("I", TODAY, 60, 0.01)])
    first, second = (m for m in take(tracker, rest) if m.final)
    assert [symbol for symbol, flags in first.flags.items() if "gap" in flags] == ["B", "I"]
    assert not second.flags


def test_a_member_that_comes_back_from_the_future_leaves_no_price_there(tracker):
    take(tracker, [price("B", TODAY, 42, 0.5), price("B", TOMORROW, 3, 0.5)])
    silent = [m for m in MESSAGES if m.symbol != "B" or m.kind != "intraday" or m.time.minute != 45]
    assert take(tracker, silent) == published(silent)


class TestDifferentHours:
    """B trades from 09:30 to 12:00, and I has a break."""

    SETTINGS = {  # noqa: RUF012
        "symbols": {
            "B": {"calendar": "09:30-12:00 UTC"},
            "I": {"calendar": "10:00-10:20,10:30-10:40,10:48-11:00 UTC"},
        }
    }

    def day(self, session):
        messages = [price("B", session, minute, minute / 1000) for minute in range(-29, 121)]
        messages += [price(s, session, m, m / 1000) for s in "AI" for m in range(1, 61)]
        return messages + close("A", session) + close("I", session)

    def test_the_grid_runs_on_the_hours_that_all_share(self):
        baskets = published(self.day(TODAY), **self.SETTINGS)
        assert minutes(baskets) == [5, 10, 15, 20, 35, 40, 53, 58, 0]
        squares = np.square([5, 5, 5, 5, 15, 5, 13, 5, 2]).sum() / 1e6
        assert np.array(baskets[-1].covariance) == pytest.approx(np.full((3, 3), squares))

    def test_the_close_neither_waits_for_a_member_that_trades_on_nor_depends_on_its_close(self):
        tracker, live = Tracker("BOOK", config(**self.SETTINGS), steps=False), []
        everything = []
        for session, variance in ((TODAY, 4e-4), (TOMORROW, 9e-4)):
            (final,) = take(tracker, self.day(session))
            live.append(final)
            late = close("B", session, variance=variance, rv=4 * final.covariance[1][1])
            assert not take(tracker, late)
            everything += self.day(session) + late
        assert live == published(everything, steps=False, **self.SETTINGS)
        assert live[1].forecast.covariance[1][1] == pytest.approx(4e-4 / 4)


class TestDeadline:
    """A and I reach 10:05 at the wall time `START`. The grace is 30 s, and `wait` 2 minutes."""

    START = TODAY.open_ns + 5 * MINUTE_NS

    @pytest.fixture
    def after(self, tracker):
        deadline = Deadline(tracker, config(close_grace=25), TODAY.open_ns)

        def after(seconds, messages=(), behind_s=0):
            now_ns = self.START + seconds * SECOND_NS
            for message in messages:
                tracker.take(message)
                deadline.hear(message.symbol, now_ns)
            given_up_ns = deadline.given_up_ns(now_ns, now_ns - behind_s * SECOND_NS)
            return minutes(tracker.publish(given_up_ns))

        assert not after(0, [price(symbol, TODAY, 5, 0.01) for symbol in "AI"])
        return after

    def test_a_silent_member_holds_a_step_for_the_wait_and_the_grace(self, after):
        assert [after(seconds) for seconds in (119, 120, 149, 150, 9999)] == [[], [], [], [5], []]

    def test_on_a_fast_feed_the_wait_passes_in_event_time(self, after):
        assert not after(1, [price(symbol, TODAY, 21, 0.01) for symbol in "AI"])
        assert [after(30), after(31)] == [[], [5, 10, 15]]

    def test_a_member_that_is_catching_up_is_waited_for(self, after):
        after(1, [price(symbol, TODAY, 21, 0.01) for symbol in "AI"])
        after(20, [price("B", TODAY, 1, 0.01)])
        assert [after(49), after(50)] == [[], [5, 10, 15]]

    def test_silence_does_not_count_while_a_partition_is_behind(self, after):
        after(120)
        assert [after(200, behind_s=51), after(200, behind_s=50)] == [[], [5]]

    def test_once_a_member_has_closed_only_the_grace_is_left(self, after):
        after(1, close("A", TODAY) + close("I", TODAY))
        assert [len(after(30)), len(after(31))] == [0, 12]

    @pytest.mark.parametrize(("last_minute", "seconds"), [(57, 211), (56, 31)])
    def test_on_a_fast_feed_a_member_near_the_close_is_left_to_close_by_its_own_clock(
        self, after, last_minute, seconds
    ):
        after(1, close("A", TODAY) + close("I", TODAY) + [price("B", TODAY, last_minute, 0.01)])
        assert 0 not in after(seconds - 1)
        assert after(seconds) == [0]

    def test_a_member_whose_clock_is_wildly_ahead_ends_nobodys_session(self, after):
        after(1, [price("B", sessions(20)[-1], 30, 0.01)])
        assert [after(200), after(400)] == [[], []]
        assert after(401, [price(symbol, TODAY, 10, 0.01) for symbol in "AI"]) == [10]


@pytest.mark.parametrize(
    ("basket", "others", "cause"),
    [
        ({"weights": {}}, {}, "Name the basket's members"),
        ({"weights": {"A": float("nan")}}, {}, "'A' must be a finite"),
        ({"weights": {"A": 1, "B": float("-inf")}}, {}, "'B' must be a finite"),
        ({"weights": {"A": True}}, {}, "must be a number"),
        ({"weights": {"A": 0}}, {}, "Every weight is 0"),
        ({"weights": {"BRK": {"B": 1}}}, {}, '"BRK.B"'),
        ({"weights": {"BOOK": 1}}, {}, "name of a symbol"),
        (BOOK | {"benchmark": "BOOK"}, {}, "name of a symbol"),
        (BOOK, {"symbols": {"BOOK": {}}}, "name of a symbol"),
        (BOOK | {"step": "90s"}, {}, "not a multiple"),
        ({"weights": dict.fromkeys(map(str, range(501)), 1)}, {}, "at most 500"),
        (BOOK, {"symbols": {"B": {"calendar": "11:00-12:00 UTC"}}}, "share no trading hours"),
        (
            {"weights": dict.fromkeys(map(str, range(29)), 1), "step": 1},
            {"calendar": "24/7", "interval": 1},
            "longer `step`",
        ),
    ],
)
def test_a_bad_basket_is_refused_by_name(basket, others, cause):
    with pytest.raises(InputError, match="BOOK") as refusal:
        Tracker("BOOK", config(basket, **others))
    assert cause in str(refusal.value)


def test_baskets_just_within_the_limits_are_taken():
    most = {"weights": dict.fromkeys(map(str, range(500)), 1), "benchmark": "I"}
    assert len(Tracker("BOOK", config(most)).members) == 501
    finest = {"weights": dict.fromkeys(map(str, range(28)), 1), "step": 1}
    assert not take(Tracker("BOOK", config(finest, calendar="24/7", interval=1)), [], LATEST_NS)
    overlap = {"B": {"calendar": "10:59-12:00 UTC"}}
    assert minutes(published(MESSAGES[:42], symbols=overlap)) == [0]
