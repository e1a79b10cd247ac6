"""The service: starts its parts, and keeps a `Partition` for each that the source assigns."""

import asyncio
import ctypes
import gc
import logging
import sys
import time

from streamer.config import Config
from streamer.engine.core import Core
from streamer.errors import InputError
from streamer.offline.warm_up import warm_up_engine
from streamer.service import baskets
from streamer.service.embedded.servers import embedded_servers
from streamer.service.http import serving
from streamer.service.partition import Partition
from streamer.service.redis_link import inspect_redis
from streamer.service.shared import Shared
from streamer.sources.mqtt.feed import MqttSource
from streamer.sources.source import Source
from streamer.threads import on_daemon_thread
from streamer.ticks import SECOND_NS

log = logging.getLogger(__name__)

_TURN_S = 0.1
_HEALTH_S = 1
_YOUNG_OBJECTS = 2000  # the command line allows 50,000, and collecting those takes 100 ms


def check_settings(config: Config) -> None:
    """Refuse what is wrong before anything is started."""
    if config.mqtt and config.kafka:
        raise InputError("Both mqtt and kafka are set. Choose one source.")
    Core(config)
    baskets.check_hours(config)


async def run(config: Config) -> None:
    """Until it is cancelled."""
    check_settings(config)
    async with embedded_servers(config) as complete:
        await Service(complete).run()


def _keep_freed_buffers() -> None:
    """Each commit and snapshot copies ticks a few times. glibc would fetch those pages anew every
    time. Ticks would wait even for the first fetch, so a block is filled and freed beforehand."""
    trim_threshold, mmap_threshold = -1, -3
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 64 << 20)
        bytearray(31 << 20)


class Service:
    def __init__(self, config: Config) -> None:
        self.metrics_address = config.metrics
        self._config = config
        self._shared = Shared(config)
        self._source: Source | None = None
        self._partitions: dict[str, Partition] = {}
        self._not_ready: str | None = "starting"
        self._tasks: list[asyncio.Task[None]] = []

    def health(self) -> str | None:
        """Trouble that a restart could mend. A server that is away is not."""
        is_hung = self._source and self._shared.is_hung
        return "the event loop is not running" if is_hung else None

    def readiness(self) -> str | None:
        return self._not_ready

    async def run(self) -> None:
        """Until it is cancelled."""
        shared = self._shared
        with serving(
            self._config.metrics, shared.metrics.registry, self.health, self.readiness
        ) as at:
            self.metrics_address = at
            log.info("Metrics are at http://%s/metrics.", at)
            try:
                await self._start()
                while True:
                    self._follow_assignment()
                    self._observe()
                    for task in filter(asyncio.Task.done, self._tasks):
                        task.result()
                    await asyncio.sleep(_TURN_S)
            finally:
                self._not_ready = "stopping"
                for partition in self._partitions.values():
                    partition.stop()
                for task in self._tasks:
                    task.cancel()
                partitions = (partition.task for partition in self._partitions.values())
                await asyncio.gather(*partitions, *self._tasks, return_exceptions=True)
                if self._source:
                    await self._source.close()
                await shared.fitter.close()
                await shared.redis.client.aclose()

    async def _start(self) -> None:
        config = self._config
        source = None if config.kafka else MqttSource(config)
        self._not_ready = "compiling, or waiting for Redis"
        await asyncio.gather(
            self._check_store(),
            self._shared.fitter.start(),
            on_daemon_thread(lambda: warm_up_engine(config)),
        )
        gc.freeze()  # the libraries' objects are most of the heap, and need no scanning
        gc.set_threshold(_YOUNG_OBJECTS)
        _keep_freed_buffers()
        if source is None:  # joining the group takes partitions from others, so not before now
            from streamer.sources.kafka import KafkaSource

            self._source = KafkaSource(config)
        else:
            self._source = source
        self._shared.turned_at = time.monotonic()
        self._tasks += map(
            asyncio.create_task, (self._watch_health(), self._shared.rebuilder.run())
        )
        if config.baskets:
            self._tasks += baskets.start(self._shared, self._source, self._partitions)

    async def _check_store(self) -> None:
        redis = self._shared.redis
        for warning in await redis.call(inspect_redis, redis.client, self._config):
            log.warning("%s", warning)
        await baskets.check_names(self._shared)
        self._shared.metrics.connected.labels("redis").set(1)

    async def _watch_health(self) -> None:
        """Its call also notices an outage of Redis while we serve no partition."""
        shared, redis = self._shared, self._shared.redis
        while True:
            damaged = await redis.call(redis.client.scard, shared.keys.private("damaged"))
            shared.metrics.damaged_symbols.set(damaged)
            shared.report_hours()
            await asyncio.sleep(_HEALTH_S)

    def _follow_assignment(self) -> None:
        assert self._source
        assigned = self._source.partitions()
        for name, partition in list(self._partitions.items()):
            if partition.task.done():
                del self._partitions[name]
                if not partition.task.cancelled():
                    partition.task.result()
            elif name not in assigned:
                partition.stop()
        for name in assigned:
            if name not in self._partitions:
                self._partitions[name] = Partition(self._shared, self._source, name)

    def _observe(self) -> None:
        assert self._source
        metrics, redis = self._shared.metrics, self._shared.redis
        processors = {name: p.processor for name, p in self._partitions.items() if p.processor}
        cores = [processor.state.core for processor in processors.values()]
        metrics.connected.labels("redis").set(redis.is_connected)
        metrics.connected.labels("broker").set(self._source.is_connected)
        metrics.partitions.labels("active").set(len(processors))
        metrics.partitions.labels("standby").set(len(self._partitions) - len(processors))
        metrics.symbols.set(sum(len(core.symbols) for core in cores))
        metrics.due.set(sum(len(core.due) for core in cores))
        metrics.rebuilds_due.set(self._shared.rebuilder.due)
        metrics.overdue.set(sum(processor.overdue for processor in processors.values()))
        metrics.waiting.set(sum(core.waiting_ticks() for core in cores))
        now_ns = time.time_ns()
        metrics.show_backlogs(
            {
                name: (t.feed.backlog, (now_ns - t.complete_to_ns) / SECOND_NS)
                for name, t in processors.items()
            }
        )

        was_ready, self._shared.turned_at = self._not_ready is None, time.monotonic()
        if not redis.is_connected:
            self._not_ready = "Redis cannot be used"
        elif self._shared.fitter.has_failed:
            self._not_ready = "the forecast worker is being replaced"
        elif len(processors) < len(self._partitions):
            self._not_ready = "standing by for the lease, or recovering"
        elif not self._source.is_connected or any(
            t.feed.connected_at_ns is None for t in processors.values()
        ):
            self._not_ready = "not subscribed at the broker"
        else:
            self._not_ready = None
            if not was_ready:
                log.info("Ready.")
