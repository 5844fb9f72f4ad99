"""The Lua that reads and writes twins. An item is a twin's key and one argument."""

from twin_api.store import finder, keys
from twin_api.store.database import Script
from twin_api.store.history import BLOCK
from twin_api.store.twin import PERSIST, VERSION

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
local call, take = redis.call, struct.unpack
local binary = {{[0xc4] = 'Bc0', [0xc5] = '>I2c0', [0xc6] = '>I4c0'}}
local function in_parts(command, twin, list, length)
  for i = 1, length, 1000 do call(command, twin, unpack(list, i, math.min(i + 999, length))) end
end
local set, deleted, scores = {{}}, {{}}, {{}}
return each(function(twin, change)
  local expected, map, at = take('c{VERSION.size}B', change)
  if sub(call('HGET', twin, 'head') or absent, 1, {VERSION.size}) ~= expected then return 0 end
  if map == 0xde then at = at + 2 end
  local sets, deletions, scored, last, is_whole, may_expire, name, kind, value = 0, 0, 0, #change
  while at <= last do
    name, kind, at = take('xBc0B', change, at)
    value, at = take(binary[kind], change, at)
    if byte(name) == {ord(finder.WRITE)} then
      scores[scored + 1], scores[scored + 2], scored = sub(name, 2), value, scored + 2
      is_whole = is_whole or name == '{finder.LISTED.decode()}'
    elseif name == '{PERSIST.decode()}' then may_expire = true
    elseif value == '' then deleted[deletions + 1], deletions = name, deletions + 1
    else set[sets + 1], set[sets + 2], sets = name, value, sets + 2 end
  end
  if scored > 0 then
    local bucket, id = string.match(twin, '^([^}}]*}}:)twin:(.*)')
    local finder = bucket .. 'finder'
    if is_whole then
      local _, ids, _, history = names(twin)
      call('ZADD', ids, 0, id)
      unlist(id, finder)
      call('DEL', twin, history)
    end
    for i = 1, scored, 2 do
      if scores[i + 1] == '' then call('ZREM', finder, scores[i] .. id)
      else call('ZADD', finder, scores[i + 1], scores[i] .. id) end
    end
  end
  in_parts('HSET', twin, set, sets)
  if deletions > 0 then in_parts('HDEL', twin, deleted, deletions) end
  if ttl_ms ~= '0' then call('PEXPIRE', twin, ttl_ms) elseif may_expire then call('PERSIST', twin) end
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
