"""Lua for writes that must happen whole or not at all.

Redis does not undo a script that fails halfway. So a script first asks whether its user may run
each of its commands and whether each key has the right type, and writes only then. A full or
read-only Redis refuses the first write, and so needs no question.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeAlias

from streamer.messages import Encoded

Argument: TypeAlias = str | bytes | int
Command: TypeAlias = tuple[Argument, ...]

UNPUBLISHED = b"unpublished"
"""The answer when all is stored, but Redis refused PUBLISH."""

# `write` reads ARGV from `at` on, as `arguments` lays it out, and runs the script's `own` commands
# first.
WRITE = """
local TYPES = {HSET = 'hash', HSETNX = 'hash', HDEL = 'hash', SADD = 'set', SREM = 'set',
  RPUSH = 'list', LTRIM = 'list', XADD = 'stream', ZADD = 'zset'}

local function write(at, own, sets_latest, on_added)
  local prefix, cap, first = ARGV[at], ARGV[at + 1], at + 3
  local last = at + 2 + 3 * tonumber(ARGV[at + 2])
  local commands = own
  at = last + 1
  while at <= #ARGV do
    local length = tonumber(ARGV[at])
    commands[#commands + 1] = {unpack(ARGV, at + 1, at + length)}
    at = at + length + 1
  end

  local asked, cleared = {}, {}
  local function refusal(command)
    local name, key = command[1], command[2]
    if asked[name .. key] then return end
    asked[name .. key] = true
    local is_known, is_allowed = pcall(redis.acl_check_cmd, unpack(command))
    if not (is_known and is_allowed) then
      return redis.error_reply('NOPERM our user may not run ' .. name .. ' on ' .. key)
    end
    if not TYPES[name] then
      cleared[key] = true
    elseif not cleared[key] then
      local found = redis.call('TYPE', key).ok
      if found ~= 'none' and found ~= TYPES[name] then
        return redis.error_reply('WRONGTYPE ' .. key)
      end
    end
  end
  local kinds = {}
  for i = first, last, 3 do
    local kind = ARGV[i]
    if not kinds[kind] then
      local log, hash = prefix .. ':log:' .. kind, prefix .. ':latest:' .. kind
      local refused = refusal({'XADD', log, '*', 'json', ''}) or refusal({'HSET', hash, '', ''})
      if refused then return refused end
      kinds[kind] = {log = log, hash = hash, channels = prefix .. ':' .. kind .. ':', latest = {}}
    end
  end
  for _, command in ipairs(commands) do
    local refused = refusal(command)
    if refused then return refused end
  end

  local answer = 'ok'
  for _, command in ipairs(commands) do redis.call(unpack(command)) end
  for i = first, last, 3 do
    local kind, symbol, json = kinds[ARGV[i]], ARGV[i + 1], ARGV[i + 2]
    local id = redis.call('XADD', kind.log, 'MAXLEN', cap, '*', 'json', json)
    if on_added then on_added(id, json) end
    if type(redis.pcall('PUBLISH', kind.channels .. symbol, json)) == 'table' then
      answer = 'unpublished'
    end
    if sets_latest then
      table.insert(kind.latest, symbol)
      table.insert(kind.latest, json)
    end
  end
  for _, kind in pairs(kinds) do
    for i = 1, #kind.latest, 1000 do  -- as many as Lua can unpack
      redis.call('HSET', kind.hash, unpack(kind.latest, i, math.min(i + 999, #kind.latest)))
    end
  end
  return answer
end
"""


def in_parts(name: str, key: str, items: Sequence[Command]) -> Iterator[Command]:
    """One command for many fields of a key, cut into as many as Lua can unpack."""
    for start in range(0, len(items), 500):
        yield name, key, *chain.from_iterable(items[start : start + 500])


def arguments(
    prefix: str, log_cap: int, messages: Sequence[Encoded], commands: Iterable[Command]
) -> Iterator[Argument]:
    """The first command must be one that a full Redis refuses, such as HSET."""
    yield from (prefix, log_cap, len(messages))
    yield from chain.from_iterable(messages)
    for command in commands:
        yield len(command)
        yield from command
