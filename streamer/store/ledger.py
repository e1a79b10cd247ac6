"""A partition in Redis: its lease, snapshots and journal, and the one atomic call that writes."""

import logging
import secrets
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

from redis import ResponseError

from streamer.config.service import ServiceSettings
from streamer.messages import Encoded
from streamer.store import scripting
from streamer.store.codec import FORMAT, DamagedError, check_format, unpack
from streamer.store.connection import Keys
from streamer.store.journal import Entry, Snapshot
from streamer.store.scripting import Argument, Command

log = logging.getLogger(__name__)

_KEPT_BYTES = 16 << 20
"""So much of the latest commits is kept, for a replica that takes over without them."""

# The lease is a hash: its owner, when it runs out by Redis's clock, and the last entry's number.
# An owner keeps it until another takes it, so an outage of Redis alone changes nothing.
# ARGV begins with the owner's token, the lease's length in ms and an entry's number.
LEASE = """
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local lease = redis.call('HMGET', KEYS[1], 'owner', 'expires', 'number')
local is_ours = lease[1] == ARGV[1]
local is_free = (tonumber(lease[2]) or 0) <= now
local stored = tonumber(lease[3]) or 0
local number = tonumber(ARGV[3])
local hold = {'HSET', KEYS[1], 'owner', ARGV[1], 'expires', string.format('%d', now + ARGV[2])}
"""

_ACQUIRE = (
    LEASE
    + """
local takes = (is_ours or is_free) and stored >= number
if takes then redis.call(unpack(hold)) end
return {takes and 1 or 0, stored}
"""
)

RELEASE = LEASE + "if is_ours then redis.call('HSET', KEYS[1], 'owner', '', 'expires', 0) end"

_RENEW = (
    LEASE
    + """
if (is_ours or is_free) and stored < number then return stored end
if not is_ours then return 'fenced' end
redis.call(unpack(hold))
return 'ok'
"""
)

# ARGV goes on: whole snapshot?, the last edit seen, how many symbols must have none later, those
# symbols, and what `write` takes. A number as the answer is that of the last entry that Redis has;
# a list names the symbols that were edited later.
_COMMIT = (
    LEASE
    + scripting.WRITE
    + """
local is_behind = stored < number - 1
if not is_ours and not (is_behind and is_free) then return 'fenced' end
if is_behind and ARGV[4] == '0' then return stored end
if stored >= number then return 'ok' end  -- a retry of a call whose answer was lost

local at, edited = 7 + tonumber(ARGV[6]), {}
for i = 7, at - 1 do
  local edit = redis.call('ZSCORE', ARGV[at] .. ':private:edits', ARGV[i])
  if edit and tonumber(edit) > tonumber(ARGV[5]) then edited[#edited + 1] = ARGV[i] end
end
if #edited > 0 then return edited end
hold[7], hold[8] = 'number', ARGV[3]
return write(at, {hold}, true)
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


class EditedError(Exception):
    """Some of a commit's forecasts build on histories that have just been edited."""

    def __init__(self, symbols: list[str]) -> None:
        self.symbols = symbols


class DamagedDaysError(Exception):
    """The key that should hold a symbol's days holds something else."""

    def __init__(self, symbol: str) -> None:
        self.symbol = symbol


class Packed(NamedTuple):
    """A snapshot, ready to store."""

    number: int
    """Of the last entry that it includes."""
    data: bytes
    is_whole: bool


@dataclass
class Commit:
    """All of it is stored and published, or none."""

    entry: bytes = b""
    messages: list[Encoded] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    snapshot: Packed | None = None
    forecast: list[str] = field(default_factory=list)
    """The symbols whose models it stores, as they follow from the edits up to `edits_through`."""
    edits_through: int = 0

    def size(self) -> int:
        parts = (self.entry, *(each[-1] for each in (*self.messages, *self.commands)))
        sizes = (len(part) for part in parts if isinstance(part, bytes))
        return sum(sizes, len(self.snapshot.data) if self.snapshot else 0)


class Stored(NamedTuple):
    snapshots: list[Snapshot]
    """A whole one, and then those of the symbols that changed. Empty if nothing is stored."""
    entries: list[Entry]


class Ledger:
    def __init__(self, client: Any, settings: ServiceSettings, source: str, partition: str) -> None:
        self.number = 0
        """Of the last entry stored."""
        self._client, self._settings, self._partition = client, settings, partition
        self._holder = secrets.token_hex(8), round(settings.lease * 1000)
        self._keys = keys = Keys(settings.prefix)
        self._lease, self._snapshot, self._changes, self._journal = (
            keys.private(name, source, partition)
            for name in ("lease", "snapshot", "changes", "journal")
        )
        self._owners = keys.private("owners", source)
        scripts = (_ACQUIRE, RELEASE, _COMMIT, _CLAIM)
        self._scripts = {script: client.register_script(script) for script in scripts}
        self._kept: deque[tuple[Commit, int]] = deque()
        self._kept_bytes = 0

    async def acquire(self, at_least: int = 0) -> tuple[bool, int]:
        """Take the lease, if it is free and Redis has so many entries. Also gives their number."""
        is_taken, stored = await self._call(_ACQUIRE, at_least)
        return bool(is_taken), stored

    def renew(self, blocking_client: Any) -> None:
        """Safe on another thread."""
        renew = blocking_client.register_script(_RENEW)
        _check(renew([self._lease], [*self._holder, self.number]))

    async def release(self) -> None:
        await self._call(RELEASE, 0)

    async def load(self) -> Stored:
        """Reads and checks, and writes nothing."""
        async with self._client.pipeline(transaction=True) as reads:
            reads.get(self._keys.private("format")).hget(self._lease, "number")
            reads.get(self._snapshot).lrange(self._changes, 0, -1).lrange(self._journal, 0, -1)
            version, number, whole, changes, journal = await reads.execute()
        check_format(version)
        what = f"The state of partition {self._partition}"
        snapshots = [unpack(each, Snapshot, what) for each in ([whole, *changes] if whole else [])]
        entries = [unpack(entry, Entry, what) for entry in journal]
        first = snapshots[-1].number if snapshots else 0
        last = first + len(entries)
        in_sequence = [entry.number for entry in entries] == list(range(first + 1, last + 1))
        is_linked = all(b.follows == a.number for a, b in pairwise(snapshots))
        if (
            not (in_sequence and is_linked)
            or (number or b"0") != b"%d" % last
            or (last and not whole)
        ):
            raise DamagedError(what, "part of its journal is missing")
        self.number = last
        return Stored(snapshots, entries)

    async def commit(self, commit: Commit) -> bool:
        """Returns whether Redis took PUBLISH too. Safe to repeat: it takes each number once."""
        answer = await self._send(commit, self.number + 1)
        if isinstance(answer, int) and 0 < answer >= self.number - len(self._kept):
            log.warning(
                "Redis lacks our last %d commits, as after a failover. Sending them again.",
                self.number - answer,
            )
            lost = list(self._kept)[answer - self.number :]
            for number, (earlier, _) in enumerate(lost, answer + 1):
                _check(await self._send(earlier, number))
            answer = await self._send(commit, self.number + 1)
        _check(answer)
        self.number += 1
        self._keep(replace(commit, forecast=[]))
        return answer != scripting.UNPUBLISHED

    async def claim(self, symbols: Sequence[str]) -> list[tuple[str, bytes | None]]:
        """Take the symbols that no partition has. Returns each one's partition and stored head."""
        keys = [self._owners, self._keys.private("heads")]
        answer = await self._scripts[_CLAIM](keys, [self._partition, *symbols])
        return [(owner.decode(errors="replace"), head) for owner, head in answer]

    def unclaim(self, symbols: Iterable[str]) -> Iterator[Command]:
        return scripting.in_parts("HDEL", self._owners, [(symbol,) for symbol in symbols])

    async def claimed(self) -> list[str]:
        owners = await self._client.hgetall(self._owners)
        ours = self._partition.encode()
        return [name.decode(errors="replace") for name, owner in owners.items() if owner == ours]

    def _keep(self, commit: Commit) -> None:
        self._kept.append((commit, size := commit.size() + 500))
        self._kept_bytes += size
        while self._kept_bytes > _KEPT_BYTES:
            self._kept_bytes -= self._kept.popleft()[1]

    async def _send(self, commit: Commit, number: int) -> Any:
        commands = [("RPUSH", self._journal, commit.entry), *commit.commands]
        stands_alone = False
        if snapshot := commit.snapshot:
            stands_alone = snapshot.is_whole and snapshot.number == number
            commands.append(("SET", self._keys.private("format"), FORMAT))
            if snapshot.is_whole:
                commands += [("SET", self._snapshot, snapshot.data), ("DEL", self._changes)]
            else:
                commands.append(("RPUSH", self._changes, snapshot.data))
            later = number - snapshot.number
            commands.append(
                ("LTRIM", self._journal, -later, -1) if later else ("DEL", self._journal)
            )
        settings, symbols = self._settings, commit.forecast
        guard: Command = (commit.edits_through if symbols else 0, len(symbols), *symbols)
        writes = scripting.arguments(settings.prefix, settings.log_cap, commit.messages, commands)
        try:
            return await self._call(_COMMIT, number, int(stands_alone), *guard, *writes)
        except ResponseError as error:
            _, is_of_days, symbol = str(error).partition(f"WRONGTYPE {self._keys.private('days')}:")
            if is_of_days:
                raise DamagedDaysError(symbol) from None
            raise

    async def _call(self, script: str, *arguments: Argument) -> Any:
        return await self._scripts[script]([self._lease], [*self._holder, *arguments])


def _check(answer: bytes | int | list[bytes]) -> None:
    if isinstance(answer, int):
        raise BehindError
    if answer == b"fenced":
        raise FencedError
    if isinstance(answer, list):
        raise EditedError([symbol.decode() for symbol in answer])
