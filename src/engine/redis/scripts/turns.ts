// The turns of durable jobs. A turn holds the lock of its key's head, and the head's owner fences it.

import type { Retention } from '../../runs/history.js';
import type { RunState } from '../../runs/run.js';
import { CHANGES, type StoredChange } from './changing.js';
import { LANES } from './lanes-lua.js';
import { defineScript } from './script.js';
import { ENDING, WAITING } from './shared-lua.js';
import { PARKING, TAKING } from './taking-turns-lua.js';
import { TURN_UPKEEP } from './turn-upkeep-lua.js';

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
