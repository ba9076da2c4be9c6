// Lua functions that several scripts use. In each, `q` is the start of one queue's keys.

export const WAITING = `
-- A delayed run's score is its time, with twelve bits below it.
local function addDelayed(q, id, due) call('ZADD', q .. 'delayed', due * 4096, id) end

local function nextDue(q)
  local score = call('ZRANGE', q .. 'delayed', 0, 0, 'WITHSCORES')[2]
  return score and math.floor(score / 4096) or false
end

local function slotId(scheduler, time) return string.format('repeat:%s:%.0f', scheduler, tonumber(time)) end

-- Notes when each slot was first seen due, and whether its job was busy. Call it before any change to
-- how busy the job is.
local function noteDueSlots(q)
  local due, slots, others = call('ZRANGEBYSCORE', q .. 'repeat', '-inf', now, 'WITHSCORES'), {}, 0
  for i = 1, #due, 2 do
    local id = slotId(due[i], due[i + 1])
    local made, seenAt, takes, ended =
      unpack(call('HMGET', q .. id, 'timestamp', 'seenAt', 'ats', 'finishedOn'))
    if made and not (seenAt or takes or ended) then
      table.insert(slots, id)
      -- An earlier loopd may have queued it.
      if not call('ZSCORE', q .. 'delayed', id) then others = others - 1 end
    end
  end
  if #slots == 0 then return end
  others = others + call('LLEN', q .. 'wait') + call('LLEN', q .. 'active')
    + call('ZCARD', q .. '@queued') + call('ZCARD', q .. '@active')
  local concurrency = tonumber(call('HGET', q .. 'meta', 'concurrency')) or 1
  for i, id in ipairs(slots) do
    call('HSET', q .. id, 'seenAt', now, 'wasBusy', others + i > concurrency and 1 or 0)
  end
end

local function queueDueRuns(q)
  noteDueSlots(q)
  local due = call('ZRANGEBYSCORE', q .. 'delayed', '-inf', now * 4096 + 4095, 'LIMIT', 0, 1000)
  if #due == 0 then return end
  for _, id in ipairs(due) do
    local dueAt = math.floor(call('ZSCORE', q .. 'delayed', id) / 4096)
    if call('EXISTS', q .. id) == 1 then call('HSET', q .. id, 'queuedAt', dueAt) end
  end
  call('LPUSH', q .. 'wait', unpack(due))
  call('ZREM', q .. 'delayed', unpack(due))
end

-- A run must not pass one that fell due before it, so it then goes the same way, by queueDueRuns.
local function enqueue(q, id, due, firstDue)
  if due > now or firstDue and firstDue <= due then addDelayed(q, id, due)
  else call('LPUSH', q .. 'wait', id) end
end

-- An earlier loopd did not note when it queued a run.
local function headOf(q)
  local id = call('LRANGE', q .. 'wait', -1, -1)[1]
  if not id then return false end
  local queuedAt, made = unpack(call('HMGET', q .. id, 'queuedAt', 'timestamp'))
  return { id, tonumber(queuedAt or made) or now }
end

local function storeRun(q, id, name, data, options, queuedAt)
  call('HSET', q .. id, 'name', name, 'data', data, 'opts', options, 'timestamp', now,
    'delay', 0, 'priority', 0, 'queuedAt', queuedAt or now)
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
  return (tonumber(meta[2]) or defaultConcurrency) - call('LLEN', q .. 'active') - call('ZCARD', q .. '@active')
end

-- Several daemons may make the same run, so its id is remembered for longer than the run.
local function isNewId(q, id, rememberedFor)
  if not rememberedFor then return true end
  if rememberedFor == 'ever' then return call('SADD', q .. '@dates', id) == 1 end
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
local function prune(q, result, retention)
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
      -- The first release remembered a date only by keeping its run, whose id tells it apart.
      if string.find(id, '^at%-') then isNewId(q, id, 'ever') end
      table.insert(keys, q .. id)
    end
  end
  if #keys > 0 then call('DEL', unpack(keys)) end
  return count == 500
end

-- Takes the time of each run's end, by its id.
local function listEnded(q, result, retention, times)
  local ids, scored, last = {}, {}, nil
  for id, time in pairs(times) do
    if not last or time > times[last] then last = id end
    table.insert(ids, id)
    table.insert(scored, time)
    table.insert(scored, id)
  end
  unlistResult(q, unpack(ids))
  call('ZADD', listOf(q, result), unpack(scored))
  if result ~= 'failed' then call('ZADD', q .. 'completed', unpack(scored)) end
  -- Whether the job is failing must outlast these runs, which can be retried, pruned or purged.
  if result == 'succeeded' then call('HSET', q .. 'meta', 'succeededAt', times[last])
  elseif result == 'failed' then call('HSET', q .. 'meta', 'failedAt', times[last], 'failedRun', last) end
  prune(q, result, retention)
end

local function addEnded(q, id, result, retention, at)
  call('HSET', q .. id, 'finishedOn', at)
  call('HDEL', q .. id, 'cancel')
  listEnded(q, result, retention, { [id] = at })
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
  -- Of a laned run, it may not have heard of those before it either.
  local isForgotten = takes < claim.takes and not ended and not claim.lane
  if not isForgotten and (takes ~= claim.takes or owner ~= claim.token) then return 'lost' end
  return cancel and 'cancel' or 'held'
end

local function renew(claim, lockMs)
  local q = keysOf(claim.queue)
  local key = q .. claim.id
  if not claim.lane and call('GET', key .. ':lock') ~= claim.token then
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
  local laned = call('HGET', q .. id, 'place')
  if laned then return laned == 'queued' and 'wait' or laned end
  for _, place in ipairs({ 'completed', 'failed', 'delayed' }) do
    if call('ZSCORE', q .. place, id) then return place end
  end
  return 'wait'
end
`;

/** Needs `WAITING`. */
export const SLOTS = `
-- The id of the slot that a scheduler has got to.
local function slotOf(q, scheduler)
  local time = call('ZSCORE', q .. 'repeat', scheduler)
  return time and slotId(scheduler, time)
end

local function isUsedUp(q, scheduler)
  local limit, made = unpack(call('HMGET', q .. 'repeat:' .. scheduler, 'limit', 'ic'))
  return limit and (tonumber(made) or 0) >= tonumber(limit)
end

-- Each slot is made by whoever takes the one before, so a scheduler without a slot would never fire.
-- Nor would one whose slot was made by a clock that was ahead, until that time had come.
local function isSound(q, scheduler)
  local slot = slotOf(q, scheduler)
  if not slot or call('EXISTS', q .. 'repeat:' .. scheduler) == 0 then return false end
  local timestamp, ended = unpack(call('HMGET', q .. slot, 'timestamp', 'finishedOn'))
  local mayBeListed = call('ZSCORE', q .. 'delayed', slot) or call('EXISTS', q .. 'wait', q .. 'active') > 0
  local isTimely = timestamp and tonumber(timestamp) < now + 60000
  return isTimely and not ended and mayBeListed or isUsedUp(q, scheduler)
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
  return { redisTime, roster }
end
`;
