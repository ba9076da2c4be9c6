// Going through all the runs of a list, and deleting those that an operator names.

import { type SeenRun, UNLESS_CHANGED } from './operating.js';
import type { RunList } from './reading.js';
import { defineScript, defineScriptForEach } from './script.js';
import { ENDING, PLACES, WAITING } from './shared-lua.js';

/** The last id of a page, and its score or its index. Ranks alone would shift as a queue moves. */
export type Cursor = [id: string, place: string];

/** The page of a list after a cursor, and the cursor for the next if there may be more. */
export const scanIds = defineScript<
  {
    queue: string;
    list: RunList;
    most: number;
    after: Cursor | undefined;
    since: string;
    until: string;
    isLatestFirst: boolean;
  },
  [ids: string[], next: Cursor | null]
>(
  'scan',
  `
local key, most, after = keysOf(given.queue) .. given.list, given.most, given.after

local function indexAfter(id, from, to)
  for first = from, to, most do
    for i, each in ipairs(call('LRANGE', key, first, first + most - 1)) do
      if each == id then return first + i end
    end
  end
end

-- Runs join a list at its start, which moves the cursor on. If its run has left, all is read again.
if given.list == 'wait' or given.list == 'active' then
  local was = after and tonumber(after[2])
  local first = was and (indexAfter(after[1], was, call('LLEN', key)) or indexAfter(after[1], 0, was)) or 0
  local ids = call('LRANGE', key, first, first + most - 1)
  return { ids, #ids == most and { ids[most], tostring(first + most - 1) } }
end

-- Redis orders members by their bytes, and Lua would go by the locale.
local function isBefore(a, b)
  for i = 1, math.min(#a, #b) do
    local difference = string.byte(a, i) - string.byte(b, i)
    if difference ~= 0 then return difference < 0 end
  end
  return #a < #b
end

-- How many come before it. Any number of runs can have one score, as when they wait for one date.
local function rankOf(id, score)
  local low, high = call('ZCOUNT', key, '-inf', '(' .. score), call('ZCOUNT', key, '-inf', score)
  while low < high do
    local middle = math.floor((low + high) / 2)
    if isBefore(call('ZRANGE', key, middle, middle)[1], id) then low = middle + 1 else high = middle end
  end
  return low
end

local first = call('ZCOUNT', key, '-inf', '(' .. given.since)
local last = call('ZCOUNT', key, '-inf', '(' .. given['until']) - 1
if given.isLatestFirst then
  if after then last = rankOf(after[1], after[2]) - 1 end
  first = math.max(first, last - most + 1)
else
  if after then first = rankOf(after[1] .. string.char(0), after[2]) end
  last = math.min(last, first + most - 1)
end
if first > last then return { {}, false } end
local ids = call('ZRANGE', key, first, last)
local edge = given.isLatestFirst and ids[1] or ids[#ids]
return { ids, #ids == most and { edge, call('ZSCORE', key, edge) } }
`,
);

/** It leaves what outlasts pruning too: the memory of ids and dates, and the time of the last success. */
export const purgeRuns = defineScriptForEach<SeenRun, 'purged' | 'changed'>('purge', {
  uses: [WAITING, ENDING, PLACES],
  each: `${UNLESS_CHANGED}
local succeededAt = call('ZSCORE', q .. '@succeeded', id)
if succeededAt and tonumber(succeededAt) > (tonumber(call('HGET', q .. 'meta', 'succeededAt')) or 0) then
  call('HSET', q .. 'meta', 'succeededAt', succeededAt)
end
if string.find(id, '^at%-') then isNewId(q, id, 'ever') end
call('ZREM', q .. place, id)
unlistResult(q, id)
call('DEL', q .. id)
return 'purged'
`,
});
