"""A partition in Redis: its lease, snapshot and journal, and the one atomic call that writes."""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from streamer.config.service import ServiceSettings
from streamer.store.codec import FORMAT, DamagedError, check_format, unpack
from streamer.store.connection import Keys
from streamer.store.journal import Entry, Snapshot

Command: TypeAlias = tuple[str | bytes | int, ...]

# The lease is a hash: its owner, when it runs out by Redis's clock, and the last entry's number.
# An owner keeps it until another takes it, so an outage of Redis alone changes nothing.
_LEASE = """
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local lease = redis.call('HMGET', KEYS[1], 'owner', 'expires', 'number')
local is_ours = lease[1] == ARGV[1]
local is_free = (tonumber(lease[2]) or 0) <= now
local stored = tonumber(lease[3]) or 0
local number = tonumber(ARGV[3])
local function hold(ms)
  redis.call('HSET', KEYS[1], 'owner', ARGV[1], 'expires', string.format('%d', now + ms))
end
"""

_ACQUIRE = _LEASE + "if is_ours or is_free then hold(ARGV[2]) return 1 end return 0"

# With no time left, this gives the lease up.
_RENEW = (
    _LEASE
    + """
if (is_ours or is_free) and stored < number then return 'behind' end
if not is_ours then return 'fenced' end
hold(ARGV[2])
return 'ok'
"""
)

# ARGV: token, lease ms, entry number, whole?, prefix, log cap, how many messages, then kind, symbol
# and JSON of each, then commands, each led by its length.
_COMMIT = (
    _LEASE
    + """
local is_behind = stored < number - 1
if not is_ours and not (is_behind and is_free) then return 'fenced' end
if is_behind and ARGV[4] == '0' then return 'behind' end
if stored >= number then return 'ok' end  -- a retry of a call whose answer was lost

local prefix, at = ARGV[5], 8
for _, kind in ipairs({'intraday', 'daily', 'forecast', 'alert'}) do
  redis.call('XLEN', prefix .. ':log:' .. kind)  -- fail on a wrong type before the first write
  redis.call('HLEN', prefix .. ':latest:' .. kind)
end
hold(ARGV[2])
redis.call('HSET', KEYS[1], 'number', ARGV[3])
for _ = 1, tonumber(ARGV[7]) do
  local kind, symbol, json = ARGV[at], ARGV[at + 1], ARGV[at + 2]
  redis.call('XADD', prefix .. ':log:' .. kind, 'MAXLEN', ARGV[6], '*', 'json', json)
  redis.call('HSET', prefix .. ':latest:' .. kind, symbol, json)
  redis.pcall('PUBLISH', prefix .. ':' .. kind .. ':' .. symbol, json)
  at = at + 3
end
while at <= #ARGV do
  local length = tonumber(ARGV[at])
  redis.call(unpack(ARGV, at + 1, at + length))
  at = at + length + 1
end
return 'ok'
"""
)

_CLAIM = """
local answer = {}
for at = 2, #ARGV do
  redis.call('HSETNX', KEYS[1], ARGV[at], ARGV[1])
  answer[at - 1] = {redis.call('HGET', KEYS[1], ARGV[at]), redis.call('HGET', KEYS[2], ARGV[at])}
end
return answer
"""


class FencedError(Exception):
    """Another instance has taken the partition."""


class BehindError(Exception):
    """Redis has lost commits that it had confirmed. The next must bring a whole snapshot."""


@dataclass
class Commit:
    """All of it is stored and published, or none."""

    entry: bytes = b""
    messages: list[str | bytes] = field(default_factory=list)
    """The kind, the symbol and the JSON of each, in one flat list."""
    commands: list[Command] = field(default_factory=list)
    snapshot: tuple[int, bytes] | None = None
    """With the number of the last entry that it includes."""


class Ledger:
    def __init__(self, client: Any, settings: ServiceSettings, source: str, partition: str) -> None:
        self.number = 0
        """Of the last entry stored."""
        self._client, self._settings, self._partition = client, settings, partition
        self._token = uuid.uuid4().hex
        self._keys = keys = Keys(settings.prefix)
        self._lease, self._snapshot, self._journal = (
            keys.private(name, source, partition) for name in ("lease", "snapshot", "journal")
        )
        self._owners = keys.private("owners", source)
        self._scripts = {s: client.register_script(s) for s in (_ACQUIRE, _RENEW, _COMMIT, _CLAIM)}

    async def acquire(self) -> bool:
        return bool(await self._call(_ACQUIRE, self._settings.lease, 0))

    async def renew(self) -> None:
        _check(await self._call(_RENEW, self._settings.lease, self.number))

    async def release(self) -> None:
        await self._call(_RENEW, 0, 0)

    async def load(self) -> tuple[Snapshot | None, list[Entry]]:
        """Reads and checks, and writes nothing."""
        async with self._client.pipeline(transaction=True) as reads:
            reads.get(self._keys.private("format")).hget(self._lease, "number")
            reads.get(self._snapshot).lrange(self._journal, 0, -1)
            version, number, packed, journal = await reads.execute()
        check_format(version)
        what = f"The state of partition {self._partition}"
        snapshot = None if packed is None else unpack(packed, Snapshot, what)
        entries = [unpack(entry, Entry, what) for entry in journal]
        first = snapshot.number if snapshot else 0
        last = first + len(entries)
        in_sequence = [entry.number for entry in entries] == list(range(first + 1, last + 1))
        if not in_sequence or (number or b"0") != b"%d" % last or (entries and not snapshot):
            raise DamagedError(what, "part of its journal is missing")
        self.number = last
        return snapshot, entries

    async def commit(self, commit: Commit) -> None:
        """Safe to call again if it fails: Redis takes each entry number once."""
        number = self.number + 1
        commands = [("RPUSH", self._journal, commit.entry), *commit.commands]
        is_whole = False
        if commit.snapshot:
            through, packed = commit.snapshot
            is_whole = through == number
            commands += [
                ("SET", self._keys.private("format"), FORMAT),
                ("SET", self._snapshot, packed),
                ("DEL", self._journal)
                if is_whole
                else ("LTRIM", self._journal, through - number, -1),
            ]
        head = (
            int(is_whole),
            self._settings.prefix,
            self._settings.log_cap,
            len(commit.messages) // 3,
        )
        tail = (part for command in commands for part in (len(command), *command))
        _check(
            await self._call(_COMMIT, self._settings.lease, number, *head, *commit.messages, *tail)
        )
        self.number = number

    async def claim(self, symbols: Sequence[str]) -> list[tuple[str, bytes | None]]:
        """Take the symbols that no partition has. Returns each one's partition and stored head."""
        keys = [self._owners, self._keys.private("heads")]
        answer = await self._scripts[_CLAIM](keys, [self._partition, *symbols])
        return [(owner.decode(errors="replace"), head) for owner, head in answer]

    def unclaim(self, symbols: Iterable[str]) -> list[Command]:
        return [("HDEL", self._owners, symbol) for symbol in symbols]

    async def _call(self, script: str, lease_s: float, *arguments: object) -> Any:
        return await self._scripts[script](
            [self._lease], [self._token, round(lease_s * 1000), *arguments]
        )


def _check(answer: bytes) -> None:
    if answer == b"fenced":
        raise FencedError
    if answer == b"behind":
        raise BehindError
