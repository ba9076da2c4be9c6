// A daemon takes a run, starts it, and releases it. Only the run's last taker can change it.

import type { Retention } from '../../runs/history.js';
import type { EndedState, Run } from '../../runs/run.js';
import { defineScript, defineScriptForEach } from './script.js';
import { CLAIMS, ENDING, WAITING } from './shared-lua.js';

/** The right to one run, from taking it to releasing it. */
export interface Claim {
  readonly queue: string;
  readonly id: string;
  /** What the run's lock holds. */
  readonly token: string;
  /** How often the run had been taken, this time included. */
  readonly takes: number;
}

/**
 * How a claim stands. `cancel` is `held`, with a request to cancel the run. `lost` means that
 * another daemon has had the run since, and `gone` that Redis has no such run.
 */
export type Standing = 'held' | 'cancel' | 'released' | 'lost' | 'gone';

/** How a slot stood when it fell due. `unseenMs` is how long it was then that no daemon looked. */
export type TakenSlot = [options: string, unseenMs: number, wasBusy: 1 | null];

/** The run that is next in a queue, and when it was queued. */
export type QueueHead = [id: string, queuedAt: number];

export type TakenRun = [
  id: string,
  takes: number,
  data: string,
  slot: TakenSlot | null,
  cancel: string | null,
];

export const takeRuns = defineScript<
  {
    queue: string;
    token: string;
    most: number;
    mostBytes: number;
    concurrency: number;
    lockMs: number;
  },
  [runs: TakenRun[], hasMore: 1 | null, nextDue: number | null, head: QueueHead | null]
>(
  'take',
  WAITING,
  `
goOnIfFull()
local q = keysOf(given.queue)
queueDueRuns(q)

local function readSlot(id)
  local options, made, seenAt, wasBusy =
    unpack(call('HMGET', q .. id, 'opts', 'timestamp', 'seenAt', 'wasBusy'))
  local due = math.max(tonumber(string.match(id, '%d+$')) or 0, tonumber(made) or 0)
  return options and { options, (tonumber(seenAt) or now) - due, wasBusy == '1' }
end

local room = roomIn(q, given.concurrency)
local runs, bytes = {}, 0
while #runs < math.min(room, given.most) and bytes < given.mostBytes do
  local id = call('RPOPLPUSH', q .. 'wait', q .. 'active')
  if not id then break end
  local data, scheduler, cancel, takes = unpack(call('HMGET', q .. id, 'data', 'rjk', 'cancel', 'ats'))
  if data then
    call('SET', q .. id .. ':lock', given.token, 'PX', given.lockMs)
    takes = (tonumber(takes) or 0) + 1
    call('HSET', q .. id, 'owner', given.token, 'processedOn', now, 'ats', takes)
    table.insert(runs, { id, takes, data, scheduler and readSlot(id), cancel })
    bytes = bytes + #data
  else
    -- It was evicted.
    call('LREM', q .. 'active', 1, id)
  end
end
local head = headOf(q)
return { runs, #runs < room and head ~= false, nextDue(q), head }
`,
);

/** Takes the run's data. The attempt may begin if the answer is `held`. */
export const startRun = defineScriptForEach<{ claim: Claim; lockMs: number }, Standing>('start', {
  uses: [WAITING, CLAIMS],
  each: `
local standing = standingOf(given.claim)
if standing == 'held' then
  goOnIfFull()
  renew(given.claim, given.lockMs)
  call('HSET', keysOf(given.claim.queue) .. given.claim.id, 'data', text)
end
return standing
`,
});

/** Puts back a running run that Redis has lost. Takes the job's name, and the run's data and options. */
export const restoreRun = defineScript<
  { claim: Claim; lockMs: number } & Pick<Run, 'rememberedFor'>,
  null
>(
  'restore',
  WAITING,
  CLAIMS,
  `
if standingOf(given.claim) ~= 'gone' then return end
goOnIfFull()
local q = keysOf(given.claim.queue)
isNewId(q, given.claim.id, given.rememberedFor)
storeRun(q, given.claim.id, ARGV[2], ARGV[3], ARGV[4])
call('DEL', q .. given.claim.id .. ':lock')
renew(given.claim, given.lockMs)
`,
);

/** An `uncounted` run has ended, and waits at the front for a daemon that can count it. */
export type Destination =
  | { readonly state: 'queued' | 'uncounted' }
  | { readonly state: EndedState | 'delayed'; readonly at: number };

/**
 * Takes the run's data, if that has changed. It answers `cancel`, and changes nothing, rather than
 * let a run that was cancelled wait again.
 */
export const releaseRun = defineScriptForEach<
  { claim: Claim; to: Destination; failures: number; retention: Retention },
  [standing: Exclude<Standing, 'held'>, hasMore?: 1 | null]
>('release', {
  uses: [WAITING, ENDING, CLAIMS, 'local hasMoreIn, endings = {}, {}\n'],
  each: `
local claim, to = given.claim, given.to
local standing = standingOf(claim)
local willWait = to.state == 'queued' or to.state == 'delayed'
if standing ~= 'held' and (standing ~= 'cancel' or willWait) then return { standing } end
goOnIfFull()
local q = keysOf(claim.queue)
local key = q .. claim.id
if hasMoreIn[claim.queue] == nil then noteDueSlots(q) end
local isToFront = to.state == 'queued' or to.state == 'uncounted'
local fields = text == '' and {} or { 'data', text, 'atm', given.failures }
if not (willWait or isToFront) then
  table.insert(fields, 'finishedOn')
  table.insert(fields, to.at)
end
call('HSET', key, 'owner', 'was ' .. claim.token, 'ats', claim.takes, unpack(fields))
if standing == 'cancel' then call('HDEL', key, 'cancel') end
call('DEL', key .. ':lock')
unlist(q, claim.id)
if isToFront then call('RPUSH', q .. 'wait', claim.id)
elseif to.state == 'delayed' then addDelayed(q, claim.id, to.at)
else
  local ending = endings[q .. to.state] or { q, to.state, given.retention, {} }
  endings[q .. to.state] = ending
  ending[4][claim.id] = to.at
end
hasMoreIn[claim.queue] = hasMoreIn[claim.queue] or willWait or call('LLEN', q .. 'wait') > 0
return { 'released', hasMoreIn[claim.queue] }
`,
  after: `
for _, ending in pairs(endings) do listEnded(unpack(ending)) end
for queue, hasMore in pairs(hasMoreIn) do
  if hasMore then wake(queue) end
end
`,
});

/** Takes new data for a run that has ended, and that nobody has touched since. */
export const amendRun = defineScript<{ claim: Claim }, null>(
  'amend',
  WAITING,
  CLAIMS,
  `
local key = keysOf(given.claim.queue) .. given.claim.id
if standingOf(given.claim) == 'released' and call('HGET', key, 'finishedOn') then
  goOnIfFull()
  call('HSET', key, 'data', ARGV[2])
end
`,
);

/** Takes the data of a run that has ended, and that its daemon then failed to count. */
export const leaveUncounted = defineScript<{ claim: Claim }, 1 | null>(
  'uncount',
  WAITING,
  ENDING,
  CLAIMS,
  `
local q, id = keysOf(given.claim.queue), given.claim.id
if standingOf(given.claim) ~= 'released' or not call('HGET', q .. id, 'finishedOn') then return end
goOnIfFull()
-- With no owner, the claim is lost, and its daemon will not count the run when it has room.
call('HDEL', q .. id, 'finishedOn', 'owner')
call('HSET', q .. id, 'data', ARGV[2])
unlistResult(q, id)
for _, list in ipairs({ 'completed', 'failed' }) do call('ZREM', q .. list, id) end
call('RPUSH', q .. 'wait', id)
wake(given.claim.queue)
return true
`,
);

export const checkClaims = defineScript<{ claims: Claim[] }, Standing[]>(
  'check',
  WAITING,
  CLAIMS,
  `
local standings = {}
for i, claim in ipairs(given.claims) do standings[i] = standingOf(claim) end
return standings
`,
);
