"""Reads the symbols' logs for the owner of baskets, and tells it how complete they are."""

from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

import msgspec

from streamer.baskets.prices import Price
from streamer.messages import Message, decode, heading
from streamer.store.baskets import BasketKeys
from streamer.store.connection import Keys

MEMBER_KINDS = ("intraday", "daily", "forecast")

_PAGE = 1000

# KEYS: the partitions' progress, the baskets' edits, then the logs.
_SURVEY = """
local ends = {}
for at = 3, #KEYS do
  local info = {}
  if redis.call('EXISTS', KEYS[at]) == 1 then
    local flat = redis.call('XINFO', 'STREAM', KEYS[at])
    for i = 1, #flat, 2 do info[flat[i]] = flat[i + 1] end
  end
  ends[at - 2] = {info['last-generated-id'] or '0-0', info['entries-added'] or 0, info.length or 0}
end
return {redis.call('TIME'), redis.call('HVALS', KEYS[1]), redis.call('HGETALL', KEYS[2]), ends}
"""

# ARGV: each partition, and how many ms ago it last had all that the broker held. Hosts' clocks
# differ, so that is stored by Redis's.
_PROGRESS = """
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
for at = 1, #ARGV, 2 do
  local stored = tonumber(redis.call('HGET', KEYS[1], ARGV[at])) or 0
  local latest = math.min(now, math.max(stored, now - ARGV[at + 1]))
  redis.call('HSET', KEYS[1], ARGV[at], string.format('%d', latest))
end
"""


class Position(NamedTuple):
    """A place in a log."""

    entry_id: bytes = b"0-0"
    added: int = 0
    """The entries that the log had ever had up to there."""


class Survey(NamedTuple):
    """The logs at one instant. Times are by Redis's clock."""

    now_ns: int
    complete_to_ns: int
    """Every partition has published what follows from all that the broker held by then."""
    edits: dict[str, int]
    ends: tuple[Position, ...]
    """For each of `MEMBER_KINDS`."""
    lengths: tuple[int, ...]


_decode_price = msgspec.json.Decoder(Price).decode


class MemberLogs:
    def __init__(self, client: Any, prefix: str, source: str) -> None:
        client.set_response_callback("XRANGE", lambda entries, **_: entries)  # no dict for each
        self._client, self._keys = client, Keys(prefix)
        self._surveyed = [_progress_key(prefix, source), BasketKeys(prefix, "").edits]
        self._surveyed += map(self._keys.log, MEMBER_KINDS)
        self._survey = client.register_script(_SURVEY)

    def survey(self) -> Survey:
        (seconds, microseconds), progress, edits, ends = self._survey(self._surveyed)
        return Survey(
            now_ns=int(seconds) * 10**9 + int(microseconds) * 1000,
            complete_to_ns=min(map(int, progress), default=0) * 10**6,
            edits={name.decode(): int(n) for name, n in zip(edits[::2], edits[1::2], strict=True)},
            ends=tuple(Position(entry_id, added) for entry_id, added, _ in ends),
            lengths=tuple(length for *_, length in ends),
        )

    def page(self, kind: str, after: bytes, through: bytes) -> list[Any]:
        """The next entries. There are none at the end."""
        if after == through:
            return []
        return self._client.xrange(self._keys.log(kind), b"(" + after, through, _PAGE)


def messages_of(page: list[Any], kind: str, symbols: Container[str]) -> Iterator[Message | Price]:
    for _, fields in page:
        try:
            if kind == "intraday":
                if (price := _decode_price(fields[1])).symbol in symbols:
                    yield price
            elif heading(fields[1]).symbol in symbols:
                yield decode(fields[1])
        except (msgspec.DecodeError, UnicodeDecodeError):  # another program's entry
            continue


async def note_progress(client: Any, prefix: str, source: str, lags_ms: Mapping[str, int]) -> None:
    """By partition: how long ago it had published all that the broker held."""
    flat = [part for pair in lags_ms.items() for part in pair]
    await client.register_script(_PROGRESS)([_progress_key(prefix, source)], flat)


def _progress_key(prefix: str, source: str) -> str:
    return Keys(prefix).private("basket-progress", source)
