"""Live baskets in a real Redis. The members' messages are put in the logs by the test."""

import asyncio
import random
from datetime import date

import numpy as np
import pytest

from streamer import TrimmedWarning, subscribe
from streamer.baskets.tracker import Tracker
from streamer.messages import decode, encode
from streamer.service.basket_worker import Worker
from streamer.store import basket_ledger
from streamer.store.baskets import (
    close_to_keep,
    drop_member,
    read_days,
    rename_member,
    warm_baskets,
)
from streamer.store.subscribe import latest
from streamer.ticks import LATEST_NS
from tests.baskets.market import (
    BOOK,
    close,
    config,
    correlated,
    days_of,
    published,
    sessions,
    take,
)

RETURNS = correlated(4, 3, 0.5)
DAYS = [session.day for session in sessions(4)]
LEASE, STATE, HISTORY = (f"vol:private:basket-{what}:BOOK" for what in ("lease", "state", "days"))


def in_time_order(returns, members="ABI"):
    def place(message):
        return message.session, message.kind != "intraday", str(getattr(message, "time", ""))

    return sorted(days_of(members, returns), key=place)


MESSAGES = in_time_order(RETURNS)
EXPECTED = published(MESSAGES)
A_DAY = len(MESSAGES) // 4


class Desk:
    def __init__(self, store):
        self.client, self._url = store.client, store.url

    def config(self, basket=BOOK, **settings):
        return config(basket, redis=self._url, lease=3600, **settings)

    def worker(self, basket=BOOK, **settings):
        """One that takes over, as when the last owner's lease has run out."""
        self.client.hset(LEASE, "expires", 0)
        worker = Worker(self.config(basket, **settings), "test")
        worker.hold_leases()
        return worker

    def send(self, messages, *workers, cap=None):
        with self.client.pipeline() as writes:
            for message in messages:
                fields = {"json": encode(message)}
                writes.xadd(f"vol:log:{message.kind}", fields, maxlen=cap, approximate=False)
            writes.execute()
        return [worker.turn() for worker in workers]

    def warm(self, messages, basket=BOOK, replace=False):
        tracker = Tracker("BOOK", config(basket))
        take(tracker, messages, LATEST_NS)
        warm_baskets({"BOOK": tracker.history}, self.config(basket), replace=replace)

    def log(self):
        return [decode(fields[b"json"]) for _, fields in self.client.xrange("vol:log:basket")]

    def covered(self):
        return ["".join(sorted(day.covered())) for day in read_days(self.client, "vol", "BOOK")]


@pytest.fixture
def desk(store):
    return Desk(store)


@pytest.mark.parametrize("large_bytes", [basket_ledger.LARGE_BYTES, 0])
def test_each_message_goes_out_once_through_takeovers_while_old_owners_run_on(
    desk, monkeypatch, large_bytes
):
    monkeypatch.setattr(basket_ledger, "LARGE_BYTES", large_bytes)
    draws, workers, at = random.Random(0), [desk.worker()], 0
    channel = desk.client.pubsub(ignore_subscribe_messages=True)
    channel.subscribe("vol:basket:BOOK")
    channel.get_message(timeout=30)
    while at < len(MESSAGES):
        desk.send(MESSAGES[at : (at := at + draws.randint(1, 9))])
        if draws.random() < 0.4:
            workers = [*workers[-2:], desk.worker()]
        for worker in draws.sample(workers, len(workers)):
            if draws.random() < 0.3:
                desk.client.hset(LEASE, "expires", 0)
                worker.hold_leases()
            worker.turn()
    desk.worker().turn()
    assert desk.log() == EXPECTED
    assert [decode(channel.get_message(timeout=30)["data"]) for _ in EXPECTED] == EXPECTED
    assert decode(desk.client.hget("vol:latest:basket", "BOOK")) == EXPECTED[-1]


def test_another_programs_entries_in_the_logs_are_passed_over(desk):
    for kind in ("intraday", "daily"):
        for fields in (
            {"other": "x"},
            {"json": '{"symbol": "A"}'},
            {"json": b'{"symbol": "\xff"}'},
        ):
            desk.client.xadd(f"vol:log:{kind}", fields)
    desk.send(MESSAGES, desk.worker())
    assert desk.log() == EXPECTED


@pytest.mark.parametrize("is_warmed", [False, True])
def test_a_client_that_starts_in_mid_session_finds_the_last_forecast(desk, is_warmed):
    (desk.warm if is_warmed else desk.send)(MESSAGES[:A_DAY])
    desk.send(MESSAGES[A_DAY : A_DAY + 6], desk.worker())
    assert asyncio.run(latest(desk.config())) == [EXPECTED[11], EXPECTED[13]]


@pytest.mark.parametrize(("members", "is_whole"), [(25, True), (26, False)])
def test_a_large_baskets_close_is_kept_without_its_covariances(members, is_whole):
    names = [f"S{at}" for at in range(members)]
    messages = days_of(names, correlated(1, members, 0.3))
    (final,) = published(messages, {"weights": dict.fromkeys(names, 1)}, steps=False)
    kept = decode(close_to_keep(final))
    assert (kept == final) == is_whole
    assert (kept.correlation, kept.forecast.risk) == (final.correlation, final.forecast.risk)


@pytest.mark.parametrize(("excess", "calls"), [(0, 1), (1, 2)])
def test_a_large_message_is_stored_a_copy_at_a_time_and_only_by_the_owner(desk, excess, calls):
    def latest_and_calls():
        made = desk.client.info("commandstats")["cmdstat_evalsha"]
        return desk.client.hget("vol:latest:basket", "BOOK"), made["calls"] - made["failed_calls"]

    old, new = (basket_ledger.BasketLedger(desk.client, desk.config(), "BOOK") for _ in range(2))
    for ledger in (old, new):
        desk.client.hset(LEASE, "expires", 0)
        assert ledger.hold(desk.client)
        ledger.load()
    message, (_, before) = b"x" * (basket_ledger.LARGE_BYTES + excess), latest_and_calls()
    assert new.commit(b"state", [message], {}, None) == "ok"
    assert latest_and_calls() == (message, before + calls)
    assert old.commit(b"state", [message.upper()], {}, None) == "fenced"
    assert latest_and_calls()[0] == message


def test_a_standby_waits_for_the_lease_and_gets_it_at_once_when_it_is_given_up(desk):
    owner, standby = desk.worker(), Worker(desk.config(), "test")
    standby.hold_leases()
    assert desk.send(MESSAGES[:6], standby, owner) == [0, 2]
    owner.release_leases()
    standby.hold_leases()
    assert desk.send(MESSAGES[6:9], standby, owner) == [1, 0]


def test_a_commit_whose_answer_was_lost_is_not_made_twice(desk):
    worker = desk.worker()
    worker.turn()
    ledger = worker.owners["BOOK"].ledger
    assert ledger.commit(b"", [encode(EXPECTED[0])], {}, 0) == "ok"
    ledger._number -= 1
    assert ledger.commit(b"", [encode(EXPECTED[0])], {}, 0) == "ok"
    assert desk.log() == EXPECTED[:1]


def test_commits_that_a_failover_lost_are_made_again(desk):
    worker = desk.worker()
    desk.send(MESSAGES[:30], worker)
    replica = {key: desk.client.dump(key) for key in desk.client.keys("*basket*")}
    desk.send(MESSAGES[30:60], worker)
    desk.client.delete(*desk.client.keys("*basket*"))
    for key, value in replica.items():
        desk.client.restore(key, 0, value)
    desk.send(MESSAGES[60:], worker, worker)
    assert desk.log() == EXPECTED


def test_the_history_is_stored_again_in_an_emptied_redis(desk):
    worker = desk.worker()
    desk.send(MESSAGES[: 2 * A_DAY], worker)
    desk.client.flushall()
    desk.send(MESSAGES[2 * A_DAY : 3 * A_DAY], worker)
    desk.send(MESSAGES[3 * A_DAY :], desk.worker())
    assert desk.log() == EXPECTED[24:]


def test_a_damaged_state_is_rebuilt_and_a_damaged_session_left_out(desk, caplog):
    desk.send(MESSAGES[: A_DAY + 12], desk.worker())
    desk.client.set(STATE, b"noise")
    desk.send(MESSAGES[A_DAY + 12 : 3 * A_DAY], desk.worker())
    assert desk.log() == EXPECTED[:36]
    desk.client.hset(HISTORY, str(DAYS[1]), b"noise")
    desk.send(MESSAGES[3 * A_DAY :], desk.worker())
    assert desk.log()[-1].covariance == EXPECTED[-1].covariance
    assert f"The session {DAYS[1]} of the basket 'BOOK' is damaged" in caplog.text


def test_a_basket_that_fails_does_not_stop_another(desk, caplog):
    desk.client.rpush("vol:private:basket-days:OTHER", "another program's")
    desk.send(MESSAGES, desk.worker(baskets={"OTHER": BOOK, "BOOK": BOOK}))
    assert desk.log() == EXPECTED
    assert "The basket 'OTHER' is set aside" in caplog.text


@pytest.mark.parametrize(("cap", "is_lost"), [(18, False), (17, True)])
def test_messages_that_left_the_log_unread_flag_the_members(desk, cap, is_lost):
    worker = desk.worker()
    desk.send(MESSAGES[:18], worker)
    desk.send(MESSAGES[18:A_DAY], worker, cap=cap)
    assert desk.log()[-1].flags == ({s: ["gap"] for s in "ABI"} if is_lost else {})


@pytest.mark.parametrize(("spare", "kept"), [(0, 5), (-1, 4), (-(10**6), 1)])
def test_the_log_is_bounded_in_bytes_and_keeps_the_newest(desk, spare, kept):
    most = max(1, sum(len(encode(basket)) for basket in EXPECTED[-5:]) + spare)
    desk.send(MESSAGES, desk.worker(basket_log_bytes=most))
    assert desk.log() == EXPECTED[-kept:]
    assert desk.client.xlen("vol:log:basket:sizes") == kept


def test_a_subscriber_gets_each_message_and_is_told_of_trimmed_ones(desk):
    async def follow():
        worker = desk.worker(log_cap=12)
        desk.send(MESSAGES[:A_DAY], worker)
        stream = subscribe(desk.config(), symbols="BOOK", from_start=True)
        assert [await anext(stream) for _ in range(12)] == EXPECTED[:12]
        desk.send(MESSAGES[A_DAY:], worker)
        with pytest.warns(TrimmedWarning, match="24 basket messages .* basket_log_bytes"):
            assert [await anext(stream) for _ in range(12)] == EXPECTED[-12:]
        await stream.aclose()

    asyncio.run(follow())


@pytest.mark.parametrize(
    "changed", [BOOK | {"weights": {"A": 2, "B": 1}}, {"weights": {"B": 1, "A": -1}}]
)
def test_a_basket_changed_in_mid_session_goes_on_as_if_it_had_always_been_so(desk, changed):
    desk.send(MESSAGES[: 2 * A_DAY + 12], desk.worker())
    desk.send(MESSAGES[2 * A_DAY + 12 :], desk.worker(changed))
    assert desk.log() == EXPECTED[:28] + published(MESSAGES, changed)[28:]


@pytest.mark.parametrize("is_running", [False, True])
def test_a_warmed_basket_goes_on_as_one_long_replay(desk, is_running):
    if is_running:
        desk.send([], worker := desk.worker())
    for symbol in "BIA":  # in any order, a member at a time
        desk.warm([m for m in MESSAGES[: 3 * A_DAY] if m.symbol == symbol])
    desk.send(MESSAGES[3 * A_DAY :], worker if is_running else desk.worker())
    assert desk.log() == EXPECTED[36:]


def test_warming_shows_the_last_close_unless_the_stored_history_knows_more(desk):
    desk.warm(MESSAGES[: 3 * A_DAY])
    desk.warm(MESSAGES[A_DAY : 2 * A_DAY])
    desk.warm([m for m in MESSAGES[: 3 * A_DAY] if m.symbol == "A"], replace=True)
    assert decode(desk.client.hget("vol:latest:basket", "BOOK")) == EXPECTED[35]


def test_warming_does_not_swallow_the_session_that_is_open(desk):
    desk.send(MESSAGES[:30], worker := desk.worker())
    desk.warm(MESSAGES[:A_DAY])
    desk.send(MESSAGES[30:], worker)
    assert desk.log() == EXPECTED


class TestAWrongDay:
    """B's second day was wrong, and is put right while the last one is open."""

    @pytest.fixture
    def finish(self, desk):
        wrong = RETURNS.copy()
        wrong[1, :, 1] *= -3
        desk.send(in_time_order(wrong)[:-20], worker := desk.worker())

        def finish():
            right = RETURNS[1, :, 1]
            figures = {"return_": np.cumsum(right)[-1].item(), "rv": np.square(right).sum().item()}
            desk.send(close("B", sessions(2)[1], revision=1, **figures)[:1], worker)
            desk.send(MESSAGES[-20:], worker)
            assert [basket.id for basket in desk.log()] == [basket.id for basket in EXPECTED]
            return desk.log()[-1]

        return finish

    @pytest.mark.parametrize("replace", [True, False])
    def test_replacing_it_gives_the_forecast_of_the_right_history(self, desk, finish, replace):
        desk.warm([m for m in MESSAGES if (m.symbol, m.session) == ("B", DAYS[1])], replace=replace)
        assert (finish() == EXPECTED[-1]) == replace
        assert desk.covered() == ["ABI", "ABI" if replace else "AI", "ABI", "ABI"]

    def test_dropping_it_leaves_the_other_members(self, desk):
        desk.warm(MESSAGES)
        drop_member(desk.client, "vol", "B", DAYS[1], DAYS[2])
        assert desk.covered() == ["ABI", "AI", "AI", "ABI"]
        for symbol in "ABI":
            drop_member(desk.client, "vol", symbol, DAYS[2], date.max)
        assert desk.covered() == ["ABI", "AI"]


def test_a_renamed_member_keeps_its_correlations(desk):
    desk.send(MESSAGES[: 3 * A_DAY], desk.worker())
    rename_member(desk.client, "vol", "B", "NEW")
    book, messages = (
        BOOK | {"weights": {"A": 0.6, "NEW": -0.4}},
        in_time_order(RETURNS, ["A", "NEW", "I"]),
    )
    desk.send(messages[3 * A_DAY :], desk.worker(book))
    assert desk.log()[36:] == published(messages, book)[36:]


def test_returns_of_another_step_are_not_paired_with_the_stored_ones(desk):
    slow = BOOK | {"step": "10min"}
    desk.warm([m for m in MESSAGES[:A_DAY] if m.symbol != "I"])
    desk.warm([m for m in MESSAGES[:A_DAY] if m.symbol == "I"], slow)
    assert desk.covered() == ["AB"]
    desk.warm(MESSAGES[:A_DAY], slow)
    assert desk.covered() == ["ABI"]
