// What each daemon does about once a second. Whatever Redis has lost, and whatever news a daemon has
// missed, is put right by the next beat.

import type { Retention } from '../../runs/history.js';
import { LANES } from './lanes-lua.js';
import type { RosterReply } from './reading.js';
import { RULES } from './rules-lua.js';
import type { Claim, QueueHead, Standing } from './running.js';
import { defineScript } from './script.js';
import { CLAIMS, ENDING, PAUSING, ROSTER, SLOTS, WAITING } from './shared-lua.js';
import { TURN_UPKEEP } from './turn-upkeep-lua.js';

/** What a daemon holds. Its tokens are `DAEMON:LIFE:SERIAL`. */
export interface Holdings {
  readonly daemon: string;
  readonly life: string;
  /** That of the next token. Later ones are news to this beat. */
  readonly serial: number;
  /** The tokens whose runs are still on their way to the daemon. */
  readonly taking: Record<string, true>;
  readonly claims: readonly Claim[];
}

export interface KnownPause {
  readonly isPaused: boolean;
  readonly time: number;
}

/** `identity` is its pattern, zone, interval and limit. `time` is that of its slot. */
export type StoredScheduler = [
  key: string,
  identity: string,
  isSound: 1 | null,
  time: number,
  jitter: number,
  data: string | null,
];

export interface TendedQueue {
  readonly queue: string;
  readonly pause: KnownPause | undefined;
  /** For a durable job. */
  readonly methods: readonly string[] | undefined;
  readonly admitsSlots: boolean;
}

/** A run of this daemon's that it is asked to end. An earlier loopd gives no reason. */
export type Cancel = [id: string, reason: string | null];

export type QueueState = [
  isPaused: 1 | null,
  pausedAt: number,
  concurrency: number | null,
  /** If the fleet has room to start it. */
  head: QueueHead | null,
  nextDue: number | null,
  schedulers: StoredScheduler[],
];

/** Takes the list of the daemon's local runs, and then its record if Redis needs that. */
export const beat = defineScript<
  {
    holdings: Holdings;
    queues: TendedQueue[];
    isTaking: boolean;
    retention: Retention;
    /** Whether to put back the runs of daemons whose locks have run out. */
    judgesOthers: boolean;
    knownHashes: Record<string, string>;
    forgetDaemonsAfter: number;
    lockMs: number;
  },
  [
    isFull: 1 | null,
    standings: Standing[],
    queues: QueueState[],
    roster: RosterReply,
    cancels: Cancel[],
  ]
>(
  'beat',
  WAITING,
  ENDING,
  LANES,
  RULES,
  TURN_UPKEEP,
  CLAIMS,
  SLOTS,
  PAUSING,
  ROSTER,
  `
local holdings = given.holdings

local function signRoster()
  call('ZADD', fleet .. '@heard', redisTime, holdings.daemon)
  call('HSET', fleet .. '@local', holdings.daemon, ARGV[2])
  if ARGV[3] then call('HSET', fleet .. '@daemons', holdings.daemon, ARGV[3]) end
  for _, id in ipairs(call('ZRANGEBYSCORE', fleet .. '@heard', 0, redisTime - given.forgetDaemonsAfter)) do
    call('ZREM', fleet .. '@heard', id)
    call('HDEL', fleet .. '@daemons', id)
    call('HDEL', fleet .. '@local', id)
  end
end

local isClaimed = {}

local function isAbandoned(key)
  local lock = call('GET', key .. ':lock')
  if not lock then return given.judgesOthers end
  if holdings.taking[lock] then
    call('PEXPIRE', key .. ':lock', given.lockMs)
    return false
  end
  -- This daemon took it in an earlier life, or never got the answer.
  local daemon, life, serial = string.match(lock, '^(.-):(.-):(%d+)$')
  return daemon == holdings.daemon and not isClaimed[key]
    and (life ~= holdings.life or tonumber(serial) < holdings.serial)
end

local function putBackAbandoned(queue)
  local q = keysOf(queue)
  for _, id in ipairs(call('LRANGE', q .. 'active', 0, -1)) do
    if isAbandoned(q .. id) then
      call('RPUSH', q .. 'wait', id)
      call('LREM', q .. 'active', 1, id)
      call('DEL', q .. id .. ':lock')
      wake(queue)
    end
  end
  for _, id in ipairs(call('ZRANGE', q .. '@active', 0, -1)) do
    if isAbandoned(q .. id) then
      local run = laned(q, id)
      if run then putBackLaned(q, run, given.retention) else call('ZREM', q .. '@active', id) end
    end
  end
end

local function standingOfTurn(claim)
  local q = keysOf(claim.queue)
  claim.id = recordOf(q, claim.lane).head or ''
  local owner, cancel = unpack(call('HMGET', q .. claim.id, 'owner', 'cancel'))
  return owner ~= claim.token and 'lost' or cancel and 'cancel' or 'held'
end

-- The latest change wins. An earlier loopd pauses without saying when, which counts as long ago.
local function reconcilePause(queue, known)
  local paused, time, concurrency =
    unpack(call('HMGET', keysOf(queue) .. 'meta', 'paused', 'pausedAt', 'concurrency'))
  time = tonumber(time) or paused and 1 or 0
  local isUnknownHere = time == 0 and not concurrency
  if known and (known.time > time or known.isPaused and isUnknownHere) then
    paused, time = known.isPaused, math.max(known.time, 1)
    setPaused(queue, paused, time)
  end
  return paused ~= false, time, tonumber(concurrency) or false
end

local function readSchedulers(q)
  local listed, schedulers = call('ZRANGE', q .. 'repeat', 0, -1, 'WITHSCORES'), {}
  for i = 1, #listed, 2 do
    local key = listed[i]
    local fields = call('HMGET', q .. 'repeat:' .. key, 'pattern', 'tz', 'every', 'limit', 'jitter', 'data')
    for n = 1, 4 do fields[n] = fields[n] or '' end
    table.insert(schedulers, { key, table.concat(fields, '|', 1, 4), isSound(q, key) or false,
      tonumber(listed[i + 1]), tonumber(fields[5]) or 0, fields[6] })
  end
  return schedulers
end

local function tend(each)
  local q = keysOf(each.queue)
  local isPaused, pausedAt, concurrency = reconcilePause(each.queue, each.pause)
  if each.methods then declareMethods(q, holdings.daemon, each.methods, given.isTaking, given.lockMs) end
  putBackAbandoned(each.queue)
  queueAllDue(q)
  local head = call('EXISTS', q .. 'wait', q .. '@queued') > 0 and not isPaused
    and (each.admitsSlots or roomIn(q, math.huge) > 0) and (each.methods and { '', now } or nextPlain(q))
  return { isPaused, pausedAt, concurrency, head, soonest(q), readSchedulers(q) }
end

local trial = redis.pcall('SET', KEYS[2], '', 'XX')
local isFull = type(trial) == 'table' and string.find(trial.err or '', 'OOM') ~= nil
-- Newer servers count Lua's garbage against maxmemory, and collect little of it while they are idle.
if isFull then pcall(function() collectgarbage() end) end
goOnIfFull()
signRoster()
local standings, queues, cancels = {}, {}, {}
for i, claim in ipairs(holdings.claims) do
  standings[i] = claim.isTurn and standingOfTurn(claim) or standingOf(claim)
  if standings[i] == 'cancel' then
    local reason = call('HGET', keysOf(claim.queue) .. claim.id, 'cancel')
    table.insert(cancels, { claim.id, reason ~= '1' and reason })
  end
  if standings[i] == 'held' or standings[i] == 'cancel' then
    renew(claim, given.lockMs)
    isClaimed[keysOf(claim.queue) .. claim.id] = true
  end
end
for i, each in ipairs(given.queues) do queues[i] = tend(each) end
return { isFull, standings, queues, readRoster(given.knownHashes), cancels }
`,
);
