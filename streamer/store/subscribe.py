"""Reads the log of messages, without loss."""

import asyncio
import contextlib
import logging
import warnings
from collections.abc import AsyncIterator, Collection
from typing import Any

from streamer.backoff import Backoff
from streamer.config import Config
from streamer.errors import InputError, did_you_mean
from streamer.messages import KINDS, Message, decode
from streamer.store.connection import (
    UNAVAILABLE,
    Keys,
    connect_async,
    patience,
    raise_if_hopeless,
    server_name,
)

log = logging.getLogger(__name__)

_PAGE = 1000

# For each log and its cursor: how many entries it ever had, how many it has, and the next page.
_READ = f"""
local answer = {{}}
for at, key in ipairs(KEYS) do
  local info, last = {{}}, '0-0'
  if redis.call('EXISTS', key) == 1 then
    local flat = redis.call('XINFO', 'STREAM', key)
    for i = 1, #flat, 2 do info[flat[i]] = flat[i + 1] end
    last = info['last-generated-id']
  end
  local cursor = ARGV[at] == '$' and last or ARGV[at]
  local is_kept = #redis.call('XRANGE', key, '-', cursor, 'COUNT', 1)
  local page = redis.call('XRANGE', key, '(' .. cursor, '+', 'COUNT', {_PAGE})
  answer[at] = {{cursor, is_kept, (info['entries-added'] or 0), (info['length'] or 0), page}}
end
return answer
"""


class TrimmedWarning(UserWarning):
    """Messages left the capped log before this subscriber had read them."""


class _Cursor:
    def __init__(self, kind: str, *, from_start: bool) -> None:
        self.kind = kind
        self.entry_id = b"0-0" if from_start else b"$"
        self._passed: int | None = None
        """How many entries the log had ever had up to the cursor."""

    def move(self, entry_id: bytes, is_kept: int, added: int, length: int, page: list[Any]) -> None:
        trimmed = added - length
        if self._passed is None:
            self._passed = added - len(page) if self.entry_id == b"$" else trimmed
        elif not is_kept and trimmed != self._passed:
            lost = trimmed - self._passed
            cause = f"{lost} {self.kind} messages were trimmed from the log before they were read"
            text = f"{cause}. Read faster, or raise log_cap." if lost > 0 else "Redis lost its log."
            warnings.warn(text, TrimmedWarning, stacklevel=3)
            self._passed = trimmed
        self._passed += len(page)
        self.entry_id = page[-1][0] if page else entry_id


async def subscribe(
    redis: str | Config | None = None,
    kinds: str | Collection[str] = KINDS,
    symbols: str | Collection[str] | None = None,
    *,
    from_start: bool = False,
) -> AsyncIterator[Message]:
    """Each new message once, and those of one kind in order.

    `redis` is a URL, or a `Config` for another prefix, TLS or a password file; by default the
    ``STREAMER_*`` variables decide. ``from_start=True`` begins with what the log still holds.
    If Redis goes away this waits, and goes on from where it was. If messages were trimmed from
    the log meanwhile, it issues a `TrimmedWarning`.
    """
    config = redis if isinstance(redis, Config) else Config.load(redis=redis)
    wanted = {symbols} if isinstance(symbols, str) else symbols and set(symbols)
    cursors = {
        Keys(config.prefix).log(kind): _Cursor(kind, from_start=from_start)
        for kind in _checked(kinds)
    }
    backoff = Backoff(log, f"Redis at {server_name(config)}")
    async with connect_async(config) as client:
        read = client.register_script(_READ)
        while True:
            try:
                async with patience():
                    pages = await read([*cursors], [cursor.entry_id for cursor in cursors.values()])
                backoff.succeeded()
                entries = []
                for cursor, answer in zip(cursors.values(), pages, strict=True):
                    cursor.move(*answer)
                    entries += answer[-1]
                if not entries:
                    ids = {key: cursor.entry_id for key, cursor in cursors.items()}
                    async with patience():
                        await client.xread(ids, count=1, block=5000)
            except UNAVAILABLE as error:
                raise_if_hopeless(error, config, has_worked=backoff.has_worked)
                await asyncio.sleep(backoff.failed(error))
                continue
            entries.sort(key=lambda entry: int(entry[0].partition(b"-")[0]))
            for _, (_, json) in entries:
                message = decode(json)
                if not wanted or message.symbol in wanted:
                    yield message


async def latest(config: Config) -> list[Message]:
    """Each symbol's current figures and forecast; nothing if Redis is away."""
    keys, found = Keys(config.prefix), []
    async with connect_async(config) as client:
        with contextlib.suppress(*UNAVAILABLE):
            for kind in ("intraday", "daily", "forecast"):
                async with patience():
                    found += await client.hvals(keys.latest(kind))
    return [decode(json) for json in found]


def _checked(kinds: str | Collection[str]) -> list[str]:
    asked = [kinds] if isinstance(kinds, str) else list(kinds)
    for kind in asked or [""]:
        if kind not in KINDS:
            hint = did_you_mean(kind, KINDS) or f" The kinds are {', '.join(KINDS)}."
            raise InputError(f"Unknown kind of message {kind!r}.{hint}")
    return [kind for kind in KINDS if kind in asked]
