-- wrk sends the requests that benchmarks/load.py's `Requests` describes: see there for @D and @C.
local lines, sent, cycle, batches, per_slot = {}, 0, 0, 0, 0

function init(arguments)
  for line in io.lines(arguments[1]) do
    local path, body = line:match("^(%S+) (.*)$")
    local parts = {}
    for text, mark in (body .. "@E"):gmatch("([^@]*)@(.)") do
      parts[#parts + 1], parts[#parts + 2] = text, mark
    end
    lines[#lines + 1] = { path = path, parts = parts }
  end
  cycle, batches, per_slot = tonumber(arguments[2]), tonumber(arguments[3]), tonumber(arguments[4])
end

function request()
  local slots, batch = #lines / per_slot, sent % batches
  local slot = math.floor(sent / batches)
  local line = lines[slot % slots * per_slot + batch % per_slot + 1]
  local values = {
    C = string.format("%d", cycle + math.floor(slot / slots)),
    D = string.format("%d", math.floor(batch / per_slot)),
    E = "",
  }
  local body = {}
  for i = 1, #line.parts, 2 do body[i], body[i + 1] = line.parts[i], values[line.parts[i + 1]] end
  sent = sent + 1
  return wrk.format("POST", (line.path:gsub("@D", values.D)), { ["Content-Type"] = "application/json" }, table.concat(body))
end
