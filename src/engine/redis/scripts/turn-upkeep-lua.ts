/** Needs `LANES`. */
export const TURN_UPKEEP = `
-- For each daemon that has the job: its methods, when it last said so, and whether it takes turns.
local function ableOf(q)
  local text = call('GET', q .. '@able')
  return text and cjson.decode(text) or {}
end

local function declareMethods(q, daemon, methods, isTaking, lockMs)
  local able = ableOf(q)
  for each, entry in pairs(able) do
    if entry.at < redisTime - lockMs then able[each] = nil end
  end
  able[daemon] = { at = redisTime, methods = methods, isTaking = isTaking }
  call('SET', q .. '@able', cjson.encode(able))
end

-- For an active run whose daemon has gone. Unlike a plain run, it is no longer that daemon's.
local function putBackLaned(q, run, retention)
  local leads, isErased = unpack(call('HMGET', q .. run.id, 'leads', 'isErased'))
  if leads and leads ~= '0' then
    for _, entry in ipairs(call('ZRANGE', q .. '@lane:' .. run.lane, 0, leads - 1)) do
      call('HINCRBY', q .. parseEntry(entry), 'tries', 1)
    end
  end
  call('HDEL', q .. run.id, 'owner', 'leads')
  if run.method == '' or not run.cancel then hold(q, run)
  else overrule(q, run, 'cancelled', run.cancel, not isErased and retention) end
end
`;
