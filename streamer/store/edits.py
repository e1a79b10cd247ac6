"""Changes stored histories beside a running service: each edit is one atomic call.

An edit is refused if a history has changed since it was read. It leaves a serial number beside its
symbols in the sorted set `edits`, from which each partition learns of it. A partition's forecast is
refused in turn if it builds on a history whose latest edit the partition has not seen.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from streamer.messages import Message, encoded
from streamer.store import scripting
from streamer.store.archive import WHOLE_HISTORY, Archive, History
from streamer.store.codec import FORMAT
from streamer.store.connection import Keys
from streamer.store.scripting import Command

log = logging.getLogger(__name__)

T = TypeVar("T")

# ARGV: the private keys' stem, how many symbols, each with its stamp, and what `write` takes.
# Serial numbers follow Redis's clock, so that they go on rising after it has lost data.
_EDIT = (
    scripting.WRITE
    + """
local private, at = ARGV[1], 3 + 5 * tonumber(ARGV[2])
local clock = redis.call('TIME')
local last = redis.call('ZRANGE', private .. 'edits', -1, -1, 'WITHSCORES')[2]
local serial = math.max(clock[1] * 1e6 + clock[2], (tonumber(last) or 0) + 1)
local own = {}
for i = 3, at - 1, 5 do
  local symbol = ARGV[i]
  if (tonumber(redis.pcall('HLEN', private .. 'days:' .. symbol)) or 0) ~= tonumber(ARGV[i + 1])
    or tonumber(redis.call('ZSCORE', private .. 'edits', symbol) or 0) ~= tonumber(ARGV[i + 2])
    or string.sub(redis.call('HGET', private .. 'heads', symbol) or '', 1, 16) ~= ARGV[i + 3]
    or (redis.call('HGET', private .. 'open', symbol) or '') ~= ARGV[i + 4]
  then return 'changed' end
  own[#own + 1] = {'ZADD', private .. 'edits', string.format('%d', serial + #own), symbol}
end
return write(at, own, false)
"""
)


@dataclass
class Edit:
    commands: list[Command] = field(default_factory=list)
    messages: list[Message] = field(default_factory=list)
    """For the log and the channels."""


def edit_histories(
    archive: Archive, symbols: Sequence[str], plan: Callable[..., tuple[Edit | None, T]]
) -> T:
    """Calls `plan` with each symbol's `History`, and again if one changes before it is stored."""
    config, keys = archive.config, archive.keys
    while True:
        histories = [History(archive, symbol) for symbol in symbols]
        edit, outcome = plan(*histories)
        if edit is None:
            return outcome
        stamps = [part for each in histories for part in (each.symbol, *each.stamp)]
        commands = [("SET", keys.private("format"), FORMAT), *edit.commands]
        messages = list(map(encoded, edit.messages))
        writes = scripting.arguments(config.prefix, config.log_cap, messages, commands)
        script = archive.client.register_script(_EDIT)
        answer = script(args=[keys.private(""), len(histories), *stamps, *writes])
        if answer == scripting.UNPUBLISHED:
            log.warning("Redis refused PUBLISH, so the messages are in the log only.")
        if answer != b"changed":
            return outcome


def set_aside(keys: Keys, history: History, settled: Callable[[str], bool]) -> list[Command]:
    """Move damaged records out of a history, and keep the set of damaged symbols true.

    `settled` says of a session whether the edit stores it or gives it up.
    """
    symbol = history.symbol
    commands: list[Command] = []
    days, aside = keys.private("days", symbol), keys.private("aside", symbol)
    if not history.are_keys_sound:
        commands += [("DEL", aside), ("DEL", keys.private("revisions", symbol))]
    for session, record in history.damaged.items():
        if session == WHOLE_HISTORY:
            commands += set_key_aside(keys, symbol)
        else:
            commands += [("HSET", aside, session, record), ("HDEL", days, session)]
    damaged = history.damaged.keys() | history.set_aside
    commands += [("HDEL", aside, session) for session in damaged if settled(session)]
    if damaged:
        commands.append(
            ("SREM" if all(map(settled, damaged)) else "SADD", keys.private("damaged"), symbol)
        )
    return commands


def set_key_aside(keys: Keys, symbol: str) -> list[Command]:
    """For days that are not a hash at all."""
    return [
        ("RENAME", keys.private("days", symbol), keys.private("aside-key", symbol)),
        ("HSET", keys.private("aside", symbol), WHOLE_HISTORY, ""),
        ("SADD", keys.private("damaged"), symbol),
    ]


async def edits_after(client: Any, keys: Keys, serial: int, most: int) -> dict[str, int]:
    """The symbols that were edited later, in order, each with its serial number."""
    edits = keys.private("edits")
    page = await client.zrange(
        edits, f"({serial}", "+inf", byscore=True, offset=0, num=most, withscores=True
    )
    return {symbol.decode(errors="replace"): int(score) for symbol, score in page}
