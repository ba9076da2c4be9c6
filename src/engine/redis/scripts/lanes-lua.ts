// A run that has a key or rules is a laned run. It has the same hash as any other, but waits in sets of
// its own, where an earlier loopd does not look. docs/internals/state-format.md describes them.
//
// A laned run is handled as a table of its hash's fields. Its `lane` is its key, or empty if it has none.
// A key's head is in no lane, and is the only run of the key that can be ready or active.

/** Needs `WAITING` and `ENDING`. What a script changes of keys is written by `finish`. */
export const LANES = `
local NEVER = 9e15
local records, drafts, headless, orders, stirred, indexed, mailboxes = {}, {}, {}, {}, {}, {}, {}

local function recordOf(q, lane)
  local name = q .. '@key:' .. lane
  if not records[name] then
    local text = call('GET', name)
    records[name] = text and cjson.decode(text) or { waiting = {} }
  end
  return records[name], name
end

local function draftOf(q, lane)
  local record, name = recordOf(q, lane)
  drafts[name] = record
  return record
end

-- The time, with ten bits below it. It rises with each call, whatever the clock does.
local function nextOrder(q)
  orders[q] = math.max((orders[q] or tonumber(call('GET', q .. '@order')) or 0) + 1, now * 1024)
  return orders[q]
end

-- Nothing if the run is not laned, or has ended.
local function laned(q, id)
  local place, lane, method, entry, at, caller, receipt, cancel = unpack(call('HMGET', q .. id,
    'place', 'lane', 'method', 'entry', 'queuedAt', 'caller', 'receipt', 'cancel'))
  return place and { id = id, place = place, lane = lane, method = method, entry = entry,
    at = tonumber(at), caller = caller, receipt = receipt, cancel = cancel }
end

-- Gives a run's id, tag and method.
local function parseEntry(entry) return string.match(entry, '^(%S+) (%S*) (.*)$', 17) end

-- A key's runs that have been queued stay due if the clock is set back.
local function dueBy(record) return math.max(now, record.last or 0) end

local function isFirst(q, run) return run.lane == '' or recordOf(q, run.lane).head == run.id end

local function countWaiting(q, run, change)
  if run.lane == '' then return end
  local waiting = draftOf(q, run.lane).waiting
  local count = (waiting[run.method] or 0) + change
  waiting[run.method] = count > 0 and count or nil
end

-- Each method has a queue, so that a machine need not look past the events that it cannot run.
local function offer(q, id, method, order)
  local ready = q .. '@ready:' .. method
  call('ZADD', ready, order or nextOrder(q), id)
  if not indexed[ready] then call('ZADD', q .. '@methods', 0, method) end
  indexed[ready], stirred[q] = true, true
end

local function indexOf(q, place) return q .. '@' .. (place == 'parked' and 'queued' or place) end

-- Takes further fields and their values.
local function file(q, run, place, at, ...)
  run.place, run.at = place, at
  call('HSET', q .. run.id, 'place', place, 'queuedAt', at, ...)
  call('ZADD', indexOf(q, place), at, run.id)
  stirred[q] = stirred[q] or place == 'delayed' or place == 'gathering'
end

local function unfile(q, run)
  call('ZREM', indexOf(q, run.place), run.id)
  if run.place == 'active' then call('DEL', q .. run.id .. ':lock')
  elseif run.place == 'parked' then call('ZREM', q .. '@parked:' .. run.method, run.id)
  elseif run.place == 'queued' and isFirst(q, run) then call('ZREM', q .. '@ready:' .. run.method, run.id) end
end

local function chooseHead(q, lane, order)
  local record, entries = recordOf(q, lane), q .. '@lane:' .. lane
  if record.head or not next(record.waiting) then return end
  local entry = call('ZRANGEBYSCORE', entries, '-inf', dueBy(record), 'LIMIT', 0, 1)[1]
  if not entry then
    draftOf(q, lane).last = nil
    return
  end
  local id, _, method = parseEntry(entry)
  call('ZREM', entries, entry)
  draftOf(q, lane).head = id
  if call('ZREM', q .. '@delayed', id) == 1 then
    local run = laned(q, id)
    file(q, run, 'queued', run.at)
  end
  offer(q, id, method, order)
end

-- Puts a run that has no place at the back of its key, or at its due time. Takes further fields.
local function add(q, run, due, ...)
  local record = run.lane ~= '' and draftOf(q, run.lane)
  local isDelayed = due and due > now
  local at = isDelayed and due or record and dueBy(record) or now
  local entry = string.format('%016.0f', nextOrder(q)) .. run.id .. ' ' .. (run.tag or '') .. ' ' .. run.method
  file(q, run, isDelayed and 'delayed' or 'queued', at,
    'lane', run.lane, 'method', run.method, 'entry', entry, ...)
  if not record then return isDelayed or offer(q, run.id, run.method) end
  local isAlone = not (isDelayed or record.head or next(record.waiting))
  countWaiting(q, run, 1)
  if not isDelayed then record.last = at end
  if isAlone then
    record.head = run.id
    return offer(q, run.id, run.method)
  end
  call('ZADD', q .. '@lane:' .. run.lane, at, entry)
  chooseHead(q, run.lane)
end

-- Leaves a run with no place. If it was a head, the next is chosen later, when it is clear what is left.
local function detach(q, run)
  unfile(q, run)
  if run.place == 'gathering' then
    draftOf(q, run.lane).gathering = nil
  elseif run.lane ~= '' then
    local record = draftOf(q, run.lane)
    if run.place ~= 'active' then countWaiting(q, run, -1) end
    if record.head ~= run.id then return call('ZREM', q .. '@lane:' .. run.lane, run.entry) end
    record.head = nil
    table.insert(headless, { q, run.lane })
  end
end

-- For a head, or a run with no key. Takes further fields.
local function activate(q, run, token, lockMs, ...)
  unfile(q, run)
  countWaiting(q, run, -1)
  run.place = 'active'
  call('HSET', q .. run.id, 'place', 'active', 'owner', token, 'processedOn', now, ...)
  call('ZADD', q .. '@active', now, run.id)
  call('SET', q .. run.id .. ':lock', token, 'PX', lockMs)
end

-- Has it wait again and keep its key: until it is due, or else at the front of the queue.
local function hold(q, run, due, ...)
  unfile(q, run)
  if run.place == 'active' then countWaiting(q, run, 1) end
  file(q, run, due and 'delayed' or 'queued', due or run.at, ...)
  if not due then offer(q, run.id, run.method, 0) end
end

-- A caller is the name of a mailbox, and of one call in it.
local function tell(caller, json)
  if not caller then return end
  local mailbox, ticket = string.match(caller, '^(%S+) (.*)$')
  mailboxes[mailbox] = true
  call('XADD', fleet .. '@mail:' .. mailbox, '*', ticket, json)
end

-- The reply is JSON. Without a retention, the run is not kept. Takes further fields.
local function conclude(q, run, state, at, reply, retention, ...)
  if run.place then detach(q, run) end
  tell(run.caller, reply)
  if run.receipt and call('HGET', run.receipt, 'run') == run.id then call('HSET', run.receipt, 'reply', reply) end
  if not retention then return call('DEL', q .. run.id) end
  call('HDEL', q .. run.id, 'place', 'entry', 'caller', 'turns', 'leads', 'rules')
  call('HSET', q .. run.id, 'finishedOn', at, ...)
  addEnded(q, run.id, state, retention, at)
end

-- Ends a run without changing its data, which Lua must not take apart.
local function overrule(q, run, state, reason, retention)
  conclude(q, run, state, now, cjson.encode({ state = state, reason = reason }), retention,
    'verdict', state, 'failedReason', reason)
end

local function askToEnd(q, run, reason, ...)
  call('HSET', q .. run.id, 'cancel', reason, ...)
  announce(FLEET_NEWS)
end

local function chooseHeads()
  for _, key in ipairs(headless) do chooseHead(key[1], key[2]) end
  headless = {}
end

local function queueDueLaned(q)
  local due = call('ZRANGEBYSCORE', q .. '@delayed', '-inf', now, 'LIMIT', 0, 1000)
  for _, id in ipairs(due) do
    -- An earlier one of this loop may have made it a head.
    local run = call('ZREM', q .. '@delayed', id) == 1 and laned(q, id)
    if run then
      file(q, run, 'queued', run.at)
      if isFirst(q, run) then
        offer(q, id, run.method, run.at * 1024)
      else
        local record = draftOf(q, run.lane)
        record.last = math.max(record.last or 0, run.at)
        chooseHead(q, run.lane, run.at * 1024)
      end
    end
  end
end

-- When any run of the queue is next due.
local function soonest(q)
  local time = nextDue(q) or NEVER
  for _, place in ipairs({ '@delayed', '@gathering' }) do
    time = math.min(time, tonumber(call('ZRANGE', q .. place, 0, 0, 'WITHSCORES')[2]) or NEVER)
  end
  return time < NEVER and time
end

local function countParked(q)
  local count = 0
  for _, method in ipairs(call('ZRANGE', q .. '@methods', 0, -1)) do
    count = count + call('ZCARD', q .. '@parked:' .. method)
  end
  return count
end

-- The plain run that is next, laned or not, and when it was queued. The second result says which.
local function nextPlain(q)
  local head, id, order = headOf(q), unpack(call('ZRANGE', q .. '@ready:', 0, 0, 'WITHSCORES'))
  if not id or head and head[2] <= order / 1024 then return head end
  return { id, order + 0 > 0 and math.floor(order / 1024) or tonumber(call('HGET', q .. id, 'queuedAt')) or now }, true
end

local function finish()
  chooseHeads()
  for name, record in pairs(drafts) do
    if record.head or record.gathering or next(record.waiting) then call('SET', name, cjson.encode(record))
    else call('DEL', name) end
  end
  for q, order in pairs(orders) do call('SET', q .. '@order', order) end
  for mailbox in pairs(mailboxes) do call('PEXPIRE', fleet .. '@mail:' .. mailbox, 3600000) end
  for q, isStirred in pairs(stirred) do
    if isStirred then announce(string.sub(q, #fleet + 1, -2)) end
  end
end
`;
