"""A fault stays the size of its cause: one payload, worker or Redis command stops nothing else."""

import asyncio
import json
import signal
import time
import tracemalloc

import psutil
import pytest

from streamer import Config, InputError
from streamer.service import fitter, writer
from streamer.service.checks import check_connections
from streamer.service.claims import Claims
from streamer.store.ledger import Ledger
from streamer.ticks import SECOND_NS
from tests.servers import Redis, wait_for
from tests.service.local import CrashError, crash_at
from tests.service.market import assert_log_equals, chunks, market_rows, replayed
from tests.service.relay import Relay
from tests.service.test_losses import AFTERNOON, MONDAY, MORNING, send

SNAPSHOT, CHANGES = "vol:private:snapshot:mqtt:0", "vol:private:changes:mqtt:0"


def test_a_turn_that_outlasts_the_lease_does_not_lose_it(serve, store, publisher, monkeypatch):
    active, standby = serve(lease=1.5), serve(lease=1.5, ready=False)
    wait_for(lambda: standby.metric("partitions", state="standby"))
    monkeypatch.setattr(Claims, "foreign", lambda *_: time.sleep(2.5) or [])
    publisher.send_all([MONDAY])
    assert_log_equals(store, replayed(MONDAY))
    assert (active.metric("ticks_total"), standby.metric("ticks_total")) == (len(MONDAY), 0)


def test_100_000_ids_on_one_stamp_all_count_and_their_repeats_do_not(serve, publisher):
    burst = [{"time": MONDAY[0]["time"], "price": 100, "id": n} for n in range(100_000)]
    service = serve(close_grace=600)
    for payload in (
        burst,
        burst[-100:],
        [{"time": row["time"], "price": 100} for row in AFTERNOON],
    ):
        publisher.send(payload, "ticks/BURST")
    service.wait_for_ticks(100_100 + len(AFTERNOON))
    assert service.metric("ticks_dropped_total", reason="duplicate") == 100


@pytest.mark.parametrize("fatal_part", [None, 1, 2, 4])
def test_a_payloads_messages_go_out_in_bounded_commits_and_once_each_through_a_crash(
    serve, store, publisher, monkeypatch, fatal_part
):
    rows, sizes = market_rows(symbols=3, days=2), []
    monkeypatch.setattr(writer, "MESSAGES_A_COMMIT", 50)

    def is_due(_, commit):
        if commit.messages:
            sizes.append(sum(kind != "forecast" for kind, *_ in commit.messages))
        return len(sizes) == fatal_part

    service = serve()
    crash_at(monkeypatch, Ledger, "commit", is_due)
    publisher.send_all([rows])
    if fatal_part:
        assert isinstance(service.wait_for_failure(), CrashError)
        serve()
    assert_log_equals(store, replayed(rows))
    assert max(sizes) == 50


def test_a_huge_message_is_counted_and_not_kept_in_memory(serve, store, publisher, monkeypatch):
    # It fills a block at the start, which would be the peak.
    monkeypatch.setattr("streamer.service.service._keep_freed_buffers", lambda: None)
    service = serve(max_payload_bytes=100_000, close_grace=600)
    service.stop()
    publisher.send_all([MORNING, b"x" * (24 << 20), AFTERNOON])
    tracemalloc.start()
    try:
        (service := serve(max_payload_bytes=100_000)).wait_for_ticks(len(MONDAY) + 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16 << 20
    assert service.metric("ticks_dropped_total", reason="over_limit") == 1
    assert_log_equals(store, replayed(MONDAY))


def test_a_frozen_worker_is_replaced_and_meanwhile_we_are_not_ready(
    serve, store, publisher, monkeypatch
):
    others = psutil.Process().children()
    service = serve(worker_process=True)
    (worker,) = set(psutil.Process().children()) - set(others)
    worker.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(fitter, "SILENT_S", 3)
    publisher.send_all([MONDAY])
    wait_for(lambda: "forecast worker" in (service.service.readiness() or ""))
    assert_log_equals(store, replayed(MONDAY))
    service.wait_until_ready()


@pytest.mark.parametrize("lags", [False, True])
def test_a_failover_is_followed_and_what_the_replica_lacks_is_sent_again(
    tmp_path, serve, store, publisher, lags
):
    store.client.config_set("repl-diskless-sync-delay", 0)
    with Redis(tmp_path / "replica") as replica, Relay(store.port) as address:
        replica.client.replicaof("127.0.0.1", store.port)
        service = serve(redis=f"redis://127.0.0.1:{address.port}")
        send(publisher, service, MORNING[:100])
        wait_for(lambda: replica.messages("intraday") == store.messages("intraday") != [])
        if lags:
            replica.client.replicaof("NO", "ONE")
        send(publisher, service, MORNING[100:])
        replica.client.replicaof("NO", "ONE")
        address.target = replica.port
        store.client.replicaof("127.0.0.1", replica.port)
        publisher.send_all(chunks(AFTERNOON, 50))
        assert_log_equals(replica, replayed(MONDAY))
        service.stop()


def test_snapshots_hold_only_what_changed_until_they_add_up_to_a_whole_one(
    serve, store, publisher, monkeypatch
):
    rows = market_rows(symbols=40, days=1, ticks_per_day=100)
    noon = rows[0]["time"] + 1800 * SECOND_NS
    monkeypatch.setattr(writer, "LONG_ENTRIES", 1)
    service = serve(close_grace=600)
    send(publisher, service, [row for row in rows if row["time"] < noon])
    service.stop()
    service, kinds = serve(close_grace=600), []
    for symbol in sorted({row["symbol"] for row in rows}):
        send(publisher, service, [r for r in rows if r["time"] >= noon and r["symbol"] == symbol])
        kinds.append(changes := store.client.lrange(CHANGES, 0, -1))
        assert all(len(part) < store.client.strlen(SNAPSHOT) / 2 for part in changes)
        if len(kinds) in (15, 16):
            service.stop()
            service = serve(close_grace=600)
    service.stop()
    assert max(map(len, kinds)) > 1
    serve()
    assert_log_equals(store, replayed(rows))


def limited(store, *rules):
    store.client.execute_command("ACL SETUSER desk", "on", ">secret", "~*", "&*", "+@all", *rules)
    return store.url.replace("//", "//desk:secret@")


def findings(**settings):
    async def collect():
        return [each async for each in check_connections(Config(metrics=":0", **settings))]

    return asyncio.run(collect())


def test_check_names_each_command_that_the_service_ran_and_an_acl_forbids(serve, store, publisher):
    store.client.config_resetstat()
    service = serve()
    publisher.send_all(chunks(market_rows(symbols=1, days=2), 100))
    wait_for(lambda: service.metric("messages_total", kind="forecast") == 2)
    service.stop()
    used = {name.removeprefix("cmdstat_") for name in store.client.info("commandstats")}
    used -= {"config|resetstat", "config|get", "client|setinfo", "hello"}
    assert len(used) > 20
    for command in used:
        complaints = [
            t for verdict, t in findings(redis=limited(store, f"-{command}")) if verdict != "ok"
        ]
        assert command.partition("|")[0] in " ".join(complaints).lower(), command


def test_the_service_refuses_to_start_without_a_command_that_it_needs(serve, store):
    failure = serve(redis=limited(store, "-ltrim"), ready=False).wait_for_failure()
    assert isinstance(failure, InputError) and "LTRIM" in str(failure)


@pytest.mark.parametrize("command", ["rpush", "xadd"])
def test_a_command_that_is_forbidden_later_stores_nothing_and_loses_nothing(
    serve, store, publisher, command, caplog
):
    service = serve(redis=limited(store))
    send(publisher, service, MORNING)
    limited(store, f"-{command}")
    before = store.messages("intraday")
    publisher.send_all([AFTERNOON])
    wait_for(lambda: f"may not run {command.upper()}" in caplog.text)
    assert store.messages("intraday") == before
    service.stop()
    serve(redis=limited(store))
    assert_log_equals(store, replayed(MONDAY))


def test_a_refused_publish_and_info_are_reported_and_the_log_is_whole(
    serve, store, publisher, caplog
):
    serve(redis=limited(store, "-info"))
    assert "Redis refuses INFO" in caplog.text
    limited(store, "-publish")
    publisher.send_all([MONDAY])
    assert_log_equals(store, replayed(MONDAY))
    assert "Redis refuses PUBLISH" in caplog.text
    assert json.loads(store.client.hget("vol:latest:daily", "SIM_1"))["ticks"] > 400
