"""Storing and rebuilding long histories: ``python -m tests.benchmarks.history [SYMBOLS]``.

Each symbol has 1,000 simulated sessions. The times for 5,000 symbols are in proportion, start
included, unless that many are asked for. That takes some 7 GB of memory for Redis.
"""

import sys
import time

import numpy as np

from streamer.sources.payloads import encode_json
from streamer.ticks import SECOND_NS, Labels, Ticks
from tests.benchmarks.replay import write_days
from tests.benchmarks.rig import QuickPublisher, servers
from tests.servers import Service, streamer, wait_for


def report(what, seconds, symbols):
    minutes = seconds / symbols * 5000 / 60
    print(f"{what}: {seconds:.0f} s for {symbols:,}, or {minutes:.1f} minutes for 5,000")


def longest_wait_s(service, publisher, symbols):
    """Of the ticks of all the symbols, sent each second until the models are rebuilt."""
    names, waits = Labels([f"S{n:03}" for n in range(symbols)], np.arange(symbols, dtype="i4")), []
    while "The models are rebuilt" not in service.log:
        ticks = Ticks(names, np.full(symbols, time.time_ns() - SECOND_NS), np.full(symbols, 100.0))
        sent_at = time.time()
        publisher.send_all([encode_json(ticks)])
        time.sleep(1)
        wait_for(lambda: service.metric("streamer_ticks_total") == symbols * (len(waits) + 1))
        waits.append(service.metric("streamer_last_tick_timestamp_seconds") - sent_at)
    return max(waits)


def main(symbols=300):
    with servers() as (folder, broker, store):
        write_days(path := folder / "days.csv", symbols, 1000)
        started = time.perf_counter()
        streamer("replay", path, "--redis", store.url)
        report("replay --redis", time.perf_counter() - started, symbols)
        print(f"Redis holds {store.client.info()['used_memory'] / symbols / 1e3:.0f} KB a symbol")

        settings = {"mqtt": broker.url, "redis": store.url, "forecast__window": 999}
        with Service(folder / "service", calendar="24/7", **settings) as service:
            service.wait_until_ready()
            started = time.perf_counter()
            wait_s = longest_wait_s(service, QuickPublisher(broker), symbols)
            report(
                "the rebuild after a change of forecast.*", time.perf_counter() - started, symbols
            )
            print(f"meanwhile those symbols' ticks were taken in within {wait_s * 1000:.0f} ms")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
