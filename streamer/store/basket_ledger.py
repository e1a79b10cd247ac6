"""A live basket in Redis: its lease, its state, and the one atomic call that publishes."""

import secrets
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal

from streamer.config import Config
from streamer.store import scripting
from streamer.store.baskets import BasketKeys
from streamer.store.connection import Keys
from streamer.store.ledger import LEASE, RELEASE
from streamer.store.scripting import Command
from streamer.store.subscribe import sizes_key

Answer = Literal["ok", "unpublished", "fenced", "stale", "emptied"]

LARGE_BYTES = 1 << 20
"""A larger message goes to the latest hash in a call of its own, just before its commit. Redis
serves nobody else while it stores a copy, and this lets others in between the two."""

_ANY_NUMBER = 2**53

# A lease that has run out is taken back only if nobody has committed meanwhile.
_HOLD = (
    LEASE + "if is_ours or is_free and stored <= number then return redis.call(unpack(hold)) end"
)

_SHOW = (
    LEASE + "if is_ours and stored < number then redis.call('HSET', KEYS[2], ARGV[4], ARGV[5]) end"
)

# KEYS go on: the edits, the log and its sizes. ARGV goes on: the basket, the edits that its owner
# has seen or '' with a whole history, the most bytes, whether to set the latest hash, and what
# `write` takes. An entry of the sizes has its message's id, its size and the sum of all sizes so
# far, so trimming reads no message.
_COMMIT = (
    LEASE
    + scripting.WRITE
    + """
local edits, log, sizes = KEYS[2], KEYS[3], KEYS[4]
if not (is_ours or is_free and stored < number) then return 'fenced' end
if stored >= number then return 'ok' end  -- a retry of a call whose answer was lost
if ARGV[5] ~= '' then
  if stored == 0 and number > 1 then return 'emptied' end
  local edited = redis.call('HGET', edits, ARGV[4]) or '0'
  if stored < number - 1 or edited ~= ARGV[5] then return 'stale' end
end

local newest = redis.call('XREVRANGE', sizes, '+', '-', 'COUNT', 1)[1]
local total = newest and tonumber(newest[2][4]) or 0
local function note_size(id, json)
  total = total + #json
  redis.call('XADD', sizes, id, 'size', #json, 'total', string.format('%d', total))
  local length = redis.call('XLEN', sizes)
  while length > 1 do
    local oldest = redis.call('XRANGE', sizes, '-', '+', 'COUNT', 1)[1][2]
    local fits = total - oldest[4] + oldest[2] <= tonumber(ARGV[6])
    if fits and length <= tonumber(ARGV[9]) then break end
    length = length - redis.call('XTRIM', sizes, 'MAXLEN', length - 1)
  end
  redis.call('XTRIM', log, 'MAXLEN', length)
end

hold[7], hold[8] = 'number', ARGV[3]
local probe = {'XTRIM', sizes, 'MAXLEN', ARGV[9]}  -- so that a refusal comes before any write
return write(8, {hold, probe}, ARGV[7] == '1', note_size)
"""
)


class BasketLedger:
    """Serves for one term of the lease. Whoever has lost it makes a new one to try again."""

    def __init__(self, client: Any, config: Config, name: str) -> None:
        self.name, self._client, self._config = name, client, config
        self._keys = BasketKeys(config.prefix, name)
        self._holder = secrets.token_hex(8), round(config.lease * 1000)
        self._number = _ANY_NUMBER
        """Of the last commit."""
        self._scripts = {each: client.register_script(each) for each in (RELEASE, _SHOW, _COMMIT)}

    def hold(self, client: Any) -> bool:
        """Take the lease or renew it. Safe on another thread, with a client of its own."""
        hold = client.register_script(_HOLD)
        return hold([self._keys.lease], [*self._holder, self._number]) is not None

    def release(self) -> None:
        self._scripts[RELEASE]([self._keys.lease], [*self._holder, 0])

    def load(self) -> bytes | None:
        """The state that the last commit stored."""
        with self._client.pipeline(transaction=True) as reads:
            number, state = reads.hget(self._keys.lease, "number").get(self._keys.state).execute()
        self._number = int(number or 0)
        return state

    def last_message(self) -> bytes | None:
        return self._client.hget(Keys(self._config.prefix).latest("basket"), self.name)

    def commit(
        self,
        state: bytes,
        messages: Sequence[bytes],
        days: Mapping[date, bytes],
        edits: int | None,
        close: bytes = b"",
    ) -> Answer:
        """Store and publish all of it or none. Safe to call again. An empty day is deleted.

        `edits` counts the changes to the history that the owner has seen, and is None if `days`
        are all of it. Nothing is stored if the answer is ``fenced``: another has the basket;
        ``stale``: the history was edited, or Redis lacks our last commits; or ``emptied``: it
        lacks them all.
        """
        config, own, number = self._config, self._keys, self._number + 1
        commands: list[Command] = [("SET", own.state, state), ("HSETNX", own.edits, self.name, 0)]
        if close:
            commands.append(("HSET", own.closes, self.name, close))
        for session, day in days.items():
            field = own.days, session.isoformat()
            commands.append(("HSET", *field, day) if day else ("HDEL", *field))
        encoded = [("basket", self.name, json) for json in messages]
        keys = Keys(config.prefix)
        if is_large := bool(messages) and len(messages[-1]) > LARGE_BYTES:
            shown = [*self._holder, number, self.name, messages[-1]]
            self._scripts[_SHOW]([own.lease, keys.latest("basket")], shown)
        answer = self._scripts[_COMMIT](
            [own.lease, own.edits, keys.log("basket"), sizes_key(keys)],
            [
                *(*self._holder, number, self.name),
                *("" if edits is None else edits, config.basket_log_bytes, int(not is_large)),
                *scripting.arguments(config.prefix, config.log_cap, encoded, commands),
            ],
        ).decode()
        if answer in ("ok", "unpublished"):
            self._number = number
        return answer
