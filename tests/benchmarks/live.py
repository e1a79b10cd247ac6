"""The running service: ``python -m tests.benchmarks.live [rate] [latency] [overload] [takeover]``.

For a rate, the messages are queued at the broker first, so that no publisher takes a core.
``against PYTHON`` compares with the version that another environment's interpreter has installed.
"""

import contextlib
import gc
import json
import signal
import sys
import threading
import time

import numpy as np
import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamer.sources.payloads import encode_arrow, encode_json
from tests.benchmarks.rig import QuickPublisher, market, payloads, resident_mb, servers
from tests.servers import STREAMER, Service, wait_for
from tests.service.market import chunks


def bare_seconds(messages, ticks):
    """A paho subscriber that only decodes and acknowledges."""
    with servers() as (_, broker, _):
        client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, "bare", protocol=mqtt.MQTTv5, manual_ack=True
        )
        counts = []

        def on_message(client, _, message):
            decoded = json.loads(message.payload)
            client.ack(message.mid, 1)
            counts.append(len(decoded) if isinstance(decoded, list) else 1)
            if len(counts) == len(messages):
                client.disconnect()

        properties = Properties(PacketTypes.CONNECT)
        properties.SessionExpiryInterval, properties.ReceiveMaximum = 3600, 8192
        client.on_message, client.on_subscribe = on_message, lambda *_: client.disconnect()
        client.connect("127.0.0.1", broker.port, clean_start=False, properties=properties)
        client.subscribe("ticks/#", 1)
        client.loop_forever()
        QuickPublisher(broker).send_all(messages)
        started = time.perf_counter()
        client.connect("127.0.0.1", broker.port, clean_start=False, properties=properties)
        client.loop_forever()
        assert sum(counts) == ticks
        return time.perf_counter() - started


def our_seconds(messages, ticks):
    with (
        servers() as (folder, broker, store),
        Service(folder / "service", mqtt=broker.url, redis=store.url) as service,
    ):
        service.wait_until_ready().stop()
        QuickPublisher(broker).send_all(messages)
        service.start()
        wait_for(lambda: broker.log.count("as streamer-vol") == 2)
        started = time.perf_counter()
        while service.metric("streamer_ticks_total") < ticks:
            time.sleep(0.1)
        return time.perf_counter() - started


def rate():
    print("Ticks a second, MQTT to Redis, durable; 100 symbols")
    for each, count in ((1, 200_000), (100, 6_000_000)):
        messages = payloads(market(count), each, encode_json)
        ours, bare = (
            count / min(way(messages, count) for _ in range(2))
            for way in (our_seconds, bare_seconds)
        )
        print(
            f"JSON, {each} a message: {ours:,.0f}; bare paho {bare:,.0f}; ratio {ours / bare:.2f}"
        )
    ticks = market(40_000_000, seconds=4000)
    for each in (1000, 10_000):
        messages = payloads(ticks, each, encode_arrow)
        arrow = len(ticks) / min(our_seconds(messages, len(ticks)) for _ in range(2))
        print(f"Arrow, {each} a message: {arrow:,.0f}; {arrow / ours:.1f} times our JSON at 100")


def against(python, rounds=5):
    """Both versions run side by side, and take turns to work off the same queued messages."""
    launchers = [STREAMER, [python, "-m", "streamer"]]
    cases = [("JSON", 1, 20_000), ("JSON", 100, 800_000), ("Arrow", 1000, 3_000_000)]
    for name, each, count in cases:
        ticks = market(count * rounds, seconds=300 * rounds)
        messages = payloads(ticks, each, encode_json if name == "JSON" else encode_arrow)
        with contextlib.ExitStack() as stack:
            rigs = []
            for launcher in launchers:
                folder, broker, store = stack.enter_context(servers())
                service = Service(folder / "s", mqtt=broker.url, redis=store.url, launcher=launcher)
                rigs.append((stack.enter_context(service), QuickPublisher(broker)))
            for service, _ in rigs:
                service.wait_until_ready()
            parts = chunks(messages, count // each)[:rounds]
            seconds = np.array([[_work_off(*rig, part, count) for rig in rigs] for part in parts])
        ours, theirs = count / np.median(seconds, axis=0)
        ratios = np.sort(seconds[:, 1] / seconds[:, 0])
        print(
            f"{name}, {each} a message: {ours:,.0f} ticks a second against {theirs:,.0f}; "
            f"ratio {np.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        )


def _work_off(service, publisher, messages, ticks):
    total = service.metric("streamer_ticks_total") + ticks
    service.process.send_signal(signal.SIGSTOP)
    publisher.send_all(messages)
    service.process.send_signal(signal.SIGCONT)
    started = time.time()
    while service.metric("streamer_ticks_total") < total:
        time.sleep(0.25)
    return service.metric("streamer_last_tick_timestamp_seconds") - started


class _Listener:
    """A service with its own servers, a publisher, and a subscriber to its `intraday` messages."""

    def __init__(self, stack, launcher):
        folder, broker, store = stack.enter_context(servers())
        settings = {"mqtt": broker.url, "redis": store.url, "interval": 1, "launcher": launcher}
        stack.enter_context(Service(folder / "service", **settings)).wait_until_ready()
        self.sent_at, self.heard = [], []
        self._publisher = QuickPublisher(broker)
        channel = store.client.pubsub(ignore_subscribe_messages=True)
        channel.psubscribe(**{"vol:intraday:*": self._hear})
        thread = channel.run_in_thread(0.1)
        stack.callback(thread.join)
        stack.callback(thread.stop)

    def send(self, messages):
        """A thousand a second."""
        started = time.perf_counter()
        for number, message in enumerate(messages):
            time.sleep(max(0, started + number / 1000 - time.perf_counter()))
            self.sent_at.append(time.perf_counter())
            self._publisher.send([message])

    def delays_ms(self, ticks):
        rows = {
            n: np.flatnonzero(ticks.symbol.codes == c) for c, n in enumerate(ticks.symbol.names)
        }
        times = {name: ticks.time_ns[own] for name, own in rows.items()}
        # A day's first second is released later, by the ticks that vouch for its first price.
        for at, data in self.heard[len(rows) :]:
            message = json.loads(data)
            symbol, end = message["symbol"], np.datetime64(message["time"][:-1], "ns")
            place = np.searchsorted(times[symbol], end.astype(np.int64) + 2 * 10**9, "right")
            yield 1000 * (at - self.sent_at[rows[symbol][place] // 100])

    def _hear(self, message):
        self.heard.append((time.perf_counter(), message["data"]))


def latency(seconds=100, launchers=(STREAMER,)):
    """Intervals of a second, for enough samples. Several snapshots fall in the run.

    Versions take turns, a second each, so that a slow spell of the machine falls on all of them.
    """
    ticks = market(100_000 * seconds, seconds=seconds)
    messages = payloads(ticks, 100, encode_json)
    with contextlib.ExitStack() as stack:
        listeners = [_Listener(stack, launcher) for launcher in launchers]
        gc.freeze()  # a pause of this process would count against the service
        for part in [messages[:500], *chunks(messages[500:], 1000)]:  # cut between two intervals
            for listener in listeners:
                listener.send(part)
        time.sleep(1)
    print("From the releasing tick to a subscriber, at 100,000 ticks a second")
    for launcher, listener in zip(launchers, listeners, strict=True):
        delays = list(listener.delays_ms(ticks))
        p50, p90, p99, worst = np.percentile(delays, [50, 90, 99, 100])
        print(
            f"  {launcher[0]}: median {p50:.1f} ms, p90 {p90:.1f} ms, p99 {p99:.1f} ms, "
            f"worst {worst:.1f} ms; {len(delays)} messages"
        )


def overload():
    """The service's memory while it cannot keep up, and whether every tick then arrives."""
    ticks = market(1_500_000)
    messages = payloads(ticks, 1, encode_json)
    with (
        servers() as (folder, broker, store),
        Service(folder / "service", mqtt=broker.url, redis=store.url) as service,
    ):
        service.wait_until_ready()
        publisher, sizes, is_done = QuickPublisher(broker), [], threading.Event()

        def note_sizes():
            while not is_done.wait(1):
                sizes.append(resident_mb(service))

        def report(label):
            print(
                f"{label}: {sizes[1]:.0f} MB at first, {max(sizes):.0f} at most, "
                f"{sizes[-1]:.0f} after {len(sizes)} s"
            )
            sizes.clear()

        threading.Thread(target=note_sizes, daemon=True).start()
        started = time.perf_counter()
        sender = threading.Thread(target=publisher.send_all, args=(messages[:1_000_000],))
        sender.start()
        while sender.is_alive():  # the service is let run a tenth of the time, to be far too slow
            service.process.send_signal(signal.SIGSTOP)
            time.sleep(0.45)
            service.process.send_signal(signal.SIGCONT)
            time.sleep(0.05)
        times = 1_000_000 / service.metric("streamer_ticks_total")
        report(f"A publisher {times:.0f} times as fast, for {time.perf_counter() - started:.0f} s")
        store.stop(signal.SIGKILL)
        publisher.send_all(messages[1_000_000:])
        wait_for(lambda: len(sizes) >= 60)
        report("Redis stopped")
        store.start()
        wait_for(
            lambda: time.sleep(0.5) or service.metric("streamer_ticks_total") >= len(ticks), 300
        )
        report("Catching up")
        is_done.set()
        print(f"Sent {len(ticks):,} ticks; stored {service.metric('streamer_ticks_total'):,.0f}")


def takeover():
    """With the default lease, and nearly the longest journal."""
    messages = payloads(market(1_900_000), 100, encode_json)
    with servers() as (folder, broker, store):
        first, second = (
            Service(folder / name, mqtt=broker.url, redis=store.url, lease=5) for name in "ab"
        )
        with first, contextlib.ExitStack() as stack:
            first.wait_until_ready()
            stack.enter_context(second)
            wait_for(lambda: "Standing by" in second.log)
            QuickPublisher(broker).send_all(messages)
            wait_for(lambda: first.metric("streamer_ticks_total") == 1_900_000)
            first.stop(signal.SIGKILL)
            killed_at = time.perf_counter()
            second.wait_until_ready()
            ready_at = time.perf_counter()
            code = second.stop()
            print(f"A standby is ready {ready_at - killed_at:.1f} s after a kill")
            print(f"SIGTERM exits {code} after {time.perf_counter() - ready_at:.1f} s")


if __name__ == "__main__" and sys.argv[1:2] == ["against"]:
    against(sys.argv[2])
    latency(launchers=[STREAMER, [sys.argv[2], "-m", "streamer"]])
elif __name__ == "__main__":
    for part in (rate, latency, overload, takeover):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
