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
}

const ADDING = `
local function addSlot(queue, slot, now)
  local q = keysOf(queue)
  local record = q .. 'repeat:' .. slot.scheduler
  local name, data = unpack(call('HMGET', record, 'name', 'data'))
  if not data then return end
  call('ZADD', q .. 'repeat', slot.time, slot.scheduler)
  local id = slotOf(q, slot.scheduler)
  if call('EXISTS', q .. id) == 1 then return end
  addRun(q, id, name, data, slot.options, slot.time, now)
  call('HSET', q .. id, 'rjk', slot.scheduler)
  call('HINCRBY', record, 'ic', 1)
  wake(queue)
end
`;

/** A scheduler that is right already is left alone, since replacing it would drop a slot that is due. */
export const publishJob = defineScript<
  { queue: string; concurrency?: number | undefined; schedulers: WantedScheduler[]; now: number },
  null
>(
  'publish',
  WAITING,
  SLOTS,
  ADDING,
  `
goOnIfFull()
local q = keysOf(given.queue)
local isWanted = {}
for _, wanted in ipairs(given.schedulers) do
  isWanted[wanted.scheduler] = true
  if not isSound(q, wanted.scheduler) then
    call('HSET', q .. 'repeat:' .. wanted.scheduler, unpack(wanted.fields))
    addSlot(given.queue, wanted, given.now)
  end
end
for _, scheduler in ipairs(call('ZRANGE', q .. 'repeat', 0, -1)) do
  if not isWanted[scheduler] then
    local slot = slotOf(q, scheduler)
    if not call('HGET', q .. slot, 'ats') and unlist(q, slot) then call('DEL', q .. slot) end
    call('ZREM', q .. 'repeat', scheduler)
    call('DEL', q .. 'repeat:' .. scheduler)
  end
end
if given.concurrency then
  call('HSET', q .. 'meta', 'concurrency', given.concurrency)
  if call('LLEN', q .. 'wait') > 0 then wake(given.queue) end
end
`,
);

/** Makes the slot that follows `after`, unless that has been done or the scheduler is gone. */
export const addNextSlot = defineScript<
  { queue: string; after: string; next: NextSlot; now: number },
  null
>(
  'next',
  WAITING,
  SLOTS,
  ADDING,
  `
local q, scheduler = keysOf(given.queue), given.next.scheduler
if slotOf(q, scheduler) == given.after and not isUsedUp(q, scheduler) then
  goOnIfFull()
  addSlot(given.queue, given.next, given.now)
end
`,
);
