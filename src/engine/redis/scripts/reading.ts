import { defineScript } from './script.js';
import { PLACES, ROSTER, SLOTS, WAITING } from './shared-lua.js';

/** The list that a run is in. One that is skipped or cancelled is `completed`. */
export type Place = 'wait' | 'delayed' | 'active' | 'completed' | 'failed';
export type RunList = Place | '@succeeded' | '@skipped' | '@cancelled';

export type StoredRun = [
  data: string,
  place: Place,
  slotOptions: string | null,
  failedReason: string | null,
  finishedOn: string | null,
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
  lastSuccess: [id: string, time: number] | null,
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
    if list == 'wait' or list == 'active' or list == 'delayed' then
      local ids = list == 'delayed' and call('ZRANGE', key, 0, given.mostDelayed - 1)
        or call('LRANGE', key, 0, last)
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
  return data and { data, placeOf(q, id, isActive), options, reason, ended }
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
  [queue: string, run: StoredRun] | null
>(
  'find',
  PLACES,
  READING,
  `
for _, queue in ipairs(given.queues) do
  local q = keysOf(queue)
  -- The id may name a key that is no run, and then the answer is an error or nothing.
  if type(redis.pcall('HGET', q .. given.id, 'timestamp')) == 'string' then
    return { queue, readRun(q, given.id, activeIn(q)) }
  end
end
`,
);

export const readOverview = defineScript<
  { queues: string[]; knownHashes: Record<string, string> },
  [queues: QueueOverview[], roster: RosterReply, localRuns: [daemon: string, json: string][]]
>(
  'overview',
  WAITING,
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
  local delayed, active = call('ZCARD', q .. 'delayed'), {}
  for _, scheduler in ipairs(call('ZRANGE', q .. 'repeat', 0, -1)) do
    if call('ZSCORE', q .. 'delayed', slotOf(q, scheduler)) then delayed = delayed - 1 end
  end
  for n, id in ipairs(call('LRANGE', q .. 'active', 0, -1)) do
    active[n] = { id, call('GET', q .. id .. ':lock') }
  end
  local completed, failed = latestIn(q .. 'completed'), latestIn(q .. 'failed')
  local last = failed and (not completed or failed[2] > completed[2]) and failed or completed
  local isPaused = call('HGET', q .. 'meta', 'paused') ~= false
  queues[i] = { call('LLEN', q .. 'wait'), delayed, active, isPaused, nextDue(q), last,
    failed, latestIn(q .. '@succeeded') }
end
local localRuns = {}
for i, id in ipairs(call('ZRANGE', fleet .. '@heard', 0, -1)) do
  localRuns[i] = { id, call('HGET', fleet .. '@local', id) or '[]' }
end
return { queues, readRoster(given.knownHashes), localRuns }
`,
);
