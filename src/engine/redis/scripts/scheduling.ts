import { defineScript } from './script.js';
import { SLOTS, WAITING } from './shared-lua.js';

export interface NextSlot {
  readonly scheduler: string;
  readonly time: number;
  /** As JSON. */
  readonly options: string;
}

export interface WantedScheduler extends NextSlot {
  /** The names and values of the scheduler's own record, in turn. */
  readonly fields: readonly string[];
  /** For one that is there with other settings: the time of the slot that this one replaces. */
  readonly replaces?: number;
}

const ADDING = `
local function addSlot(queue, slot)
  local q = keysOf(queue)
  local record = q .. 'repeat:' .. slot.scheduler
  local name, data = unpack(call('HMGET', record, 'name', 'data'))
  if not data then return end
  call('ZADD', q .. 'repeat', slot.time, slot.scheduler)
  local id = slotOf(q, slot.scheduler)
  if call('EXISTS', q .. id) == 1 then return end
  storeRun(q, id, name, data, slot.options)
  addDelayed(q, id, slot.time)
  call('HSET', q .. id, 'rjk', slot.scheduler)
  call('HINCRBY', record, 'ic', 1)
  wake(queue)
end
`;

/** A scheduler that is right already is left alone, so that it keeps its count and its rhythm. */
export const publishJob = defineScript<
  {
    queue: string;
    concurrency?: number | undefined;
    schedulers: WantedScheduler[];
    loadedAt: number;
  },
  null
>(
  'publish',
  WAITING,
  SLOTS,
  ADDING,
  `
goOnIfFull()
local q = keysOf(given.queue)

-- A slot that was seen due under the config before is a run like any other, and stays, unless its job
-- has left the config.
local function withdrawSlot(scheduler)
  local slot = slotOf(q, scheduler)
  if not slot then return false end
  local takes, seenAt = unpack(call('HMGET', q .. slot, 'ats', 'seenAt'))
  local stays = given.concurrency and seenAt and tonumber(seenAt) < given.loadedAt
  if takes or stays or not unlist(q, slot) then return false end
  call('DEL', q .. slot)
  call('HINCRBY', q .. 'repeat:' .. scheduler, 'ic', -1)
  return true
end

local isWanted = {}
for _, wanted in ipairs(given.schedulers) do
  local scheduler = wanted.scheduler
  isWanted[scheduler] = true
  local isToBeMade
  if wanted.replaces then
    -- One that is due goes its way, and the next is amended.
    isToBeMade = wanted.replaces > now and slotOf(q, scheduler) == slotId(scheduler, wanted.replaces)
      and withdrawSlot(scheduler)
  elseif not isSound(q, scheduler) then
    withdrawSlot(scheduler)
    isToBeMade = true
  end
  if isToBeMade then
    call('HSET', q .. 'repeat:' .. scheduler, unpack(wanted.fields))
    addSlot(given.queue, wanted)
  end
end
for _, scheduler in ipairs(call('ZRANGE', q .. 'repeat', 0, -1)) do
  if not isWanted[scheduler] then
    withdrawSlot(scheduler)
    call('ZREM', q .. 'repeat', scheduler)
    call('DEL', q .. 'repeat:' .. scheduler)
  end
end
if given.concurrency then
  call('HSET', q .. 'meta', 'concurrency', given.concurrency)
  if call('EXISTS', q .. 'wait', q .. '@queued') > 0 then wake(given.queue) end
end
`,
);

/** Makes the slot that follows `after`, unless that has been done or the scheduler is gone. */
export const addNextSlot = defineScript<{ queue: string; after: string; next: NextSlot }, null>(
  'next',
  WAITING,
  SLOTS,
  ADDING,
  `
local q, scheduler = keysOf(given.queue), given.next.scheduler
if slotOf(q, scheduler) == given.after and not isUsedUp(q, scheduler) then
  goOnIfFull()
  addSlot(given.queue, given.next)
end
`,
);
