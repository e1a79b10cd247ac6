"""A basket of 500 simulated members with 250 sessions: ``python -m tests.benchmarks.baskets``.

First its owner's time for each step and for the close, from reading the members' messages in Redis
to the end of its commit. Then a whole service, with the basket and without, and how long another
symbol's messages take in each.
"""

import gc
import json
import threading
import time
from datetime import date
from itertools import groupby, islice

import numpy as np

from streamer import Config, Engine
from streamer.baskets.history import WINDOW, Day, History, unknown_members
from streamer.engine.sessions.calendar import calendar_of
from streamer.messages import encode
from streamer.service.basket_worker import Worker
from streamer.sources.payloads import encode_arrow
from streamer.sources.simulator import Simulation, simulate, symbol_names
from streamer.store.baskets import warm_baskets
from tests.benchmarks.rig import QuickPublisher, servers
from tests.servers import Service, wait_for

MEMBERS = symbol_names(500)
BASKETS = {"BOOK": {"weights": dict.fromkeys(MEMBERS, 1 / 500), "benchmark": MEMBERS[0]}}
*PAST, TODAY = islice(calendar_of(Config()).since(date(2023, 3, 1)), WINDOW + 1)
MINUTE_NS = 60 * 10**9


def store_history(config):
    random, days = np.random.default_rng(0), []
    for session in PAST:
        draws = random.normal(0, 0.01 / 156**0.5, (78, 1 + len(MEMBERS)))
        returns, figures = draws[:, :1] + draws[:, 1:], unknown_members(len(MEMBERS))
        figures["return"], figures["rv_5min"] = returns.sum(axis=0), np.square(returns).sum(axis=0)
        figures["variance"] = figures["session_variance"] = [1e-4, 5e-4, 2e-3]
        figures["sessions"] = 1000
        days.append(Day.of(session.day, MEMBERS, returns, figures))
    warm_baskets({"BOOK": History(MEMBERS, days)}, config)


def time_the_owner(ticks):
    engine = Engine()
    messages = engine.process(ticks) + engine.finish()

    gc.freeze()  # the owner's own process would not have these to scan

    def step(message):
        is_price = message.kind == "intraday"
        return -((TODAY.open_ns / 1e9 - message.time.timestamp()) // 300) if is_price else 78

    with servers() as (_, _, store):
        config = Config(baskets=BASKETS, redis=store.url, lease=3600)
        store_history(config)
        worker, seconds = Worker(config, "benchmark"), []
        worker.hold_leases()
        worker.turn()
        for _, part in groupby(sorted(messages, key=step), step):
            with store.client.pipeline(transaction=False) as writes:
                for message in part:
                    writes.xadd(f"vol:log:{message.kind}", {"json": encode(message)})
                writes.execute()
            started = time.perf_counter()
            worker.turn()
            seconds.append(time.perf_counter() - started)
        assert store.client.xlen("vol:log:basket") == 78
        final = store.client.hget("vol:latest:basket", "BOOK")
    assert np.linalg.eigvalsh(json.loads(final)["forecast"]["covariance"])[0] > 0
    *steps, close = np.array(seconds)
    print(f"a step: median {np.median(steps) * 1e3:.0f} ms, slowest {max(steps) * 1e3:.0f} ms")
    print(f"the close: {close:.2f} s, for a message of {len(final) / 1e6:.0f} MB")


def probe(broker, sent_s, is_done):
    """Every 20 ms, a tick of a market that never closes, which ends one of its intervals."""
    publisher = QuickPublisher(broker)
    while not is_done.wait(0.02):
        time_ns = TODAY.open_ns + len(sent_s) * MINUTE_NS + 10**9
        tick = {"symbol": "PROBE", "time": time_ns, "price": 10 + len(sent_s) % 2 / 100}
        sent_s.append(time.time())
        publisher.send([json.dumps(tick).encode()])


def time_another_symbol(ticks, baskets):
    """The last hour runs at 400 times its speed. Returns the delays in it, and at the close."""
    minutes = np.searchsorted(ticks.time_ns, TODAY.open_ns + np.arange(391) * MINUTE_NS)
    parts = [encode_arrow(ticks.take(slice(*minutes[at : at + 2]))) for at in range(390)]
    with servers() as (folder, broker, store):
        store_history(Config(baskets=BASKETS, redis=store.url))
        settings = {"mqtt": broker.url, "redis": store.url, "close_grace": 1, "lateness": 0}
        settings |= {"symbols": '{"PROBE": {"calendar": "24/7"}}', "baskets": json.dumps(baskets)}
        with Service(folder / "service", **settings) as service:
            service.wait_until_ready()
            publisher, sent_s, is_done = QuickPublisher(broker), [], threading.Event()
            publisher.send_all(parts[:330])
            wait_for(lambda: service.metric("streamer_ticks_total") == minutes[330])
            wait_for(lambda: not baskets or store.client.xlen("vol:log:basket") >= 65)
            time.sleep(3)
            threading.Thread(target=probe, args=(broker, sent_s, is_done), daemon=True).start()
            for part in parts[330:]:
                publisher.send([part])
                time.sleep(0.15)
            closed_s = time.time()
            wait_for(lambda: store.client.xlen("vol:log:forecast") >= len(MEMBERS), 15)
            wait_for(lambda: store.client.xlen("vol:log:basket") == 78 * len(baskets), 15)
            time.sleep(2)
            is_done.set()
            entries = store.client.xrange("vol:log:intraday", int(sent_s[0] * 1000))
    stored_s = [int(at.split(b"-")[0]) / 1000 for at, own in entries if b"PROBE" in own[b"json"]]
    caused_s = np.array(sent_s[2 : 2 + len(stored_s)])  # a tick is held until the next has come
    delays_ms = (np.array(stored_s) - caused_s) * 1000
    assert -1 <= delays_ms.min() < 20
    # The first ticks of each of the probe's days wait for the outlier filter, whatever Redis does.
    minutes = np.arange(len(caused_s))
    counts = np.minimum(minutes, (TODAY.open_ns // MINUTE_NS + minutes + 2) % 1440) > 10
    return delays_ms[counts & (caused_s < closed_s)], delays_ms[counts & (caused_s >= closed_s)]


def main():
    market = Simulation(symbols=MEMBERS, ticks_per_day=2000, correlation=0.4)
    ticks = next(simulate(market, [TODAY])).ticks
    time_the_owner(ticks)
    print("another symbol, from tick to stored message, in ms (median, 99%, slowest)")
    for label, baskets in (("without the basket", {}), ("with it", BASKETS)):
        steps, close = (
            "{:4.0f} {:4.0f} {:4.0f}".format(*np.percentile(delays, [50, 99, 100]))
            for delays in time_another_symbol(ticks, baskets)
        )
        print(f"  {label:20} in the session {steps}; at the close {close}")


if __name__ == "__main__":
    main()
