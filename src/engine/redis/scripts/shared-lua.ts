// Lua functions that several scripts use. In each, `q` is the start of one queue's keys.

export const WAITING = `
-- A delayed run's score is its time, with twelve bits below it.
local function addDelayed(q, id, due) call('ZADD', q .. 'delayed', due * 4096, id) end

local function nextDue(q)
  local score = call('ZRANGE', q .. 'delayed', 0, 0, 'WITHSCORES')[2]
  return score and math.floor(score / 4096) or false
end

local function queueDueRuns(q, now)
  local due = call('ZRANGEBYSCORE', q .. 'delayed', '-inf', now * 4096 + 4095, 'LIMIT', 0, 1000)
  if #due == 0 then return end
  call('LPUSH', q .. 'wait', unpack(due))
  call('ZREM', q .. 'delayed', unpack(due))
end

local function addRun(q, id, name, data, options, due, now)
  call('HSET', q .. id, 'name', name, 'data', data, 'opts', options, 'timestamp', now,
    'delay', 0, 'priority', 0)
  if due > now then addDelayed(q, id, due) else call('LPUSH', q .. 'wait', id) end
end

-- Takes a run that has not ended out of whichever list it is in.
local function unlist(q, id)
  return call('LREM', q .. 'active', -1, id) > 0 or call('ZREM', q .. 'delayed', id) > 0
    or call('LREM', q .. 'wait', -1, id) > 0
end

-- How many more runs the fleet may start.
local function roomIn(q, defaultConcurrency)
  local meta = call('HMGET', q .. 'meta', 'paused', 'concurrency')
  if meta[1] then return 0 end
  return (tonumber(meta[2]) or defaultConcurrency) - call('LLEN', q .. 'active')
end

-- Several daemons may make the same run, so its id is remembered for longer than the run: that of a
-- date for ever, and any other for 30 days.
local function isNewId(q, id)
  if string.find(id, '^at%-') then return call('SADD', q .. '@dates', id) == 1 end
  if not string.find(id, '^once%-') then return true end
  local now = redisTime()
  call('ZREMRANGEBYSCORE', q .. '@once', '-inf', now - 30 * 86400000)
  return call('ZADD', q .. '@once', 'NX', now, id) == 1
end
`;

/** Needs `WAITING`. */
export const ENDING = `
local COMPLETED = { 'succeeded', 'skipped', 'cancelled' }

local function listOf(q, result) return result == 'failed' and q .. 'failed' or q .. '@' .. result end

local function unlistResult(q, ...)
  for _, result in ipairs(COMPLETED) do call('ZREM', listOf(q, result), ...) end
end

-- Returns whether there may be more to prune.
local function prune(q, result, retention, now)
  local list = listOf(q, result)
  local keep = result == 'failed' and retention.keepFailed or retention.keep
  local tooOld = call('ZCOUNT', list, '-inf', now - retention.maxAge)
  local count = math.min(math.max(call('ZCARD', list) - keep, tooOld), 500)
  if count == 0 then return false end
  local ids, keys = call('ZRANGE', list, 0, count - 1), {}
  call('ZREM', list, unpack(ids))
  for _, id in ipairs(ids) do
    -- An earlier loopd knows only the list of all that are completed, and may have retried the run.
    if result == 'failed' or call('ZREM', q .. 'completed', id) == 1 then
      isNewId(q, id)
      table.insert(keys, q .. id)
    end
  end
  if #keys > 0 then call('DEL', unpack(keys)) end
  return count == 500
end

-- Takes the time of each run's end, by its id.
local function listEnded(q, result, retention, times)
  local ids, scored, latest = {}, {}, 0
  for id, time in pairs(times) do
    table.insert(ids, id)
    table.insert(scored, time)
    table.insert(scored, id)
    latest = math.max(latest, time)
  end
  unlistResult(q, unpack(ids))
  call('ZADD', listOf(q, result), unpack(scored))
  if result ~= 'failed' then call('ZADD', q .. 'completed', unpack(scored)) end
  prune(q, result, retention, latest)
end

local function addEnded(q, id, result, retention, now)
  call('HSET', q .. id, 'finishedOn', now)
  call('HDEL', q .. id, 'cancel')
  listEnded(q, result, retention, { [id] = now })
end
`;

/** Needs `WAITING`. */
export const CLAIMS = `
-- The lock decides when others may take a run. Until one has, it is still its last taker's.
local function standingOf(claim)
  local timestamp, takes, owner, ended, cancel = unpack(call('HMGET',
    keysOf(claim.queue) .. claim.id, 'timestamp', 'ats', 'owner', 'finishedOn', 'cancel'))
  if not timestamp then return 'gone' end
  takes = tonumber(takes) or 0
  if takes == claim.takes and owner == 'was ' .. claim.token then return 'released' end
  -- A replica that has become the primary may not have heard of the claim.
  local isForgotten = takes < claim.takes and not ended
  if not isForgotten and (takes ~= claim.takes or owner ~= claim.token) then return 'lost' end
  return cancel and 'cancel' or 'held'
end

local function renew(claim, lockMs)
  local q = keysOf(claim.queue)
  local key = q .. claim.id
  if call('GET', key .. ':lock') ~= claim.token then
    unlist(q, claim.id)
    call('LPUSH', q .. 'active', claim.id)
    call('HSET', key, 'owner', claim.token, 'ats', claim.takes)
  end
  call('SET', key .. ':lock', claim.token, 'PX', lockMs)
end
`;

export const PLACES = `
local function activeIn(q)
  local isActive = {}
  for _, id in ipairs(call('LRANGE', q .. 'active', 0, -1)) do isActive[id] = true end
  return isActive
end

local function placeOf(q, id, isActive)
  if isActive[id] then return 'active' end
  for _, place in ipairs({ 'completed', 'failed', 'delayed' }) do
    if call('ZSCORE', q .. place, id) then return place end
  end
  return 'wait'
end
`;

export const SLOTS = `
-- The id of the slot that a scheduler has got to.
local function slotOf(q, scheduler)
  local time = call('ZSCORE', q .. 'repeat', scheduler)
  return time and string.format('repeat:%s:%.0f', scheduler, tonumber(time))
end

local function isUsedUp(q, scheduler)
  local limit, made = unpack(call('HMGET', q .. 'repeat:' .. scheduler, 'limit', 'ic'))
  return limit and (tonumber(made) or 0) >= tonumber(limit)
end

-- Each slot is made by whoever takes the one before, so a scheduler without a slot would never fire.
local function isSound(q, scheduler)
  local slot = slotOf(q, scheduler)
  if not slot or call('EXISTS', q .. 'repeat:' .. scheduler) == 0 then return false end
  local timestamp, ended = unpack(call('HMGET', q .. slot, 'timestamp', 'finishedOn'))
  local mayBeListed = call('ZSCORE', q .. 'delayed', slot) or call('EXISTS', q .. 'wait', q .. 'active') > 0
  return timestamp and not ended and mayBeListed or isUsedUp(q, scheduler)
end
`;

export const PAUSING = `
local function setPaused(queue, isPaused, time)
  local meta = keysOf(queue) .. 'meta'
  call('HSET', meta, 'pausedAt', time)
  if isPaused then
    call('HSET', meta, 'paused', 1)
  elseif call('HDEL', meta, 'paused') == 1 then
    wake(queue)
  end
end
`;

export const ROSTER = `
-- A record is left out if the caller has it already.
local function readRoster(knownHashes)
  local roster, heard = {}, call('ZRANGE', fleet .. '@heard', 0, -1, 'WITHSCORES')
  for i = 1, #heard, 2 do
    local record = call('HGET', fleet .. '@daemons', heard[i])
    if record then
      local isNew = redis.sha1hex(record) ~= knownHashes[heard[i]]
      table.insert(roster, { heard[i], tonumber(heard[i + 1]), isNew and record })
    end
  end
  return { redisTime(), roster }
end
`;
