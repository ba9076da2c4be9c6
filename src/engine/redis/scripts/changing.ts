// Changes to the keys of durable jobs, from a caller or from an event that has ended.

import { LANES } from './lanes-lua.js';
import { defineScript } from './script.js';
import { ENDING, WAITING } from './shared-lua.js';

/** A `KeyChange` in the terms of Redis. */
export interface StoredChange {
  readonly kind: 'post' | 'remove' | 'erase' | 'forget';
  readonly queue: string;
  readonly lane: string;
  /** The digest of its key and its id. */
  readonly receipt?: string | undefined;
  readonly method?: string | undefined;
  readonly tag?: string | undefined;
  /** For a removal: it ends an event that is running too, for this reason. */
  readonly abort?: string | undefined;
  /** The rest is a post's. It has no run if its schedule has no time to come. */
  readonly id?: string | undefined;
  readonly data?: string | undefined;
  readonly delay?: number | undefined;
  readonly date?: number | undefined;
  /** It is the same for those that have the same cron. */
  readonly repeats?: string | undefined;
  readonly replace?: boolean | undefined;
  /** Who is told how it ends. A `follower` is told of its attempts too. */
  readonly caller?: string | undefined;
  readonly follower?: true | undefined;
  readonly triesAgain?: boolean | undefined;
}

/** Needs `LANES`. */
export const CHANGES = `
local RECEIPT_MS = 30 * 86400000

-- Gives the runs that wait, and apart from them the one that is running, if it matches.
local function matching(q, lane, method, tag)
  local record, found, left = recordOf(q, lane), {}, 0
  for each, count in pairs(record.waiting) do
    if not method or each == method then left = left + count end
  end
  local head = record.head and laned(q, record.head)
  if head and method and head.method ~= method then head = nil end
  if head and head.place ~= 'active' then left = left - 1 end
  -- From the end, where timers are, and no further than the last. So a backlog is seldom read.
  local from = 0
  while left > 0 do
    local entries = call('ZREVRANGE', q .. '@lane:' .. lane, from, from + 31)
    if #entries == 0 then break end
    for _, entry in ipairs(entries) do
      local id, itsTag, itsMethod = parseEntry(entry)
      if not method or itsMethod == method then
        left = left - 1
        if not tag or itsTag == tag then found[#found + 1] = laned(q, id) or nil end
      end
    end
    from = from + 32
  end
  if not head or tag and select(2, parseEntry(head.entry)) ~= tag then return found end
  if head.place == 'active' then return found, head end
  table.insert(found, head)
  return found
end

local function remove(q, change, reason)
  local found, running = matching(q, change.lane, change.method, change.tag)
  for _, run in ipairs(found) do overrule(q, run, 'cancelled', reason) end
  -- Its next occurrence may not have been posted yet.
  if running then call('HDEL', q .. running.id, 'repeats') end
  return running
end

local function post(q, change, receipt)
  local due = change.date or change.delay and now + change.delay
  if change.replace then
    local found, running = matching(q, change.lane, change.method)
    for _, old in ipairs(found) do
      local repeats, taken = unpack(call('HMGET', q .. old.id, 'repeats', 'processedOn'))
      -- Posting a schedule again must cost neither a slot that has been missed nor its retries.
      if not (change.repeats and taken and not repeats) then
        if change.date and repeats == change.repeats and old.at < change.date then due = nil end
        overrule(q, old, 'cancelled', 'it was replaced')
      end
    end
    if running then call('HDEL', q .. running.id, 'repeats') end
  end
  if not change.data then return end
  local fields = { 'data', change.data, 'timestamp', now }
  for name, value in pairs({ repeats = change.repeats, caller = change.caller, tries = change.tries,
    follower = change.follower and 1, receipt = change.caller and receipt }) do
    if value then fields[#fields + 1], fields[#fields + 2] = name, value end
  end
  add(q, change, due, unpack(fields))
end

local function tellProgress(q, run)
  if not run.caller or not call('HGET', q .. run.id, 'follower') then return end
  if run.place == 'active' then tell(run.caller, '{"state":"running"}') end
  if run.place ~= 'delayed' then return end
  local reason = call('HGET', q .. run.id, 'failedReason') or nil
  tell(run.caller, cjson.encode({ state = 'delayed', at = run.at, reason = reason }))
end

-- For a caller whose id has been seen. Returns whether there is nothing more to do.
local function askAgain(q, change, id, reply)
  local run = id and laned(q, id)
  if run then
    run.caller = change.caller
    call('HSET', q .. id, 'caller', run.caller)
    tellProgress(q, run)
    return true
  end
  reply = reply or '{"state":"cancelled","reason":"it was removed"}'
  if not change.triesAgain or cjson.decode(reply).state == 'succeeded' then
    tell(change.caller, reply)
    return true
  end
  -- It takes the place of the one that failed, so that a retry of both applies it once.
  local data = id and call('HGET', q .. id, 'data')
  if not data then return false end
  unlistResult(q, id)
  for _, list in ipairs({ 'completed', 'failed' }) do call('ZREM', q .. list, id) end
  call('DEL', q .. id)
  change.id, change.tries = id, string.match(data, '"attempt":(%d+)')
end

local function receiptOf(change)
  if not change.receipt then return end
  local name = keysOf(change.queue) .. '@id:' .. change.receipt
  local at, id, reply = unpack(call('HMGET', name, 'at', 'run', 'reply'))
  return name, at and at + RECEIPT_MS > now, id, reply
end

-- Returns the id of a post's run, which is an earlier one if the post's own id has been seen.
local function apply(change)
  local q = keysOf(change.queue)
  local receipt, isSeen, id, reply = receiptOf(change)
  if change.kind == 'forget' then return call('DEL', receipt) and false end
  if isSeen and (not change.caller or askAgain(q, change, id, reply)) then return id end
  if change.kind == 'post' then
    post(q, change, receipt)
  elseif change.kind == 'remove' then
    local running = remove(q, change, 'it was removed')
    if running and change.abort then askToEnd(q, running, change.abort) end
  else
    local running = remove(q, change, 'its key was erased')
    call('DEL', q .. '@state:' .. change.lane)
    if running then askToEnd(q, running, 'its key was erased', 'isErased', 1) end
  end
  if receipt then
    call('DEL', receipt)
    call('HSET', receipt, 'at', now, unpack(change.id and { 'run', change.id } or {}))
    call('PEXPIRE', receipt, RECEIPT_MS)
  end
  return change.id or false
end
`;

/**
 * A sender numbers its changes, and has one request out at a time. So a change whose number has been
 * passed is made already. A full Redis refuses the request if it has a post.
 */
export const sendChanges = defineScript<
  {
    changes: [sender: string, serial: number, change: StoredChange][];
    /** How long a sender's number is remembered. */
    keepMs: number;
    /** By the clock of Redis. After it, the sender may have said that nothing was stored. */
    notAfter: number | undefined;
  },
  (string | null)[] | 'late'
>(
  'send',
  WAITING,
  ENDING,
  LANES,
  CHANGES,
  `
if given.notAfter and redisTime > given.notAfter then return 'late' end
for _, each in ipairs(given.changes) do
  if each[3].kind == 'post' then
    call('SET', KEYS[2], '', 'XX')
    break
  end
end
goOnIfFull()
local sent, ids = {}, {}
for i, each in ipairs(given.changes) do
  local name, serial, change = fleet .. '@sent:' .. each[1], each[2], each[3]
  sent[name] = sent[name] or tonumber(call('GET', name)) or 0
  if serial == 0 or serial > sent[name] then
    sent[name] = math.max(serial, sent[name])
    ids[i] = apply(change)
  else
    ids[i] = select(3, receiptOf(change)) or change.id or false
  end
end
for name, serial in pairs(sent) do
  if serial > 0 then call('SET', name, serial, 'PX', given.keepMs) end
end
return ids
`,
);

/** Tells each caller whose run no longer waits that its reply is lost. A true one will be read first. */
export const checkCalls = defineScript<
  { calls: [queue: string, id: string, caller: string][] },
  null
>(
  'calls',
  WAITING,
  ENDING,
  LANES,
  `
goOnIfFull()
for _, each in ipairs(given.calls) do
  if call('HGET', keysOf(each[1]) .. each[2], 'caller') ~= each[3] then tell(each[3], '{"state":"lost"}') end
end
`,
);

/** Drops what has been read. Only an addition can do that with the commands that the ACL allows. */
export const trimMailbox = defineScript<{ mailbox: string; upTo: string }, null>(
  'trim',
  `
local mailbox = fleet .. '@mail:' .. given.mailbox
goOnIfFull()
call('XADD', mailbox, 'MINID', given.upTo, '*', '', '')
call('PEXPIRE', mailbox, 3600000)
`,
);

/** The beat of a process that only sends. One with calls leaves a key, by whose absence it knows of a flush. */
export const senderBeat = defineScript<
  { caller: string | undefined },
  [time: number, isNew: number]
>(
  'time',
  `
if not given.caller then return { redisTime, 0 } end
goOnIfFull()
local name = fleet .. '@caller:' .. given.caller
local isNew = 1 - call('EXISTS', name)
call('SET', name, '', 'PX', 60000)
return { redisTime, isNew }
`,
);
