// What an operator asks for, and the upkeep of the history.

import type { Retention } from '../../runs/history.js';
import { CANCELLED } from '../../runs/run-steps.js';
import { LANES } from './lanes-lua.js';
import type { Place } from './reading.js';
import { defineScript, defineScriptForEach } from './script.js';
import { ENDING, PAUSING, PLACES, WAITING } from './shared-lua.js';

/** A run as it was read. If it is no longer so, a script answers `changed` and does nothing. */
export interface SeenRun {
  readonly queue: string;
  readonly id: string;
  readonly place: Place;
  /** The SHA-1 of its data. */
  readonly hash: string;
}

/** The start of what a script does for each run. */
export const UNLESS_CHANGED = `
local q, id, place = keysOf(given.queue), given.id, given.place
local data = call('HGET', q .. id, 'data')
if not data or redis.sha1hex(data) ~= given.hash or placeOf(q, id, activeIn(q)) ~= place then
  return 'changed'
end
goOnIfFull()
noteDueSlots(q)
`;

const UNWAITING = `
local NEAR = 128

-- A list is nearly in the order of this time, the latest first. An earlier loopd did not note it.
local function queuedAt(q, id) return tonumber(call('HGET', q .. id, 'queuedAt')) or 0 end

local function indexNear(q, id, length)
  local time, low, high = queuedAt(q, id), 0, length
  while high - low > NEAR do
    local middle = math.floor((low + high) / 2)
    if queuedAt(q, call('LRANGE', q .. 'wait', middle, middle)[1]) > time then low = middle else high = middle end
  end
  return low
end

-- LREM walks the list for each run, which for many runs of a long list takes quadratic time. So they are
-- blanked where they stand, and one walk removes the blanks. LSET is in other quotes than the commands
-- that every daemon needs, because without it this only takes longer.
local function unwait(q, ids)
  local key, isLeft, blanks = q .. 'wait', {}, 0
  local length = call('LLEN', key)
  for _, id in ipairs(ids) do isLeft[id] = true end
  local function blankFrom(first)
    if first + NEAR <= 0 or first >= length then return true end
    local from = math.max(first, 0)
    for i, id in ipairs(call('LRANGE', key, from, first + NEAR - 1)) do
      if isLeft[id] then
        if redis.pcall("LSET", key, from + i - 1, '').err then return false end
        isLeft[id], blanks = nil, blanks + 1
      end
    end
    return true
  end
  if #ids > 1 and length > 8 * NEAR then
    local near = indexNear(q, ids[math.ceil(#ids / 2)], length)
    for distance = 0, length, NEAR do
      if blanks == #ids or not (blankFrom(near + distance) and blankFrom(near - distance - NEAR)) then break end
    end
    if blanks > 0 then call('LREM', key, near < length / 2 and blanks or -blanks, '') end
  end
  for _, id in ipairs(ids) do
    if isLeft[id] then call('LREM', key, -1, id) end
  end
end

-- By queue, the runs that have yet to be taken out of its list.
local unwaited = {}
`;

/**
 * Takes the data of each cancelled run. The daemon that has a run is asked to end it, unless that is
 * an earlier loopd, which would not hear.
 */
export const cancelRuns = defineScriptForEach<
  SeenRun & { retention: Retention; at: number },
  'cancelled' | 'asked' | 'unheard' | 'changed'
>('cancel', {
  uses: [WAITING, ENDING, LANES, PLACES, UNWAITING],
  each: `${UNLESS_CHANGED}
local run = laned(q, id)
if run and place == 'active' then
  askToEnd(q, run, '${CANCELLED.reason}')
  return 'asked'
elseif run then
  conclude(q, run, 'cancelled', given.at, '${JSON.stringify(CANCELLED)}', given.retention, 'data', text)
  call('HDEL', q .. id, 'owner', 'tries')
  return 'cancelled'
end
local lock = place == 'active' and call('GET', q .. id .. ':lock')
if lock then
  if lock ~= call('HGET', q .. id, 'owner') then return 'unheard' end
  call('HSET', q .. id, 'cancel', 1)
  announce(FLEET_NEWS)
  return 'asked'
end
call('HSET', q .. id, 'data', text)
call('HDEL', q .. id, 'owner')
if place == 'wait' then
  unwaited[q] = unwaited[q] or {}
  table.insert(unwaited[q], id)
else
  unlist(q, id)
end
addEnded(q, id, 'cancelled', given.retention, given.at)
return 'cancelled'
`,
  after: 'for q, ids in pairs(unwaited) do unwait(q, ids) end',
});

/** Takes the data of each queued run. */
export const retryRuns = defineScriptForEach<
  SeenRun & { failures: number; laned: { lane: string; method: string } | undefined },
  'queued' | 'changed'
>('retry', {
  uses: [WAITING, ENDING, LANES, PLACES, 'local woken = {}\n'],
  each: `${UNLESS_CHANGED}
local run = laned(q, id)
call('HSET', q .. id, 'data', text, 'atm', given.failures, 'queuedAt', now)
call('HDEL', q .. id, 'finishedOn', 'failedReason', 'returnvalue', 'cancel', 'verdict', 'tries')
if run and isFirst(q, run) then
  unfile(q, run)
  file(q, run, 'queued', now)
  offer(q, id, run.method)
elseif run then
  detach(q, run)
  run.tag = select(2, parseEntry(run.entry))
  add(q, run)
elseif given.laned then
  call('ZREM', q .. place, id)
  unlistResult(q, id)
  given.laned.id = id
  add(q, given.laned)
elseif place ~= 'wait' then
  call('ZREM', q .. place, id)
  unlistResult(q, id)
  enqueue(q, id, now, nextDue(q))
  queueDueRuns(q)
end
woken[given.queue] = true
return 'queued'
`,
  after: 'for queue in pairs(woken) do wake(queue) end',
});

/** Answers with the time of the change, which is later than that of any before it. */
export const pauseJob = defineScript<{ queue: string; isPaused: boolean; after: number }, number>(
  'pause',
  PAUSING,
  `
goOnIfFull()
local last = tonumber(call('HGET', keysOf(given.queue) .. 'meta', 'pausedAt')) or 0
local time = math.max(redisTime, last + 1, given.after + 1)
setPaused(given.queue, given.isPaused, time)
announce(FLEET_NEWS)
return time
`,
);

/**
 * Files by their result the runs that an earlier loopd has completed, the latest first. Answers with
 * the rank to go on from, if it has not done.
 */
export const fileResults = defineScript<{ queue: string; from: number }, number | null>(
  'file',
  WAITING,
  ENDING,
  `
goOnIfFull()
local q = keysOf(given.queue)
local oldest = call('ZRANGE', q .. 'completed', 0, 0, 'WITHSCORES')[2]
local unfiled = call('ZCARD', q .. 'completed')
for _, result in ipairs(COMPLETED) do
  call('ZREMRANGEBYSCORE', listOf(q, result), '-inf', oldest and '(' .. oldest or '+inf')
  unfiled = unfiled - call('ZCARD', listOf(q, result))
end
local rank, bytes = given.from, 0
while unfiled > 0 do
  if rank >= given.from + 500 or bytes > 2 ^ 23 then return rank end
  local id, time = unpack(call('ZREVRANGE', q .. 'completed', rank, rank, 'WITHSCORES'))
  if not id then break end
  local isFiled = false
  for _, result in ipairs(COMPLETED) do isFiled = isFiled or call('ZSCORE', listOf(q, result), id) end
  if not isFiled then
    local data = call('HGET', q .. id, 'data') or ''
    -- Inside a JSON string, these quotes would be escaped.
    local state = string.match(data, '"state":"(%a+)"')
    local result = (state == 'skipped' or state == 'cancelled') and state or 'succeeded'
    call('ZADD', listOf(q, result), time, id)
    unfiled, bytes = unfiled - 1, bytes + #data
  end
  rank = rank + 1
end
`,
);

/** Answers whether there may be more to prune. */
export const pruneRuns = defineScript<{ queue: string; retention: Retention }, 1 | null>(
  'prune',
  WAITING,
  ENDING,
  `
goOnIfFull()
local hasMore = false
for _, result in ipairs({ 'failed', unpack(COMPLETED) }) do
  hasMore = prune(keysOf(given.queue), result, given.retention) or hasMore
end
return hasMore
`,
);
