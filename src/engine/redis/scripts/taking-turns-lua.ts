// Which keys a machine is given. Both parts belong to `exchangeTurns`, and use what that is given.

/** How long a machine is given to come for its share of the keys, and for those that it has loaded. */
export const COURTESY_MS = 25;

export const PARKING = `
-- Each returns whether it may have more to do. A parked run keeps its time, and so its place.
local function park(method)
  local ids = call('ZRANGE', q .. '@ready:' .. method, 0, 499)
  for _, id in ipairs(ids) do
    local run = laned(q, id)
    call('ZREM', q .. '@ready:' .. method, id)
    if run then
      draftOf(q, run.lane).head = nil
      call('HSET', q .. id, 'place', 'parked')
      call('ZADD', q .. '@parked:' .. method, run.at, id)
      call('ZADD', q .. '@lane:' .. run.lane, NEVER, run.entry)
      chooseHead(q, run.lane)
    end
  end
  return #ids > 0
end

local function unpark(method)
  local ids = call('ZRANGE', q .. '@parked:' .. method, 0, 499)
  for _, id in ipairs(ids) do
    local run = laned(q, id)
    call('ZREM', q .. '@parked:' .. method, id)
    if run then
      local record, entries = draftOf(q, run.lane), q .. '@lane:' .. run.lane
      local head = record.head and laned(q, record.head)
      -- A later run that has become the head makes way, unless that has started.
      if head and not call('HGET', q .. head.id, 'processedOn') then
        call('ZREM', q .. '@ready:' .. head.method, head.id)
        call('ZADD', entries, head.at, head.entry)
        record.head = nil
      end
      call('HSET', q .. id, 'place', 'queued')
      call('ZADD', entries, run.at, run.entry)
      chooseHead(q, run.lane)
    end
  end
  return #ids == 500
end
`;

export const TAKING = `
local isOwn, isKnown, takers, takerCount = {}, {}, {}, 0

local function lookAtFleet()
  local able = ableOf(q)
  able[given.daemon] = { at = redisTime, methods = given.methods, isTaking = true }
  for _, method in ipairs(given.methods) do isOwn[method] = true end
  for daemon, entry in pairs(able) do
    for _, method in ipairs(entry.methods) do isKnown[method] = true end
    if entry.isTaking and entry.at > redisTime - 3000 then takers[daemon], takerCount = true, takerCount + 1 end
  end
end

-- The first heads that this machine could run, how many there are of those, and how many in all.
-- Nothing while runs are being parked or put back, since that changes which are heads.
local function findReady(most)
  local methods, isChanging = call('ZRANGE', q .. '@methods', 0, -1), false
  for _, method in ipairs(methods) do
    if isOwn[method] then isChanging = unpark(method) or isChanging
    elseif method ~= '' and not isKnown[method] then isChanging = park(method) or isChanging end
  end
  if isChanging then return end
  local found, count, all = {}, 0, 0
  for _, method in ipairs(methods) do
    local ready = q .. '@ready:' .. method
    local size = call('ZCARD', ready)
    all = all + size
    if size == 0 and call('EXISTS', q .. '@parked:' .. method) == 0 then
      call('ZREM', q .. '@methods', method)
      indexed[ready] = nil
    elseif size > 0 and isOwn[method] then
      local heads = most > 0 and call('ZRANGE', ready, 0, most - 1, 'WITHSCORES') or {}
      for i = 1, #heads, 2 do table.insert(found, { heads[i], tonumber(heads[i + 1]), ready }) end
      count = count + size
    end
  end
  table.sort(found, function(a, b) return a[2] < b[2] or a[2] == b[2] and a[1] < b[1] end)
  return found, count, all
end

local bytes = 0

-- The start of one that repeats, or may have been at a death, must be stored first.
local function runsAhead(lane)
  local record, ahead = recordOf(q, lane), {}
  if given.reach == 0 or not next(record.waiting) then return ahead end
  for _, entry in ipairs(call('ZRANGEBYSCORE', q .. '@lane:' .. lane, '-inf', dueBy(record), 'LIMIT', 0, given.reach)) do
    local id, _, method = parseEntry(entry)
    local data, repeats, tries = unpack(call('HMGET', q .. id, 'data', 'repeats', 'tries'))
    if not (data and isOwn[method]) or repeats or tries or bytes > given.mostBytes then break end
    ahead[#ahead + 1], ahead[#ahead + 2] = id, data
    bytes = bytes + #data
  end
  return ahead
end

local function takeTurn(isPolite, id, order, ready)
  local run = laned(q, id)
  if not run then return call('ZREM', ready, id) and nil end
  -- A state starts with the id of the daemon that wrote it, and so probably has its instance.
  local state = call('GET', q .. '@state:' .. run.lane)
  local keeper = state and string.sub(state, 1, #given.daemon)
  local isFresh = order > (now - ${COURTESY_MS}) * 1024
  if takers[keeper] and keeper ~= given.daemon and isFresh and isPolite then return end
  local data, cutOffs, isAlone, tries, repeats =
    unpack(call('HMGET', q .. id, 'data', 'turns', 'isAlone', 'tries', 'repeats'))
  cutOffs = tonumber(cutOffs) or 0
  bytes = bytes + #data + (state and #state or 0)
  local ahead = (cutOffs > 0 or repeats) and {} or runsAhead(run.lane)
  activate(q, run, given.token, given.lockMs, 'turns', cutOffs + 1, 'leads', #ahead / 2, 'host', given.host)
  tellProgress(q, run)
  return { id, run.lane, data, state and string.sub(state, #given.daemon + 1),
    cjson.encode(recordOf(q, run.lane).waiting), run.at, cutOffs, isAlone ~= false, tonumber(tries) or 0, ahead }
end

local function take()
  lookAtFleet()
  local room = roomIn(q, given.concurrency)
  local most = math.max(math.min(room, given.most), 0)
  local heads, left, all = findReady(most)
  if not heads then return {}, 'more' end
  local active, turns = call('ZCARD', q .. '@active'), {}
  local share = math.ceil((active + math.min(room, left)) / takerCount)
  -- A machine keeps its instances only while it is not busier than its share.
  local isPolite = not given.isEager and active - given.held < share * (takerCount - 1)
  for _, head in ipairs(heads) do
    if #turns == most or #turns + given.held >= share and not given.isEager then break end
    if bytes > given.mostBytes then return turns, 'more' end
    turns[#turns + 1] = takeTurn(isPolite, unpack(head))
  end
  -- The others hear of it only if there is something for them.
  stirred[q] = (stirred[q] or #given.saves > 0) and #turns < math.min(room, all)
  return turns, #turns < math.min(room, left) and (#turns < most and 'left' or 'more')
end
`;
