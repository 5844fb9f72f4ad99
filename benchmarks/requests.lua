-- wrk sends a file's requests in turn. Each line is a path and a body, in which @N becomes a number that is
-- never used twice, and @T a clock that moves on one slot each time a line starting with "+" comes round.
local lines, sent, clock = {}, 0, 0

function init(arguments)
  for line in io.lines(arguments[1]) do
    lines[#lines + 1] = { line:match("^(%+?)(%S+) (.*)$") }
  end
  clock = tonumber(arguments[2])
end

function request()
  local tick, path, body = unpack(lines[sent % #lines + 1])
  sent = sent + 1
  if tick == "+" then clock = clock + 0.2 end
  body = body:gsub("@[NT]", { ["@N"] = string.format("%.1f-%d", clock, sent), ["@T"] = string.format("%.1f", clock) })
  return wrk.format("POST", path, { ["Content-Type"] = "application/json" }, body)
end
