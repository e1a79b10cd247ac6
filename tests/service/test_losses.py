"""Ticks are counted once each, or their day is flagged: what can go wrong at an MQTT broker."""

import signal
import sys
import time

import pytest
from msgspec.structs import replace

from streamer.offline.backfill import backfill
from streamer.service import processor
from streamer.service.embedded import iotcore_broker
from streamer.sources.mqtt import feed
from streamer.sources.mqtt.feed import MqttFeed
from streamer.sources.mqtt.probes import Window
from streamer.sources.mqtt.receipts import Receipts
from streamer.store.codec import unpack
from streamer.store.journal import Entry, Taken
from streamer.store.ledger import Ledger
from streamer.ticks import DAY_NS, SECOND_NS
from tests.servers import Mosquitto, Process, Redis, free_port, wait_for
from tests.service.local import CrashError, crash_at
from tests.service.market import (
    Publisher,
    assert_log_equals,
    by_session,
    chunks,
    days_of,
    market_rows,
    replayed,
)

ROWS = market_rows(symbols=1, days=2)
MONDAY, TUESDAY = by_session(ROWS)
MORNING, AFTERNOON = MONDAY[:200], MONDAY[200:]


def gaps(store, count=2):
    return ["gap" in daily["flags"] for daily in store.wait_for("daily", count)]


def send(publisher, service, rows):
    before = service.metric("ticks_total")
    publisher.send_all(chunks(rows, 50))
    service.wait_for_ticks(before + len(rows))


def test_a_downloaded_row_for_today_is_not_stored_and_todays_ticks_count(
    serve, store, publisher, caplog
):
    now_ns = time.time_ns()
    if not 60 < now_ns % DAY_NS / SECOND_NS < 86_400 - 120:
        pytest.skip("today is about to change")
    today = [MONDAY[0] | {"time": now_ns - (60 - s) * SECOND_NS} for s in range(50)]
    service = serve(calendar="24/7")
    backfill([replace(day, flags=[]) for day in days_of(today, calendar="24/7")], service.config)
    assert "a session is still open" in caplog.text
    send(publisher, service, today)
    assert service.metric("ticks_dropped_total") == 0


@pytest.mark.parametrize(("count", "ahead_s"), [(2, 25 * 60), (5, 365 * 86_400)])
def test_a_few_wild_stamps_in_a_row_cost_no_true_ticks(serve, store, publisher, count, ahead_s):
    wild = [row | {"time": row["time"] + ahead_s * SECOND_NS} for row in AFTERNOON[:count]]
    serve()
    publisher.send_all(chunks(MORNING + wild + AFTERNOON, 50))
    (daily,), (expected,) = store.wait_for("daily", 1), replayed(MONDAY)["daily"]
    assert daily == expected | {"dropped": expected["dropped"] | {"wild_time": count}}


@pytest.mark.parametrize(("old", "new"), [("ticks/#", "ticks/us/#"), ("ticks/us/+", "ticks/+/+")])
def test_a_restart_with_another_topic_counts_each_tick_once_and_invents_no_symbol(
    serve, store, publisher, old, new
):
    serve(mqtt_topic=old).stop()
    publisher.send([{"time": row["time"], "price": 1} for row in MONDAY], "ticks/europe")
    publisher.flush()
    service = serve(mqtt_topic=new)
    for part in chunks(MONDAY, 20):
        publisher.send(part, "ticks/us/feed")
    (daily,) = store.wait_for("daily", 1)
    assert daily["measures"] == replayed(MONDAY)["daily"][0]["measures"]
    assert (service.metric("ticks_total"), service.metric("symbols")) == (len(MONDAY), 1)


def test_restarts_without_a_loss_flag_nothing_not_even_a_symbol_that_begins_at_noon(
    serve, store, publisher
):
    send(publisher, service := serve(), MORNING)
    service.stop()
    late_start = [row | {"symbol": "NEW"} for row in AFTERNOON]
    publisher.send_all(AFTERNOON + late_start)
    assert serve().metric("gaps_total") == 0
    assert gaps(store) == [False, False]


def test_a_successor_that_finds_redis_empty_flags_the_day(serve, store, publisher):
    send(publisher, service := serve(), MORNING)
    service.stop()
    store.client.flushall()
    send(publisher, serve(), AFTERNOON + TUESDAY)
    assert gaps(store) == [True, False]


def test_a_standby_leaves_an_emptied_redis_to_the_instance_that_has_the_state(
    serve, store, publisher
):
    active, standby = serve(lease=30), serve(lease=30, ready=False)
    wait_for(lambda: standby.metric("partitions", state="standby"))
    send(publisher, active, MORNING)
    time.sleep(0.5)
    store.client.flushall()
    time.sleep(0.5)
    send(publisher, active, AFTERNOON)
    assert store.wait_for("daily", 1) == replayed(MONDAY)["daily"]


def test_a_redis_restored_from_an_older_backup_is_noticed(serve, store, publisher, caplog):
    send(publisher, service := serve(), MORNING[:100])
    service.stop()
    backup = {key: store.client.dump(key) for key in store.client.scan_iter()}
    send(publisher, service := serve(), MORNING[100:])
    service.stop()
    store.client.flushall()
    for key, value in backup.items():
        store.client.restore(key, 0, value)
    send(publisher, serve(), AFTERNOON + TUESDAY)
    assert gaps(store) == [True, False]
    assert "Redis has lost writes" in caplog.text


@pytest.mark.parametrize("away", ["service", "redis"])
@pytest.mark.parametrize(("backlog", "overflows"), [(30, False), (150, True)])
def test_the_day_is_flagged_if_and_only_if_the_brokers_queue_overflowed(
    tmp_path, serve, store, away, backlog, overflows, caplog
):
    limits = "allow_anonymous true\nmax_queued_messages 50\nmax_inflight_messages 20"
    with (
        Mosquitto(tmp_path / "small", limits, is_shipped=False) as broker,
        Publisher(broker) as publisher,
    ):
        service = serve(mqtt=broker.url, close_grace=600, lease=30)
        send(publisher, service, MORNING)
        if away == "service":
            service.stop()
        else:
            store.process.send_signal(signal.SIGSTOP)
        # A connected client's window is as wide as it asks for, so that takes more to fill.
        padding = [[]] * (8300 if away == "redis" and overflows else 0)
        publisher.send_all(padding + AFTERNOON[:backlog])
        store.process.send_signal(signal.SIGCONT)
        service = serve(mqtt=broker.url, close_grace=600) if away == "service" else service
        wait_for(lambda: service.metric("backlog_messages") == 0)
        wait_for(lambda: service.metric("gaps_total" if overflows else "ticks_total"))
        publisher.send_all([AFTERNOON[backlog:], TUESDAY])
        assert gaps(store, 1) == [overflows]
        assert ("dropped messages of its queue" in caplog.text) == overflows
        service.stop()


def test_two_deployments_with_one_client_id_both_say_so(tmp_path, serve, store, publisher, caplog):
    first = serve()
    with Redis(tmp_path / "other") as other:
        second = serve(redis=other.url, ready=False)
        for part in chunks(MORNING, 10):
            publisher.send_all([part])
        wait_for(lambda: first.metric("gaps_total") and second.metric("gaps_total"))
        second.stop()
    assert "client id" in caplog.text
    publisher.send_all([AFTERNOON])
    assert gaps(store, 1) == [True]


def test_ticks_count_once_with_a_broker_that_redelivers_them_unmarked(
    tmp_path, serve, store, monkeypatch, caplog
):
    port = free_port()
    command = [sys.executable, "-P", iotcore_broker.__file__, port]
    url, rows = f"mqtt://127.0.0.1:{port}", MONDAY[1::10] + MONDAY[-5:]
    with Process(command, tmp_path / "iotcore", port) as broker, Publisher(broker) as publisher:
        service = serve(mqtt=url, close_grace=600)
        assert "without the DUP mark" in caplog.text
        for part in chunks(rows, 20):
            crash_at(monkeypatch, MqttFeed, "acknowledge", lambda feed, _: feed._has_ticks)
            publisher.send_all(part)
            assert isinstance(service.wait_for_failure(), CrashError)
            service = serve(mqtt=url, close_grace=600)
        publisher.send_all([TUESDAY])
        assert store.wait_for("daily", 1)[0] == replayed(rows)["daily"][0]
        service.stop()


@pytest.mark.parametrize(
    ("first", "overlap"),
    [([3, 4, 5, 6], 3), ([5], 1), ([2, 3], 4), ([6, 7], 0), ([3, 9], 0), ([1, 2, 3, 4, 5], 5)],
)
def test_unmarked_redeliveries_are_known_by_their_sequence(first, overlap):
    receipts = Receipts(Receipts.mark([(1, checksum) for checksum in range(1, 6)]))
    assert receipts.overlap(first) == overlap


def test_a_broker_that_retains_nothing_and_has_a_short_keep_alive_is_named_and_works(
    tmp_path, serve, store, caplog
):
    limits = "allow_anonymous true\nretain_available false\nmax_keepalive 10\nmax_qos 1"
    with Mosquitto(tmp_path / "plain", limits) as broker, Publisher(broker) as publisher:
        service = serve(mqtt=broker.url)
        publisher.send_all(chunks(MONDAY, 50))
        assert_log_equals(store, replayed(MONDAY))
        assert "The broker retains no messages" in caplog.text
        assert service.service._source._feed._session.link._client.keepalive == 10
        service.stop()


def test_a_symbol_that_trades_outside_its_sessions_is_named_with_a_calendar_that_fits(
    serve, publisher, caplog
):
    service = serve(calendar="XNYS")
    tokyo = market_rows(symbols=1, days=2, calendar="XTKS")
    send(publisher, service, tokyo)
    wait_for(lambda: service.metric("symbols_outside_sessions") == 1)
    wait_for(lambda: "'SIM_1' lie outside the sessions of the calendar XNYS" in caplog.text)


@pytest.mark.parametrize(
    ("seen", "outstanding", "has_room", "may_be_full"),
    [
        ((0, 0), (9, 65_535), False, False),
        ((0, 0), (10, 1), False, True),
        ((0, 0), (1, 65_536), False, True),
        ((50, 200_000), (24, 99_999), True, False),
        ((50, 200_000), (25, 1), False, True),
        ((50, 200_000), (1, 100_000), False, True),
        ((8192, 1 << 24), (63, (1 << 19) - 1), True, False),
        ((8192, 1 << 24), (64, 1), False, True),
        ((8192, 1 << 24), (1, 1 << 19), False, True),
    ],
)
def test_a_window_is_relied_on_to_half_of_what_it_was_seen_to_hold(
    seen, outstanding, has_room, may_be_full
):
    window = Window()
    window.note(*seen)
    window.note(1, 1)
    assert (window.has_room(*outstanding), window.may_be_full(*outstanding)) == (
        has_room,
        may_be_full,
    )


@pytest.mark.parametrize(("linger_s", "is_shared"), [(600, True), (-1, False)])
def test_deliveries_that_share_a_commit_count_once_through_a_crash(
    serve, store, publisher, monkeypatch, linger_s, is_shared
):
    def is_due(_, commit):
        events = unpack(commit.entry, Entry, "").events
        deliveries.append(sum(isinstance(event, Taken) for event in events))
        return sum(deliveries) > 40

    deliveries = []
    serve().stop()
    publisher.send_all(MONDAY[:80])
    monkeypatch.setattr(feed, "MAX_BATCH_MESSAGES", 1)
    monkeypatch.setattr(Window, "has_room", lambda *_: True)
    monkeypatch.setattr(processor, "_LINGER_S", linger_s)
    crash_at(monkeypatch, Ledger, "commit", is_due)
    assert isinstance(serve(ready=False).wait_for_failure(), CrashError)
    assert (max(deliveries) > 1) == is_shared
    publisher.send_all([MONDAY[80:]])
    serve()
    assert_log_equals(store, replayed(MONDAY))
