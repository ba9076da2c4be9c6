import { LANES } from './lanes-lua.js';
import { defineScript } from './script.js';
import { ENDING, PLACES, ROSTER, SLOTS, WAITING } from './shared-lua.js';

/** The list that a run is in. One that is skipped or cancelled is `completed`. */
export type Place = 'wait' | 'delayed' | 'active' | 'completed' | 'failed' | 'gathering' | 'parked';
export type RunList =
  | Exclude<Place, 'gathering' | 'parked'>
  | `@${'queued' | 'delayed' | 'active' | 'gathering' | 'succeeded' | 'skipped' | 'cancelled'}`;

/** What scripts have done with a laned run, and its data does not show. */
export type LanedFacts = [
  at: string | null,
  verdict: 'skipped' | 'cancelled' | null,
  events: string | null,
  tries: string | null,
  turns: string | null,
  takenAt: string | null,
  host: string | null,
  lastEventData: string | null,
];

export type StoredRun = [
  data: string,
  place: Place,
  slotOptions: string | null,
  failedReason: string | null,
  finishedOn: string | null,
  laned: LanedFacts | null,
];

export type RosterReply = [
  redisTime: number,
  daemons: [id: string, heardAt: number, newRecord: string | null][],
];

export type QueueOverview = [
  queued: number,
  delayed: number,
  active: [id: string, lock: string | null][],
  isPaused: 1 | null,
  nextDue: number | null,
  last: [id: string, time: number] | null,
  lastFailure: [id: string, time: number] | null,
  succeededAt: number | null,
  parked: number,
];

export type ListedId = [queue: string, id: string, endedAt: number | null];

/** The latest of each list of each queue or, of those that are delayed, the soonest. */
export const listIds = defineScript<
  {
    queues: string[];
    lists: RunList[];
    mostWaiting: number;
    mostDelayed: number;
    mostEnded: number;
    endedBy: number | undefined;
  },
  ListedId[]
>(
  'list',
  `
local found, last, endedBy = {}, given.mostWaiting - 1, given.endedBy or '+inf'
for _, queue in ipairs(given.queues) do
  for _, list in ipairs(given.lists) do
    local key = keysOf(queue) .. list
    local ids = (list == 'wait' or list == 'active') and call('LRANGE', key, 0, last)
      or (list == 'delayed' or list == '@delayed') and call('ZRANGE', key, 0, given.mostDelayed - 1)
      or (list == '@queued' or list == '@active' or list == '@gathering') and call('ZREVRANGE', key, 0, last)
    if ids then
      for _, id in ipairs(ids) do table.insert(found, { queue, id, false }) end
    else
      -- The caller may have had some of those of the very millisecond.
      local first = call('ZCARD', key) - call('ZCOUNT', key, '-inf', endedBy)
      local count = given.mostEnded + call('ZCOUNT', key, endedBy, endedBy)
      local ended = call('ZREVRANGE', key, first, first + count - 1, 'WITHSCORES')
      for i = 1, #ended, 2 do table.insert(found, { queue, ended[i], tonumber(ended[i + 1]) }) end
    end
  end
end
return found
`,
);

const READING = `
local function readRun(q, id, isActive)
  local data, scheduler, reason, ended =
    unpack(call('HMGET', q .. id, 'data', 'rjk', 'failedReason', 'finishedOn'))
  local options = scheduler and call('HGET', q .. id, 'opts')
  local facts = data and string.find(data, '^{"format":2')
    and call('HMGET', q .. id, 'queuedAt', 'verdict', 'events', 'tries', 'turns', 'processedOn', 'host')
  if facts then facts[8] = facts[3] and call('HGET', q .. id, 'e' .. facts[3]) end
  return data and { data, placeOf(q, id, isActive), options, reason, ended, facts or false }
end
`;

/** Answers for the first few, up to the one that passes `mostBytes`. */
export const readRuns = defineScript<
  { runs: [queue: string, id: string][]; mostBytes: number },
  (StoredRun | null)[]
>(
  'read',
  PLACES,
  READING,
  `
local isActive, runs, bytes = {}, {}, 0
for i, run in ipairs(given.runs) do
  local q = keysOf(run[1])
  isActive[q] = isActive[q] or activeIn(q)
  runs[i] = readRun(q, run[2], isActive[q])
  bytes = bytes + (runs[i] and #runs[i][1] or 0)
  if bytes > given.mostBytes then break end
end
return runs
`,
);

export const findRun = defineScript<
  { queues: string[]; id: string },
  [queue: string, id: string, run: StoredRun] | null
>(
  'find',
  PLACES,
  READING,
  `
for _, queue in ipairs(given.queues) do
  local q, id = keysOf(queue), given.id
  -- The id may name a key that is no run, and then the answer is an error or nothing.
  local made, joined = unpack(redis.pcall('HMGET', q .. id, 'timestamp', 'joined'))
  while joined do
    id = joined
    made, joined = unpack(call('HMGET', q .. id, 'timestamp', 'joined'))
  end
  if made then return { queue, id, readRun(q, id, activeIn(q)) } end
end
`,
);

/** Its runs are in the order in which they will go, up to the one that passes `mostBytes`. */
export const readKey = defineScript<
  { queue: string; lane: string; limit: number; mostBytes: number },
  [state: string | null, waitingJson: string, runs: [id: string, run: StoredRun][]]
>(
  'key',
  WAITING,
  ENDING,
  LANES,
  PLACES,
  READING,
  `
local q = keysOf(given.queue)
local record, runs, bytes = recordOf(q, given.lane), {}, 0
local ids = { record.head }
for _, entry in ipairs(given.limit > 0 and call('ZRANGE', q .. '@lane:' .. given.lane, 0, given.limit - 1) or {}) do
  ids[#ids + 1] = parseEntry(entry)
end
ids[#ids + 1] = record.gathering
for _, id in ipairs(ids) do
  local run = #runs < given.limit and bytes <= given.mostBytes and readRun(q, id, {})
  if run then runs[#runs + 1], bytes = { id, run }, bytes + #run[1] end
end
return { given.mostBytes > 0 and call('GET', q .. '@state:' .. given.lane), cjson.encode(record.waiting), runs }
`,
);

export const readOverview = defineScript<
  { queues: string[]; knownHashes: Record<string, string> },
  [queues: QueueOverview[], roster: RosterReply, localRuns: [daemon: string, json: string][]]
>(
  'overview',
  WAITING,
  ENDING,
  LANES,
  SLOTS,
  ROSTER,
  `
local function latestIn(list)
  local id, time = unpack(call('ZREVRANGE', list, 0, 0, 'WITHSCORES'))
  return id and { id, tonumber(time) } or false
end

local queues = {}
for i, queue in ipairs(given.queues) do
  local q = keysOf(queue)
  local delayed, active = call('ZCARD', q .. 'delayed') + call('ZCARD', q .. '@delayed'), {}
  for _, scheduler in ipairs(call('ZRANGE', q .. 'repeat', 0, -1)) do
    if call('ZSCORE', q .. 'delayed', slotOf(q, scheduler)) then delayed = delayed - 1 end
  end
  for _, ids in ipairs({ call('LRANGE', q .. 'active', 0, -1), call('ZRANGE', q .. '@active', 0, -1) }) do
    for _, id in ipairs(ids) do table.insert(active, { id, call('GET', q .. id .. ':lock') }) end
  end
  local completed, failed = latestIn(q .. 'completed'), latestIn(q .. 'failed')
  local last = failed and (not completed or failed[2] > completed[2]) and failed or completed
  -- The successes of a durable job need not be kept.
  local paused, succeededAt, failedRun, failedAt =
    unpack(call('HMGET', q .. 'meta', 'paused', 'succeededAt', 'failedRun', 'failedAt'))
  -- The last failure may have been retried or removed. An earlier loopd notes none, and then only the list knows.
  if failedRun and tonumber(failedAt) > (failed and failed[2] or 0) then failed = { failedRun, tonumber(failedAt) } end
  succeededAt = math.max(tonumber(succeededAt) or 0, (latestIn(q .. '@succeeded') or {})[2] or 0)
  local queued = call('LLEN', q .. 'wait') + call('ZCARD', q .. '@queued') + call('ZCARD', q .. '@gathering')
  queues[i] = { queued, delayed, active, paused ~= false, soonest(q), last, failed,
    succeededAt > 0 and succeededAt, countParked(q) }
end
local localRuns = {}
for i, id in ipairs(call('ZRANGE', fleet .. '@heard', 0, -1)) do
  localRuns[i] = { id, call('HGET', fleet .. '@local', id) or '[]' }
end
return { queues, readRoster(given.knownHashes), localRuns }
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

export const findMissing = defineScript<{ queue: string; ids: readonly string[] }, string[]>(
  'missing',
  `
local missing = {}
for _, id in ipairs(given.ids) do
  if call('EXISTS', keysOf(given.queue) .. id) == 0 then table.insert(missing, id) end
end
return missing
`,
);

/** The data of a batch's first events. */
export const readBatch = defineScript<
  { queue: string; id: string; most: number; mostBytes: number },
  string[]
>(
  'batch',
  `
local events, bytes = {}, 0
while #events < given.most and bytes < given.mostBytes do
  local data = call('HGET', keysOf(given.queue) .. given.id, 'e' .. #events + 1)
  if not data then break end
  table.insert(events, data)
  bytes = bytes + #data
end
return events
`,
);
