// The turns of durable jobs. A turn holds the lock of its key's head, and the head's owner fences it.

import type { Retention } from '../../runs/history.js';
import type { RunState } from '../../runs/run.js';
import { CHANGES, type StoredChange } from './changing.js';
import { LANES } from './lanes-lua.js';
import { defineScript } from './script.js';
import { ENDING, WAITING } from './shared-lua.js';

/** How long a machine is given to come for its share of the keys, and for those that it has loaded. */
export const COURTESY_MS = 25;

/** A run as an attempt has left it. */
export interface SavedStep {
  readonly id: string;
  readonly state: RunState;
  readonly at: number;
  /** Absent for one that has ended and is not kept, and for one that cannot be read. */
  readonly data?: string | undefined;
  readonly reason?: string | undefined;
  /** JSON, if anyone may be waiting for it. */
  readonly reply?: string | undefined;
}

/** What a turn has done since it was last saved. With neither steps nor `running`, it has not begun. */
export interface Save {
  readonly lane: string;
  readonly token: string;
  readonly steps: readonly SavedStep[];
  readonly state?: string | undefined;
  readonly changes?: readonly StoredChange[] | undefined;
  /** The turn goes on with this run, and with no other. */
  readonly running?:
    | {
        readonly id: string;
        readonly data: string;
        /** Its next occurrence. */
        readonly next?: StoredChange | undefined;
        /** Nothing else runs in its process. */
        readonly isAlone?: boolean | undefined;
      }
    | undefined;
  /** Runs that have started, and of which nothing is stored. */
  readonly undone?: readonly string[] | undefined;
}

/** A number is that of the first step whose run has been removed. Nothing is saved then. */
export type SaveResult = 'saved' | 'lost' | 'erased' | number;

export type TakenTurn = [
  id: string,
  lane: string,
  data: string,
  state: string | null,
  waitingJson: string,
  queuedAt: number,
  /** How many turns with this head were cut off, and whether the last had its process to itself. */
  cutOffs: number,
  wasAlone: 1 | null,
  /** How many attempts it may have had that its data does not show. */
  tries: number,
  /** Ids and data, by turns. */
  ahead: string[],
];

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

const SAVING = `
local function lead(run, token)
  detach(q, run)
  run.place = 'queued'
  draftOf(q, run.lane).head = run.id
  countWaiting(q, run, 1)
  activate(q, run, token, given.lockMs)
end

local function saveStep(run, step, token)
  local key = q .. run.id
  if step.state ~= 'queued' and step.state ~= 'delayed' then
    if not step.data then return conclude(q, run, step.state, step.at, step.reply) end
    call('HDEL', key, 'tries', 'failedReason')
    return conclude(q, run, step.state, step.at, step.reply, given.retention,
      'data', step.data, 'owner', 'was ' .. token, 'ats', 1)
  end
  if run.place ~= 'active' then lead(run, token) end
  call('HDEL', key, 'owner', 'turns', 'leads', 'tries', 'isAlone')
  if step.data then call('HSET', key, 'data', step.data, 'failedReason', step.reason or '') end
  if run.cancel then return overrule(q, run, 'cancelled', run.cancel, given.retention) end
  hold(q, run, step.state == 'delayed' and step.at)
  tellProgress(q, run)
end

local function goOn(run, running, token)
  local key = q .. run.id
  if run.place ~= 'active' then
    lead(run, token)
    tellProgress(q, run)
  end
  call('HDEL', key, 'tries', 'leads', 'isAlone')
  call('HSET', key, 'data', running.data, 'turns', 1, 'host', given.host, unpack(running.isAlone and { 'isAlone', 1 } or {}))
  if call('HDEL', key, 'repeats') == 1 and running.next then apply(running.next) end
end

local function giveBack(head)
  call('HINCRBY', q .. head.id, 'turns', -1)
  call('HDEL', q .. head.id, 'leads')
  putBackLaned(q, head, given.retention)
end

local function save(turn)
  local id, steps, running = recordOf(q, turn.lane).head, turn.steps, turn.running
  local owner, isErased = unpack(id and call('HMGET', q .. id, 'owner', 'isErased') or {})
  if owner ~= turn.token then return 'lost' end
  local first = steps[1] or running
  -- The head has moved on under this token, so this very save has been made.
  if first and first.id ~= id then return 'saved' end
  local runs = { laned(q, id) }
  if isErased and running then return 'erased' end
  if isErased or not first then
    giveBack(runs[1])
    return isErased and 'erased' or 'saved'
  end
  for i = 2, #steps + (running and 1 or 0) do
    runs[i] = laned(q, (steps[i] or running).id)
    if not runs[i] then return i - 1 end
  end
  for i, step in ipairs(steps) do saveStep(runs[i], step, turn.token) end
  if steps[1] and steps[1].state == 'succeeded' then hasSucceeded = true end
  if running then goOn(runs[#runs], running, turn.token) end
  for _, undone in ipairs(turn.undone or {}) do
    if laned(q, undone) then call('HINCRBY', q .. undone, 'tries', 1) end
  end
  if turn.state then call('SET', q .. '@state:' .. turn.lane, given.daemon .. turn.state) end
  for _, change in ipairs(turn.changes or {}) do apply(change) end
  return 'saved'
end
`;

const PARKING = `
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

const TAKING = `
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

/**
 * Saves turns, and then takes new ones. Of those that it has not taken, it says `more` if they are for
 * the asking, and `left` if it has left them to others. Each save is safe to send twice.
 */
export const exchangeTurns = defineScript<
  {
    queue: string;
    daemon: string;
    host: string;
    token: string;
    lockMs: number;
    retention: Retention;
    saves: readonly Save[];
    methods: readonly string[];
    concurrency: number;
    /** How many turns it wants, and how many it will still have after the saves. */
    most: number;
    held: number;
    mostBytes: number;
    reach: number;
    /** The others have had their chance. */
    isEager: boolean;
  },
  [results: SaveResult[], turns: TakenTurn[], rest: 'more' | 'left' | null, nextDue: number | null]
>(
  'exchange',
  WAITING,
  ENDING,
  LANES,
  CHANGES,
  TURN_UPKEEP,
  'local q, hasSucceeded = keysOf(given.queue), false\n',
  SAVING,
  PARKING,
  TAKING,
  `
goOnIfFull()
local results = {}
for i, turn in ipairs(given.saves) do results[i] = save(turn) end
if hasSucceeded then call('HSET', q .. 'meta', 'succeededAt', now) end
queueDueLaned(q)
chooseHeads()
if given.most == 0 then
  stirred[q] = stirred[q] or call('ZCARD', q .. '@queued') > 0
  return { results, {}, 'more', soonest(q) }
end
local turns, rest = take()
return { results, turns, rest, soonest(q) }
`,
);

/** Whether none of the queues has a run that is running, or could be. */
export const areIdle = defineScript<{ queues: string[] }, 1 | null>(
  'idle',
  WAITING,
  ENDING,
  LANES,
  `
for _, queue in ipairs(given.queues) do
  local q = keysOf(queue)
  if call('ZCARD', q .. '@active') > 0 then return false end
  if not call('HGET', q .. 'meta', 'paused') then
    if (soonest(q) or NEVER) <= now then return false end
    for _, method in ipairs(call('ZRANGE', q .. '@methods', 0, -1)) do
      if call('ZCARD', q .. '@ready:' .. method) > 0 then return false end
    end
  end
end
return true
`,
);
