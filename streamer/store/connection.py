"""Connects to Redis, and names the keys."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import redis
import redis.asyncio
from redis.connection import parse_url

from streamer.config.service import ServiceSettings, password, without_secrets
from streamer.errors import InputError, StreamerError

_PATIENCE_S = 20

UNAVAILABLE = (redis.RedisError, OSError)
"""Down, loading, full, read-only or unable to write its disk: all of these may pass."""


@dataclass(frozen=True)
class Keys:
    """A symbol always comes last in a name, so that no symbol can spell another key."""

    prefix: str

    def log(self, kind: str) -> str:
        return f"{self.prefix}:log:{kind}"

    def latest(self, kind: str) -> str:
        return f"{self.prefix}:latest:{kind}"

    def private(self, *parts: str) -> str:
        return ":".join((self.prefix, "private", *parts))


def connect(settings: ServiceSettings) -> Any:
    url, options = _options(settings)
    return redis.Redis.from_url(url, **options)


def connect_async(settings: ServiceSettings) -> Any:
    """Call it under `patience`. Its own timeout can swallow a cancellation in Python 3.11."""
    url, options = _options(settings)
    options["socket_timeout"] = None
    return redis.asyncio.Redis.from_url(url, **options)


def patience() -> asyncio.Timeout:
    return asyncio.timeout(_PATIENCE_S)


def server_name(settings: ServiceSettings) -> str:
    return without_secrets(_url(settings))


@contextmanager
def explained(settings: ServiceSettings) -> Iterator[None]:
    """For a command that does not wait for Redis: turns a failure into one clear message."""
    try:
        yield
    except UNAVAILABLE as error:
        raise_if_hopeless(error, settings, has_worked=False)
        reason = str(error).rstrip(".") or "no answer"
        raise StreamerError(
            f"Cannot use Redis at {server_name(settings)}: {reason}. "
            "Check --redis, and that the server is running."
        ) from None


def raise_if_hopeless(error: Exception, settings: ServiceSettings, *, has_worked: bool) -> None:
    """Refuse what no retry can mend."""
    if isinstance(error, redis.AuthenticationError) and not has_worked:
        raise InputError(
            f"Redis at {server_name(settings)} refused our password. Set redis_password, "
            "redis_password_file or STREAMER_REDIS_PASSWORD."
        ) from None
    if "WRONGTYPE" in str(error):
        raise InputError(
            f"A key under the prefix {settings.prefix!r} in Redis is damaged, or another "
            "program's. Restore Redis from a backup, or choose another `prefix`."
        ) from None


def _url(settings: ServiceSettings) -> str:
    return settings.redis or f"redis://127.0.0.1:{settings.embedded_redis_port}"


def _options(settings: ServiceSettings) -> tuple[str, dict[str, Any]]:
    url = urlsplit(_url(settings))
    options: dict[str, Any] = {
        "protocol": 2,
        "socket_connect_timeout": 5,
        "socket_timeout": _PATIENCE_S,
    }
    if secret := password(url, settings.redis_password, settings.redis_password_file):
        options["password"] = secret
    tls = settings.redis_tls
    files = {"ssl_ca_certs": tls.ca, "ssl_certfile": tls.cert, "ssl_keyfile": tls.key}
    if url.scheme == "rediss":
        options |= {name: str(file) for name, file in files.items() if file}
        options["ssl_check_hostname"] = True
    elif any(files.values()):
        raise InputError("redis_tls is set, but the address does not use TLS. Begin it rediss://.")
    text = _url(settings)
    if url.password:  # redis-py would prefer it to the one chosen above
        text = text.replace(f":{url.password}@", "@", 1)
    try:
        parse_url(text)
    except ValueError:
        raise InputError("The Redis address has an option that redis-py cannot read.") from None
    return text, options
