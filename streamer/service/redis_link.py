"""The service's use of Redis: every call is retried until it succeeds."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from redis import ResponseError

from streamer.backoff import Backoff
from streamer.config import Config
from streamer.store.connection import (
    UNAVAILABLE,
    connect_async,
    patience,
    raise_if_hopeless,
    server_name,
)

log = logging.getLogger(__name__)

T = TypeVar("T")


class RedisLink:
    def __init__(self, config: Config) -> None:
        self.client = connect_async(config)
        self.failed_at_ns = 0
        self._config = config
        self._backoff = Backoff(log, f"Redis at {server_name(config)}")

    @property
    def is_connected(self) -> bool:
        return self._backoff.is_working

    async def call(self, function: Callable[..., Awaitable[T]], *arguments: Any) -> T:
        while True:
            try:
                async with patience():
                    result = await function(*arguments)
            except UNAVAILABLE as error:
                raise_if_hopeless(error, self._config, has_worked=self._backoff.has_worked)
                await asyncio.sleep(self._backoff.failed(error))
                self.failed_at_ns = time.time_ns()
            else:
                self._backoff.succeeded()
                return result


async def durability_warnings(client: Any) -> list[str]:
    """The ways in which this Redis could lose what it has confirmed."""
    info = await client.info()
    warnings = []
    if info.get("maxmemory") and info.get("maxmemory_policy") != "noeviction":
        warnings.append(
            "Redis will evict our data when it is full. Set maxmemory-policy noeviction."
        )
    if not info.get("aof_enabled"):
        return [
            *warnings,
            "Redis does not persist each write, so its restart loses data. Set appendonly yes.",
        ]
    try:
        is_synced = (await client.config_get("appendfsync")).get("appendfsync") == "always"
    except ResponseError:  # managed services often forbid CONFIG
        return warnings
    if not is_synced:
        warnings.append("A crash of Redis can lose its last writes. Set appendfsync always.")
    return warnings
