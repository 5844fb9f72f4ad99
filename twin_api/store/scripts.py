"""The Lua that reads and writes twins. An item is a twin's key and one argument."""

from twin_api.store import finder, keys
from twin_api.store.database import Script
from twin_api.store.history import BLOCK
from twin_api.store.twin import VERSION

# Each item is tried by itself, so that one twin's error is not its batch's.
EACH = f"""
local function each(work, first)
  local results = {{}}
  for i = first, #ARGV do
    local done, result = pcall(work, KEYS[i - first + 1], ARGV[i])
    if done or type(result) == 'table' then results[i - first + 1] = result
    else results[i - first + 1] = redis.error_reply(tostring(result)) end
  end
  return results
end
local function version(twin)
  return string.sub(redis.call('HGET', twin, 'head') or '', 1, {VERSION.size})
end
"""

REMOVE = f"""{keys.LUA_NAMES}
local function unlist(id, finder)
  local members = {{}}
  for letter in string.gmatch('{finder.LETTERS.decode()}', '.') do members[#members + 1] = letter .. id end
  redis.call('ZREM', finder, unpack(members))
end
"""

LOAD = Script(f"""#!lua flags=no-writes
{EACH}
return each(function(twin, known)
  if version(twin) == known then return 0 end
  local names = {{}}
  for _, name in ipairs(redis.call('HKEYS', twin)) do
    if string.byte(name) ~= {ord(BLOCK)} then names[#names + 1] = name end
  end
  return {{names, #names > 0 and redis.call('HMGET', twin, unpack(names)) or {{}}}}
end, 1)
""")

READ = Script(f"""#!lua flags=no-writes
{EACH}
return each(function(twin, fields)
  local names = {{}}
  for name in string.gmatch(fields, '%S+') do names[#names + 1] = name end
  return redis.call('HMGET', twin, unpack(names))
end, 1)
""")

# With its first line, Redis refuses the whole script when it is full. Without it, a first write that frees memory
# would let all the others past maxmemory.
SAVE = Script(f"""#!lua
{EACH}{REMOVE}
local ttl_ms, absent, byte, sub = ARGV[1], string.rep('\\0', {VERSION.size}), string.byte, string.sub
local function binary(change, at)
  local kind, length = byte(change, at, at + 1)
  if kind == 0xc4 then at = at + 2
  else length, at = struct.unpack(kind == 0xc5 and '>I2' or '>I4', change, at + 1) end
  return sub(change, at, at + length - 1), at + length
end
local function in_parts(command, twin, list)
  for i = 1, #list, 1000 do redis.call(command, twin, unpack(list, i, math.min(i + 999, #list))) end
end
return each(function(twin, change)
  local held = version(twin)
  if (held == '' and absent or held) ~= sub(change, 1, {VERSION.size}) then return 0 end
  local at = {VERSION.size} + (byte(change, {VERSION.size} + 1) == 0xde and 4 or 2)
  local set, deleted, scores, name, value = {{}}, {{}}, {{}}
  while at <= #change do
    name, at = binary(change, at)
    value, at = binary(change, at)
    if byte(name) == {ord(finder.WRITE)} then scores[name] = value
    elseif value == '' then deleted[#deleted + 1] = name
    else set[#set + 1], set[#set + 2] = name, value end
  end
  if next(scores) then
    local id, ids, finder, history = names(twin)
    if scores['{finder.LISTED.decode()}'] then
      redis.call('ZADD', ids, 0, id)
      unlist(id, finder)
      redis.call('DEL', twin, history)
    end
    for name, score in pairs(scores) do
      if score == '' then redis.call('ZREM', finder, sub(name, 2) .. id)
      else redis.call('ZADD', finder, score, sub(name, 2) .. id) end
    end
  end
  in_parts('HSET', twin, set)
  in_parts('HDEL', twin, deleted)
  if ttl_ms == '0' then redis.call('PERSIST', twin) else redis.call('PEXPIRE', twin, ttl_ms) end
  return 1
end, 2)
""")

ERASE = Script(f"""#!lua flags=allow-oom
{EACH}{REMOVE}
return each(function(twin, known)
  if known ~= '*' and version(twin) ~= known then return 0 end
  local id, ids, finder, history = names(twin)
  redis.call('DEL', twin, history)
  redis.call('ZREM', ids, id)
  unlist(id, finder)
  return 1
end, 1)
""")
