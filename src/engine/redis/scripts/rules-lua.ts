import { MAX_EVENTS_IN_BATCH, MAX_PAYLOAD_IN_BATCH } from '../../runs/rules.js';

/**
 * Needs `LANES`. It does for the fleet what the daemon's guards and intake do on one machine. The rules
 * also have the job's `concurrency` and `retention`.
 */
export const RULES = `
local DAY = 86400000

-- An event that is older than the last to pass is too. A last one in the future means that the clock was set back.
local function isThrottled(time, last, ms) return time < last + ms and last < now + ms end

local function whySkip(q, checks, time)
  for _, check in ipairs(checks) do
    local mark = q .. '@mark:' .. check.mark
    local known = call('GET', mark)
    if check.nth then
      local count = ((tonumber(known) or 0) + 1) % check.nth
      if count > 0 then
        call('SET', mark, count, 'PX', 30 * DAY)
        return check.reason
      end
      call('DEL', mark)
    elseif known and (known == check.value or check.ms and isThrottled(time, tonumber(known), check.ms)) then
      return check.reason
    end
  end
  for _, check in ipairs(checks) do
    local mark = q .. '@mark:' .. check.mark
    -- An event that has waited on a machine's disk is judged by its own time, so this is kept for longer.
    if check.ms then call('SET', mark, time, 'PX', math.ceil(check.ms) + DAY)
    elseif check.value == '' then call('DEL', mark)
    elseif check.value then call('SET', mark, check.value) end
  end
end

-- A batch has the data of each of its events in the fields e1, e2 and so on.
local function sizeOf(q, id)
  local events, length = unpack(call('HMGET', q .. id, 'events', 'length'))
  return tonumber(events) or 1, tonumber(length) or 0
end

local function eventsOf(q, id)
  local events = {}
  for i = 1, tonumber(call('HGET', q .. id, 'events')) or 0 do events[i] = call('HGET', q .. id, 'e' .. i) end
  return events
end

-- Returns how many events the batch then has, or nothing if there is no room in it.
local function merge(q, batch, run)
  local events, length = sizeOf(q, batch.id)
  local more, moreLength = sizeOf(q, run.id)
  if events + more > ${MAX_EVENTS_IN_BATCH} or length + moreLength > ${MAX_PAYLOAD_IN_BATCH} then return end
  local key = q .. batch.id
  if events == 1 then call('HSET', key, 'e1', call('HGET', key, 'data')) end
  for i = 1, more do
    call('HSET', key, 'e' .. events + i, call('HGET', q .. run.id, more == 1 and 'data' or 'e' .. i))
  end
  call('HSET', key, 'events', events + more, 'length', length + moreLength)
  -- Whoever has the id of the one is led to the other.
  call('DEL', q .. run.id)
  call('HSET', q .. run.id, 'joined', batch.id)
  call('PEXPIRE', q .. run.id, DAY)
  return events + more
end

-- If it is busy: the run that has been under way longest, and the one that was queued last.
local function workOf(q, lane, rules)
  if lane == '' then
    local concurrency = tonumber(call('HGET', q .. 'meta', 'concurrency')) or rules.concurrency
    if call('ZCARD', q .. '@active') + call('ZCARD', q .. '@queued') < concurrency then return false end
    local oldest, last = call('ZRANGE', q .. '@active', 0, 0)[1], call('ZREVRANGE', q .. '@ready:', 0, 0)[1]
    last = last and laned(q, last)
    return true, oldest and laned(q, oldest), last and last.lane == '' and last
  end
  chooseHeads()
  local record, entries = recordOf(q, lane), q .. '@lane:' .. lane
  local head = record.head and laned(q, record.head)
  if not head then return false end
  local due = call('ZCOUNT', entries, '-inf', dueBy(record))
  local last = due > 0 and laned(q, (parseEntry(call('ZRANGE', entries, due - 1, due - 1)[1])))
  -- One that waits for its retry holds the key, and so is under way too.
  if head.place == 'queued' then return true, nil, last or head end
  return true, head, last
end

-- For a run that has no place.
local function queueByRules(q, run, rules)
  local policy = rules.onBusy
  if policy == 'skip' or policy == 'coalesce' or policy == 'restart' then
    local isBusy, oldest, last = workOf(q, run.lane, rules)
    local isPaused = isBusy and call('HGET', q .. 'meta', 'paused')
    if isBusy and policy == 'skip' then
      local doing = oldest and 'going' or isPaused and 'waiting, as the job is paused' or 'waiting'
      return overrule(q, run, 'skipped', 'an earlier run was still ' .. doing .. ' (onBusy: skip)', rules.retention)
    end
    if policy == 'restart' and oldest and not (last or isPaused) then
      local reason = 'a newer event came (onBusy: restart)'
      if oldest.place == 'active' then askToEnd(q, oldest, reason)
      else overrule(q, oldest, 'cancelled', reason, rules.retention) end
    end
    if last and merge(q, last, run) then return end
  end
  add(q, run)
end

local function endGathering(q, batch)
  local rules = cjson.decode(call('HGET', q .. batch.id, 'rules'))
  detach(q, batch)
  batch.place = nil
  call('HDEL', q .. batch.id, 'rules')
  queueByRules(q, batch, rules)
end

local function gather(q, run, rules)
  local record = draftOf(q, run.lane)
  local batch = record.gathering and laned(q, record.gathering)
  local events = batch and merge(q, batch, run)
  if not events then
    if batch then endGathering(q, batch) end
    batch = run
  end
  record.gathering = batch.id
  local first = tonumber(call('HGET', q .. batch.id, 'timestamp'))
  local due = math.ceil(math.min(now + rules.debounce.quiet, first + (rules.debounce.maxWait or NEVER)))
  local kept = { onBusy = rules.onBusy, concurrency = rules.concurrency, retention = rules.retention }
  file(q, batch, 'gathering', due, 'lane', run.lane, 'method', '', 'rules', cjson.encode(kept))
  if events == ${MAX_EVENTS_IN_BATCH} then endGathering(q, batch) end
end

-- For a job that has lost its debounce. No later event may get ahead of the batch.
local function releaseBatch(q, lane)
  local id = recordOf(q, lane).gathering
  local batch = id and laned(q, id)
  if batch then endGathering(q, batch) end
  return batch
end

-- Gives a place to a run whose hash has its data, or ends it. Its time is when it came, or is due.
local function admit(q, run, time, rules)
  local reason = rules.skip or whySkip(q, rules.checks, math.min(time, now))
  if rules.isVoid then call('DEL', q .. run.id)
  elseif reason then overrule(q, run, 'skipped', reason, rules.retention)
  -- The event of a date comes at about that time, by the clock of its machine.
  elseif time > now + 2000 or not (rules.debounce or rules.onBusy) then add(q, run, time)
  elseif rules.debounce then gather(q, run, rules)
  else queueByRules(q, run, rules) end
end

local function queueAllDue(q)
  queueDueRuns(q)
  queueDueLaned(q)
  for _, id in ipairs(call('ZRANGEBYSCORE', q .. '@gathering', '-inf', now, 'LIMIT', 0, 200)) do
    local batch = laned(q, id)
    if batch then endGathering(q, batch) else call('ZREM', q .. '@gathering', id) end
  end
  chooseHeads()
end
`;
