"""Workers on Kafka: ``python -m tests.benchmarks.kafka``.

The broker is librdkafka's mock cluster, which keeps 5 MB of a partition. So the ticks go in rounds
that fit, each sent while the workers are frozen and timed from when they wake.
"""

import contextlib
import signal
import time

import numpy as np
import psutil

from streamer.sources.payloads import encode_arrow, encode_json
from tests.benchmarks.rig import market, servers
from tests.servers import Service, wait_for
from tests.service.kafka_cluster import Cluster

SYMBOLS, ROUNDS = 100, 8


def rounds(ticks, each, encode):
    """Messages of one symbol each, in time order."""
    rows = np.argsort(ticks.symbol.codes, kind="stable").reshape(SYMBOLS, -1, each)
    messages = [
        (code, encode(ticks.take(part[code])))
        for part in rows.swapaxes(0, 1)
        for code in range(SYMBOLS)
    ]
    size = len(messages) // ROUNDS
    return [messages[at : at + size] for at in range(0, len(messages), size)]


def run(count, batches, each):
    cluster = Cluster()
    with servers() as (folder, _, store), contextlib.ExitStack() as stack:
        settings = {"kafka": cluster.address, "redis": store.url, "lease": 30}
        workers = [stack.enter_context(Service(folder / str(n), **settings)) for n in range(count)]
        wait_for(
            lambda: all(
                w.metric("streamer_partitions", state="active") == 4 / count for w in workers
            )
        )

        def stored():
            return sum(worker.metric("streamer_ticks_total") for worker in workers)

        def cpu_s(*processes):
            return sum(sum(psutil.Process(each.process.pid).cpu_times()[:2]) for each in processes)

        sent, walls, cpus = 0, [], []
        for messages in batches:
            for worker in workers:
                worker.process.send_signal(signal.SIGSTOP)
            for code, payload in messages:
                cluster.producer.produce("ticks", payload, partition=code % 4)
            cluster.producer.flush()
            sent += len(messages) * each
            started, cpu = time.perf_counter(), cpu_s(*workers)
            for worker in workers:
                worker.process.send_signal(signal.SIGCONT)
            wait_for(lambda sent=sent: time.sleep(0.03) or stored() == sent)
            walls.append(time.perf_counter() - started)
            cpus.append(cpu_s(*workers) - cpu)
        each_round = sent / ROUNDS
        print(
            f"  {count} worker(s): {each_round / np.median(walls):,.0f} ticks a second; "
            f"{each_round / np.median(cpus):,.0f} a worker's CPU-second; "
            f"Redis {1e9 * cpu_s(store) / sent:.0f} ns a tick"
        )


def redis_cost():
    """Sparse symbols, so that nearly all of Redis's work is for the messages."""
    cluster, ticks = Cluster(), market(400_000, symbols=2000, seconds=6000)
    with (
        servers() as (folder, _, store),
        Service(folder / "worker", kafka=cluster.address, redis=store.url) as worker,
    ):
        worker.wait_until_ready()
        before = sum(psutil.Process(store.process.pid).cpu_times()[:2])
        for at in range(0, len(ticks), 4000):
            part = ticks.take(slice(at, at + 4000))
            for partition in range(4):
                cluster.producer.produce(
                    "ticks",
                    encode_arrow(part.take(part.symbol.codes % 4 == partition)),
                    partition=partition,
                )
        cluster.producer.flush()
        started = time.perf_counter()
        wait_for(lambda: time.sleep(0.2) or worker.metric("streamer_ticks_total") == len(ticks))
        wall, messages = time.perf_counter() - started, worker.metric("streamer_messages_total")
        cpu = sum(psutil.Process(store.process.pid).cpu_times()[:2]) - before
        size = store.client.memory_usage("vol:log:intraday") / store.client.xlen("vol:log:intraday")
        print(f"Redis: {1e6 * cpu / messages:.0f} µs of CPU and {size:.0f} bytes of log a message")
        print(f"One worker publishes {messages / wall:,.0f} messages a second")


def resumption():
    cluster = Cluster()
    with servers() as (folder, _, store), contextlib.ExitStack() as stack:
        settings = {"kafka": cluster.address, "redis": store.url, "lease": 5}
        first, second = (stack.enter_context(Service(folder / name, **settings)) for name in "ab")
        wait_for(
            lambda: all(
                w.metric("streamer_partitions", state="active") == 2 for w in (first, second)
            )
        )
        first.stop(signal.SIGKILL)
        started = time.perf_counter()
        wait_for(lambda: second.metric("streamer_partitions", state="active") == 4)
        second.wait_until_ready()
        print(f"A dead worker's partitions resume after {time.perf_counter() - started:.1f} s")


def main():
    for label, each, count, encode in (
        ("JSON", 100, 1_600_000, encode_json),
        ("Arrow", 1000, 4_800_000, encode_arrow),
    ):
        print(f"{label}, {each} ticks a message")
        batches = rounds(market(count), each, encode)
        for workers in (1, 2):
            run(workers, batches, each)
    redis_cost()
    resumption()


if __name__ == "__main__":
    main()
