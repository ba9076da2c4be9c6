// A daemon takes a run, starts it, and releases it. Only the run's last taker can change it.

import type { Retention } from '../../runs/history.js';
import type { EndedState, Run } from '../../runs/run.js';
import type { Admission } from './forwarding.js';
import { LANES } from './lanes-lua.js';
import { RULES } from './rules-lua.js';
import { defineScript, defineScriptForEach } from './script.js';
import { CLAIMS, ENDING, WAITING } from './shared-lua.js';
import { STREAK } from './streak-lua.js';

/** The right to one run, from taking it to releasing it. */
export interface Claim {
  readonly queue: string;
  readonly id: string;
  /** What the run's lock holds. */
  readonly token: string;
  /** How often the run had been taken, this time included. */
  readonly takes: number;
  /** Present if the run is laned. */
  readonly lane?: string | undefined;
  /** It is a turn's, and so holds for whichever run is the head of its key. */
  readonly isTurn?: true | undefined;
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
  lane?: string,
  /** The data of each event, if it has several. */
  batch?: string[],
];

export const takeRuns = defineScript<
  {
    queue: string;
    token: string;
    most: number;
    mostBytes: number;
    concurrency: number;
    lockMs: number;
    /** Slots are then taken whether or not there is room, since they will only be admitted. */
    admitsSlots: boolean;
  },
  [runs: TakenRun[], hasMore: 1 | null, nextDue: number | null, head: QueueHead | null]
>(
  'take',
  WAITING,
  ENDING,
  LANES,
  RULES,
  `
goOnIfFull()
local q = keysOf(given.queue)
queueAllDue(q)

local function readSlot(id)
  local options, made, seenAt, wasBusy =
    unpack(call('HMGET', q .. id, 'opts', 'timestamp', 'seenAt', 'wasBusy'))
  local due = math.max(tonumber(string.match(id, '%d+$')) or 0, tonumber(made) or 0)
  return options and { options, (tonumber(seenAt) or now) - due, wasBusy == '1' }
end

local runs, bytes = {}, 0

local function takeFromList()
  local id = call('RPOPLPUSH', q .. 'wait', q .. 'active')
  if not id then return false end
  local data, scheduler, cancel, takes = unpack(call('HMGET', q .. id, 'data', 'rjk', 'cancel', 'ats'))
  -- It was evicted.
  if not data then return call('LREM', q .. 'active', 1, id) end
  call('SET', q .. id .. ':lock', given.token, 'PX', given.lockMs)
  takes = (tonumber(takes) or 0) + 1
  call('HSET', q .. id, 'owner', given.token, 'processedOn', now, 'ats', takes)
  table.insert(runs, { id, takes, data, scheduler and readSlot(id), cancel })
  bytes = bytes + #data
  return true
end

local function takeLaned(id)
  local run = laned(q, id)
  if not run then return call('ZREM', q .. '@ready:', id) end
  activate(q, run, given.token, given.lockMs)
  local data = call('HGET', q .. id, 'data')
  table.insert(runs, { id, call('HINCRBY', q .. id, 'ats', 1), data, false, run.cancel, run.lane, eventsOf(q, id) })
  bytes = bytes + #data + select(2, sizeOf(q, id))
end

local room = roomIn(q, given.concurrency)
while given.admitsSlots and not call('HGET', q .. 'meta', 'paused') do
  local head = headOf(q)
  if not (head and call('HGET', q .. head[1], 'rjk')) then break end
  takeFromList()
end
local slots, hasLaned = #runs, call('EXISTS', q .. '@ready:') == 1
while #runs - slots < math.min(room, given.most) and bytes < given.mostBytes do
  local head, isLaned
  if hasLaned then head, isLaned = nextPlain(q) end
  if isLaned then takeLaned(head[1]) elseif not takeFromList() then break end
end
local head = nextPlain(q)
return { runs, #runs - slots < room and head ~= false, soonest(q), head }
`,
);

/** Takes the data of a slot of a job that has rules. It is then a laned run like any other. */
export const admitSlot = defineScript<{ claim: Claim; laned: Admission }, string | null>(
  'admit',
  WAITING,
  ENDING,
  LANES,
  RULES,
  CLAIMS,
  `
local claim, run = given.claim, given.laned
local q = keysOf(claim.queue)
if standingOf(claim) ~= 'held' then return end
goOnIfFull()
unlist(q, claim.id)
call('DEL', q .. claim.id, q .. claim.id .. ':lock')
call('HSET', q .. claim.id, 'data', ARGV[2], 'timestamp', now, 'ats', claim.takes)
queueAllDue(q)
run.id, stirred[q] = claim.id, true
admit(q, run, now, run.rules)
return call('HGET', q .. claim.id, 'failedReason')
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
  {
    claim: Claim;
    to: Destination;
    failures: number;
    retention: Retention;
    /** For a success or a failure of a job that counts streaks. */
    attempt?: number | undefined;
  },
  [standing: Exclude<Standing, 'held'>, hasMore?: 1 | null, streak?: number | null]
>('release', {
  uses: [WAITING, ENDING, LANES, CLAIMS, STREAK, 'local hasMoreIn, endings, isWell = {}, {}, {}\n'],
  each: `
local claim, to = given.claim, given.to
local standing = standingOf(claim)
local willWait = to.state == 'queued' or to.state == 'delayed'
local q = keysOf(claim.queue)
if standing ~= 'held' and (standing ~= 'cancel' or willWait) then
  return { standing, false, given.attempt and notedStreak(q, claim.id, given.attempt) }
end
goOnIfFull()
local streak = given.attempt and noteStreak(q, claim.id, given.attempt, to.state)
-- The job may have counted streaks once, and may do so again.
if not streak and to.state == 'succeeded' and not isWell[q] then isWell[q] = call('DEL', q .. '@streak') end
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
local run = claim.lane and laned(q, claim.id)
if not run then
  call('DEL', key .. ':lock')
  unlist(q, claim.id)
end
if run and (isToFront or willWait) then hold(q, run, not isToFront and to.at)
elseif run then conclude(q, run, to.state, to.at, nil, given.retention)
elseif isToFront then call('RPUSH', q .. 'wait', claim.id)
elseif to.state == 'delayed' then addDelayed(q, claim.id, to.at)
else
  local ending = endings[q .. to.state] or { q, to.state, given.retention, {} }
  endings[q .. to.state] = ending
  ending[4][claim.id] = to.at
end
hasMoreIn[claim.queue] = hasMoreIn[claim.queue] or willWait or call('EXISTS', q .. 'wait', q .. '@queued') > 0
return { 'released', hasMoreIn[claim.queue], streak }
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
  LANES,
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
-- It has no more need of its key.
if given.claim.lane then add(q, { id = id, lane = '', method = '' }) else call('RPUSH', q .. 'wait', id) end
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
